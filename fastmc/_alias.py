"""Draws from a fixed discrete distribution."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.arrays import Array, Floats, Ints, chunks_in
from fastmc_kernels.discrete import alias
from fastmc_kernels.threads import Threaded, workers_for

from . import _checks as check
from ._weights import Weights, either


def draw_indices(kernel: Threaded, table: Array, size: check.Size, rng: check.Rng, out: Any) -> Any:
    indices = check.output(size, out, (), np.int64)
    chunks, flat = chunks_in(indices.size), np.asarray(indices).reshape(-1)
    kernel(workers_for(chunks), chunks, check.key_from(rng), table, flat)
    return indices.item() if size is None and out is None else indices


class AliasTable:
    """Draws indices in proportion to weights of any scale, in O(1) after an O(K) build.

    Each probability is rounded to a multiple of 2^-62. A zero weight is never drawn.
    """

    __slots__ = ("_probabilities", "_table")

    def __init__(
        self, weights: ArrayLike | None = None, *, log_weights: ArrayLike | None = None
    ) -> None:
        self._build(either(weights, log_weights))

    @classmethod
    def _of(cls, weights: Weights) -> "AliasTable":
        table = cls.__new__(cls)
        table._build(weights)
        return table

    def _build(self, weights: Weights) -> None:
        self._probabilities = weights.normalised()
        size = 1 << (len(self) - 1).bit_length()
        self._table: Ints = np.empty(size, np.int64)
        alias.set_masses(self._probabilities, int(self._probabilities.argmax()), self._table)
        alias.settle_blocks(workers_for(chunks_in(size)), chunks_in(size), self._table)
        rest = np.flatnonzero(self._table < 0)
        alias.settle_rest(self._table, rest, np.empty(len(rest) + 1, np.int64))

    @property
    def probabilities(self) -> Floats:
        """The normalised weights, read-only."""
        return check.kernel_ready(self._probabilities)

    def __len__(self) -> int:
        return len(self._probabilities)

    def __repr__(self) -> str:
        return f"AliasTable({np.array2string(self._probabilities, separator=', ')})"

    def sample(
        self, size: check.Size = None, *, rng: check.Rng = None, out: Ints | None = None
    ) -> Any:
        """Indices as int64, or one int if neither `size` nor `out` is given."""
        return draw_indices(alias.sample, self._table, size, rng, out)
