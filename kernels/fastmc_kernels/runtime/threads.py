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
from llvmlite import ir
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


_WORD = ir.IntType(64)
_TASK = ir.FunctionType(ir.IntType(8), [_WORD] * 4)
"""It takes the address of a loop's arguments, a worker and two chunks, and says if that failed."""

_SPREAD = *[types.int64] * 3, types.int64[:, ::1], types.boolean[::1]


@intrinsic
def _fails(_: Any, task: Any, packed: Any, piece: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        pointer = builder.inttoptr(given[0], _TASK.as_pointer())
        status = builder.call(pointer, [given[1], *cgutils.unpack_tuple(builder, given[2])])
        return cgutils.is_not_null(builder, status)

    return types.boolean(types.int64, types.int64, piece), lower


@intrinsic
def _take_one(_: Any, counter: Any) -> Any:
    """Add one to an array's first number, whatever other threads do, and return what it was."""

    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        place = context.make_array(counter)(context, builder, given[0]).data
        return builder.atomic_rmw("add", place, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), lower


@helper
def _claim(worker: int, task: int, packed: int, chunks: int, taken: Ints, done: Bools) -> None:
    """Run a worker's own pieces, and then any that the others have not begun."""
    workers = len(taken)
    for turn in range(workers):
        owner = (worker + turn) % workers
        _, first, last = _compiled_piece(owner, owner, workers, done.size)
        piece = first + _take_one(taken[owner])
        while piece < last:
            if _fails(task, packed, _compiled_piece(worker, piece, done.size, chunks)):
                return
            done[piece] = True
            piece = first + _take_one(taken[owner])


@functools.partial(kernel, parallel=True)
def _spread(task: int, packed: int, chunks: int, taken: Ints, done: Bools) -> None:
    for worker in prange(len(taken)):
        _claim(_signed(worker), task, packed, chunks, taken, done)


_spread_address = functools.cache(functools.partial(address_of, _spread, _SPREAD))


def _task_for(context: Any, module: Any, kinds: Any, layout: Any) -> Any:
    """A `_TASK` for a loop whose address and arguments are in a record of that layout."""
    task = ir.Function(module, _TASK, module.get_unique_name("task"))
    task.linkage, builder = "internal", ir.IRBuilder(task.append_basic_block())
    record = builder.load(builder.inttoptr(task.args[0], layout.as_pointer()))
    values = *task.args[1:], *cgutils.unpack_tuple(builder, builder.extract_value(record, 1))
    code, kinds = builder.extract_value(record, 0), (*[types.int64] * 3, *kinds)
    status = call_address(context, builder, code, kinds, values)
    builder.ret(builder.zext(status.is_error, _TASK.return_type))
    return task


@intrinsic
def _hand_over(_: Any, spread: Any, code: Any, work: Any, arguments: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        record = cgutils.make_anonymous_struct(builder, [given[1], given[3]])
        task = _task_for(context, builder.module, arguments, record.type)
        pointers = task, cgutils.alloca_once_value(builder, record)
        values = (
            *(builder.ptrtoint(x, _WORD) for x in pointers),
            *cgutils.unpack_tuple(builder, given[2]),
        )
        call_address(context, builder, given[0], _SPREAD, values)
        return context.get_dummy_value()

    return types.none(spread, code, work, arguments), lower


@kernel
def _launch(
    spread: int, code: int, chunks: int, taken: Ints, done: Bools, arguments: tuple[Any, ...]
) -> None:
    """Only this is compiled for each loop. A `prange` takes ten times as long to compile."""
    _hand_over(spread, code, (chunks, taken, done), arguments)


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
    available(), _spread_address()
    for kinds in {kinds[3:] for loop in _LOOPS for kinds in loop.signatures}:
        _launch.compile((*_SPREAD, types.BaseTuple.from_types(kinds)))  # type: ignore[attr-defined]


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
                    taken = np.zeros((workers, _APART), np.int64)
                    _launch(_spread_address(), code, chunks, taken, done, arguments)
                else:
                    self._on_python_threads(workers, chunks, done, arguments)
            finally:
                turn.release()
        if not all(are_done := done.tolist()):
            for piece, is_done in enumerate(are_done):
                if not is_done:
                    self._work(*_piece(0, piece, len(done), chunks), *arguments)
