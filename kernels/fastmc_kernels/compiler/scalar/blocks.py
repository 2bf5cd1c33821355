"""Compiling a user's function, or sampler, into the loop over a block.

The stage's links are the user's data. Its parameter reports the length of an array result that did
not fit. The first work row holds the number of the current sample, after a block's worth of flags.
The point follows.
"""

from typing import Any, NamedTuple

from numba import types
from numba.extending import intrinsic

from ...random.scalar import stream_at, stream_type
from ...runtime import jit
from ...runtime.arrays import BLOCK, ROW, Floats, Ints
from ...simd.lanes import NUMBERS
from ...simd.memory import borrowed_array, write
from ...simd.stages import FUNCTION, SAMPLER, parameters
from ...simd.trace import Memory, traced
from ...simd.value import Value, to_float
from .arguments import arguments_of, with_sample

POINT = types.Array(types.float64, 1, "C", readonly=True)


class OutputsChangedError(ValueError):
    """A function returned an array of another length than the stage had rows for."""


class Compiled(NamedTuple):
    code: int
    shape: tuple[int, ...] | None  # of the result; None for an array, whose length shows on running
    is_random: bool  # whether it draws from Numba's own generator
    owner: object  # keeps the code and its constants alive


def _result_shape(kind: Any) -> tuple[int, ...] | None:
    if isinstance(kind, NUMBERS):
        return ()
    if isinstance(kind, types.BaseTuple) and kind and all(isinstance(k, NUMBERS) for k in kind):
        return (len(kind),)
    if isinstance(kind, types.Array) and kind.ndim == 1 and isinstance(kind.dtype, NUMBERS):
        return None
    raise TypeError(f"it returns {kind}")


@intrinsic
def _as_point(_: Any, work: Any, size: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        start = context.make_array(work)(context, builder, arguments[0]).data
        return borrowed_array(context, builder, POINT, start, [arguments[1]])

    return POINT(work, types.int64), lower


@traced
def _put_numbers(out: Memory, i: Value, result: Any) -> None:
    for j, value in enumerate(result if isinstance(result, tuple) else (result,)):
        write(out, i + j * ROW, to_float(value))


@jit.compiled(**jit.INTERNAL)
def _put_array(stage: int, out: Floats, i: int, result: Floats) -> None:
    if len(result) != len(out):
        parameters(stage)[0] = len(result)
        raise OutputsChangedError("a function returned the wrong number of values")
    for j in range(len(out)):
        out[j, i] = result[j]


def _function_block(function: Any, layout: Any, multivariate: bool, returns_array: bool) -> Any:
    def block(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
        for i in range(count):
            work[0, BLOCK] = i
            if multivariate:
                for j in range(len(x)):
                    work[1, j] = x[j, i]  # a long point runs on into the next rows
                result = function(*arguments_of(layout, stage, _as_point(work[1], len(x))))
            else:
                result = function(*arguments_of(layout, stage, x[0, i]))
            if returns_array:
                _put_array(stage, out, i, result)
            else:
                _put_numbers(out, i, result)

    return block


def _sampler_block(function: Any, layout: Any, returns_array: bool) -> Any:
    has_data = len(layout) > 1  # Numba would store a tuple of streams alone as an array

    def block(stage: int, state: Ints, out: Floats, work: Floats, count: int) -> None:
        for i in range(count):
            if has_data:
                result = function(*arguments_of(layout, stage, stream_at(state.ctypes.data)))
            else:
                result = function(stream_at(state.ctypes.data))
            if returns_array:
                _put_array(stage, out, i, result)
            else:
                _put_numbers(out, i, result)

    return block


def compile_block(function: Any, layout: Any, takes: str) -> Compiled:
    """It `takes` a "number", a "point" or a "stream". Raises whatever Numba raises."""
    sample = {"number": types.float64, "point": POINT, "stream": stream_type}[takes]
    function.compile(kinds := with_sample(layout, sample))
    inner = function.overloads[kinds]
    shape = _result_shape(inner.signature.return_type)
    if takes == "stream":
        block = _sampler_block(function, layout, shape is None)
    else:
        block = _function_block(function, layout, takes == "point", shape is None)
    dispatcher = jit.compiled(**jit.INTERNAL, boundscheck=False)(block)
    code = jit.address_of(dispatcher, SAMPLER if takes == "stream" else FUNCTION)
    return Compiled(code, shape, "_random_state" in inner.library.get_llvm_str(), dispatcher)
