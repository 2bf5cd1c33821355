"""Small dense matrices, and their products with points on lanes.

A matrix is flat, by rows. Points are workspace rows, one for each coordinate. BLAS is not used, as
its bits can depend on its threads, and those go on spinning on the cores that kernels need.
"""

import math

from ..runtime.arrays import ROW, WIDTH, Floats
from ..runtime.jit import helper, inline, kernel
from ..simd.memory import load, load_until, store
from ..simd.operators import fma, splat, sum_of
from ..simd.trace import Lanes


@inline
def multiply(lower: Floats, rows: Floats, i: int, out: Floats) -> None:
    """A lower triangular matrix times the points at place `i`. `out` may be `rows`."""
    dim = len(rows)
    for j in range(dim - 2, -1, -2):  # two sums at once keep the CPU busy
        above, below = lower[j * dim :], lower[(j + 1) * dim :]
        first = second = splat(0.0)
        for k in range(j + 1):
            x = load(rows, k * ROW + i)
            first, second = fma(above[k], x, first), fma(below[k], x, second)
        store(out, (j + 1) * ROW + i, fma(below[j + 1], load(rows, (j + 1) * ROW + i), second))
        store(out, j * ROW + i, first)
    if dim % 2:
        store(out, i, fma(lower[0], load(rows, i), 0.0))


@inline
def squared_length(rows: Floats, i: int) -> Lanes:
    total = splat(0.0)
    for j in range(len(rows)):
        x = load(rows, j * ROW + i)
        total = fma(x, x, total)
    return total


@inline
def whiten(centre: Floats, inverse: Floats, x: Floats, i: int, out: Floats) -> Lanes:
    """Put inverse (x - centre) in as many rows of `out`, and return its squared length."""
    for j in range(len(x)):
        store(out, j * ROW + i, load(x, j * ROW + i) - centre[j])
    multiply(inverse, out, i, out)
    return squared_length(out, i)


@helper
def add_products(rows: Floats, count: int, total: Floats) -> None:
    """Add each two rows' dot product to a lower triangle. Their spare lanes must be zero."""
    dim = len(rows)
    for j in range(0, dim, 2):
        other = min(j + 1, dim - 1)
        for k in range(other + 1):
            first = second = splat(0.0)
            for i in range(0, count, WIDTH):
                x = load(rows, k * ROW + i)
                first = fma(load(rows, j * ROW + i), x, first)
                second = fma(load(rows, other * ROW + i), x, second)
            if k <= j:
                total[j * dim + k] += sum_of(first)
            if other > j:
                total[other * dim + k] += sum_of(second)


@inline
def _dot(a: Floats, b: Floats, size: int) -> float:
    whole, total = size - size % WIDTH, 0.0
    if whole:
        lanes = splat(0.0)
        for i in range(0, size, WIDTH):
            lanes = fma(load_until(a, i, size, 0.0), load_until(b, i, size, 0.0), lanes)
        return float(sum_of(lanes))
    for i in range(size):
        total += a[i] * b[i]
    return total


@kernel
def factorise(matrix: Floats, dim: int, lower: Floats, inverse: Floats) -> bool:
    """Cholesky's factor of a lower triangle, and its inverse. False if it is nearly singular."""
    for j in range(dim):
        row, undo = lower[j * dim : (j + 1) * dim], inverse[j * dim : (j + 1) * dim]
        for k in range(dim):
            row[k] = undo[k] = 0.0
        for k in range(j):
            row[k] = (matrix[j * dim + k] - _dot(row, lower[k * dim :], k)) / lower[k * dim + k]
        left = matrix[j * dim + j] - _dot(row, row, j)
        if not left > 1e-14 * matrix[j * dim + j] + 1e-290:
            return False
        row[j] = math.sqrt(left)
        undo[j] = 1 / row[j]
        for k in range(j):
            share, earlier = row[k] / row[j], inverse[k * dim :]
            for i in range(k + 1):
                undo[i] -= share * earlier[i]
    return True


@helper
def square(lower: Floats, dim: int, out: Floats) -> None:
    """The lower triangle of a factor times its transpose."""
    for j in range(dim):
        for k in range(j + 1):
            out[j * dim + k] = _dot(lower[j * dim :], lower[k * dim :], k + 1)


@helper
def whitened_trace(inverse: Floats, matrix: Floats, dim: int) -> float:
    """The trace of inverse matrix inverse', for a symmetric matrix given by its lower triangle."""
    total = 0.0
    for j in range(dim):
        row = inverse[j * dim :]
        for k in range(j + 1):
            other = matrix[k * dim :]
            total += row[k] * (2 * _dot(row, other, k) + row[k] * other[k])
    return total
