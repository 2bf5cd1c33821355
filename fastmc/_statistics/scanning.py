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
NO_BUFFERS = np.empty((1, 0, 0))
_NO_SUMS, _NO_SCRATCH = np.empty((0, 0, 0, 0)), np.empty((1, 1, 0, 0))


def to_keep(n: int) -> int:
    """More than the tail of n samples, as these may be a small part of a later whole."""
    return tail_length(n) + 32


def tree_for(weighted: bool, columns: int, dense: bool) -> Tree:
    return empty_tree(SLOTS if weighted else 1, columns, dense)


def _run(arrays: Arrays, sums: Floats, scratch: Floats, quartic: bool, buffers: Floats) -> None:
    x, weighted, workers = arrays[0], len(arrays) > 1, len(buffers)
    rows = x.size // len(x) + 2 * weighted
    spaces = np.empty((workers, 1, 0)) if rows == 1 else aligned(workers, rows, ROW)
    kernel = accumulate.weighted_moments if weighted else accumulate.moments
    outputs = spaces, scratch, sums, quartic, buffers
    kernel(workers, chunks_in(len(x)), x.ravel(), *arrays[1:], *outputs)


def _workers_for(x: Floats) -> int:
    return workers_for(chunks_in(len(x)), -(-4 * len(x) // x.size))


def scan(arrays: Arrays, dense: bool, buffers: Floats | None) -> Floats:
    """The set of summaries. There is a worker for each of the buffers, which collect extremes.

    With None for those, fourth powers are left out too.
    """
    x = arrays[0]
    tree = tree_for(len(arrays) > 1, x.size // len(x), dense)
    sums = tree.blank(chunks_in(len(x)))
    quartic = buffers is not None
    buffers = np.empty((_workers_for(x), 0, 0)) if buffers is None else buffers
    _run(arrays, sums, tree.scratch(len(buffers)), quartic, buffers)
    add_up(sums)
    return sums[0].copy() if len(sums) > 1 else sums[0]  # type: ignore[no-any-return]


def _sifted(arrays: Arrays, tails: Tails, keep: int) -> Tails:
    buffers = tails.buffers(1, keep)
    _run(arrays, _NO_SUMS, _NO_SCRATCH, True, buffers)
    return tails.joined(buffers, keep)


def _with_floors(arrays: Arrays, tails: Tails) -> Tails:
    """Evenly spaced samples show roughly where the tails begin."""
    size = len(arrays[0])
    pilot = tuple(check.kernel_ready(array[:: size // CHUNK | 1]) for array in arrays)
    floors = _sifted(pilot, tails.floors_only(), worth_keeping(len(pilot[0]), size)).floors
    return Tails(tails.weighted, floors, tails.kept)


class Extremes(NamedTuple):
    """The tails of the `seen` samples so far, with work on them left until they are asked for.

    That is joining the `buffers` of the last large update, and sifting the copies of small ones
    that are `waiting`. So small updates pay for their tails together, or not at all.
    """

    tails: Tails
    seen: int = 0
    buffers: Floats | None = None
    waiting: tuple[Arrays, ...] = ()
    load: int = 0

    def settled(self) -> "Extremes":
        tails, keep = self.tails, to_keep(self.seen)
        if self.buffers is not None:
            tails = tails.joined(self.buffers, keep)
        if self.waiting:
            pairs = zip(*self.waiting, strict=True)
            tails = _sifted(
                tuple(check.kernel_ready(np.concatenate(x)) for x in pairs), tails, keep
            )
        return Extremes(tails, self.seen)

    def merged(self, other: "Extremes") -> "Extremes":
        count = self.seen + other.seen
        return Extremes(self.settled().tails.merged(other.settled().tails, to_keep(count)), count)

    def updated(self, arrays: Arrays, dense: bool) -> tuple[Floats, "Extremes"]:
        """The sums of the arrays alone, and the extremes with them."""
        size = len(arrays[0])
        count, charge = self.seen + size, arrays[0].size + size * (len(arrays) - 1) + _LEAST_CHARGE
        if self.load + charge <= _MOST_WAITING:
            waiting = (*self.waiting, tuple([array.copy() for array in arrays]))
            return scan(arrays, dense, NO_BUFFERS), Extremes(
                self.tails, count, self.buffers, waiting, self.load + charge
            )
        tails, keep = self.settled().tails, to_keep(count)
        if size > max(_WORTH_A_PILOT, 4 * self.seen):
            tails = _with_floors(arrays, tails)
        buffers = tails.buffers(_workers_for(arrays[0]), min(keep, size))
        return scan(arrays, dense, buffers), Extremes(tails, count, buffers)


def no_extremes(shape: tuple[int, ...], weighted: bool) -> Extremes:
    return Extremes(no_tails(math.prod(shape), weighted))
