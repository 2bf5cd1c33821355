"""Spreading chunks over threads: the one place that chooses between parallel and serial.

Numba's workqueue layer aborts the process on concurrent parallel regions, and GNU OpenMP kills a
forked child at its first one. So one caller at a time gets the threads, and the others, and a
child forked after the threads started, run the same chunks serially for the same result.
"""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import prange, types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.ufunc import parallel as numba_threads

from .arrays import Bools
from .jit import address_of, call_address, inline, kernel

_pool = threading.Lock()


def _after_fork() -> None:
    if numba_threads._is_initialized:
        _pool.acquire(blocking=False)  # for good


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def workers_for(chunks: int, least: int = 4) -> int:
    """How many threads to use, if each should have at least `least` chunks."""
    if chunks < 2 * least or _pool.locked():
        return 1
    return min(int(numba.get_num_threads()), chunks // least)


def _share(worker: int, workers: int, chunks: int) -> tuple[int, int, int]:
    return worker, chunks * worker // workers, chunks * (worker + 1) // workers


_compiled_share = inline(_share)
_signed: Any = np.int64  # a prange index is unsigned


@intrinsic
def _fails(_: Any, code: Any, share: Any, arguments: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        values = [item for packed in given[1:] for item in cgutils.unpack_tuple(builder, packed)]
        return call_address(context, builder, given[0], (*share, *arguments), values).is_error

    return types.boolean(code, share, arguments), lower


@functools.partial(kernel, parallel=True)
def _spread(code: int, chunks: int, failed: Bools, arguments: tuple[Any, ...]) -> None:
    for worker in prange(failed.size):
        share = _compiled_share(_signed(worker), failed.size, chunks)
        failed[worker] = _fails(code, share, arguments)


class Threaded:
    """A loop `work(worker, first, last, *arguments)` over chunks, as a parallel kernel.

    Each worker takes one run of consecutive chunks. The `prange` calls `work` by its address, so
    the same machine code serves any number of threads, and is compiled once.

    An exception inside `prange` can vanish. So a worker only notes that it failed, and its chunks
    are run again outside to raise properly: `work` must be repeatable.
    """

    def __init__(self, work: Callable[..., None]) -> None:
        self._work = kernel(work)
        self._addresses: dict[tuple[Any, ...], int] = {}

    def _address(self, arguments: tuple[Any, ...]) -> int:
        key = tuple(
            (x.dtype, x.ndim, x.flags.num) if isinstance(x, np.ndarray) else type(x)
            for x in arguments
        )
        if key not in self._addresses:
            kinds = tuple(map(numba.typeof, (0, 0, 0, *arguments)))
            self._addresses[key] = address_of(self._work, kinds)
        return self._addresses[key]

    def __call__(self, workers: int, chunks: int, *arguments: Any) -> None:
        if workers == 1:
            self._work(0, 0, chunks, *arguments)
            return
        code, pending = self._address(arguments), np.ones(workers, np.bool_)
        if _pool.acquire(blocking=False):
            try:
                _spread(code, chunks, pending, arguments)
            finally:
                _pool.release()
        for worker in pending.nonzero()[0].tolist():
            self._work(*_share(worker, workers, chunks), *arguments)
