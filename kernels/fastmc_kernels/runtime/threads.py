"""Spreading chunks over threads: the one place that decides how.

Numba's own threads are used where that is known to be safe. Its workqueue layer aborts the process
on concurrent or nested parallel regions, a user's included, and GNU OpenMP kills a child that was
forked after it started. There the same compiled code runs on Python threads, without the GIL.

One caller at a time gets the threads. The others run their chunks serially, for the same result.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable
from concurrent import futures
from typing import Any

import numba
import numpy as np
from numba import prange, types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.ufunc import parallel as numba_threads

from .arrays import Bools
from .host import no_fork, start_method_left_open
from .jit import address_of, call_address, inline, kernel


class _Process:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.turn = threading.Lock()
        self.helpers = futures.ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "fastmc")
        # Threads that were started before now may have been started before a fork.
        self.inherited: bool = numba_threads._is_initialized

    @property
    def can_use_numba(self) -> bool:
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


def outlast(started: list["futures.Future[None]"]) -> None:
    """Wait even through Ctrl-C, as the workers read memory that the caller is about to free."""
    try:
        futures.wait(started)
    except KeyboardInterrupt:
        outlast(started)
        raise


_LOOPS: list[Any] = []


def warm_parallel_loops() -> None:
    """Compile the `prange` around each loop in use, even on a machine with one core."""
    available()
    for kinds in {kinds[3:] for loop in _LOOPS for kinds in loop.signatures}:
        spread = types.int64, types.int64, types.boolean[::1], types.BaseTuple.from_types(kinds)
        _spread.compile(spread)  # type: ignore[attr-defined]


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
        _LOOPS.append(self._work)

    @property
    def is_loaded(self) -> bool:
        return bool(getattr(self._work, "overloads", ()))

    def _address(self, arguments: tuple[Any, ...]) -> int:
        key = tuple(
            (x.dtype, x.ndim, x.flags.num) if isinstance(x, np.ndarray) else type(x)
            for x in arguments
        )
        if key not in self._addresses:
            kinds = tuple(map(numba.typeof, (0, 0, 0, *arguments)))
            self._addresses[key] = address_of(self._work, kinds)
        return self._addresses[key]

    def _on_python_threads(self, chunks: int, pending: Bools, arguments: tuple[Any, ...]) -> None:
        def attempt(worker: int) -> None:
            with contextlib.suppress(Exception):
                self._work(*_share(worker, len(pending), chunks), *arguments)
                pending[worker] = False

        started = []
        try:
            with contextlib.suppress(RuntimeError):  # no new work once Python is shutting down
                for worker in range(1, len(pending)):
                    started.append(_process.helpers.submit(attempt, worker))
            attempt(0)
        finally:
            outlast(started)

    def __call__(self, workers: int, chunks: int, *arguments: Any) -> None:
        if workers == 1:
            self._work(0, 0, chunks, *arguments)
            return
        code, pending, turn = self._address(arguments), np.ones(workers, np.bool_), _process.turn
        if turn.acquire(blocking=False):
            try:
                if _process.can_use_numba:
                    _spread(code, chunks, pending, arguments)
                else:
                    self._on_python_threads(chunks, pending, arguments)
            finally:
                turn.release()
        for worker in pending.nonzero()[0].tolist():
            self._work(*_share(worker, workers, chunks), *arguments)
