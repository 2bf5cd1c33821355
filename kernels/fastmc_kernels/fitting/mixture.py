"""A mixture of Student's t as one table, for EM and for the chains that it guides.

`parts` has a row for each component: the degrees of freedom, which all share, its weight, its log
density at the centre, the centre, the Cholesky factor of its shape, and the inverse of that.
"""

import math

import numpy as np

from ..distributions.families.normal import fill_normal
from ..distributions.families.student_t import fill_stretch
from ..maths.exponential import exp, log, log1p
from ..maths.matrices import multiply, whiten
from ..random.stream import STREAM_WORDS, seek, uniform
from ..runtime.arrays import ROW, WIDTH, Floats, Ints
from ..runtime.jit import helper, inline, kernel, spliced
from ..simd.memory import load, load_until, on_stack, store, store_until
from ..simd.operators import any_of, fma, larger, splat, where
from ..simd.trace import Lanes

FREEDOM, WEIGHT, HEIGHT, CENTRE = range(4)
_TOGETHER = 128

LOG_DENSITY, LABEL, DISTANCE = range(3)
"""The rows that `assign` fills. The distance is the squared length in the labelled component."""


@spliced
def factor_of(part: Floats, dim: int) -> Floats:
    return part[CENTRE + dim : CENTRE + dim + dim * dim]


@spliced
def inverse_of(part: Floats, dim: int) -> Floats:
    return part[CENTRE + dim + dim * dim :]


@helper
def whiten_in(part: Floats, x: Floats, i: int, out: Floats) -> Lanes:
    return whiten(part[CENTRE:], inverse_of(part, len(x)), x, i, out)


@inline
def log_term(part: Floats, dim: int, distance: Lanes) -> Lanes:
    freedom = part[FREEDOM]
    return fma(log1p(distance * (1 / freedom)), -0.5 * (freedom + dim), part[HEIGHT])


@inline
def _with_term(peak: Lanes, total: Lanes, term: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A sum of exponentials is `total` times exp(`peak`). Also returns the term in that unit."""
    lesser, is_peak = exp(-abs(term - peak)), term > peak
    total = where(is_peak, fma(total, lesser, 1.0), total + lesser)
    return larger(peak, term), total, where(is_peak, 1.0, lesser)


@helper
def log_density(parts: Floats, x: Floats, i: int, scratch: Floats) -> Lanes:
    peak, total = splat(-math.inf), splat(0.0)
    for k in range(len(parts)):
        term = log_term(parts[k], len(x), whiten_in(parts[k], x, i, scratch))
        peak, total, _ = _with_term(peak, total, term)
    return peak + log(total)


@helper
def assign(parts: Floats, stream: Ints, x: Floats, i: int, scratch: Floats, out: Floats) -> None:
    """Draw the component that each point came from."""
    peak, total, label, own = splat(-math.inf), splat(0.0), splat(0.0), splat(0.0)
    for k in range(len(parts)):
        distance = whiten_in(parts[k], x, i, scratch)
        peak, total, share = _with_term(peak, total, log_term(parts[k], len(x), distance))
        is_chosen = uniform(stream) * total < share
        label, own = where(is_chosen, float(k), label), where(is_chosen, distance, own)
    store(out[LOG_DENSITY], i, peak + log(total))
    store(out[LABEL], i, label)
    store(out[DISTANCE], i, own)


@kernel
def assign_all(parts: Floats, key: int, points: Floats, space: Floats, out: Floats) -> None:
    """For (d, n) points. `out` is (3, n), and `space` has 2 d + 3 rows."""
    (dim, size), stream = points.shape, on_stack(STREAM_WORDS, np.int64)
    x, scratch, found = space[:dim], space[dim : 2 * dim], space[2 * dim : 2 * dim + 3]
    seek(stream, key, 0)
    for i in range(0, size, WIDTH):
        for j in range(dim):
            store(x[j], 0, load_until(points[j], i, size, 0.0))
        assign(parts, stream, x, 0, scratch, found)
        for j in range(3):
            store_until(out[j], i, size, load(found[j], 0))


@inline
def drawn_label(parts: Floats, stream: Ints) -> Lanes:
    level, label, passed = uniform(stream), splat(0.0), 0.0
    for k in range(len(parts) - 1):
        passed += parts[k, WEIGHT]
        label += where(level > passed, 1.0, 0.0)
    return label


@inline
def colour(parts: Floats, label: Lanes, u: Floats, i: int, scratch: Floats, x: Floats) -> None:
    """Undo the whitening of each point's own component. `x` may be `u`."""
    for k in range(len(parts)):
        part, is_own = parts[k], label == k
        if any_of(is_own):
            multiply(factor_of(part, len(x)), u, i, scratch)
            for j in range(len(x)):
                at = j * ROW + i
                store(x, at, where(is_own, load(scratch, at) + part[CENTRE + j], load(x, at)))


@kernel
def draw_all(parts: Floats, key: int, space: Floats, points: Floats) -> None:
    """Fill (d, n) points. `space` is that of `assign_all`."""
    (dim, size), stream = points.shape, on_stack(STREAM_WORDS, np.int64)
    x, scratch, stretch = space[:dim], space[dim : 2 * dim], space[2 * dim]
    seek(stream, key, 0)
    for start in range(0, size, _TOGETHER):
        count = min(_TOGETHER, size - start)
        fill_stretch(stream, parts[0, FREEDOM], stretch, count)
        for j in range(dim):
            fill_normal(stream, 0.0, 1.0, x[j], count)
        for i in range(0, count, WIDTH):
            for j in range(dim):
                store(x[j], i, load(x[j], i) * load(stretch, i))
            colour(parts, drawn_label(parts, stream), x, i, scratch, x)
            for j in range(dim):
                store_until(points[j], start + i, size, load(x[j], i))
