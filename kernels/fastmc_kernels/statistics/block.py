"""Summarising one block, whose samples are the places `start` to `end` of each row of `values`.

`root` holds the square roots of the weights at the same places, or is None for equal weights.
`quartic` is None where fourth powers are not wanted, and otherwise True.
"""

from ..maths.scales import power_of_two_near
from ..runtime.arrays import BLOCK, WIDTH, Floats
from ..runtime.jit import helper, inline
from ..simd.memory import load_until, prefetch
from ..simd.operators import first_lanes, fma, larger, max_of, splat, sqrt, sum_of, where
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
    if root is None:
        leading = sum_of(load_until(x, start, end, 0.0) * (1 / WIDTH))
        return float(leading * (WIDTH / min(WIDTH, end - start)))
    mean, inverse = splat(0.0), 1 / total
    for i in range(start, end, WIDTH):
        u, ux = _residuals(x, root, i, end, 0.0)
        mean = fma(u * inverse, ux, mean)
    return float(sum_of(mean))


@traced
def _with_powers(sums: Lanes, u: Value, r: Value, root: Memory | None, quartic: Lanes) -> Lanes:
    """Add to the sums of u r and r^2, and then to the four quartic ones."""
    linear, squares, first, second, third, fourth = sums
    ur, rr = u * r, r * r
    if quartic is not None:
        third, fourth = fma(ur, rr, third), fma(rr, rr, fourth)
        if root is not None:
            first, second = fma(u * u, ur, first), fma(ur, ur, second)
    return linear + ur, squares + rr, first, second, third, fourth


@helper
def _power_sums(
    x: Floats,
    root: Floats | None,
    quartic: bool | None,
    start: int,
    end: int,
    pivot: float,
    scale: float,
    row: Floats,
) -> float:
    """Store the sums of powers of the residuals about `pivot`, and return the sum of u r."""
    zero, inverse, whole = splat(0.0), 1 / scale, end - (end - start) % WIDTH
    sums = zero, zero, zero, zero, zero, zero
    for i in range(start, whole, WIDTH):  # apart from the rest, so that it has no branch
        if root is None:
            prefetch(x, i + BLOCK)
        u, r = _residuals(x, root, i, i + WIDTH, pivot)
        sums = _with_powers(sums, u, r * inverse, root, quartic)
    if whole < end:
        u, r = _residuals(x, root, whole, end, pivot)
        sums = _with_powers(sums, u, r * inverse, root, quartic)
    linear, squares, first, second, third, fourth = sums
    if root is None:
        first, second = linear, squares
    row[SQUARES], row[QUARTIC], row[QUARTIC + 1] = sum_of(squares), sum_of(first), sum_of(second)
    row[QUARTIC + 2], row[QUARTIC + 3] = sum_of(third), sum_of(fourth)
    return float(sum_of(linear))


@helper
def _column(
    x: Floats,
    root: Floats | None,
    quartic: bool | None,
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
    size = min(power_of_two_near(sqrt(row[SQUARES])), 2.0**1023 / scale) if row[SQUARES] else 1.0
    quartics = moved_quartics(row, head[TOTAL_SQUARED], 1.0, 1 / size, -offset / size)
    for k in range(4):
        row[QUARTIC + k] = 0.0 if quartic is None else quartics[k]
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
    quartic: bool | None,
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
