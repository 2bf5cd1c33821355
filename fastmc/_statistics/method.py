"""How the samples behind a set of summaries were drawn, and what is wanted of them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats


class Variation(NamedTuple):
    """This is what the code of a function says of one output, beyond what its samples show.

    Attributes:
        is_smooth: Whether it has no step or kink. If so, and its samples agree, it is constant. It
            is None if that is not known.
        jump: The largest step that it takes between two numbers which are written in the code.
        reach: The largest size of a number that some branch gives it.
    """

    is_smooth: bool | None = None
    jump: float = 0.0
    reach: float = 0.0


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
    variations: Callable[[], Sequence[Variation]] = tuple  # of the outputs, if they are known

    def variation_of(self, output: int) -> Variation:
        return found[output] if (found := self.variations()) else Variation()
