"""Compiling a user's function into a stage, for lanes or for single values.

The stage's links are the user's data. It reports back through its parameters: how often the
function ran, how often it would have run had no lanes disagreed, and how many values it returned.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from ..runtime import jit
from ..runtime.arrays import ROW, WIDTH, Floats
from ..runtime.jit import INTERNAL, address_of
from ..simd.lanes import NUMBERS, LaneType, lanes, pack
from ..simd.memory import borrowed_array, load, on_stack, read, store, write
from ..simd.operators import bits_of, first_lanes, where
from ..simd.stages import FUNCTION, parameters
from ..simd.trace import Memory, traced
from ..simd.value import FLOAT, WORD, Value, from_lane_bits, to_float
from . import spellings  # noqa: F401  (teaches Numba about lanes)
from .arguments import arguments_of, with_sample
from .vector import Vector, VectorType, vector_of_lanes

RUNS, GROUPS, OUTPUTS = range(3)
POINT = types.Array(types.float64, 1, "C", readonly=True)


class OutputsChangedError(ValueError):
    """A function returned an array of another length than the stage had rows for."""


class Compiled(NamedTuple):
    code: int
    shape: tuple[int, ...] | None  # of the result; None for an array, whose length shows on running
    owner: object  # keeps the code and its constants alive


def _result_shape(kind: Any) -> tuple[int, ...] | None:
    single = (LaneType, *NUMBERS)
    if isinstance(kind, single):
        return ()
    if isinstance(kind, types.BaseTuple) and kind and all(isinstance(k, single) for k in kind):
        return (len(kind),)
    if isinstance(kind, types.Array) and kind.ndim == 1 and isinstance(kind.dtype, NUMBERS):
        return None
    if isinstance(kind, VectorType):
        return None
    raise TypeError(
        f"it must return a real number or a tuple of them on every path, but returns {kind}"
    )


def array_at(context: Any, builder: Any, call: Any, arguments: Any, index: int) -> Any:
    return context.make_array(call.args[index])(context, builder, arguments[index])


@intrinsic
def _lanes_at(_: Any, x: Any, i: Any, live: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        rows = Memory(builder, array_at(context, builder, call, arguments, 0).data, FLOAT)
        pointer = array_at(context, builder, call, arguments, 2).data
        return pack(load(rows, Value(builder, arguments[1])), pointer)

    return lanes(x, types.int64, live), lower


@intrinsic
def _vector_at(_: Any, x: Any, i: Any, live: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        rows, vector = (
            array_at(context, builder, call, arguments, 0),
            Vector(context, builder, vector_of_lanes),
        )
        fields = vector.fields
        fields.data, fields.step = builder.gep(rows.data, [arguments[1]]), WORD(ROW)
        fields.size = builder.extract_value(rows.shape, 0)
        fields.live = array_at(context, builder, call, arguments, 2).data
        return vector.packed

    return vector_of_lanes(x, types.int64, live), lower


@intrinsic
def _as_point(_: Any, work: Any, size: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        start = array_at(context, builder, call, arguments, 0).data
        return borrowed_array(context, builder, POINT, start, [arguments[1]])

    return POINT(work, types.int64), lower


def _each(result: Any) -> Any:
    return enumerate(result if isinstance(result, tuple) else (result,))


@traced
def put_lanes(out: Memory, i: Value, result: Any, live: Value) -> None:
    for j, value in _each(result):
        place = i + j * ROW
        store(out, place, where(from_lane_bits(live), to_float(value), load(out, place)))


@traced
def put_values(out: Memory, i: Value, result: Any) -> None:
    """Write a number, or a tuple of them, to place i of the rows."""
    for j, value in _each(result):
        write(out, i + j * ROW, to_float(value))


@njit(**INTERNAL)
def check_outputs(stage: int, count: int, out: Floats) -> None:
    if count != len(out):
        parameters(stage)[OUTPUTS] = count
        raise OutputsChangedError("a function returned the wrong number of values")


def _lanes_block(function: Any, layout: Any, multivariate: bool, returns_array: bool) -> Any:
    sample_at = _vector_at if multivariate else _lanes_at

    def block(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
        live, runs = on_stack(1, np.int64), 0
        for i in range(0, count, WIDTH):
            pending = bits_of(first_lanes(count - i))
            while pending:
                live[0] = pending
                result = function(*arguments_of(layout, stage, sample_at(x, i, live)))
                if returns_array:
                    check_outputs(stage, len(result), out)
                    for j in range(len(out)):
                        put_lanes(out, i + j * ROW, result[j], live[0])
                else:
                    put_lanes(out, i, result, live[0])
                pending ^= live[0]
                runs += 1
        tally(parameters(stage), runs, count)

    return block


@traced
def tally(report: Memory, runs: Value, count: Value) -> None:
    write(report, RUNS, read(report, RUNS) + runs)
    write(report, GROUPS, read(report, GROUPS) + to_float(count) / WIDTH)


def _scalar_block(function: Any, layout: Any, multivariate: bool, returns_array: bool) -> Any:
    def block(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
        for i in range(count):
            if multivariate:
                for j in range(len(x)):
                    work[0, j] = x[j, i]  # a long point runs on into the next rows
                result = function(*arguments_of(layout, stage, _as_point(work, len(x))))
            else:
                result = function(*arguments_of(layout, stage, x[0, i]))
            if returns_array:
                check_outputs(stage, len(result), out)
                for j in range(len(out)):
                    out[j, i] = result[j]
            else:
                put_values(out, i, result)

    return block


def finish(block: Any, kinds: tuple[Any, ...], shape: tuple[int, ...] | None) -> Compiled:
    dispatcher = jit.compiled(**INTERNAL, boundscheck=False)(block)
    return Compiled(address_of(dispatcher, kinds), shape, dispatcher)


def result_of(function: Any, layout: Any, sample: Any, simd: bool) -> tuple[int, ...] | None:
    """Compile a user's function for one kind of sample, and return the shape of its result."""
    kinds = with_sample(layout, sample)
    function.compile(kinds)
    compiled = function.overloads[kinds]
    if simd and "_random_state" in compiled.library.get_llvm_str():
        raise TypeError("all lanes would share each of its random numbers")
    return _result_shape(compiled.signature.return_type)


def compile_function(function: Any, layout: Any, simd: bool, multivariate: bool) -> Compiled:
    """Raises whatever Numba raises if the function does not compile in that way."""
    single, several = (lanes, vector_of_lanes) if simd else (types.float64, POINT)
    shape = result_of(function, layout, several if multivariate else single, simd)
    block = (_lanes_block if simd else _scalar_block)(function, layout, multivariate, shape is None)
    return finish(block, FUNCTION, shape)
