"""Spreading chunks over threads: the one place that decides how.

Numba's own threads are used where that is known to be safe. Its workqueue layer aborts the process
on concurrent or nested parallel regions, a user's included, and GNU OpenMP kills a child that was
forked after it started. There the same compiled code runs on Python threads, without the GIL.

One caller at a time gets the threads. The others run their chunks serially, for the same result.
"""

import collections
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

from .arrays import Bools, Ints
from .host import no_fork, start_method_left_open
from .jit import address_of, call_address, helper, inline, kernel

_PIECES, _PIECES_IN_PYTHON = 16, 4  # for each worker
_APART = 16  # words between counters, which keeps them on cache lines of their own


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


def _piece(worker: int, piece: int, pieces: int, chunks: int) -> tuple[int, int, int]:
    return worker, chunks * piece // pieces, chunks * (piece + 1) // pieces


_compiled_piece = inline(_piece)
_signed: Any = np.int64  # a prange index is unsigned


@intrinsic
def _fails(_: Any, code: Any, share: Any, arguments: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        values = [item for packed in given[1:] for item in cgutils.unpack_tuple(builder, packed)]
        return call_address(context, builder, given[0], (*share, *arguments), values).is_error

    return types.boolean(code, share, arguments), lower


@intrinsic
def _take_one(_: Any, counter: Any) -> Any:
    """Add one to an array's first number, whatever other threads do, and return what it was."""

    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        place = context.make_array(counter)(context, builder, given[0]).data
        return builder.atomic_rmw("add", place, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), lower


@helper
def _claim(
    worker: int, code: int, chunks: int, taken: Ints, done: Bools, arguments: tuple[Any, ...]
) -> None:
    """Run a worker's own pieces, and then any that the others have not begun."""
    workers = len(taken)
    for turn in range(workers):
        owner = (worker + turn) % workers
        _, first, last = _compiled_piece(owner, owner, workers, done.size)
        piece = first + _take_one(taken[owner])
        while piece < last:
            if _fails(code, _compiled_piece(worker, piece, done.size, chunks), arguments):
                return
            done[piece] = True
            piece = first + _take_one(taken[owner])


@functools.partial(kernel, parallel=True)
def _spread(code: int, chunks: int, taken: Ints, done: Bools, arguments: tuple[Any, ...]) -> None:
    for worker in prange(len(taken)):
        _claim(_signed(worker), code, chunks, taken, done, arguments)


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
        arrays = types.int64[:, ::1], types.boolean[::1]
        spread = types.int64, types.int64, *arrays, types.BaseTuple.from_types(kinds)
        _spread.compile(spread)  # type: ignore[attr-defined]


class Threaded:
    """A loop `work(worker, first, last, *arguments)` over chunks, as a parallel kernel.

    The chunks are cut into pieces, which workers claim as they come free. So a thread that shares
    its core, as with BLAS's spinning ones, holds up no other. `work` is called once for each piece,
    in any order, and may use `worker` only to choose its scratch space.

    The `prange` calls `work` by its address, so the same machine code serves any number of threads,
    and is compiled once.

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
        unclaimed = iter(range(len(done)))

        def attempt(worker: int) -> None:
            with contextlib.suppress(Exception):
                for piece in unclaimed:
                    self._work(*_piece(worker, piece, len(done), chunks), *arguments)
                    done[piece] = True

        started = []
        try:
            with contextlib.suppress(RuntimeError):  # no new work once Python is shutting down
                for worker in range(1, workers):
                    started.append(_process.helpers.submit(attempt, worker))
            attempt(0)
        finally:
            collections.deque(unclaimed, 0)  # after Ctrl-C, so that no more is begun
            outlast(started)

    def __call__(self, workers: int, chunks: int, *arguments: Any) -> None:
        if workers == 1:
            self._work(0, 0, chunks, *arguments)
            return
        code, turn, on_numba = self._address(arguments), _process.turn, _process.can_use_numba
        done = np.zeros(min(chunks, workers * (_PIECES if on_numba else _PIECES_IN_PYTHON)), bool)
        if turn.acquire(blocking=False):
            try:
                if on_numba:
                    _spread(code, chunks, np.zeros((workers, _APART), np.int64), done, arguments)
                else:
                    self._on_python_threads(workers, chunks, done, arguments)
            finally:
                turn.release()
        if not all(are_done := done.tolist()):
            for piece, is_done in enumerate(are_done):
                if not is_done:
                    self._work(*_piece(0, piece, len(done), chunks), *arguments)
