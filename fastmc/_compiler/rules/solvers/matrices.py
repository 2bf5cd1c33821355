"""A small matrix in, its exponential out: by scaling, a Taylor series and squaring.

The series is summed as Paterson and Stockmeyer (1973) do, in six products of matrices.
"""

from __future__ import annotations

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from ...frontend.primitives import give_up
from .common import require_option

_MOST_ROWS, _LARGEST_NORM = 16, 1e5
_SERIES = tuple(1 / math.factorial(k) for k in range(17))
_REACH = 0.75
"""This is the norm up to which the rest of the series is below rounding."""


def expm(A: Floats) -> Floats:
    a = np.array(A)
    is_square = a.ndim == 2 and 0 < len(a) == a.shape[1] <= _MOST_ROWS
    require_option(is_square and a.dtype in (float, int), "matrix")
    norm = np.max(np.sum(np.abs(a), 0))
    if not norm < _LARGEST_NORM:
        give_up("a matrix is too large for its exponential to be found by squaring")
    halvings = int(np.ceil(np.log2(max(norm / _REACH, 1.0))))
    a = a * 0.5**halvings
    square = a @ a
    cube, fourth = square @ a, square @ square

    def part(c: tuple[float, ...]) -> Floats:
        return c[0] * np.eye(len(a)) + c[1] * a + c[2] * square + c[3] * cube

    total = part(_SERIES[12:]) + _SERIES[16] * fourth
    for first in (8, 4, 0):
        total = part(_SERIES[first:]) + fourth @ total
    for _ in range(halvings):
        total = total @ total
    return total
