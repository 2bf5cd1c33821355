"""Between a box and all of space: y = log(x - low) - log(high - x), without an infinite end's term.

Parameters, for each coordinate: low, high, and the floats just inside them.
"""

import math

from ..maths.exponential import exp, expit, log
from ..runtime.arrays import ROW, WIDTH, Floats
from ..simd.memory import load, store
from ..simd.operators import clip, fma, smaller, splat, where
from ..simd.rows import fill_row
from ..simd.stages import evaluate, function, links, parameters
from .support import zero_where

_FURTHEST = 300.0
"""The log of a distance whose square is still a float."""


@function
def into_box(stage: int, y: Floats, out: Floats, work: Floats, count: int) -> None:
    for j in range(len(y)):
        low, high, least, greatest = parameters(stage)[4 * j : 4 * j + 4]
        for i in range(j * ROW, j * ROW + count, WIDTH):
            x = load(y, i)
            if low > -math.inf and high < math.inf:
                near = expit(-abs(x)) * (high - low)
                x = where(x < 0, low + near, high - near)
            elif low > -math.inf or high < math.inf:
                end, side = (low, 1.0) if low > -math.inf else (high, -1.0)
                x = fma(side, exp(smaller(side * x, _FURTHEST)), end)
            store(out, i, clip(x, least, greatest))


@function
def out_of_box(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """Gives y, and in one more row the log of the Jacobian dy/dx."""
    jacobian = out[len(x)]
    fill_row(jacobian, count, 0.0)
    for j in range(len(x)):
        low, high = parameters(stage)[4 * j : 4 * j + 2]
        level = log(high - low) if high - low < math.inf else 0.0
        for i in range(0, count, WIDTH):
            point = load(x, j * ROW + i)
            y = point
            if low > -math.inf or high < math.inf:
                outside = (point <= low) | (point >= high)
                below = where(outside, 0.0, log(point - low)) if low > -math.inf else splat(0.0)
                above = where(outside, 0.0, log(high - point)) if high < math.inf else splat(0.0)
                y = below - above
                store(jacobian, i, zero_where(outside, load(jacobian, i) + level - below - above))
            store(out, j * ROW + i, y)


@function
def logpdf(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """Links `out_of_box` and the density of y. Needs a work row for each coordinate, and one."""
    (change, density), dim = links(stage), len(x)
    evaluate(change, x, work[: dim + 1], work[dim + 1 :], count)
    evaluate(density, work[:dim], out, work[dim + 1 :], count)
    for i in range(0, count, WIDTH):
        store(out, i, load(out, i) + load(work[dim], i))
