"""Reading the summaries that kernels make, and collecting them chunk by chunk."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.statistics import summary as layout
from fastmc_kernels.statistics import tree

from .._core import checks as check

_NO_TOTAL = np.empty((0, 0, 0))


class _Field:
    """One number of each column, read when it is wanted."""

    def __init__(self, place: int) -> None:
        self._place = place

    def __get__(self, summary: "Summary", _: Any = None) -> Floats:
        return summary.array[1:, self._place]


class Summary:
    """A view of one summary. `squares`, `products` and `quartics` are in units of `scale`."""

    mean, mean_rest, scale = _Field(layout.MEAN), _Field(layout.MEAN_REST), _Field(layout.SCALE)
    squares, quartics = _Field(layout.SQUARES), _Field(layout.QUARTIC + 3)

    def __init__(self, array: Floats) -> None:
        self.array, head = array, array[0].tolist()
        self.count = int(head[layout.COUNT])
        self.total: float = head[layout.TOTAL]
        self.total_squared: float = head[layout.TOTAL_SQUARED]
        self.log_scale: float = head[layout.LOG_SCALE]

    @property
    def products(self) -> Floats:
        """The sums of products of residuals, of a dense summary."""
        products = np.diag(self.squares)
        products[:, :-1] += np.tril(self.array[1:, layout.CROSS :], -1)
        return products + np.tril(products, -1).T

    @property
    def ess(self) -> float:
        return self.total**2 / self.total_squared if self.total else 0.0

    @property
    def log_mean_weight(self) -> float:
        return 2 * self.log_scale + math.log(self.total / self.count) if self.total else -math.inf

    def covariances(self, divisor: float) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            return self.products / divisor * self.scale[:, None] * self.scale


def variances(summary: Floats, divisor: float) -> Floats:
    out = np.empty(len(summary) - 1)
    layout.variances(summary, divisor, out)
    return out


class Tree(NamedTuple):
    """Sets of summaries, merged in an order that depends only on their number. Immutable."""

    chunks: int
    stack: Floats

    def blank(self, count: int) -> Floats:
        return np.zeros((count, *self.stack.shape[1:]))

    def scratch(self, workers: int) -> Floats:
        """Spare summaries for each worker, with more between to keep their cache lines apart."""
        _, slots, rows, width = self.stack.shape
        return np.zeros((workers, slots + 1, rows, width))

    def restored(self, chunks: int, stack: Floats) -> "Tree":
        if stack.shape != (chunks.bit_length(), *self.stack.shape[1:]):
            raise ValueError("the stored sums are damaged: they have the wrong shape")
        return Tree(chunks, stack)

    def pushed(self, sets: Floats, level: int = 0) -> "Tree":
        """With more sets, each of 2^level chunks. The chunks so far must be a multiple of that."""
        chunks = self.chunks + (len(sets) << level)
        if chunks == 1:
            return Tree(1, sets)
        stack = self.blank(chunks.bit_length())
        if self.chunks:
            stack[: len(self.stack)] = self.stack
        tree.push(stack[level:], self.chunks >> level, sets, _NO_TOTAL)
        return Tree(chunks, stack)

    def total(self) -> Floats:
        if self.chunks == 1:
            return self.stack[0]  # type: ignore[no-any-return]
        merged = np.zeros(self.stack.shape[1:])
        tree.push(self.stack, self.chunks, self.stack[:0], merged)
        return merged


@functools.lru_cache(maxsize=16)
def empty_tree(slots: int, columns: int, dense: bool) -> Tree:
    if dense:  # several sets are alive at once
        check.require_memory(f"the covariance of {columns} columns", 6 * slots * columns**2)
    return Tree(0, layout.empty(0, slots, columns=columns, dense=dense))
