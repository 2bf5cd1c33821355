"""The layout of a summary of weighted samples, and how two of them merge.

A summary is a 2-D array: a header row, then one row for each column of the samples. Weights are
held by their square roots u, relative to exp(LOG_SCALE). A column's residuals are
r = u (x - mean) / SCALE, where SCALE is a power of two near their size, so that neither 1e-198
nor 1e198 leaves the range of a float when raised to the fourth power. The mean is the sum of two
floats, which keeps the distance between two large means exact.
"""

import math

import numpy as np

from ..maths.exponential import exp
from ..maths.scales import power_of_two_near
from ..runtime.arrays import Floats
from ..runtime.jit import helper, inline, kernel
from ..simd.operators import larger, smaller
from ..simd.trace import Lanes

# In the header: the number of samples, the log scale of u, and the sums of u^2 and u^4.
COUNT, LOG_SCALE, TOTAL, TOTAL_SQUARED = range(4)
# In a column's row: SQUARES is the sum of r^2, and QUARTIC + k - 1 the sum of u^(4-k) r^k. A
# dense summary goes on, from CROSS, with the sums of r times the r of each earlier column.
MEAN, MEAN_REST, SCALE, SQUARES, QUARTIC = range(5)
CROSS = QUARTIC + 4

Quartics = tuple[float, float, float, float]


def empty(*leading: int, columns: int, dense: bool) -> Floats:
    return np.zeros((*leading, 1 + columns, CROSS + (columns - 1 if dense else 0)))


@inline
def moved_quartics(row: Floats, zeroth: float, g: float, a: float, b: float) -> Quartics:
    """The quartic sums after u becomes g u, and r becomes a r + b u."""
    first = row[QUARTIC] * a
    second = row[QUARTIC + 1] * (a * a)
    third = row[QUARTIC + 2] * (a * a * a)
    fourth = row[QUARTIC + 3] * (a * a * a * a)
    shift = b * zeroth
    return (
        g * g * g * (first + shift),
        g * g * (second + b * (2 * first + shift)),
        g * (third + b * (3 * second + b * (3 * first + shift))),
        fourth + b * (4 * third + b * (6 * second + b * (4 * first + shift))),
    )


@inline
def _distance(one: Floats, other: Floats) -> float:
    return float((other[MEAN] - one[MEAN]) + (other[MEAN_REST] - one[MEAN_REST]))


@inline
def _moves(one: Floats, other: Floats, g: float, h: float, shares: tuple[float, float]) -> Lanes:
    """The merged scale of a column, and for each side the a and b of `moved_quartics`."""
    distance = _distance(one, other)
    back, forth = -g * (distance * shares[1]), h * (distance * shares[0])
    scale = power_of_two_near(
        larger(larger(g * one[SCALE], h * other[SCALE]), larger(abs(back), abs(forth)))
    )
    return scale, g * one[SCALE] / scale, back / scale, h * other[SCALE] / scale, forth / scale


@inline
def set_mean(row: Floats, large: float, small: float) -> None:
    total = large + small
    part = total - large
    row[MEAN], row[MEAN_REST] = total, (large - (total - part)) + (small - part)


@helper
def clear(summary: Floats) -> None:
    for j in range(summary.shape[0]):
        for k in range(summary.shape[1]):
            summary[j, k] = 0.0


@helper
def copy_summary(source: Floats, target: Floats) -> None:
    for j in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[j, k] = source[j, k]


@helper
def merge(into: Floats, other: Floats) -> None:
    """Add the samples of `other` to `into`, by the pairwise update of Chan, Golub and LeVeque."""
    count = into[0, COUNT] + other[0, COUNT]
    own, added = into[0, TOTAL], other[0, TOTAL]
    if own == 0 or added == 0:
        if own == 0:
            copy_summary(other, into)
        into[0, COUNT] = count
        return
    gap = other[0, LOG_SCALE] - into[0, LOG_SCALE]
    lesser = 1.0 if gap == 0 else exp(-abs(gap))
    g, h = (lesser, 1.0) if gap > 0 else (1.0, lesser)
    total = g * g * own + h * h * added
    shares = g * g * own / total, h * h * added / total
    for j in range(len(into) - 1, 0, -1):  # backwards, as cross terms read the earlier rows
        row, more = into[j], other[j]
        scale, a, b, c, d = _moves(row, more, g, h, shares)
        for k in range(smaller(j - 1, len(row) - CROSS)):
            _, ak, bk, ck, dk = _moves(into[k + 1], other[k + 1], g, h, shares)
            within = a * ak * row[CROSS + k] + c * ck * more[CROSS + k]
            row[CROSS + k] = within + (b * bk * own + d * dk * added)
        left = moved_quartics(row, into[0, TOTAL_SQUARED], g, a, b)
        right = moved_quartics(more, other[0, TOTAL_SQUARED], h, c, d)
        for k in range(4):
            row[QUARTIC + k] = left[k] + right[k]
        row[SQUARES] = a * a * row[SQUARES] + c * c * more[SQUARES] + (b * b * own + d * d * added)
        row[SCALE] = scale
        distance = _distance(row, more)
        if shares[0] >= shares[1]:  # step from the heavier mean
            set_mean(row, row[MEAN], row[MEAN_REST] + distance * shares[1])
        else:
            set_mean(row, more[MEAN], more[MEAN_REST] - distance * shares[0])
    into[0, COUNT], into[0, TOTAL] = count, total
    into[0, LOG_SCALE] = larger(into[0, LOG_SCALE], other[0, LOG_SCALE])
    into[0, TOTAL_SQUARED] = g**4 * into[0, TOTAL_SQUARED] + h**4 * other[0, TOTAL_SQUARED]


@inline
def is_finite(summary: Floats) -> bool:
    """Whether every value that went in was finite, and their sums are."""
    probe = 0.0
    for j in range(1, len(summary)):
        for k in range(CROSS):
            probe += 0 * summary[j, k]
    return math.isfinite(probe)


@kernel
def recentre(summary: Floats, centres: Floats, distances: Floats) -> None:
    """Take the sums about the means of `centres`, and store how far its own means were above."""
    head = summary[0]
    for j in range(len(summary) - 1, 0, -1):
        row = summary[j]
        scale, _, _, a, b = _moves(centres[j], row, 0.0, 1.0, (1.0, 0.0))
        for k in range(smaller(j - 1, len(row) - CROSS)):
            _, _, _, ak, bk = _moves(centres[k + 1], summary[k + 1], 0.0, 1.0, (1.0, 0.0))
            row[CROSS + k] = a * ak * row[CROSS + k] + b * bk * head[TOTAL]
        quartics = moved_quartics(row, head[TOTAL_SQUARED], 1.0, a, b)
        for k in range(4):
            row[QUARTIC + k] = quartics[k]
        row[SQUARES], row[SCALE] = a * a * row[SQUARES] + b * b * head[TOTAL], scale
        distances[j - 1] = _distance(centres[j], row)
        row[MEAN], row[MEAN_REST] = centres[j, MEAN], centres[j, MEAN_REST]


@kernel
def variances(summary: Floats, divisor: float, out: Floats) -> None:
    for j in range(len(out)):
        row = summary[j + 1]
        out[j] = row[SQUARES] / divisor * row[SCALE] * row[SCALE]


@kernel
def standard_errors(summary: Floats, out: Floats) -> bool:
    """Those of the means of equally weighted terms. Returns whether their sums are finite."""
    count = summary[0, COUNT]
    for j in range(len(out)):
        out[j] = math.sqrt(summary[j + 1, SQUARES] / count / (count - 1)) * summary[j + 1, SCALE]
    return is_finite(summary)
