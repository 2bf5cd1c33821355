"""Blocks of values in, the largest of them out, for the fit of a tail.

Equally weighted columns have two sides each, x and -x. Weighted columns have one, log(|x| w),
and a last side holds log(w). A worker has a buffer for each side: a header, and then the values
that exceeded its floor. When they are twice as many as are worth keeping, the smaller half is
dropped and the floor rises.

Where they are rare, a first pass marks such values with a bit each. That leaves the CPU few
branches to mispredict.
"""

import math
from typing import Any

import numpy as np

from ..maths.exponential import exp, log
from ..runtime.arrays import BLOCK, WIDTH, Array, Floats, Ints
from ..runtime.jit import helper, inline, kernel
from ..simd.memory import append, array_at, load, load_until, on_stack, store
from ..simd.operators import as_index, bits_of, first_bit, larger, smaller

TIE = 1e-9
"""Values that differ by less than this fraction are taken as equal."""

# A header. SHARE is the chance that a sample ends up in the tail, or inf if their order may matter.
_FLOOR, _FOUND, _SEEN, _SHARE, _VALUES = range(5)
SLACK = _VALUES + 2 * WIDTH
"""A buffer has this many places, and two for each of the most values that may be worth keeping."""

_PLACES, _QUARTER = BLOCK + WIDTH, BLOCK // 4
_GROUPS, _MARKED = _QUARTER // WIDTH, _QUARTER + 1
_RARE = 24  # where more than one value in so many is kept, marking them first saves nothing
_signed: Any = np.int64  # an array's address is unsigned
_at = np.uint64  # an unsigned index is not checked for counting from the end


def with_margin(expected: float) -> float:
    """A count with this mean is larger with a chance of about 1e-9."""
    return expected + 6 * math.sqrt(expected) + 15


_with_margin = inline(with_margin)


@inline
def _partition(x: Floats, low: int, high: int, pivot: float, with_ties: bool) -> int:
    """Bring the larger values to the front, and return where they end."""
    end = low
    for i in range(low, high):
        value = x[_at(i)]
        x[_at(i)] = x[_at(end)]
        x[_at(end)] = value
        end += (value > pivot) | (with_ties & (value == pivot))
    return end


@helper
def _select(x: Floats, keep: int) -> float:
    """Bring the `keep` largest to the front, and return the least of them, by Hoare's method."""
    low, high, turn = 0, x.size, 0
    while high - low > 1:
        turn = (turn + 40503) % 65536  # golden steps, which no order of the data follows
        third = (high - low) // 3
        first = low + (turn * third >> 16)
        a, b, c = x[first], x[first + third], x[first + 2 * third]
        pivot = larger(smaller(a, b), smaller(larger(a, b), c))
        middle = _partition(x, low, high, pivot, False)
        if middle >= keep:
            high = middle
        elif middle > low:
            low = middle
        else:  # the pivot is the largest
            low = _partition(x, low, high, pivot, True)
            if low >= keep:
                return float(pivot)
    return float(x[keep - 1])


@helper
def _admit(buffer: Floats, values: Floats, count: int, sign: float) -> None:
    """Add those of `sign` times the first `count` values that exceed the floor."""
    floor, found, kept = buffer[_FLOOR], as_index(buffer[_FOUND]), buffer[_VALUES:]
    most = (buffer.size - SLACK) // 2
    keep = as_index(smaller(_with_margin(buffer[_SHARE] * buffer[_SEEN]) + 1, most))
    for i in range(0, count, WIDTH):
        x = sign * load_until(values, i, count, math.nan)
        found = append(kept, found, x, x > floor)
        if found > 2 * keep:
            floor, found = _select(kept[:found], keep), keep
    buffer[_FLOOR], buffer[_FOUND] = floor, found


