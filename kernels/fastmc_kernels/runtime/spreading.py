"""A compiled loop and its arguments in; its pieces run on Numba's threads, as they claim them.

There is one `prange`, which calls every loop by its address. `taken` has a row for each worker: how
many of its own pieces have been claimed, by any worker, and how many pieces it ran.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import prange, types
from numba.core import cgutils
from numba.extending import intrinsic

from .arrays import Bools, Ints
from .jit import address_of, addressed, call_address, helper, inline, kernel

_RAN = 1
_APART = 16  # words in a row, which keeps rows on cache lines of their own


def piece_of(worker: int, piece: int, pieces: int, chunks: int) -> tuple[int, int, int]:
    return worker, chunks * piece // pieces, chunks * (piece + 1) // pieces


_compiled_piece = inline(piece_of)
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
            taken[worker, _RAN] += 1
            piece = first + _take_one(taken[owner])


@functools.partial(addressed, parallel=True)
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


def spread(code: int, workers: int, chunks: int, done: Bools, arguments: tuple[Any, ...]) -> Ints:
    """Mark the pieces that succeed as `done`, and return how many each worker ran."""
    taken = np.zeros((workers, _APART), np.int64)
    _launch(_spread_address(), code, chunks, taken, done, arguments)
    return taken[:, _RAN]


def compile_for(kinds: tuple[Any, ...]) -> None:
    """What `spread` needs for a loop with arguments of these types."""
    _spread_address()
    _launch.compile((*_SPREAD, types.BaseTuple.from_types(kinds)))  # type: ignore[attr-defined]
