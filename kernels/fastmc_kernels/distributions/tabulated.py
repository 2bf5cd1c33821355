"""A law that is known by a user's log density, and by a table of its quantile function."""

import math

import numpy as np

from ..maths.exponential import exp, log
from ..runtime.arrays import WIDTH, Floats, Ints
from ..runtime.jit import kernel
from ..simd.memory import append, gather, gather_four, load, load_until, read, store
from ..simd.operators import any_of, cell_of, clip, first_lanes, fma, lane_numbers, larger, where
from ..simd.stages import evaluate, function, links, parameters
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import Value
from .support import zero_where

TERMS = 6
PIECE = 2 + TERMS
"""A piece's least level, 1 over its mass, and its polynomial in the share of that mass."""

HEAD = 10


@traced
def _power_law(mass: Value, end: Memory) -> Lanes:
    total, origin, offset, power = (read(end, k) for k in range(4))
    return fma(offset, exp(power * log(mass / total)), origin)


@function
def quantile(stage: int, u: Floats, out: Floats, work: Floats, count: int) -> None:
    """The parameters are the support, the `_power_law` at each end, and the pieces, of which
    the last has no end. The links give the place of the first piece in each equal part of u.

    It needs one work row.
    """
    values, guide = parameters(stage), links(stage)
    lower, upper, table = values[2:6], values[6:HEAD], values[HEAD:]
    low, high, has_ends = values[0], values[1], lower[0] + upper[0] > 0
    places = work[0].view(np.int64)
    for i in range(0, count, WIDTH):
        store(places, i, cell_of(load(u, i) * len(guide), len(guide))[0])
    for i in range(0, count, WIDTH):
        store(places, i, gather(guide, load(places, i)))
    for i in range(0, count, WIDTH):
        level, place = load(u, i), load(places, i)
        start, rate, first, second = gather_four(table, place)
        while any_of((level - start) * rate > 1):
            place = where((level - start) * rate > 1, place + PIECE, place)
            start, rate, first, second = gather_four(table, place)
        t, rest = (level - start) * rate, gather_four(table, place + 4)
        x = fma(fma(fma(rest[3], t, rest[2]), t, rest[1]), t, rest[0])
        x = fma(fma(x, t, second), t, first)
        if has_ends and any_of((level < lower[0]) | (1 - level < upper[0])):
            x = where(level < lower[0], _power_law(level, lower), x)
            x = where(1 - level < upper[0], _power_law(1 - level, upper), x)
        store(out, i, clip(x, low, high))


@function
def logpdf(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """Links the user's function, which sees no point outside the support. Needs one work row.

    Parameters: the support, a point inside it, the log of the integral, and the ends of the table.
    Beyond those, a NaN comes from overflow and stands for no mass.
    """
    low, high, inside, level, first, last = parameters(stage)
    for i in range(0, count, WIDTH):
        point = load(x, i)
        store(
            work,
            i,
            where((point >= low) & (point <= high) & (abs(point) < math.inf), point, inside),
        )
    evaluate(links(stage)[0], work[:1], out, work[1:], count)
    for i in range(0, count, WIDTH):
        point, density = load(x, i), load(out, i) - level
        is_lost = (density != density) & ((point < first) | (point > last))
        store(
            out,
            i,
            where(point == point, zero_where((load(work, i) != point) | is_lost, density), point),
        )


@traced
def _bend(logs: Memory, i: Value, end: Value) -> Lanes:
    before, here, after = (larger(load_until(logs, i + k, end, 0.0), -1e30) for k in (-1, 0, 1))
    return 2 * here - before - after


@kernel
def find_bumps(logs: Floats, places: Ints) -> int:
    """Count and list the places at which a row of log densities bends down far more than it bends
    three steps away. Those beyond the room in `places` are left out.
    """
    found, end = 0, len(logs) - 4
    for i in range(4, end, WIDTH):
        bend, here = _bend(logs, i, end + 4), abs(load_until(logs, i, end, 0.0))
        around = abs(_bend(logs, i - 3, end + 4)) + abs(_bend(logs, i + 3, end + 4))
        is_bump = (bend > fma(4, around, fma(1e-12, here, 1e-8))) & first_lanes(end - i)
        if any_of(is_bump) and found + WIDTH <= len(places):
            found = append(places, found, lane_numbers(i), is_bump)
    return int(found)
