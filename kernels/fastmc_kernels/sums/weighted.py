"""The three summaries from which every estimate is made.

WEIGHTED summarises the values under the weights w. SQUARED does so under w^2, which gives the
variance of a self-normalised estimate. TERMS summarises the products w x, whose plain mean is
the standard estimate. With antithetic pairs, the last two treat each pair as one sample.
"""

import math

from ..arrays import WIDTH, Floats
from ..jit import InvalidValueError, helper
from ..maths.exponential import exp
from ..simd.memory import load, load_until, store
from ..simd.operators import any_of, bits_of, first_bit, fma, larger, max_of, splat, where
from .block import summarise
from .summary import COUNT, TOTAL, TOTAL_SQUARED, clear, is_finite, merge

WEIGHTED, SQUARED, TERMS = range(3)
SLOTS = 3


@helper
def weigh(log_weights: Floats, count: int, root: Floats, weights: Floats) -> float:
    """Find the largest log weight, the weights relative to it, and their square roots."""
    peak, invalid = splat(-math.inf), splat(False)
    for i in range(0, count, WIDTH):
        x = load_until(log_weights, i, count, -math.inf)
        peak, invalid = larger(peak, x), invalid | ~(x < math.inf)
    if any_of(invalid):
        raise InvalidValueError
    shift = max_of(peak)
    if shift > -math.inf:
        for i in range(0, count, WIDTH):
            u = exp(0.5 * (load_until(log_weights, i, count, shift) - shift))
            store(root, i, u)
            store(weights, i, u * u)
    return float(shift)


@helper
def replace_weightless(rows: Floats, root: Floats, count: int) -> None:
    """Overwrite each sample of zero weight with one that has weight, where all is defined."""
    weightless = splat(False)
    for i in range(0, count, WIDTH):
        weightless |= load(root, i) == 0
    if not any_of(weightless):
        return
    donor = 0
    while not any_of(load(root, donor) > 0):
        donor += WIDTH
    donor += first_bit(bits_of(load(root, donor) > 0))
    for j in range(len(rows)):
        row, stand_in = rows[j], rows[j, donor]
        for i in range(0, count, WIDTH):
            store(row, i, where(load(root, i) == 0, stand_in, load(row, i)))


@helper
def _average_pairs(rows: Floats, half: int) -> None:
    for j in range(len(rows)):
        row = rows[j]
        for i in range(0, half, WIDTH):
            store(row, i, fma(0.5, load(row, i), 0.5 * load(row, half + i)))


@helper
def _blend_pairs(values: Floats, weights: Floats, half: int) -> None:
    for j in range(len(values)):
        row = values[j]
        for i in range(0, half, WIDTH):
            first, other = load(row, i), load(weights, half + i)
            share = where(other > 0, other / (load(weights, i) + other), 0.0)
            store(row, i, fma(share, load(row, half + i) - first, first))


@helper
def add_values(values: Floats, start: int, end: int, scratch: Floats, into: Floats) -> None:
    """Merge equally weighted values into one summary."""
    summarise(values, None, 0.0, start, end, scratch)
    if not is_finite(scratch):
        raise InvalidValueError
    merge(into, scratch)


@helper
def add_weighted(
    values: Floats, root: Floats, shift: float, count: int, scratch: Floats, into: Floats
) -> None:
    summarise(values, root, 0.5 * shift, 0, count, scratch)
    if not is_finite(scratch):
        raise InvalidValueError
    merge(into[WEIGHTED], scratch)


@helper
def add_squared(
    values: Floats,
    weights: Floats,
    shift: float,
    count: int,
    paired: bool,
    scratch: Floats,
    into: Floats,
) -> None:
    """`weights` is a single row. Pairing overwrites it and `values`."""
    if paired:
        count //= 2
        _blend_pairs(values, weights[0], count)
        _average_pairs(weights, count)
    summarise(values, weights[0], shift, 0, count, scratch)
    merge(into[SQUARED][: len(values) + 1], scratch[: len(values) + 1])


@helper
def multiply_by_weights(values: Floats, root: Floats, shift: float, count: int) -> None:
    """In two halves, so that a weight may be out of range where its product is not."""
    scale = exp(0.5 * shift)
    for j in range(len(values)):
        row = values[j]
        for i in range(0, count, WIDTH):
            half = load(root, i) * scale
            store(row, i, load(row, i) * half * half)


@helper
def add_terms(terms: Floats, count: int, paired: bool, scratch: Floats, into: Floats) -> None:
    """An overflow is not an error here: it shows in the summary, which may never be used."""
    if paired:
        count //= 2
        _average_pairs(terms, count)
    summarise(terms, None, 0.0, 0, count, scratch)
    merge(into[TERMS], scratch)


@helper
def add_weightless(count: int, paired: bool, scratch: Floats, into: Floats) -> None:
    """Count a block in which every weight is zero."""
    units = count // 2 if paired else count
    into[WEIGHTED, 0, COUNT] += count
    into[SQUARED, 0, COUNT] += units
    clear(scratch)
    scratch[0, COUNT] = scratch[0, TOTAL] = scratch[0, TOTAL_SQUARED] = units
    merge(into[TERMS], scratch)
