"""Reading the summaries that kernels make, and collecting them chunk by chunk."""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.statistics import summary as layout
from fastmc_kernels.statistics import tree

from .._core import checks as check


class Summary:
    """A view of one summary. `squares`, `products` and `quartics` are in units of `scale`."""

    def __init__(self, array: Floats) -> None:
        self.array = array
        head, rows = array[0].tolist(), array[1:]
        self.count = int(head[layout.COUNT])
        self.total: float = head[layout.TOTAL]
        self.total_squared: float = head[layout.TOTAL_SQUARED]
        self.log_scale: float = head[layout.LOG_SCALE]
        self.mean, self.scale = rows[:, layout.MEAN], rows[:, layout.SCALE]
        self.mean_rest = rows[:, layout.MEAN_REST]
        self.squares, self.quartics = rows[:, layout.SQUARES], rows[:, layout.QUARTIC + 3]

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

    def variances(self, divisor: float) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            return self.squares / divisor * self.scale * self.scale

    def covariances(self, divisor: float) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            return self.products / divisor * self.scale[:, None] * self.scale


class Tree:
    """Sets of summaries, merged in an order that depends only on their number. Immutable."""

    def __init__(self, slots: int, columns: int, dense: bool) -> None:
        self._slots, self._columns, self._dense = slots, columns, dense
        if dense:  # several sets are alive at once
            check.require_memory(f"the covariance of {columns} columns", 6 * slots * columns**2)
        self.chunks, self.stack = 0, self.blank(0)

    def blank(self, count: int) -> Floats:
        return layout.empty(count, self._slots, columns=self._columns, dense=self._dense)

    def scratch(self, workers: int) -> Floats:
        """Spare summaries for each worker, with more between to keep their cache lines apart."""
        return layout.empty(workers, self._slots + 1, columns=self._columns, dense=self._dense)

    def restored(self, chunks: int, stack: Floats) -> "Tree":
        if stack.shape != (chunks.bit_length(), *self.stack.shape[1:]):
            raise ValueError("the stored sums are damaged: they have the wrong shape")
        other = Tree(self._slots, self._columns, self._dense)
        other.chunks, other.stack = chunks, stack
        return other

    def pushed(self, sets: Floats, level: int = 0) -> "Tree":
        """With more sets, each of 2^level chunks. The chunks so far must be a multiple of that."""
        chunks = self.chunks + (len(sets) << level)
        stack = self.blank(chunks.bit_length())
        stack[: len(self.stack)] = self.stack
        tree.push(stack[level:], self.chunks >> level, sets)
        return self.restored(chunks, stack)

    def total(self) -> Floats:
        merged: Floats = self.blank(1)[0]
        tree.collapse(self.stack, self.chunks, merged)
        return merged
