"""Summarising a block or a chunk, whose samples are the places `start` to `end` of each row.

`root` holds the square roots of the weights at the same places, or is None for equal weights.
`quartic` says whether fourth powers are wanted.
"""

from ..maths.scales import power_of_two_near
from ..runtime.arrays import BLOCK, CHUNK, WIDTH, Floats
from ..runtime.jit import helper, inline
from ..simd.memory import load_until, prefetch
from ..simd.operators import first_lanes, fma, larger, max_of, smaller, splat, sqrt, sum_of, where
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import Value
from .summary import (
    COUNT,
    CROSS,
    LOG_SCALE,
    MEAN,
    MEAN_REST,
    QUARTIC,
    SCALE,
    SQUARES,
    TOTAL,
    TOTAL_SQUARED,
    moved_quartics,
    set_mean,
)

_MOST_LEADING = CHUNK // BLOCK * WIDTH


@traced
def _residuals(x: Memory, root: Memory | None, i: Value, end: Value, centre: Value) -> Lanes:
    """u, and u (x - centre), which is zero past the end."""
    offset = load_until(x, i, end, centre) - centre
    if root is None:
        return centre.derive(centre.ir.type(1.0)), offset
    u = load_until(root, i, end, 0.0)
    return u, u * offset


@inline
def _pivot(x: Floats, root: Floats | None, start: int, end: int, total: float) -> float:
    """A value near enough to the mean that sums about it lose next to nothing."""
    if root is None:  # the mean of a group of lanes for each block's worth of values
        length = smaller((end - start + BLOCK - 1) // BLOCK * WIDTH, end - start)
        leading = splat(0.0)
        for i in range(start, start + length, WIDTH):
            leading += load_until(x, i, end, 0.0) * (1 / _MOST_LEADING)
        return float(sum_of(leading) * (_MOST_LEADING / length))
    mean, inverse = splat(0.0), 1 / total
    for i in range(start, end, WIDTH):
        u, ux = _residuals(x, root, i, end, 0.0)
        mean = fma(u * inverse, ux, mean)
    return float(sum_of(mean))


@traced
def _with_squares(sums: Lanes, u: Value, r: Value) -> Lanes:
    """Add to the sums of u r and r^2."""
    return sums[0] + u * r, sums[1] + r * r


@traced
def _with_quartics(sums: Lanes, u: Value, r: Value, root: Memory | None) -> Lanes:
    """Without weights, the first two are left to the sums of squares."""
    first, second, third, fourth = sums
    ur, rr = u * r, r * r
    if root is not None:
        first, second = fma(u * u, ur, first), fma(ur, ur, second)
    return first, second, fma(ur, rr, third), fma(rr, rr, fourth)


@helper
def _power_sums(
    x: Floats,
    root: Floats | None,
    quartic: bool,
    start: int,
    end: int,
    pivot: float,
    scale: float,
    row: Floats,
) -> float:
    """Store the sums of powers of the residuals about `pivot`, and return the sum of u r."""
    zero, inverse, whole = splat(0.0), 1 / scale, end - (end - start) % WIDTH
    sums, quartics = (zero, zero), (zero, zero, zero, zero)
    for i in range(start, whole if quartic else start, WIDTH):  # apart, so that it has no branch
        if root is None:
            prefetch(x, i + BLOCK)
        u, r = _residuals(x, root, i, i + WIDTH, pivot)
        sums = _with_squares(sums, u, r * inverse)
        quartics = _with_quartics(quartics, u, r * inverse, root)
    for i in range(start, start if quartic else whole, WIDTH):
        if root is None:
            prefetch(x, i + BLOCK)
        u, r = _residuals(x, root, i, i + WIDTH, pivot)
        sums = _with_squares(sums, u, r * inverse)
    if whole < end:
        u, r = _residuals(x, root, whole, end, pivot)
        sums = _with_squares(sums, u, r * inverse)
        quartics = _with_quartics(quartics, u, r * inverse, root)
    (linear, squares), (first, second, third, fourth) = sums, quartics
    if root is None:
        first, second = linear, squares
    row[SQUARES], row[QUARTIC], row[QUARTIC + 1] = sum_of(squares), sum_of(first), sum_of(second)
    row[QUARTIC + 2], row[QUARTIC + 3] = sum_of(third), sum_of(fourth)
    return float(sum_of(linear))


@helper
def _column(
    x: Floats,
    root: Floats | None,
    quartic: bool,
    start: int,
    end: int,
    head: Floats,
    row: Floats,
) -> None:
    pivot, scale = _pivot(x, root, start, end, head[TOTAL]), 1.0
    linear = _power_sums(x, root, quartic, start, end, pivot, scale, row)
    if not 1e-98 < row[SQUARES] < 1e100:  # or fourth powers may be out of range
        largest = splat(0.0)
        for i in range(start, end, WIDTH):
            largest = larger(largest, abs(_residuals(x, root, i, end, pivot)[1]))
        scale = power_of_two_near(max_of(largest))
        if max_of(largest) > 0:
            linear = _power_sums(x, root, quartic, start, end, pivot, scale, row)
    offset = linear / head[TOTAL]
    set_mean(row, pivot, offset * scale)
    size = (
        smaller(power_of_two_near(sqrt(row[SQUARES])), 2.0**1023 / scale) if row[SQUARES] else 1.0
    )
    quartics = moved_quartics(row, head[TOTAL_SQUARED], 1.0, 1 / size, -offset / size)
    for k in range(4):
        row[QUARTIC + k] = quartics[k] if quartic else 0.0
    row[SQUARES] = larger(row[SQUARES] - linear * offset, 0.0) / (size * size)
    row[SCALE] = power_of_two_near(scale * size)
    if row[SCALE] != scale * size:  # subnormal residuals
        row[SQUARES] *= (scale * size / row[SCALE]) ** 2


@inline
def _centred(x: Floats, root: Floats | None, i: int, end: int, row: Floats) -> Lanes:
    u, r = _residuals(x, root, i, end, row[MEAN])
    return fma(u, -row[MEAN_REST], r) * (1 / row[SCALE])


@helper
def _cross_sums(values: Floats, root: Floats | None, start: int, end: int, out: Floats) -> None:
    for j in range(1, len(values)):
        for k in range(j):
            total = splat(0.0)
            for i in range(start, end, WIDTH):
                one = _centred(values[j], root, i, end, out[j + 1])
                other = _centred(values[k], root, i, end, out[k + 1])
                total = fma(where(first_lanes(end - i), one, 0.0), other, total)
            out[j + 1, CROSS + k] = sum_of(total)


@helper
def summarise(
    values: Floats,
    root: Floats | None,
    quartic: bool,
    log_scale: float,
    start: int,
    end: int,
    out: Floats,
) -> None:
    """Overwrite the header of `out`, and a row for each row of `values`."""
    head = out[0]
    head[COUNT] = head[TOTAL] = head[TOTAL_SQUARED] = end - start
    head[LOG_SCALE] = log_scale
    if root is not None:
        total = total_squared = splat(0.0)
        for i in range(start, end, WIDTH):
            weight = load_until(root, i, end, 0.0)
            weight *= weight
            total, total_squared = total + weight, fma(weight, weight, total_squared)
        head[TOTAL], head[TOTAL_SQUARED] = sum_of(total), sum_of(total_squared)
    for j in range(len(values)):
        _column(values[j], root, quartic, start, end, head, out[j + 1])
    if out.shape[1] > CROSS:
        _cross_sums(values, root, start, end, out)
