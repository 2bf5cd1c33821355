"""The log ratio of two densities, where samples of the second may round onto an end of its support.

Such a sample stands for all the mass within half a last place of the end. Each density is taken to
be a power of the distance there, and two points further in give the ratio of those masses.
"""

import math

from ..maths.exponential import log
from ..runtime.arrays import WIDTH, Floats
from ..runtime.jit import helper
from ..simd.memory import load, load_until, store
from ..simd.operators import any_of, splat, where
from ..simd.rows import fill_row
from ..simd.stages import evaluate, function, links, parameters

END = 5
"""An end's parameters: itself or NaN, a near point and a far one, the log of the ratio of their
distances, and the log of half a last place over the near one's.
"""


@helper
def _move(x: Floats, ends: Floats, point: int, moved: Floats, count: int) -> bool:
    """Copy a row, with the samples that are on an end at that one of its points."""
    found = splat(False)
    for i in range(0, count, WIDTH):
        value = load_until(x, i, count, x[0])
        is_low, is_high = value == ends[0], value == ends[END]
        store(moved, i, where(is_low, ends[point], where(is_high, ends[END + point], value)))
        found |= is_low | is_high
    return bool(any_of(found))


@function
def log_ratio(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """Links the two log densities. Needs a work row for each coordinate, and four."""
    (target, proposal), dim = links(stage), len(x)
    points, near, far, rest = (
        work[:dim],
        work[dim : dim + 2],
        work[dim + 2 : dim + 4],
        work[dim + 4 :],
    )
    for j in range(dim):
        _move(x[j], parameters(stage)[2 * END * j :], 1, points[j], count)
    evaluate(target, points, near[:1], rest, count)
    evaluate(proposal, points, near[1:], rest, count)
    fill_row(out[0], count, 0.0)
    for j in range(dim):
        ends = parameters(stage)[2 * END * j :]
        if not _move(x[j], ends, 2, points[j], count):
            continue
        evaluate(target, points, far[:1], rest, count)
        evaluate(proposal, points, far[1:], rest, count)
        _move(x[j], ends, 1, points[j], count)
        for i in range(0, count, WIDTH):
            is_low, is_high = load(x[j], i) == ends[0], load(x[j], i) == ends[END]
            span, depth = (
                where(is_low, ends[3], ends[END + 3]),
                where(is_low, ends[4], ends[END + 4]),
            )
            above = 1 + (load(far[0], i) - load(near[0], i)) / span
            below = 1 + (load(far[1], i) - load(near[1], i)) / span
            change = where(
                abs(above - below) < 1e-13, 0.0, (above - below) * depth + log(below / above)
            )
            store(out, i, load(out, i) + where(is_low | is_high, change, 0.0))
    for i in range(0, count, WIDTH):
        above = load(near[0], i)
        store(out, i, where(above == -math.inf, above, above - load(near[1], i) + load(out, i)))
