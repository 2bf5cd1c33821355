"""An error after variance reduction in; a wider one that allows for what no sample showed, out.

Pairs, controls and Sobol points can cancel all the variance that was seen, and leave that of a
rare step which was not. A step of height h with a chance of 1 / n moves the mean by h / n. An
error that allows for two such steps covers all but the unluckiest runs, and is soon negligible.
"""

import numpy as np

from fastmc_kernels.runtime.arrays import Bools, Floats

from .method import Method
from .tails import Tails

_STEPS, _FEWEST_CARRIERS = 2.0, 30


def nearly_all_cancel(squares: Floats, quartics: Floats, terms: int, ratio: Floats) -> Bools:
    """Return whether a reduced error, `ratio` times the plain one, rests on few terms or none."""
    carriers = squares**2 / np.abs(quartics)
    is_few = carriers < min(_FEWEST_CARRIERS, terms / 8)
    return (ratio < 1e-7) | (is_few & (ratio < 0.7))


def with_unseen(
    stderr: Floats, plain: Floats, cancels: Bools, tails: Tails, n: int, method: Method
) -> Floats:
    """The allowance is never more than the `plain` error, of independent samples.

    Where an output nearly always `cancels`, a step may be as high as the range of its samples.
    """
    highest, lowest = tails.sorted(n)[: 2 * len(stderr), -1].reshape(-1, 2).T * [[1], [-1]]
    heights = np.zeros(len(stderr))
    for k, (high, low) in enumerate(zip(highest, lowest, strict=True)):
        is_smooth, jump, reach = method.variation_of(k)
        if not is_smooth:
            heights[k] = max(jump, reach * (reach > 2 * max(high, -low)), (high - low) * cancels[k])
    return np.hypot(stderr, np.fmin(_STEPS * heights / n, plain))
