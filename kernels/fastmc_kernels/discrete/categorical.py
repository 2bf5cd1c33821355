"""One draw from each row of weights, by searching its cumulative sum."""

import numpy as np

from ..maths.exponential import exp
from ..runtime.arrays import WIDTH, Floats, Ints
from ..runtime.jit import InvalidValueError, inline
from ..runtime.threads import Threaded
from ..simd.memory import gather, load, load_until, on_stack, store, store_until
from ..simd.operators import (
    any_of,
    bits_of,
    first_bit,
    lane_numbers,
    larger,
    last_bit,
    running_sums,
    smaller,
    splat,
    sum_of,
    where,
)
from ..simd.trace import Lanes
from .weights import is_invalid, no_weight, reference_for, scaled, total_of, unit_for

_SHORT = 64
_SUMS = _SHORT * WIDTH


@inline
def index_for(weights: Floats, in_logs: bool, u: float) -> int:
    reference = reference_for(weights, in_logs)
    left, last = u * total_of(weights, in_logs, reference), 0
    for i in range(0, weights.size, WIDTH):
        group = scaled(weights, i, in_logs, reference)
        possible = bits_of(group > 0)
        passed = bits_of(running_sums(group) > left) & possible
        if passed:
            return i + int(first_bit(passed))
        last = i + last_bit(possible) if possible else last
        left -= sum_of(group)
    return last  # rounding left the sum short of u


@inline
def _indices_for(rows: Floats, starts: Lanes, in_logs: bool, u: Lanes) -> Lanes:
    """For short rows, with one in each lane. `starts` are their places in the flat memory."""
    length, nothing = rows.shape[1], no_weight(in_logs)
    sums, peak, invalid = on_stack(_SUMS, np.float64), splat(nothing), splat(False)
    for k in range(length):
        x = gather(rows, starts + k)
        store(sums, k * WIDTH, x)
        peak, invalid = larger(peak, x), invalid | is_invalid(x, nothing)
    if any_of(invalid | (peak == nothing)):
        raise InvalidValueError
    total, unit = splat(0.0), unit_for(peak)
    for k in range(0, length * WIDTH, WIDTH):
        total += exp(load(sums, k) - peak) if in_logs else load(sums, k) * unit
        store(sums, k, total)
    # A uniform is at most 1 - 2^-53, so the product rounds to less than the total.
    level, index = u * total, splat(0)
    for k in range(0, length * WIDTH, WIDTH):
        index = where(load(sums, k) <= level, index + 1, index)
    return index


@Threaded
def sample(
    worker: int, first: int, last: int, rows: Floats, in_logs: bool, uniforms: Floats, out: Ints
) -> None:
    """The unit of work is a row."""
    if not 0 < rows.shape[1] <= _SHORT:
        for row in range(first, last):
            out[row] = index_for(rows[row], in_logs, uniforms[row])
        return
    for row in range(first, last, WIDTH):
        starts = smaller(lane_numbers(row), last - 1) * rows.shape[1]
        u = load_until(uniforms, row, last, 0.5)
        store_until(out, row, last, _indices_for(rows, starts, in_logs, u))
