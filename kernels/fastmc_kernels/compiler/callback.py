"""A stage that hands each block to a Python function."""

import ctypes
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..runtime.arrays import ROW, Floats, Ints
from ..simd.stages import Stage, function, links

# The links, through which the two sides talk.
_ENTRY, _FINISHED, _X, _DIM, _OUT, _OUTPUTS, _COUNT = range(7)


class CallbackError(Exception):
    """A Python function raised. Its exception is in the list given to `python_stage`."""


@intrinsic
def _call(_: Any, code: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        layout = ir.FunctionType(ir.VoidType(), []).as_pointer()
        builder.call(builder.inttoptr(arguments[0], layout), [])
        return context.get_dummy_value()

    return types.none(types.int64), lower


@function
def _call_python(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    shared = links(stage)
    shared[_X], shared[_DIM], shared[_COUNT] = x.ctypes.data, len(x), count
    shared[_OUT], shared[_OUTPUTS], shared[_FINISHED] = out.ctypes.data, len(out), 0
    _call(shared[_ENTRY])
    if not shared[_FINISHED]:
        raise CallbackError


def _rows(address: int, rows: int, count: int) -> Floats:
    memory = (ctypes.c_double * (rows * ROW)).from_address(address)
    return np.frombuffer(memoryview(memory)).reshape(rows, ROW)[:, :count]


def _serve(
    block: Callable[[Floats, Floats], None], shared: Ints, errors: list[BaseException]
) -> Iterator[None]:
    """A generator resumes inside its `try`. A function would meet a pending Ctrl-C before it
    reached one, and ctypes would discard the exception.
    """
    while True:
        try:
            while True:
                yield
                x, dim, out, outputs, count = shared[_X:].tolist()
                block(_rows(x, dim, count), _rows(out, outputs, count))
                shared[_FINISHED] = 1
        except GeneratorExit:
            return
        except BaseException as error:
            shared[_FINISHED] = 0
            errors.append(error)


def python_stage(block: Callable[[Floats, Floats], None], errors: list[BaseException]) -> Stage:
    """A stage that calls `block(x, out)`, for one thread. What it raises is added to `errors`."""
    entries: list[Any] = []
    stage = Stage(_call_python(), links=[0] * (_COUNT + 1), owner=entries)
    server = _serve(block, stage.links, errors)
    next(server)
    entries.append(ctypes.CFUNCTYPE(None)(server.__next__))
    stage.links[_ENTRY] = ctypes.cast(entries[0], ctypes.c_void_p).value or 0
    return stage
