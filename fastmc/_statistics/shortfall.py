"""Judging a mean beyond a quantile, by the upper tail of the values themselves.

The few values beyond a far quantile cannot show how heavy that tail is. So their excesses over a
lower floor are summarised too, as a last column.
"""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.statistics.diagnosis import examine_tail
from fastmc_kernels.statistics.pareto import FEWEST_EXCESSES

from .tails import Tails, tail_length

_MOST_SHAPE = 0.6


def floors_to_watch(ordered: Floats, cut: float, beyond: float, n: int) -> list[float]:
    """One, if too few of n values lie `beyond` the cut. `ordered` are some of the values."""
    is_needed = beyond < tail_length(n) and len(ordered)
    return [min(cut, ordered[len(ordered) * 3 // 4])] if is_needed else []


def nothing_seen(n: int) -> str:
    return f"The value was zero for all {n} samples, so the error bar means little. Use more."


def _needed(shape: float) -> float:
    """The samples for a mean under a tail of that shape (Vehtari and others, 2024)."""
    return math.pow(10, 1 / (1 - shape))


def too_few_for_the_tail(tails: Tails, columns: int, beyond: float, n: int) -> str | None:
    """Past `_MOST_SHAPE`, the test for an infinite variance decides."""
    if not 0 < beyond < _needed(_MOST_SHAPE) or tail_length(n) < FEWEST_EXCESSES:
        return None
    tail = tails.sorted(n)[(columns - 1) * (1 if tails.weighted else 2)]
    shape = examine_tail(tail, tails.weighted, math.inf, np.empty(len(tail)))[0]
    if not shape > 0 or beyond >= (needed := _needed(min(shape, _MOST_SHAPE))):
        return None
    return (
        f"The tail is too heavy (Pareto k = {shape:.2f}) for a mean of only {beyond:.0f} samples "
        f"beyond the level. It needs {needed:.0f} or more."
    )
