"""Seeing an array as rows, each of which holds one reduction along some axes."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from fastmc_kernels.runtime.arrays import CHUNK, Array, chunks_in
from fastmc_kernels.runtime.threads import workers_for

from . import checks as check

Axis: TypeAlias = int | tuple[int, ...] | None


class Rows:
    """There are `count` rows of `length`. With `fortran`, the array is read in that order.

    If the axes are adjacent, the array is also a stack of matrices of `length` rows and `columns`
    columns, in which each reduction is a column. Otherwise `columns` is 1.
    """

    def __init__(self, shape: tuple[int, ...], axis: Axis, fortran: bool = False) -> None:
        if isinstance(axis, list):
            raise TypeError("axis must be an integer or a tuple, not a list")
        chosen = range(len(shape)) if axis is None else normalize_axis_tuple(axis, len(shape))
        self._shape, self._fortran = shape, fortran
        self._own_order = list(range(len(shape)))[:: -1 if fortran else 1]
        self._axes = [k for k in self._own_order if k in chosen]
        self._others = [k for k in self._own_order if k not in chosen]
        self._order = self._others + self._axes
        self.count, self.length, self.columns = self._size(self._others), self._size(self._axes), 1
        if self._axes and abs(self._axes[-1] - self._axes[0]) == len(self._axes) - 1:
            self.columns = self._size(self._own_order[self._own_order.index(self._axes[-1]) + 1 :])

    def _size(self, axes: list[int]) -> int:
        return math.prod([self._shape[k] for k in axes])

    def keep_order(self) -> None:
        """Have `flatten` and `restore` use the stack of matrices, which needs no copy."""
        self._order = self._own_order

    def flatten(self, array: Array, dtype: Any = np.float64) -> Array:
        return check.kernel_ready(array.transpose(self._order), dtype).reshape(-1)

    def restore(self, flat: Array) -> Array:
        inverse = sorted(range(len(self._order)), key=self._order.__getitem__)
        return flat.reshape([self._shape[k] for k in self._order]).transpose(inverse)

    def reduced(self, values: Array, keepdims: bool = False) -> Any:
        """One value for each row, in the shape of the other axes."""
        if keepdims:
            shape = [1 if k in self._axes else n for k, n in enumerate(self._shape)]
        else:
            shape = [self._shape[k] for k in sorted(self._others)]
        return values.reshape(shape, order="F" if self._fortran else "C")[()]

    def split(self) -> tuple[int, int]:
        """The workers, and the pieces of up to a chunk of one row."""
        pieces = self.count * chunks_in(self.length)
        return max(min(workers_for(self.count * self.length // CHUNK), pieces), 1), pieces
