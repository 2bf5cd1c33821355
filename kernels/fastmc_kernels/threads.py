"""Spreading chunks over threads: the one place that chooses between parallel and serial.

Numba's workqueue layer aborts the process on concurrent parallel regions, and GNU OpenMP kills a
forked child at its first one. So one caller at a time gets the threads, and the others, and a
child forked after the threads started, run the same chunks serially for the same result.
"""

import os
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import prange
from numba.np.ufunc import parallel as numba_threads

from .arrays import Bools
from .jit import helper, inline, kernel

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


def _share(worker: int, workers: int, chunks: int) -> tuple[int, int]:
    return chunks * worker // workers, chunks * (worker + 1) // workers


_compiled_share = inline(_share)


class Threaded:
    """A loop `work(worker, first, last, *arguments)` over chunks, as a parallel kernel.

    Each worker takes one run of consecutive chunks. An exception inside `prange` can vanish, so
    a worker only notes that it failed, and its chunks are run again outside to raise properly.
    `work` must therefore be repeatable.
    """

    def __init__(self, work: Callable[..., None]) -> None:
        self.serial = serial = kernel(work)

        @helper
        def fails(worker: int, workers: int, chunks: int, arguments: tuple[Any, ...]) -> bool:
            first, last = _compiled_share(worker, workers, chunks)
            try:
                serial(worker, first, last, *arguments)
            except Exception:
                return True
            return False

        def spread(chunks: int, failed: Bools, arguments: tuple[Any, ...]) -> None:
            for worker in prange(failed.size):
                failed[worker] = fails(np.intp(worker), failed.size, chunks, arguments)

        # Symbols and cache files are named after the function.
        fails.py_func.__qualname__ = f"{work.__module__}.{work.__name__}.fails"  # type: ignore[attr-defined]
        spread.__qualname__ = f"{work.__module__}.{work.__name__}.spread"
        self.parallel = kernel(spread, parallel=True)

    def __call__(self, workers: int, chunks: int, *arguments: Any) -> None:
        if workers == 1:
            self.serial(0, 0, chunks, *arguments)
            return
        pending = np.ones(workers, np.bool_)
        if _pool.acquire(blocking=False):
            try:
                self.parallel(chunks, pending, arguments)
            finally:
                _pool.release()
        for worker in pending.nonzero()[0].tolist():
            self.serial(worker, *_share(worker, workers, chunks), *arguments)
