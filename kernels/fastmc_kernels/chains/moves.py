"""Metropolis chains, side by side on lanes: their starts in, the points that they visit out.

The target is base(x) exp(power value(x)), where value(x) exceeds a floor. The base is a density, or
the standard normal. A chain's state is a component of the guide and a whitened point u in it. A
move may draw a new component, and shrinks some coordinates of u while it adds noise to them, as in
the preconditioned Crank-Nicolson method. That is reversible under the guide. So it is accepted by
the change in target / guide alone, and with a good guide long steps succeed in any dimension.
"""

import math
from typing import NamedTuple

import numpy as np

from ..distributions.families.normal import fill_normal
from ..distributions.families.student_t import fill_stretch
from ..fitting import mixture
from ..fitting.mixture import DISTANCE, FREEDOM, LABEL, LOG_DENSITY
from ..maths.exponential import exp
from ..maths.matrices import squared_length
from ..random.stream import STREAM_WORDS, seek, uniform
from ..random.tickets import announce
from ..runtime.arrays import ROW, WIDTH, Floats, Ints
from ..runtime.jit import InvalidValueError, helper, inline, spliced
from ..runtime.threads import Threaded
from ..simd.memory import gather_four, load, load_until, on_stack, store, store_until
from ..simd.operators import (
    any_of,
    cell_of,
    clip,
    first_lanes,
    floor,
    fma,
    smaller,
    splat,
    sqrt,
    where,
)
from ..simd.stages import evaluate

BASE, VALUE, FACTS = 3, 4, 5
"""A state has the rows of `mixture.assign`, these two, and then its point and its u."""

_KIND, _STRETCH, _STEP, _SHIFT, _HOP = range(5)
NOTES, TALLIES = 5, 4
"""For each kind of move, the tallies are its tries, and its gains: the squared steps in u and in
the value, and the changes of component."""


class Plan(NamedTuple):
    """It reaches the kernel as whole numbers."""

    key: int
    value: int  # a stage
    base: int  # a stage, or zero for the standard normal
    size: int  # records in all. Record t of chain c is at t chains + c
    thinning: int  # moves for each record
    together: int  # chains in a chunk


class Target(NamedTuple):
    """It reaches the kernel as floats."""

    power: float
    floor: float
    most: float  # a greater value is an error
    low: float  # the range within which steps in the value are tallied
    high: float


@spliced
def _rows_of(state: Floats) -> tuple[Floats, Floats]:
    dim = (len(state) - FACTS) // 2
    return state[FACTS : FACTS + dim], state[FACTS + dim :]


@helper
def _find_base(base: int, state: Floats, work: Floats, count: int) -> None:
    x = _rows_of(state)[0]
    if base:
        evaluate(base, x, state[BASE : BASE + 1], work, count)
    for i in range(0, 0 if base else count, WIDTH):
        store(state[BASE], i, -0.5 * squared_length(x, i))


@helper
def _begin(parts: Floats, stream: Ints, state: Floats, scratch: Floats, count: int) -> None:
    x, u = _rows_of(state)
    for i in range(0, count, WIDTH):
        mixture.assign(parts, stream, x, i, scratch, state)
        for k in range(len(parts)):
            is_own = load(state[LABEL], i) == k
            if any_of(is_own):
                mixture.whiten_in(parts[k], x, i, scratch)
                for j in range(i, len(x) * ROW, ROW):
                    store(u, j, where(is_own, load(scratch, j), load(u, j)))


@helper
def _step(
    parts: Floats, menu: Floats, stream: Ints, now: Floats, new: Floats, notes: Floats, i: int
) -> None:
    """Choose a move and make it in u, where `new` holds standard normals."""
    u, moved = _rows_of(now)[1], _rows_of(new)[1]
    dim, freedom = len(u), parts[0, FREEDOM]
    item, place = cell_of(uniform(stream) * len(menu), len(menu))
    kind, step, hops, width = gather_four(menu, item * 4)
    # A t is a normal with a random variance, which is drawn given u.
    typical = (freedom + load(now[DISTANCE], i)) / (freedom + dim)
    scale = load(notes[_STRETCH], i) * sqrt(typical)
    kept, noise, start = sqrt(1 - step * step), step * scale, floor(place * dim)
    travelled = splat(0.0)
    for j in range(dim):
        before, is_moved = load(u, j * ROW + i), where(start > j, j + dim, j) - start < width
        after = where(is_moved, fma(load(moved, j * ROW + i), noise, before * kept), before)
        store(moved, j * ROW + i, after)
        travelled = fma(after - before, after - before, travelled)
    store(new[DISTANCE], i, squared_length(moved, i))
    label = load(now[LABEL], i)
    store(new[LABEL], i, where(hops > 0, mixture.drawn_label(parts, stream), label))
    store(notes[_KIND], i, kind)
    store(notes[_STEP], i, smaller(travelled / (dim * scale * scale), 2.0))


@helper
def _place(parts: Floats, state: Floats, scratch: Floats, i: int) -> None:
    """Find the point and the guide's density, from the component and u."""
    x, u = _rows_of(state)
    mixture.colour(parts, load(state[LABEL], i), u, i, scratch, x)
    if len(parts) == 1:
        store(state[LOG_DENSITY], i, mixture.log_term(parts[0], len(x), load(state[DISTANCE], i)))
    else:
        store(state[LOG_DENSITY], i, mixture.log_density(parts, x, i, scratch))


