"""Draws from a discrete distribution whose weights change."""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.discrete import sum_tree
from fastmc_kernels.discrete.tables import dynamic_type
from fastmc_kernels.runtime.arrays import Floats, Ints

from .._core import checks as check
from .._core.weights import Weights
from .alias import draw_indices


def _checked(weights: ArrayLike, ndim: int | None) -> Floats:
    given = Weights("weights", check.floats("weights", weights, ndim), False)
    given.check_each()
    return given.values


class DynamicTable:
    """Draws indices in proportion to weights, with O(log K) for a draw and for a change.

    Changes leave no rounding behind: the table always draws as a fresh one would. The weights may
    all be zero for a while, but not at a draw. After an error, no weight has changed.
    """

    __slots__ = ("_size", "_trees")
    _numba_type_ = dynamic_type

    _fastmc_parts = ("_leaves",)

    def __init__(self, weights: ArrayLike) -> None:
        values = _checked(weights, ndim=1)
        if not len(values):
            raise ValueError("weights is empty")
        self._size = len(values)
        self._trees = np.zeros((2, 2 << (self._size - 1).bit_length()))
        sum_tree.build(self._trees, values)

    @property
    def _compiled_form(self) -> tuple[Floats, int]:
        return self._trees, self._size

    def __len__(self) -> int:
        return self._size

    def __repr__(self) -> str:
        return f"DynamicTable({np.array2string(self._leaves, separator=', ')})"

    def __reduce__(self) -> tuple[Any, ...]:
        return DynamicTable, (self._leaves.copy(),)

    @property
    def _leaves(self) -> Floats:
        return self._trees[0, self._trees.shape[1] // 2 :][: self._size]

    @property
    def total(self) -> float:
        """The sum of the weights."""
        return float(self._trees[0, 1])

    @property
    def probabilities(self) -> Floats:
        return Weights("weights", check.kernel_ready(self._leaves), False).normalised()

    def _position(self, index: int) -> int:
        if not -self._size <= operator.index(index) < self._size:
            raise IndexError(f"index {index} is out of range for {self._size} weights")
        return int(index) % self._size

    def __getitem__(self, index: int) -> float:
        return float(self._leaves[self._position(index)])

    def __setitem__(self, index: int, weight: float) -> None:
        value = check.number(f"weights[{index}]", weight)
        if value < 0:
            raise ValueError(f"weights[{index}] must not be negative, but is {value}")
        sum_tree.assign(self._trees, self._position(index), value)

    def update(self, indices: ArrayLike, weights: ArrayLike) -> None:
        """Set several weights. If an index is repeated, its last weight stands."""
        places, values = check.real_array("indices", indices), _checked(weights, ndim=None)
        if places.size and places.dtype.kind not in "iu":
            raise TypeError(f"indices must be integers, not {places.dtype}")
        if values.shape not in ((), places.shape):
            raise ValueError(f"indices has shape {places.shape}, but weights has {values.shape}")
        if places.size:
            self._position(places.min()), self._position(places.max())
            each = check.kernel_ready(np.broadcast_to(values, places.shape).ravel())
            sum_tree.assign_each(self._trees, places.astype(np.int64).ravel() % self._size, each)

    def sample(
        self, size: check.Size = None, *, rng: check.Rng = None, out: Ints | None = None
    ) -> Any:
        """Indices as int64, or one int if neither `size` nor `out` is given."""
        if self.total == 0:
            raise ValueError("the table has no mass: no weight is above zero")
        return draw_indices(sum_tree.sample, self._trees, size, rng, out)
