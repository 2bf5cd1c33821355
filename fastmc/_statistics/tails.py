"""The largest values of a stream, which are all that a fit of its tail needs."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.statistics import tails as kernels

from .._core import checks as check
from .._core import storage

_NO_BUFFERS = np.empty((0, 0, 0))


@functools.lru_cache(maxsize=64)
def tail_length(n: int, r_eff: float = 1.0) -> int:
    return math.ceil(min(n / 5, 3 * math.sqrt(n / r_eff)))


def share_in_tail(n: int) -> float:
    """With its threshold. It is less for any larger n."""
    return (tail_length(n) + 1) / n


@functools.lru_cache(maxsize=64)
def worth_keeping(seen: int, n: int) -> int:
    """How many of the first `seen` of n independent values may end up in the tail.

    The margin leaves a chance of about 1e-9 that the tail comes out a little short, for this n or
    any larger one.
    """
    return math.ceil(kernels.with_margin(share_in_tail(n) * seen))


class Tails(NamedTuple):
    """For each side (see `fastmc_kernels.statistics.tails`), the values above a rising floor.

    Its arrays are never changed.
    """

    weighted: bool
    floors: Floats
    kept: Floats

    def require_room(self, n: int) -> None:
        """Refuse at once a run that would run out of memory later. Merging takes copies."""
        needed = 4 * len(self.floors) * tail_length(n)
        check.require_memory(f"keeping the tails of so many outputs at n = {n}", needed)

    def buffers(self, workers: int, most: int, share: float = math.inf) -> Floats:
        """For a kernel to collect in. Of independent samples, only a `share` matter."""
        buffers = np.empty((workers, len(self.floors), kernels.SLACK + 2 * most))
        kernels.open_buffers(buffers, self.floors, share)
        return buffers

    def joined(self, buffers: Floats, keep: int) -> "Tails":
        floors, kept = self.floors.copy(), np.empty((len(self.floors), keep))
        pool = np.empty(self.kept.shape[1] + len(buffers) * buffers.shape[2])
        kernels.join(buffers, self.kept, pool, floors, kept)
        return Tails(self.weighted, floors, kept)

    def merged(self, other: "Tails", keep: int) -> "Tails":
        floors, kept = np.maximum(self.floors, other.floors), np.hstack([self.kept, other.kept])
        return Tails(self.weighted, floors, kept).joined(_NO_BUFFERS, keep)

    def floors_only(self) -> "Tails":
        return Tails(self.weighted, self.floors, np.empty((len(self.floors), 0)))

    def stored(self) -> dict[str, Any]:
        return {"floors": storage.pack(self.floors), "kept": storage.pack(self.kept)}

    def restored(self, stored: dict[str, Any]) -> "Tails":
        floors, kept = storage.unpack(stored["floors"]), storage.unpack(stored["kept"])
        if not floors.shape == kept.shape[:-1] == self.floors.shape:
            raise ValueError("the stored tails are damaged: they have the wrong shape")
        return Tails(self.weighted, floors, kept)

    def sorted(self, n: int) -> Floats:
        """For each side, the threshold and then the tail of n samples, padded with ties."""
        found = np.empty((len(self.kept), tail_length(n) + 1))
        (kept := self.kept.copy()).sort()
        kernels.last_of(kept, check.kernel_ready(self.floors), found)
        return found


@functools.lru_cache(maxsize=16)
def no_tails(columns: int, weighted: bool) -> Tails:
    sides = columns + 1 if weighted else 2 * columns
    return Tails(weighted, np.full(sides, -np.inf), np.empty((sides, 0)))
