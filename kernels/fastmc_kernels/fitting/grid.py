"""A separable map from the unit cube to a region, and its refinement, after Lepage's VEGAS (1978).

Along each axis, equal bins of u map linearly to the bins between `edges`, which run from 0 to 1.
From there a finite side is stretched, and an infinite one is reached through t / (1 - t).
"""

import math

from ..maths.exponential import expm1, log, log1p
from ..runtime.arrays import ROW, WIDTH, Floats
from ..runtime.jit import helper, kernel
from ..simd.memory import gather, load, store
from ..simd.operators import cell_of, clip, fma, splat
from ..simd.rows import fill_row
from ..simd.stages import evaluate, function, links, parameters

_GRADE = 0.5
"""How much wider than its neighbour a bin may be.

Beside a narrow peak a wide bin would hide the peak's foot, as rare and huge values.
"""

_SPARE = 0.03
"""The share of each axis's bins that is spread evenly, for whatever the pilot samples missed."""


@function
def through_grid(stage: int, u: Floats, out: Floats, work: Floats, count: int) -> None:
    """Gives x, and in one more row the Jacobian, without the lengths of finite sides.

    Parameters: a factor for the Jacobian; then for each axis low, high, the floats just inside
    them, the unit of length of an infinite side, and the edges.
    """
    values, jacobian = parameters(stage), out[len(u)]
    length = (len(values) - 1) // len(u)
    fill_row(jacobian, count, values[0])
    for j in range(len(u)):
        axis = values[1 + j * length :][:length]
        (low, high, least, greatest, unit), edges, bins = axis[:5], axis[5:], length - 6
        downwards, upwards = unit * (low == -math.inf), unit * (high == math.inf)
        origin = high if low == -math.inf else low
        if downwards and upwards:
            origin, downwards, upwards = 0.0, 0.5 * unit, 0.5 * unit
        for i in range(0, count, WIDTH):
            t, slope = load(u, j * ROW + i), splat(1.0)
            if bins > 1:
                cell, share = cell_of(t * bins, bins)
                start = gather(edges, cell)
                width = gather(edges[1:], cell) - start
                t, slope = fma(share, width, start), width * bins
            if downwards or upwards:
                t = clip(t, 2.0**-53, 1 - 2.0**-53)
                left, right = 1 / t, 1 / (1 - t)
                x = origin + (upwards * t * right - downwards * (1 - t) * left)
                slope *= upwards * right * right + downwards * left * left
            else:
                x = fma(t, high - low, low)
            store(out, j * ROW + i, clip(x, least, greatest))
            store(jacobian, i, load(jacobian, i) * slope)


@function
def times_jacobian(stage: int, u: Floats, out: Floats, work: Floats, count: int) -> None:
    """Links `through_grid` and a function of x. Needs a work row for each coordinate, and one."""
    (change, inner), dim = links(stage), len(u)
    evaluate(change, u, work[: dim + 1], work[dim + 1 :], count)
    evaluate(inner, work[:dim], out, work[dim + 1 :], count)
    for j in range(len(out)):
        for i in range(0, count, WIDTH):
            store(out, j * ROW + i, load(out, j * ROW + i) * load(work[dim], i))


@helper
def _bin_masses(u: Floats, squares: Floats, counts: Floats, mass: Floats) -> None:
    """The share of the samples that each bin should get: the root of its mean square, smoothed."""
    bins = len(mass)
    for k in range(bins):
        mass[k] = counts[k] = 0.0
    for i in range(len(u)):
        k = int(u[i] * bins)
        mass[k], counts[k] = mass[k] + squares[i], counts[k] + 1
    for k in range(bins):
        mass[k] /= max(counts[k], 1.0)
    for _ in range(1 + bins // 32):
        before = mass[0]
        for k in range(bins):
            before, mass[k] = mass[k], (before + 2 * mass[k] + mass[min(k + 1, bins - 1)]) / 4
    total = 0.0
    for k in range(bins):
        mass[k] = math.sqrt(mass[k])
        total += mass[k]
    for k in range(bins):
        mass[k] /= total


@helper
def _spacings(edges: Floats, mass: Floats, bins: int, nodes: Floats, spacing: Floats) -> None:
    """The width that a new bin should have, at each old edge and half way between them."""
    last = len(nodes) - 1
    for k in range(len(mass)):
        width = edges[k + 1] - edges[k]
        nodes[2 * k], nodes[2 * k + 1] = edges[k], edges[k] + width / 2
        spacing[2 * k + 1] = max(width / (bins * (mass[k] + _SPARE * width)), 1e-14)
    nodes[last] = 1.0
    for k in range(0, last + 1, 2):
        sides = spacing[abs(k - 1)], spacing[min(k + 1, last - 1)]
        spacing[k] = 2 / (1 / sides[0] + 1 / sides[1])
    for k in range(last):
        spacing[k + 1] = min(spacing[k + 1], spacing[k] + _GRADE * (nodes[k + 1] - nodes[k]))
    for k in range(last - 1, -1, -1):
        spacing[k] = min(spacing[k], spacing[k + 1] + _GRADE * (nodes[k + 1] - nodes[k]))


@helper
def _place_edges(nodes: Floats, spacing: Floats, passed: Floats, edges: Floats) -> None:
    """At equal steps of the integral of 1 / spacing, which is linear between the nodes."""
    passed[0], bins = 0.0, len(edges) - 1
    for k in range(len(nodes) - 1):
        growth = spacing[k + 1] / spacing[k] - 1
        level = (nodes[k + 1] - nodes[k]) / spacing[k]
        passed[k + 1] = passed[k] + level * (log1p(growth) / growth if growth else 1.0)
    k, edges[0], edges[bins] = 0, 0.0, 1.0
    for i in range(1, bins):
        goal = passed[len(nodes) - 1] * i / bins
        while passed[k + 1] <= goal:
            k += 1
        share = (goal - passed[k]) / (passed[k + 1] - passed[k])
        rate = log(spacing[k + 1] / spacing[k])
        share = expm1(share * rate) / expm1(rate) if rate else share
        edges[i] = nodes[k] + share * (nodes[k + 1] - nodes[k])


@kernel
def refine(edges: Floats, u: Floats, squares: Floats, scratch: Floats, refined: Floats) -> None:
    """New edges, from the squares of the mapped integrand at the rows of `u`, not all zero.

    `scratch` is (4, 2 * old bins + 1).
    """
    nodes, spacing, spare, mass = scratch[0], scratch[1], scratch[2], scratch[3]
    mass = mass[: edges.shape[1] - 1]
    for j in range(len(edges)):
        _bin_masses(u[:, j], squares, spare, mass)
        _spacings(edges[j], mass, refined.shape[1] - 1, nodes, spacing)
        _place_edges(nodes, spacing, spare, refined[j])