@inline
def _list_marked(marks: Array, places: Ints) -> int:
    """The places of the set bits of a quarter of a block, and how many there are."""
    words, size = array_at(_signed(marks.ctypes.data), _QUARTER // 64, np.int64), 0
    for start in range(0, _QUARTER, 64):
        word = words[_at(start) >> _at(6)]
        for _ in range(2):  # nearly always enough, and without a branch
            places[_at(size)] = start + first_bit(word)
            size, word = size + (word != 0), word & (word - 1)
        while word:
            places[_at(size)] = start + first_bit(word)
            size, word = size + 1, word & (word - 1)
    return size


@inline
def _are_rare(buffer: Floats) -> bool:
    return bool(_RARE * buffer[_FOUND] < buffer[_SEEN])


@inline
def _outside(row: Floats, low: float, high: float, out: Floats) -> int:
    """Copy from a whole block each four values, a quarter of it apart, of which any is outside."""
    marks, places = on_stack(_GROUPS, np.uint16), on_stack(_MARKED, np.int64)
    for i in range(0, _QUARTER, WIDTH):
        a, b = load(row, i), load(row, i + _QUARTER)
        c, d = load(row, i + 2 * _QUARTER), load(row, i + 3 * _QUARTER)
        most, least = larger(larger(a, b), larger(c, d)), smaller(smaller(a, b), smaller(c, d))
        marks[_at(i) // _at(WIDTH)] = bits_of((most > high) | (least < low))
    found = _list_marked(marks, places)
    for k in range(found):
        for quarter in range(4):
            out[_at(4 * k + quarter)] = row[_at(places[k] + quarter * _QUARTER)]
    return 4 * found


@helper
def collect_extremes(values: Floats, start: int, end: int, buffers: Floats) -> None:
    """There is nothing to do if there are no buffers."""
    chosen = on_stack(_PLACES, np.float64)
    for j in range(len(buffers) // 2):
        upper, lower, row = buffers[2 * j], buffers[2 * j + 1], values[j][start:end]
        are_rare = _are_rare(upper) and _are_rare(lower)
        upper[_SEEN] = lower[_SEEN] = upper[_SEEN] + row.size
        if are_rare and row.size == BLOCK:
            row = chosen[: _outside(row, -lower[_FLOOR], upper[_FLOOR], chosen)]
        _admit(upper, row, row.size, 1.0)
        _admit(lower, row, row.size, -1.0)


@helper
def collect_present(row: Floats, found: int, seen: int, upper: Floats, lower: Floats) -> None:
    """Of so many samples that were `seen`, the first of a row are those that had a value."""
    upper[_SEEN] = lower[_SEEN] = upper[_SEEN] + seen
    _admit(upper, row, found, 1.0)
    _admit(lower, row, found, -1.0)


@helper
def collect_weighted(
    values: Floats, weights: Floats, shift: float, count: int, buffers: Floats
) -> None:
    """`weights` are relative to exp(shift)."""
    products, chosen = on_stack(_PLACES, np.float64), on_stack(_PLACES, np.float64)
    for side in range(len(buffers)):
        buffer, floor, sizes = buffers[side], buffers[side, _FLOOR], weights[:count]
        if side < len(values):
            for i in range(0, count, WIDTH):
                store(products, i, load(weights, i) * abs(load(values[side], i)))
            sizes = products[:count]
        # Logarithms of equal values differ by rounding.
        limit = exp(floor + TIE + 1e-15 * abs(floor) - shift) if floor > -math.inf else 0.0
        if _are_rare(buffer) and count == BLOCK:
            sizes = chosen[: _outside(sizes, -math.inf, limit, chosen)]
        buffer[_SEEN], found = buffer[_SEEN] + count, 0
        for i in range(0, sizes.size, WIDTH):
            size = load_until(sizes, i, sizes.size, 0.0)
            found = append(chosen, found, size, size > limit)
        for i in range(0, found, WIDTH):
            store(chosen, i, log(load_until(chosen, i, found, 1.0)) + shift)
        _admit(buffer, chosen, found, 1.0)


@kernel
def open_buffers(buffers: Floats, floors: Floats, share: float) -> None:
    for worker in range(len(buffers)):
        for side in range(len(floors)):
            buffer = buffers[worker, side]
            buffer[_FLOOR], buffer[_SHARE] = floors[side], share
            buffer[_FOUND] = buffer[_SEEN] = 0


@inline
def _copy(source: Floats, target: Floats) -> int:
    for i in range(source.size):
        target[i] = source[i]
    return len(source)


@kernel
def join(buffers: Floats, earlier: Floats, pool: Floats, floors: Floats, out: Floats) -> None:
    """Fill each row of `out` with a side's largest, padded with -inf, and raise its floor."""
    keep = out.shape[1]
    for side in range(len(out)):
        floor, size = floors[side], _copy(earlier[side], pool)
        for worker in range(len(buffers)):
            buffer = buffers[worker, side]
            size += _copy(buffer[_VALUES : _VALUES + as_index(buffer[_FOUND])], pool[size:])
            floor = larger(floor, buffer[_FLOOR])
        floors[side] = larger(floor, _select(pool[:size], keep)) if size > keep else floor
        for i in range(keep):
            out[side, i] = pool[i] if i < size else -math.inf


@kernel
def last_of(ordered: Floats, floors: Floats, out: Floats) -> None:
    """Fill each row of `out` with the end of a side's sorted values, and none below its floor."""
    lacking = out.shape[1] - ordered.shape[1]
    for side in range(len(out)):
        for i in range(out.shape[1]):
            x = ordered[side, i - lacking] if i >= lacking else -math.inf
            out[side, i] = larger(x, floors[side])
