"""Collecting the values that exceed a floor, for the fit of a tail.

Equally weighted columns have two sides each, x and -x. Weighted columns have one, log(|x| w),
and a last side holds log(w). `found[side]` counts the values in `buffers[side]`, and is past
the end of it if some did not fit.

A first pass notes in one word which of a block's groups of lanes hold such a value. That leaves
the CPU few branches to mispredict.
"""

from ..arrays import WIDTH, Floats, Ints
from ..jit import helper, inline
from ..maths.exponential import exp, log
from ..simd.memory import append_sparse, load, load_until, store_until
from ..simd.operators import any_of, first_bit, first_lanes
from ..simd.trace import Lanes


@inline
def _keep(buffers: Floats, found: Ints, side: int, x: Lanes, chosen: Lanes) -> None:
    if found[side] + WIDTH <= buffers.shape[1]:
        found[side] = append_sparse(buffers[side], found[side], x, chosen)
    else:
        found[side] = buffers.shape[1] + 1


@helper
def collect_extremes(
    values: Floats, start: int, end: int, floors: Floats, buffers: Floats, found: Ints
) -> None:
    for j in range(len(values)):
        row, high, low = values[j], floors[2 * j], -floors[2 * j + 1]
        groups = 0
        for i in range(start, end, WIDTH):
            x = load_until(row, i, end, high)
            groups |= int(any_of((x > high) | (x < low))) << ((i - start) // WIDTH)
        while groups:
            i = start + WIDTH * first_bit(groups)
            groups &= groups - 1
            x = load_until(row, i, end, high)
            _keep(buffers, found, 2 * j, x, x > high)
            _keep(buffers, found, 2 * j + 1, -x, (x < low) & first_lanes(end - i))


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
    for side in range(len(values) + 1):
        limit, before = exp(floors[side] - shift), found[side]
        groups = 0
        for i in range(0, count, WIDTH):
            groups |= int(any_of(_size(values, weights, side, i) > limit)) << (i // WIDTH)
        while groups:
            i = WIDTH * first_bit(groups)
            groups &= groups - 1
            size = _size(values, weights, side, i)
            _keep(buffers, found, side, size, (size > limit) & first_lanes(count - i))
        row, after = buffers[side], min(found[side], buffers.shape[1])
        for i in range(before, after, WIDTH):
            store_until(row, i, after, log(load_until(row, i, after, 1.0)) + shift)
