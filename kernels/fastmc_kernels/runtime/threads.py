"""Spreading chunks over threads: the one place that decides how.

Numba's own threads are used where that is known to be safe. Its workqueue layer aborts the process
on concurrent or nested parallel regions, a user's included, and GNU OpenMP kills a child that was
forked after it started. There the same compiled code runs on Python threads, without the GIL.

Python threads also take over for a while when one of Numba's is late, as it is when BLAS's idle
threads are spinning on its core. OpenMP would wait milliseconds for it, even with no work left.

One caller at a time gets the threads. The others run their chunks serially, for the same result.
"""

import collections
import contextlib
import os
import threading
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any

import numba
import numpy as np
from numba.np.ufunc import parallel as numba_threads

from .arrays import Bools
from .cores import move_to, other_cores
from .host import no_fork, start_method_left_open
from .jit import address_of, kernel
from .spreading import compile_for, piece_of, spread

_PIECES, _PIECES_IN_PYTHON = 16, 6  # for each worker
_STALL_SECONDS, _UNEVEN, _CROWDED_SECONDS = 1.5e-3, 1.7, 0.5


class _Process:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.turn = threading.Lock()
        self.helpers = futures.ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "fastmc")
        # Threads that were started before now may have been started before a fork.
        self.inherited: bool = numba_threads._is_initialized
        self.crowded_until = 0.0

    @property
    def can_use_numba(self) -> bool:
        if not numba_threads._is_initialized:
            available()  # chooses the layer
        return not self.inherited and numba.threading_layer() != "workqueue"


_process = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.reset)


def available() -> int:
    """The number of threads that the user allows. This starts Numba's."""
    if not numba_threads._is_initialized:
        with no_fork, start_method_left_open():
            numba.get_num_threads()
    return int(numba.get_num_threads())


def description() -> str:
    kind = "Numba's" if _process.can_use_numba else "Python's"
    return f"{kind} (Numba's layer is {numba.threading_layer()})"


def workers_for(chunks: int, least: int = 4) -> int:
    """How many threads to use, if each should have at least `least` chunks."""
    if chunks < 2 * least or _process.turn.locked():
        return 1
    return min(available(), chunks // least)


def outlast(started: list["futures.Future[None]"]) -> None:
    """Wait even through Ctrl-C, as the workers read memory that the caller is about to free."""
    try:
        futures.wait(started)
    except KeyboardInterrupt:
        outlast(started)
        raise


_LOOPS: list[Any] = []


def warm_parallel_loops() -> None:
    """Compile what spreads each loop in use over threads, even on a machine with one core."""
    available()
    for kinds in {kinds[3:] for loop in _LOOPS for kinds in loop.signatures}:
        compile_for(kinds)


class Threaded:
    """A loop `work(worker, first, last, *arguments)` over chunks, as a parallel kernel.

    The chunks are cut into pieces, which workers claim as they come free. `work` is called once for
    each piece, in any order, and may use `worker` only to choose its scratch space. The same
    machine code serves any number of threads.

    An exception inside `prange` can vanish. So a worker that fails just stops, and what is not done
    is run again in order, as worker 0, to raise properly: `work` must be repeatable.
    """

    def __init__(self, work: Callable[..., None]) -> None:
        self._work = kernel(work)
        self._addresses: dict[tuple[Any, ...], int] = {}
        _LOOPS.append(self._work)

    @property
    def is_loaded(self) -> bool:
        return bool(getattr(self._work, "overloads", ()))

    def _address(self, arguments: tuple[Any, ...]) -> int:
        key = tuple(
            [
                (x.dtype, x.ndim, x.flags.num) if isinstance(x, np.ndarray) else type(x)
                for x in arguments
            ]
        )
        if not (code := self._addresses.get(key)):
            kinds = tuple(map(numba.typeof, (0, 0, 0, *arguments)))
            code = self._addresses[key] = address_of(self._work, kinds)
        return code

    def _on_python_threads(
        self, workers: int, chunks: int, done: Bools, arguments: tuple[Any, ...]
    ) -> None:
        unclaimed, cores = iter(range(len(done))), other_cores()

        def attempt(worker: int) -> None:
            if worker:
                move_to(cores)
            with contextlib.suppress(Exception):
                for piece in unclaimed:
                    self._work(*piece_of(worker, piece, len(done), chunks), *arguments)
                    done[piece] = True

        started = []
        try:
            with contextlib.suppress(RuntimeError):  # no new work once Python is shutting down
                for worker in range(1, workers):
                    started.append(_process.helpers.submit(attempt, worker))
            attempt(0)
        finally:
            collections.deque(unclaimed, 0)  # after Ctrl-C, so that no more is begun
            outlast([future for future in started if not future.cancel()])

    def __call__(self, workers: int, chunks: int, *arguments: Any) -> None:
        if workers == 1:
            self._work(0, 0, chunks, *arguments)
            return
        code, turn, started = self._address(arguments), _process.turn, time.perf_counter()
        on_numba = started > _process.crowded_until and _process.can_use_numba
        done = np.zeros(min(chunks, workers * (_PIECES if on_numba else _PIECES_IN_PYTHON)), bool)
        if turn.acquire(blocking=False):
            try:
                if on_numba:
                    ran = spread(code, workers, chunks, done, arguments)
                    now = time.perf_counter()
                    if now - started > _STALL_SECONDS and ran.max() > _UNEVEN * ran.min():
                        _process.crowded_until = now + _CROWDED_SECONDS
                else:
                    self._on_python_threads(workers, chunks, done, arguments)
            finally:
                turn.release()
        if not all(are_done := done.tolist()):
            for piece, is_done in enumerate(are_done):
                if not is_done:
                    self._work(*piece_of(0, piece, len(done), chunks), *arguments)
