"""How the samples behind a set of summaries were drawn, and what is wanted of them."""

from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats


class Method(NamedTuple):
    """The columns of the summaries are the outputs, in `shape`, and then any others.

    Those are the controls, or without controls are there only to have their tails judged.
    """

    shape: tuple[int, ...]
    weighted: bool = False
    self_normalize: bool = False
    paired: bool = False
    volume: float = 1.0  # what the means are multiplied by
    smoothed: tuple[float, float] | None = None  # the weights' k before smoothing, and its limit
    control_means: Floats = np.empty(0)
    plain_deviation: Floats | None = None  # of the outputs, if the samples cannot show it
    may_be_zero: bool = False  # whether an output that is always zero is no cause for doubt
    has_proposal: bool = True  # whether the caller takes one, so that a warning may advise it
