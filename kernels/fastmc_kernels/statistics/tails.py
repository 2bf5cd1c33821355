"""Collecting the values that exceed a floor, for the fit of a tail.

Equally weighted columns have two sides each, x and -x. Weighted columns have one, log(|x| w),
and a last side holds log(w). `found[side]` counts the values in `buffers[side]`, and is past
the end of it if some did not fit.

A first pass marks such values with a bit each. That leaves the CPU few branches to mispredict.
"""

import math

import numpy as np

from ..maths.exponential import exp, log
from ..runtime.arrays import BLOCK, WIDTH, Array, Floats, Ints
from ..runtime.jit import helper, inline
from ..simd.memory import load, load_until, on_stack, store_until
from ..simd.operators import bits_of, first_bit
from ..simd.trace import Lanes

_GROUPS, _PLACES = BLOCK // WIDTH, BLOCK + 1


@inline
def _keep(buffers: Floats, found: Ints, side: int, x: float, chosen: bool) -> None:
    if found[side] < buffers.shape[1]:
        buffers[side, np.uint64(found[side])] = x
    found[side] += chosen


@inline
def _list_marked(marks: Array, count: int, places: Ints) -> int:
    """The places of the set bits among the first `count`, and how many there are."""
    words, size = marks.view(np.int64), 0
    for start in range(0, count, 64):
        word = words[np.uint64(start) >> np.uint64(6)]
        word &= -1 if count - start >= 64 else ~(-1 << (count - start))
        for _ in range(2):  # nearly always enough, and without a branch
            places[np.uint64(size)] = start + first_bit(word)
            size, word = size + (word != 0), word & (word - 1)
        while word:
            places[np.uint64(size)] = start + first_bit(word)
            size, word = size + 1, word & (word - 1)
    return size


@helper
def collect_extremes(
    values: Floats, start: int, end: int, floors: Floats, buffers: Floats, found: Ints
) -> None:
    marks, places = on_stack(_GROUPS, np.uint16), on_stack(_PLACES, np.int64)
    for j in range(len(values)):
        row, high, low = values[j], floors[2 * j], -floors[2 * j + 1]
        for i in range(start, end, WIDTH):
            x = load_until(row, i, end, math.nan)
            marks[np.uint64(i - start) // np.uint64(WIDTH)] = bits_of((x > high) | (x < low))
        for k in range(_list_marked(marks, end - start, places)):
            value = row[start + places[k]]
            _keep(buffers, found, 2 * j, value, value > high)
            _keep(buffers, found, 2 * j + 1, -value, value < low)


@inline
def _size(values: Floats, weights: Floats, side: int, i: int) -> Lanes:
    return load(weights, i) * abs(load(values[side], i)) if side < len(values) else load(weights, i)


@helper
def collect_weighted(
    values: Floats,
    weights: Floats,
    shift: float,
    count: int,
    floors: Floats,
    buffers: Floats,
    found: Ints,
) -> None:
    """`weights` are relative to exp(shift)."""
    marks, places = on_stack(_GROUPS, np.uint16), on_stack(_PLACES, np.int64)
    for side in range(len(values) + 1):
        limit, before = exp(floors[side] - shift), found[side]
        for i in range(0, count, WIDTH):
            marks[np.uint64(i) // np.uint64(WIDTH)] = bits_of(
                _size(values, weights, side, i) > limit
            )
        for k in range(_list_marked(marks, count, places)):
            i = places[k]
            size = weights[i] * abs(values[side, i]) if side < len(values) else weights[i]
            _keep(buffers, found, side, size, True)
        row, after = buffers[side], min(found[side], buffers.shape[1])
        for i in range(before, after, WIDTH):
            store_until(row, i, after, log(load_until(row, i, after, 1.0)) + shift)
