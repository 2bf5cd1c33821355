"""An estimate in; a wider error that allows for what no sample showed, out.

Pairs, controls and Sobol points can cancel all the variance that was seen, and leave that of a
rare step which was not. A step of height h with a chance of 1 / n moves the mean by h / n. An
error that allows for about two such steps covers all but the unluckiest runs, and soon fades.
"""

import dataclasses

import numpy as np

from fastmc_kernels.runtime.arrays import Bools, Floats

from .estimate import Estimate
from .method import Method
from .tails import Tails

_STEPS = 3.69 / 1.96
"""If an event was never seen, its expected count is under 3.69, at the end of a 95% interval."""

_FEWEST_CARRIERS, _NOTHING_LEFT, _BEYOND = 30, 1e-7, 7.0


def nearly_all_cancel(
    squares: Floats, quartics: Floats, terms: int, ratio: Floats, method: Method
) -> Bools:
    """Return whether a reduced error, `ratio` times the plain one, rests on few pairs or none.

    A control may rightly be perfect, unless the traced code says otherwise.
    """
    if not method.paired:
        is_rough = [method.variation_of(k).is_smooth is False for k in range(len(ratio))]
        return (ratio < _NOTHING_LEFT) & is_rough
    is_few = squares**2 / np.abs(quartics) < min(_FEWEST_CARRIERS, terms / 8)
    return (ratio < _NOTHING_LEFT) | (is_few & (ratio < 0.7))


def allowances(
    stderr: Floats, plain: Floats, cancels: Bools, tails: Tails, n: int, method: Method
) -> tuple[Floats, str | None]:
    """Return the errors to allow for, and a reason for doubt if some step is too high to allow for.

    `plain` is the error of independent samples. Where an output nearly always `cancels`, a step may
    be as high as the range of its samples.
    """
    ends, allowed, problem = tails.sorted(n)[: 2 * len(stderr), -3:], np.zeros(len(stderr)), None
    for k, (upper, lower) in enumerate(ends.reshape(len(stderr), 2, -1)):
        (is_smooth, jump, reach), span = method.variation_of(k), upper[-1] + lower[-1]
        if is_smooth:
            continue
        height = max(jump, reach * (reach > 2 * max(upper[-1], lower[-1])), span * cancels[k])
        allowed[k], most = _STEPS * height / n, 2 * plain[k]
        if allowed[k] > most and height > 2 * span:
            problem = (
                f"The function can jump by {height:.3g}, but did not in any of {n} samples. If "
                "that can happen at all, use more samples."
            )
        is_stepped = upper[0] == upper[-1] and lower[0] == lower[-1] and stderr[k] < 4 * span / n
        is_stepped &= method.plain_deviation is None  # or else those are the steps of a fitted map
        if is_smooth is None and is_stepped and (upper[-1], lower[-1]) != (1, 0):
            allowed[k] = plain[k]  # as there is no code to tell how high its other steps are
        allowed[k] = min(allowed[k], most)
    return allowed, problem


@np.errstate(all="ignore")
def widened(found: Estimate) -> Estimate:
    """Allow for one more sample beyond the largest, by as much more as the tail is heavy.

    A run that has met none of a heavy tail's rarest values is too low, and shows too little spread.
    The largest term is about the fourth root of the sum of all their fourth powers.
    """
    if not found.pareto_k > 0:
        return found
    squares, quartics = np.array(found._powers)
    largest = np.nan_to_num(np.abs(quartics) ** 0.25 / np.sqrt(squares), posinf=0)
    stderr = found.stderr * np.hypot(1, _BEYOND * min(found.pareto_k, 0.5) * largest)
    return dataclasses.replace(found, stderr=stderr if np.ndim(stderr) else float(stderr))
