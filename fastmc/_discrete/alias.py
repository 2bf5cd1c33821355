"""Draws from a fixed discrete distribution."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.discrete import alias
from fastmc_kernels.discrete.tables import alias_type
from fastmc_kernels.runtime.arrays import BLOCK, Array, Floats, Ints, chunks_in
from fastmc_kernels.runtime.jit import InvalidValueError
from fastmc_kernels.runtime.threads import Threaded, workers_for

from .._core import checks as check
from .._core.weights import Weights, either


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
    _numba_type_ = alias_type

    _fastmc_parts = ("_probabilities",)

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
        count, given = len(weights.values), (weights.values, weights.in_logs)
        if count > alias.MOST_WEIGHTS:
            raise ValueError(f"{weights.name} has {count} entries, but the limit is 2**30")
        try:
            measures = alias.measure(*given)
        except InvalidValueError:
            weights.explain()
        self._probabilities: Floats = np.empty(count)
        self._table: Ints = np.empty(1 << (count - 1).bit_length(), np.int64)
        chunks, arrays = chunks_in(len(self._table)), (self._probabilities, self._table)
        alias.build_blocks(workers_for(chunks, 1), chunks, *given, *measures, *arrays)
        if count > BLOCK:
            rest = (self._table < 0).nonzero()[0]
            alias.settle_rest(self._table, rest, np.empty((2, len(rest) + 1), np.int64))

    @property
    def probabilities(self) -> Floats:
        """The normalised weights, read-only."""
        return check.kernel_ready(self._probabilities)

    @property
    def _compiled_form(self) -> tuple[Ints, int]:
        return self._table, len(self)

    def __len__(self) -> int:
        return len(self._probabilities)

    def __repr__(self) -> str:
        return f"AliasTable({np.array2string(self._probabilities, separator=', ')})"

    def sample(
        self, size: check.Size = None, *, rng: check.Rng = None, out: Ints | None = None
    ) -> Any:
        """Indices as int64, or one int if neither `size` nor `out` is given."""
        return draw_indices(alias.sample, self._table, size, rng, out)
