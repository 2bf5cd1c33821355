"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry, 2024)."""

import math

from ..logspace import sums as logspace
from ..maths.exponential import exp, expm1, log, log1p
from ..runtime.arrays import WIDTH, Floats
from ..runtime.jit import InvalidValueError, helper, inline
from ..runtime.threads import Threaded
from ..simd.memory import load_until, store_until
from ..simd.operators import bits_of, first_bit, lane_numbers, smaller
from . import pareto


@inline
def _count_below(ordered: Floats, value: float) -> int:
    start, size = 0, ordered.size
    while size > 1:
        half = size // 2
        start += half * int(ordered[start + half - 1] < value)
        size -= half
    return start + int(ordered[start] < value)


@helper
def _fit_quantiles(tail: Floats, threshold: float, out: Floats) -> float:
    """Store the fitted log quantiles, relative to the largest weight, and return the shape."""
    size, top = tail.size, tail[-1]
    pareto.excesses_from_logs(tail, threshold, top, out)
    shape, scale = pareto.fit(out[:size])
    if shape < math.inf:
        base, shape_or_tiny = exp(threshold - top), shape or 1e-200
        for i in range(0, size, WIDTH):
            depth = -log1p(-smaller(lane_numbers(i) + 0.5, size - 0.5) / size)
            quantile = base + scale * expm1(shape_or_tiny * depth) / shape_or_tiny
            store_until(out, i, size, smaller(log(quantile), 0.0))
    return shape


@helper
def _smooth(row: Floats, largest: Floats, scratch: Floats, out: Floats) -> float:
    """`largest` is the threshold and then the tail, sorted. `out` is relative to the top."""
    threshold, top, ties = largest[0], largest[-1], 0
    if not abs(top) < math.inf:
        raise InvalidValueError
    while ties < largest.size and largest[ties] == threshold:
        ties += 1
    tail, quantiles, taken = largest[ties:], scratch[0], scratch[1]
    shape = -math.inf if tail.size == 0 and largest.size > pareto.FEWEST_EXCESSES else math.inf
    if tail.size >= pareto.FEWEST_EXCESSES:
        shape = _fit_quantiles(tail, threshold, quantiles)
    for rank in range(tail.size):
        taken[rank] = 0
    for i in range(0, row.size, WIDTH):
        x = load_until(row, i, row.size, threshold)
        store_until(out, i, row.size, x - top)
        pending = bits_of(x > threshold) if abs(shape) < math.inf else 0
        while pending:
            place = i + first_bit(pending)
            pending &= pending - 1
            rank = _count_below(tail, row[place])  # equal values take the ranks from here in turn
            out[place] = quantiles[rank + int(taken[rank])]
            taken[rank] += 1
    return shape


@Threaded
def smooth_rows(
    worker: int,
    first: int,
    last: int,
    rows: Floats,
    largest: Floats,
    scratch: Floats,
    out: Floats,
    shapes: Floats,
    offsets: Floats,
) -> None:
    """Smooth and normalise. Adding a row's offset brings it back to the scale that it came on."""
    for index in range(first, last):
        row = out[index]
        shapes[index] = _smooth(rows[index], largest[index], scratch[worker], row)
        log_total = logspace.serial_sum(row)
        for i in range(0, row.size, WIDTH):
            store_until(row, i, row.size, load_until(row, i, row.size, 0.0) - log_total)
        offsets[index] = largest[index, -1] + log_total
