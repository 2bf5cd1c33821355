"""The largest values of a stream, which are all that a fit of its tail needs."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import WIDTH, Floats, Ints

from .._core import checks as check
from .._core import storage

TIE = 1e-9
"""Values that differ by less than this fraction are taken as equal."""


def tail_length(n: int, r_eff: float = 1.0) -> int:
    return math.ceil(min(n / 5, 3 * math.sqrt(n / r_eff)))


def worth_keeping(seen: int, n: int) -> int:
    """How many of the first `seen` of n independent values may end up in the tail.

    The margin leaves a chance of about 1e-9 that the tail comes out a little short, for this n or
    any larger one.
    """
    expected = (tail_length(n) + 1) * seen / n
    return math.ceil(expected + 6 * math.sqrt(expected) + 15)


class Tails:
    """For each side (see `fastmc_kernels.statistics.tails`), the values above a rising floor."""

    def __init__(self, columns: int, weighted: bool) -> None:
        self.weighted = weighted
        self.floors = np.full(columns + 1 if weighted else 2 * columns, -np.inf)
        self.kept: Floats = np.empty((len(self.floors), 0))

    def require_room(self, n: int) -> None:
        """Refuse at once a run that would run out of memory later. Merging takes copies."""
        needed = 4 * len(self.floors) * tail_length(n)
        check.require_memory(f"keeping the tails of so many outputs at n = {n}", needed)

    def buffers(self, workers: int, room: int) -> tuple[Floats, Ints]:
        """For the values, and for their numbers, which are padded against false sharing."""
        sides = len(self.floors)
        return np.empty((workers, sides, room)), np.zeros((workers, sides + WIDTH), np.int64)

    def collect(self, kernel: Callable[..., Any], workers: int, expected: float) -> Floats:
        """Run `kernel(floors, buffers, found)`, again with more room if it ran out."""
        floors, sides = self.floors, len(self.floors)
        if self.weighted:  # logarithms of equal values differ by rounding
            floors = floors + TIE + 1e-15 * np.abs(np.where(floors > -np.inf, floors, 0.0))
        room = int(expected / workers) + 16 * WIDTH
        while True:
            buffers, found = self.buffers(workers, room)
            kernel(floors, buffers, found)
            if (most := found.max()) <= room:
                break
            room = int(most) + WIDTH
        values = np.full((sides, workers, most), -np.inf)
        for worker, counts in enumerate(found[:, :sides].tolist()):
            for side, count in enumerate(counts):
                values[side, worker, :count] = buffers[worker, side, :count]
        return values.reshape(sides, -1)

    def add(self, values: Floats, keep: int) -> None:
        pool = np.concatenate([self.kept, values], axis=1)
        if pool.shape[1] > keep:
            pool.partition(-keep, axis=1)
            pool = pool[:, -keep:].copy()
            self.floors = np.maximum(self.floors, pool[:, 0])
        self.kept = pool

    def merge(self, other: "Tails", keep: int) -> None:
        self.floors = np.maximum(self.floors, other.floors)
        self.add(other.kept, keep)

    def stored(self) -> dict[str, Any]:
        return {"floors": storage.pack(self.floors), "kept": storage.pack(self.kept)}

    def restored(self, stored: dict[str, Any]) -> "Tails":
        other = copy.copy(self)
        other.floors, other.kept = (
            storage.unpack(stored["floors"]),
            storage.unpack(stored["kept"]),
        )
        if not other.floors.shape == other.kept.shape[:-1] == self.floors.shape:
            raise ValueError("the stored tails are damaged: they have the wrong shape")
        return other

    def sorted(self, n: int) -> Floats:
        """For each side, the threshold and then the tail of n samples, padded with ties."""
        length = tail_length(n) + 1
        tails = np.repeat(self.floors[:, None], length, axis=1)
        largest = np.sort(self.kept, axis=1)[:, -length:]
        part = tails[:, length - largest.shape[1] :]
        np.maximum(part, largest, out=part)
        return tails
