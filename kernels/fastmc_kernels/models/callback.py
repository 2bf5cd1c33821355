"""A stage that hands each block to a Python function."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..arrays import ROW, Floats
from ..simd.value import WORD
from ..stages import Stage, function, links, parameters

_PROTOTYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)


class CallbackError(Exception):
    """A Python function raised. Its stage holds the exception."""


@intrinsic
def _call(_: Any, code: Any, values: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        layout = ir.FunctionType(ir.VoidType(), [WORD] * 5).as_pointer()
        words = [builder.extract_value(arguments[1], i) for i in range(5)]
        builder.call(builder.inttoptr(arguments[0], layout), words)
        return context.get_dummy_value()

    return types.none(types.int64, types.UniTuple(types.int64, 5)), lower


@function
def _call_python(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    finished = parameters(stage)
    finished[0] = 0
    source, target = np.int64(x.ctypes.data), np.int64(out.ctypes.data)
    _call(links(stage)[0], (source, len(x), target, len(out), count))
    if not finished[0]:
        raise CallbackError


def _rows(address: int, rows: int, count: int) -> Floats:
    memory = (ctypes.c_double * (rows * ROW)).from_address(address)
    return np.frombuffer(memoryview(memory)).reshape(rows, ROW)[:, :count]


def python_stage(block: Callable[[Floats, Floats], None], errors: list[BaseException]) -> Stage:
    """A stage that calls `block(x, out)`, for one thread. What it raises is added to `errors`."""

    def receive(x: int, dim: int, out: int, outputs: int, count: int) -> None:
        try:
            block(_rows(x, dim, count), _rows(out, outputs, count))
            finished[0] = 1
        except BaseException as error:
            errors.append(error)

    entry = _PROTOTYPE(receive)
    stage = Stage(_call_python(), [0], [ctypes.cast(entry, ctypes.c_void_p).value], owner=entry)
    finished = stage.parameters
    return stage
