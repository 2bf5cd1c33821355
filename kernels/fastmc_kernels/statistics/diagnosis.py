"""Sorted tails and summaries in, the evidence against an error bar out."""

import math

from ..runtime.arrays import Floats, Ints
from ..runtime.jit import helper, inline, kernel
from ..simd.operators import larger
from . import pareto
from .summary import MEAN, QUARTIC, SCALE, SQUARES, TOTAL, TOTAL_SQUARED
from .tails import TIE

FEWEST_SAMPLES = 10
"""An estimate that rests on fewer samples than this is far from normally distributed."""

FLAT, SHARE = 1, 2
"""These are the traits of an output that never varied, and of one that was always 0 or 1."""


@helper
def _fit_side(tail: Floats, in_logs: bool, scratch: Floats) -> tuple[float, int]:
    """The shape of what lies above the threshold by more than rounding, and how much does."""
    threshold, top, first = tail[0], tail[-1], 0
    level = threshold + (TIE if in_logs else 1e-14 * abs(threshold))
    while first < tail.size and (tail[first] <= level or top == threshold):
        first += 1
    above, size = tail[first:], tail.size - first
    if size < pareto.FEWEST_EXCESSES:
        return -math.inf, size
    excesses = scratch[:size]  # on a scale of about 1
    if in_logs:
        pareto.excesses_from_logs(above, threshold, top, excesses)
    else:
        for i in range(size):
            excesses[i] = (above[i] / 2 - threshold / 2) / (top / 2 - threshold / 2)
    if excesses[-3] >= excesses[-1] * (1 - TIE):
        return -math.inf, size  # ties at the top: bounded, as far as can be seen
    return pareto.fit(excesses)[0], size


@inline
def _is_heavy(shape: float, excesses: int) -> bool:
    """Above 0.5 by more than the fit's standard error there, which is 1.5 / sqrt(excesses)."""
    return shape > 0.5 + 1.5 / math.sqrt(larger(excesses, 1))


@inline
def _reach(tail: Floats) -> float:
    return float(tail[-1] / 2 - tail[0] / 2)


@inline
def _fit_column(
    tails: Floats, column: int, weighted: bool, scratch: Floats
) -> tuple[float, bool, int]:
    """Its shape, whether that is heavy, and how many samples stand out, or -1 if many do."""
    if weighted:
        shape, size = _fit_side(tails[column], True, scratch)
        return shape, _is_heavy(shape, size), size if tails[column, 0] == -math.inf else -1
    upper, lower = tails[2 * column], tails[2 * column + 1]
    largest, is_heavy, distinct = -math.inf, False, 0
    for tail in (upper, lower):
        # A side that reaches far less than the other adds nothing to the variance.
        if _reach(tail) >= larger(_reach(upper), _reach(lower)) / 10:
            shape, size = _fit_side(tail, False, scratch)
            largest, is_heavy = larger(largest, shape), is_heavy or _is_heavy(shape, size)
            distinct += size
    return largest, is_heavy, distinct if upper[0] == -lower[0] else -1


@inline
def _varies(summary: Floats, column: int) -> bool:
    """Return whether a column differs between samples by more than rounding."""
    row = summary[column + 1]
    return bool(math.sqrt(row[SQUARES] / summary[0, TOTAL]) * row[SCALE] > 1e-15 * abs(row[MEAN]))


@inline
def _carriers(summary: Floats, column: int) -> float:
    """The effective number of samples that carry the variance: (sum r^2)^2 / sum r^4."""
    head = summary[0]
    if column + 1 == len(summary):  # the weights
        return float(head[TOTAL] ** 2 / head[TOTAL_SQUARED])
    row = summary[column + 1]
    return row[SQUARES] ** 2 / row[QUARTIC + 3] if _varies(summary, column) else math.inf


@inline
def _is_share(tails: Floats, samples: Floats, column: int) -> bool:
    """Numbers from 0 to 1 have a variance of p (1 - p) only if each is 0 or 1."""
    if tails[2 * column, -1] > 1 or tails[2 * column + 1, -1] > 0:
        return False
    row = samples[column + 1]
    variance, share = row[SQUARES] / samples[0, TOTAL] * row[SCALE] ** 2, row[MEAN]
    return bool(abs(variance - share * (1 - share)) <= 1e-9 * variance + 4e-16 * share)


@kernel
def examine(
    tails: Floats,
    weighted: bool,
    columns: int,
    outputs: int,
    samples: Floats,
    unpaired: Floats,
    scratch: Floats,
    traits: Ints,
) -> tuple[float, bool, int, int, int]:
    """The largest shape, whether any is too heavy, and the first output that rests on too few
    samples, or -1, with their number. A column after those of the summaries is the weights'.

    Each output's `traits` are filled in, and the last result has all that any of them has.
    """
    pareto_k, is_heavy, rare, fewest, found = -math.inf, False, -1, 0, 0
    for column in range(columns):
        shape, looks_heavy, distinct = _fit_column(tails, column, weighted, scratch)
        pareto_k = larger(pareto_k, shape)
        # A bump in the density near the threshold also gives a large k. But under a heavy tail
        # the variance rests on a few samples, and under a bump it does not.
        is_heavy |= looks_heavy and not _carriers(unpaired, column) > tails.shape[1] - 1
        if column < outputs:
            is_flat = distinct == 0 or not _varies(samples, column)
            is_share = not weighted and _is_share(tails, samples, column)
            traits[column] = FLAT * is_flat + SHARE * is_share
            found |= traits[column]
            if rare < 0 and 0 < distinct < FEWEST_SAMPLES:
                rare, fewest = column, distinct
    return pareto_k, is_heavy, rare, fewest, found


@kernel
def examine_tail(
    tail: Floats, in_logs: bool, carriers: float, scratch: Floats
) -> tuple[float, bool]:
    """The shape of one sorted tail, and whether it is too heavy."""
    shape, size = _fit_side(tail, in_logs, scratch)
    return shape, _is_heavy(shape, size) and not carriers > tail.size - 1
