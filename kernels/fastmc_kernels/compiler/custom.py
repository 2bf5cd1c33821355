"""Compiling a user's sampler into a stage.

On lanes, each lane has its own generator. When lanes part at a branch, the sampler is run again
from the same state, so that each lane sees the same numbers until it has finished.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import intrinsic

from ..embedding.exports import DRAWS
from ..maths.exponential import log_of_normal
from ..random.scalar import NO_SPARE, SPARE, memory_at, stream_type, streams_type
from ..random.stream import STREAM_WORDS, next_words, to_normal_pair, to_uniform
from ..runtime.arrays import ROW, WIDTH, Floats, Ints
from ..runtime.jit import helper, inline
from ..simd.memory import load, load_until, on_stack, store
from ..simd.operators import any_of, bits_of, first_lanes, lane_numbers, where
from ..simd.stages import SAMPLER, parameters
from ..simd.trace import Memory, define, traced
from ..simd.value import INDEX, WORD, Value, from_lane_bits, lane
from . import driver
from .arguments import arguments_of
from .lanewise import lane_by_lane

_ON_LANES: dict[str, Callable[[Memory], Any]] = {
    "uniform": lambda state: to_uniform(next_words(state)),
    "exponential": lambda state: -log_of_normal(to_uniform(next_words(state))),
    "normal": lambda state: to_normal_pair(next_words(state), next_words(state))[0],
}


def _teach(name: str, function: Any) -> None:
    if name not in _ON_LANES:
        lane_by_lane(function, inspect.signature(function))
        return
    define(
        function,
        lambda streams: _ON_LANES[name](memory_at(lane(streams, streams.derive(INDEX(0))))),
        lambda *kinds: kinds == (streams_type,),
    )


for _name, _function in DRAWS.items():
    _teach(_name, _function)


def _address(context: Any, builder: Any, call: Any, arguments: Any) -> Value:
    return Value(
        builder, builder.ptrtoint(driver.array_at(context, builder, call, arguments, 0).data, WORD)
    )


@intrinsic
def _as_stream(_: Any, state: Any) -> Any:
    return stream_type(state), lambda *call: _address(*call).ir


@intrinsic
def _as_streams(_: Any, state: Any, live: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        start = _address(context, builder, call, arguments)
        packed = builder.insert_value(
            streams_type.layout(None), (start + lane_numbers(start * 0) * 8).ir, 0
        )
        return builder.insert_value(
            packed, driver.array_at(context, builder, call, arguments, 1).data, 1
        )

    return streams_type(state, live), lower


@traced
def _copy_lanes(source: Memory, target: Memory, chosen: Value) -> None:
    for i in range(0, STREAM_WORDS, WIDTH):
        store(target, i, where(from_lane_bits(chosen), load(source, i), load(target, i)))


@inline
def _open(stream: Ints, state: Ints) -> None:
    _copy_lanes(stream, state, -1)
    for i in range(SPARE, STREAM_WORDS):
        state[i] = NO_SPARE


@helper
def _close(state: Ints, stream: Ints, out: Floats, count: int) -> None:
    for i in range(SPARE):
        stream[i] = state[i]
    for j in range(len(out)):
        for i in range(0, count, WIDTH):
            x = load_until(out[j], i, count, 0.0)
            if any_of(x != x):
                raise ValueError("the sample function of a Custom distribution returned NaN")


@inline
def _check_length(length: int, out: Floats) -> None:
    if length != len(out):
        raise ValueError("the sample function of a Custom distribution must return dim numbers")


def _lanes_block(function: Any, layout: Any, returns_array: bool) -> Any:
    def block(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
        state, trial = on_stack(STREAM_WORDS, np.int64), on_stack(STREAM_WORDS, np.int64)
        live, runs = on_stack(1, np.int64), 0
        _open(stream, state)
        for i in range(0, count, WIDTH):
            pending = bits_of(first_lanes(count - i))
            while pending:
                live[0] = pending
                _copy_lanes(state, trial, -1)
                result = function(*arguments_of(layout, stage, _as_streams(trial, live)))
                if returns_array:
                    _check_length(len(result), out)
                    for j in range(len(out)):
                        driver.put_lanes(out, i + j * ROW, result[j], live[0])
                else:
                    driver.put_lanes(out, i, result, live[0])
                _copy_lanes(trial, state, live[0])
                pending ^= live[0]
                runs += 1
        driver.tally(parameters(stage), runs, count)
        _close(state, stream, out, count)

    return block


def _scalar_block(function: Any, layout: Any, returns_array: bool) -> Any:
    has_data = len(layout) > 1  # Numba would store a tuple of streams alone as an array

    def block(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
        state = on_stack(STREAM_WORDS, np.int64)
        _open(stream, state)
        for i in range(count):
            if has_data:
                result = function(*arguments_of(layout, stage, _as_stream(state)))
            else:
                result = function(_as_stream(state))
            if returns_array:
                _check_length(len(result), out)
                for j in range(len(out)):
                    out[j, i] = result[j]
            else:
                driver.put_values(out, i, result)
        _close(state, stream, out, count)

    return block


def compile_sampler(function: Any, layout: Any, simd: bool) -> driver.Compiled:
    shape = driver.result_of(function, layout, streams_type if simd else stream_type, simd)
    block = (_lanes_block if simd else _scalar_block)(function, layout, shape is None)
    return driver.finish(block, SAMPLER, shape)
