"""Arrays of samples in, their sums and tails out. The arrays are (x,) or (x, log weights)."""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import CHUNK, ROW, Floats, aligned, chunks_in
from fastmc_kernels.runtime.threads import workers_for
from fastmc_kernels.statistics import accumulate
from fastmc_kernels.statistics.tree import add_up
from fastmc_kernels.statistics.weighted import SLOTS

from .._core import checks as check
from .summary import Tree, empty_tree
from .tails import Tails, no_tails, tail_length, worth_keeping

Arrays = tuple[Floats, ...]

_MOST_WAITING, _LEAST_CHARGE = 2**15, 2**7  # numbers; each update counts as at least the second
_WORTH_A_PILOT = 4 * CHUNK
_NO_BUFFERS, _NO_ROWS = np.empty((1, 0, 0)), np.empty((1, 1, 0))


def to_keep(n: int) -> int:
    """More than the tail of n samples, as these may be a small part of a later whole."""
    return tail_length(n) + 32


def tree_for(weighted: bool, columns: int, dense: bool) -> Tree:
    return empty_tree(SLOTS if weighted else 1, columns, dense)


def scan(arrays: Arrays, dense: bool, buffers: Floats = _NO_BUFFERS) -> Floats:
    """The set of summaries. Extremes go to the buffers, if any: there is one for each worker."""
    x, weighted, workers = arrays[0], len(arrays) > 1, len(buffers)
    chunks, columns = chunks_in(len(x)), x.size // len(x)
    tree, rows = tree_for(weighted, columns, dense), columns + 2 * weighted
    spaces = _NO_ROWS if rows == workers == 1 else aligned(workers, rows, ROW)
    sums, kernel = (
        tree.blank(chunks),
        accumulate.weighted_moments if weighted else accumulate.moments,
    )
    kernel(workers, chunks, x.ravel(), *arrays[1:], spaces, tree.scratch(workers), sums, buffers)
    add_up(sums)
    return sums[0].copy() if chunks > 1 else sums[0]


def _sift(arrays: Arrays, dense: bool, tails: Tails, most: int, keep: int) -> tuple[Floats, Tails]:
    x = arrays[0]
    buffers = tails.buffers(workers_for(chunks_in(len(x)), -(-4 * len(x) // x.size)), most)
    return scan(arrays, dense, buffers), tails.joined(buffers, keep)


def _with_floors(arrays: Arrays, tails: Tails) -> Tails:
    """Evenly spaced samples show roughly where the tails begin."""
    size = len(arrays[0])
    pilot = tuple(check.kernel_ready(array[:: size // CHUNK | 1]) for array in arrays)
    keep = worth_keeping(len(pilot[0]), size)
    return tails._replace(floors=_sift(pilot, False, tails.floors_only(), keep, keep)[1].floors)


class Extremes(NamedTuple):
    """The tails of the `count` samples so far, but for copies of a few that wait to be sifted.

    So small updates pay for their tails together, or not at all if only moments are read.
    """

    tails: Tails
    count: int = 0
    waiting: tuple[Arrays, ...] = ()
    load: int = 0

    def settled(self) -> "Extremes":
        if not self.waiting:
            return self
        arrays = tuple(
            check.kernel_ready(np.concatenate(x)) for x in zip(*self.waiting, strict=True)
        )
        keep = to_keep(self.count)
        return Extremes(_sift(arrays, False, self.tails, keep, keep)[1], self.count)

    def merged(self, other: "Extremes") -> "Extremes":
        count = self.count + other.count
        return Extremes(self.settled().tails.merged(other.settled().tails, to_keep(count)), count)

    def updated(self, arrays: Arrays, dense: bool) -> tuple[Floats, "Extremes"]:
        """The sums of the arrays alone, and the extremes with them."""
        size = len(arrays[0])
        count, charge = self.count + size, arrays[0].size + size * (len(arrays) - 1) + _LEAST_CHARGE
        if self.load + charge <= _MOST_WAITING:
            waiting = (*self.waiting, tuple([array.copy() for array in arrays]))
            return scan(arrays, dense), Extremes(self.tails, count, waiting, self.load + charge)
        tails, keep = self.settled().tails, to_keep(count)
        if size > max(_WORTH_A_PILOT, 4 * self.count):
            tails = _with_floors(arrays, tails)
        sums, tails = _sift(arrays, dense, tails, min(keep, size), keep)
        return sums, Extremes(tails, count)


def no_extremes(shape: tuple[int, ...], weighted: bool) -> Extremes:
    return Extremes(no_tails(math.prod(shape), weighted))
