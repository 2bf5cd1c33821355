"""The three summaries from which every estimate is made.

WEIGHTED summarises the values under the weights w. SQUARED does so under w^2, which gives the
variance of a self-normalised estimate. TERMS summarises the products w x, whose plain mean is
the standard estimate. With antithetic pairs, the last two treat each pair as one sample.

With weights, the error bar never rests on WEIGHTED, so its sums of fourth powers mean nothing.
`quartic` is as in `block.py`.
"""

import math

from ..maths.exponential import USUAL_EXPONENT, exp, exp_of_usual
from ..runtime.arrays import BLOCK, WIDTH, Floats
from ..runtime.jit import InvalidValueError, helper
from ..simd.memory import load, load_until, prefetch, store
from ..simd.operators import any_of, bits_of, first_bit, fma, larger, max_of, smaller, splat, where
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import Value
from .block import summarise
from .summary import COUNT, TOTAL, TOTAL_SQUARED, clear, is_finite, merge

WEIGHTED, SQUARED, TERMS = range(3)
SLOTS = 3


@traced
def _half_gap(log_weights: Memory, i: Value, count: Value, shift: Value) -> Lanes:
    return 0.5 * (load_until(log_weights, i, count, shift) - shift)


@traced
def _put_weight(u: Value, i: Value, root: Memory, weights: Memory) -> None:
    store(root, i, u)
    store(weights, i, u * u)


@helper
def weigh(log_weights: Floats, count: int, root: Floats, weights: Floats) -> tuple[float, bool]:
    """Find the largest log weight, the weights relative to it, and their square roots.

    Also returns whether any of those may be zero.
    """
    highest, lowest, invalid = splat(-math.inf), splat(math.inf), splat(False)
    for i in range(0, count, WIDTH):
        x = load_until(log_weights, i, count, log_weights[0])
        highest, lowest, invalid = larger(highest, x), smaller(lowest, x), invalid | (x != x)
    shift = max_of(highest)
    if any_of(invalid) or shift == math.inf:
        raise InvalidValueError
    all_usual = not any_of(~(shift - lowest < USUAL_EXPONENT))
    if all_usual:
        for i in range(0, count, WIDTH):
            prefetch(log_weights, i + BLOCK)
            _put_weight(exp_of_usual(_half_gap(log_weights, i, count, shift)), i, root, weights)
    elif shift > -math.inf:
        for i in range(0, count, WIDTH):
            _put_weight(exp(_half_gap(log_weights, i, count, shift)), i, root, weights)
    return float(shift), not all_usual


@helper
def replace_weightless(rows: Floats, root: Floats, count: int) -> None:
    """Overwrite each sample of zero weight with one that has weight, where all is defined."""
    donor = 0
    while not any_of(load(root, donor) > 0):
        donor += WIDTH
    donor += first_bit(bits_of(load(root, donor) > 0))
    for j in range(len(rows)):
        row, stand_in = rows[j], rows[j, donor]
        for i in range(0, count, WIDTH):
            store(row, i, where(load(root, i) == 0, stand_in, load(row, i)))


@helper
def average_pairs(rows: Floats, half: int) -> None:
    for j in range(len(rows)):
        row = rows[j]
        for i in range(0, half, WIDTH):
            store(row, i, fma(0.5, load(row, i), 0.5 * load(row, half + i)))


@helper
def blend_pairs(values: Floats, weights: Floats, half: int) -> None:
    """Put each pair's weighted mean in its first place."""
    for j in range(len(values)):
        row = values[j]
        for i in range(0, half, WIDTH):
            first, other = load(row, i), load(weights, half + i)
            share = where(other > 0, other / (load(weights, i) + other), 0.0)
            store(row, i, fma(share, load(row, half + i) - first, first))


@helper
def add_values(
    values: Floats, quartic: bool, start: int, end: int, scratch: Floats, into: Floats
) -> None:
    """Merge equally weighted values into one summary."""
    summarise(values, None, quartic, 0.0, start, end, scratch)
    if not is_finite(scratch):
        raise InvalidValueError
    merge(into, scratch)


@helper
def add_weighted(
    values: Floats, root: Floats, shift: float, count: int, scratch: Floats, into: Floats
) -> None:
    summarise(values, root, False, 0.5 * shift, 0, count, scratch)
    if not is_finite(scratch):
        raise InvalidValueError
    merge(into[WEIGHTED], scratch)


@helper
def add_squared(
    values: Floats,
    quartic: bool,
    weights: Floats,
    shift: float,
    count: int,
    scratch: Floats,
    into: Floats,
) -> None:
    summarise(values, weights, quartic, shift, 0, count, scratch)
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
def add_terms(terms: Floats, quartic: bool, count: int, scratch: Floats, into: Floats) -> None:
    """An overflow is not an error here: it shows in the summary, which may never be used."""
    summarise(terms, None, quartic, 0.0, 0, count, scratch)
    merge(into[TERMS], scratch)


@helper
def add_weightless(count: int, units: int, scratch: Floats, into: Floats) -> None:
    """Count a block in which every weight is zero. The `units` are its samples, or their pairs."""
    into[WEIGHTED, 0, COUNT] += count
    into[SQUARED, 0, COUNT] += units
    clear(scratch)
    scratch[0, COUNT] = scratch[0, TOTAL] = scratch[0, TOTAL_SQUARED] = units
    merge(into[TERMS], scratch)
