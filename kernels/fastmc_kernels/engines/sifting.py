"""The engine of `quantile`: draw, weigh and evaluate a block, and keep only what lies in a window.

There is a window around each quantile. Values outside it, or on its edges, are only counted.
"""

import math
from typing import NamedTuple

import numpy as np

from ..maths.exponential import exp
from ..random.stream import STREAM_WORDS, seek
from ..random.tickets import announce
from ..runtime.arrays import BLOCK, CHUNK, WIDTH, Floats, Ints
from ..runtime.jit import InvalidValueError, helper, inline
from ..runtime.threads import Threaded
from ..simd.memory import append, load, load_until, on_stack, store
from ..simd.operators import any_of, first_lanes, fma, splat, sum_of, where
from ..simd.rows import fill_row
from ..simd.stages import draw, evaluate
from ..simd.trace import Lanes
from ..statistics.weighted import replace_weightless, weigh
from .expectation import WEIGHT_ROWS

PLACES = 4
"""Below a window, on its lower edge, on its upper edge, and above it."""

KEPT_ROW = CHUNK + WIDTH


class Bounds(NamedTuple):
    """A window. Samples from `start` to `end` whose log weight exceeds `heavy` are kept too."""

    low: float
    high: float
    shift: float  # the log of the unit in which its weights are summed
    start: float
    end: float
    heavy: float


@inline
def _add(weights: Lanes, sums: Floats) -> None:
    sums[0] += sum_of(weights)
    sums[1] += sum_of(weights * weights)


@helper
def _sort_out(
    bounds: Floats, unit: float, values: Floats, space: Floats, count: int, sums: Floats
) -> None:
    """Add the weights and their squares to `sums`, and mark in row 1 what is to be kept."""
    low, high, _, start, end, heavy = bounds
    log_weights, marks, weights = space[0], space[1], space[2]
    below = below_squared = above = above_squared = splat(0.0)
    for i in range(0, count, WIDTH):
        x, w = load(values, i), load_until(weights, i, count, 0.0) * unit
        is_below, is_above = x < low, x > high
        under, over = where(is_below, w, 0.0), where(is_above, w, 0.0)
        below, below_squared = below + under, fma(under, under, below_squared)
        above, above_squared = above + over, fma(over, over, above_squared)
        if any_of(~(is_below | is_above)):
            if any_of((x == low) | (x == high)):
                _add(where(x == low, w, 0.0), sums[1])
                _add(where((x == high) & (x != low), w, 0.0), sums[2])
            store(marks, i, where((x > low) & (x < high), 1.0, load(marks, i)))
    for i in range(0, count if heavy < math.inf else 0, WIDTH):
        x = load(values, i)
        is_heavy = (load(log_weights, i) > heavy) & (x >= start) & (x <= end)
        store(marks, i, where(is_heavy, 1.0, load(marks, i)))
    sums[0, 0], sums[0, 1] = sums[0, 0] + sum_of(below), sums[0, 1] + sum_of(below_squared)
    sums[3, 0], sums[3, 1] = sums[3, 0] + sum_of(above), sums[3, 1] + sum_of(above_squared)


@helper
def _keep(values: Floats, space: Floats, count: int, kept: Floats, size: int) -> int:
    invalid = splat(False)
    for i in range(0, count, WIDTH):
        x, log_weights = load_until(values, i, count, 0.0), load(space[0], i)
        invalid |= ~(abs(x) < math.inf)
        is_kept = (load(space[1], i) > 0) & first_lanes(count - i) & (log_weights > -math.inf)
        if any_of(is_kept):
            append(kept[0], size, x, is_kept)
            size = append(kept[1], size, log_weights, is_kept)
    if any_of(invalid):
        raise InvalidValueError
    return size


@Threaded
def sift(
    worker: int,
    first: int,
    last: int,
    stop: Ints,
    plan: Ints,
    done: int,
    in_progress: Ints,
    spaces: Floats,
    windows: Floats,
    sums: Floats,
    kept: Floats,
    sizes: Ints,
) -> None:
    """The plan, the samples and the workspace are those of `expectation.py`.

    Each chunk has its own `sums`, and keeps `sizes` values and log weights in two rows of `kept`.
    """
    key, sampler, log_weight, function, dim, _, _, n, _ = plan
    stream, space = on_stack(STREAM_WORDS, np.int64), spaces[worker]
    x, rest = space[WEIGHT_ROWS : WEIGHT_ROWS + dim], space[WEIGHT_ROWS + dim :]
    values, work, shift = rest[:1], rest[1:], 0.0
    fill_row(space[0], BLOCK, 0.0)
    fill_row(space[2], BLOCK, 1.0)
    for chunk in range(first, last):
        seek(stream, key, done + chunk)
        for start in range((done + chunk) * CHUNK, min((done + chunk + 1) * CHUNK, n), BLOCK):
            if stop[0]:
                return
            count = in_progress[worker] = min(BLOCK, n - start)
            announce(space, key, start)
            draw(sampler, stream, x, work, count)
            if log_weight:
                evaluate(log_weight, x, space[:1], work, count)
                shift, some_weightless = weigh(space[0], count, space[1], space[2])
                if shift == -math.inf:
                    continue
                if some_weightless:
                    replace_weightless(x, space[1], count)
            evaluate(function, x, values, work, count)
            fill_row(space[1], count, 0.0)
            for k in range(len(windows)):
                unit = exp(shift - windows[k, 2])
                _sort_out(windows[k], unit, values[0], space, count, sums[chunk, k])
            sizes[chunk] = _keep(values[0], space, count, kept[chunk], sizes[chunk])