@helper
def _hold_back(leashes: Floats, now: Floats, new: Floats, i: int) -> None:
    """Keep the user's function from points that the base would never draw.

    Among normals, those are the ends of leaps from the middle to a far tail, where a transform
    rounds onto its bounds or a model overflows. So no move may triple a coordinate's square plus
    its leash. The way back is barred too, which keeps the balance.
    """
    x, moved = _rows_of(now)[0], _rows_of(new)[0]
    is_barred = load(new[BASE], i) == -math.inf
    for j in range(len(leashes)):
        before, after = load(x, j * ROW + i), load(moved, j * ROW + i)
        before, after = fma(before, before, leashes[j]), fma(after, after, leashes[j])
        is_barred |= ~((after < 3 * before) & (before < 3 * after))
    if any_of(is_barred):
        store(new[BASE], i, where(is_barred, -math.inf, load(new[BASE], i)))
        for j in range(i, len(x) * ROW, ROW):
            store(moved, j, where(is_barred, load(x, j), load(moved, j)))


@helper
def _decide(
    target: Floats, stream: Ints, now: Floats, new: Floats, notes: Floats, i: int, count: int
) -> None:
    power, least, most, low, high = target
    before, after, base = load(now[VALUE], i), load(new[VALUE], i), load(new[BASE], i)
    if any_of(first_lanes(count - i) & ~((after <= most) & (base < math.inf))):
        raise InvalidValueError
    rise = base - load(now[BASE], i) - (load(new[LOG_DENSITY], i) - load(now[LOG_DENSITY], i))
    if power:
        rise = fma(power, after - before, rise)
    is_taken = (after > least) & (uniform(stream) < exp(smaller(rise, 0.0)))
    shift = (clip(after, low, high) - clip(before, low, high)) / (high - low)
    has_hopped = load(new[LABEL], i) != load(now[LABEL], i)
    store(notes[_STEP], i, where(is_taken, load(notes[_STEP], i), 0.0))
    store(notes[_SHIFT], i, where(is_taken & (shift == shift), shift * shift, 0.0))
    store(notes[_HOP], i, where(is_taken & has_hopped, 1.0, 0.0))
    for j in range(i, len(now) * ROW, ROW):
        store(now, j, where(is_taken, load(new, j), load(now, j)))


@helper
def _tally(notes: Floats, count: int, tallies: Floats) -> None:
    for i in range(count):
        row = tallies[int(notes[_KIND, i])]
        row[0] += 1
        for k in range(TALLIES - 1):
            row[k + 1] += notes[_STEP + k, i]


@inline
def _copy(rows: Floats, start: int, count: int, to: Floats, place: int) -> None:
    for j in range(len(rows)):
        for i in range(0, count, WIDTH):
            found = load_until(rows[j], start + i, start + count, 0.0)
            store_until(to[j], place + i, place + count, found)


@Threaded
def walk(
    worker: int,
    first: int,
    last: int,
    stop: Ints,
    plan: Ints,
    target: Floats,
    leashes: Floats,
    first_guide: Floats,
    second_guide: Floats,
    menu: Floats,
    starts: Floats,
    spaces: Floats,
    records: Floats,
    tallies: Floats,
) -> None:
    """Each half of the chains has its own guide, and half of the chunks. `tallies` has all chunks.

    `starts` and `records` have the rows of a state, without u. A move is a row
    of `menu`: its kind, its step, whether it hops, and how many coordinates it changes.
    After an error, the state at fault is still at the top of the workspace.
    """
    key, value, base, size, thinning, together = plan
    dim, chains, space = len(starts) - FACTS, starts.shape[1], spaces[worker]
    rows, stream = FACTS + 2 * dim, on_stack(STREAM_WORDS, np.int64)
    new, now, notes = space[:rows], space[rows : 2 * rows], space[2 * rows : 2 * rows + NOTES]
    work, (moved, normals) = space[2 * rows + NOTES :], _rows_of(new)
    visible, scratch = now[: FACTS + dim], work[:dim]
    for chunk in range(first, last):
        half, within = divmod(chunk, len(tallies) // 2)
        parts = second_guide if half else first_guide
        start = half * chains // 2 + within * together
        count = min(together, (half + 1) * chains // 2 - start)
        seek(stream, key, chunk)
        announce(space, key, start)
        _copy(starts, start, count, visible, 0)
        _find_base(base, now, work, count)
        _begin(parts, stream, now, scratch, count)
        for place in range(start, size, chains):
            count = min(count, size - place)
            for _ in range(thinning):
                if stop[0]:
                    return
                fill_stretch(stream, parts[0, FREEDOM] + dim, notes[_STRETCH], count)
                for j in range(dim):
                    fill_normal(stream, 0.0, 1.0, normals[j], count)
                for i in range(0, count, WIDTH):
                    _step(parts, menu, stream, now, new, notes, i)
                    _place(parts, new, scratch, i)
                _find_base(base, new, work, count)
                for i in range(0, count, WIDTH):
                    _hold_back(leashes, now, new, i)
                evaluate(value, moved, new[VALUE : VALUE + 1], work, count)
                for i in range(0, count, WIDTH):
                    _decide(target, stream, now, new, notes, i, count)
            _tally(notes, count, tallies[chunk])
            _copy(visible, 0, count, records, place)
