"""The two stages behind every user's function: a block in, a frame for its program and Python out.

Each runs the body or the inner stage of its links, if there is one. It then hands the block to
Python if asked to, or if the body paused, flagged some samples or met a witness. It needs one work
row before the body's, and a function that draws on lanes needs `GENERATOR_WORDS` more.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..embedding.thread_stream import SAVED_WORDS, borrow_generators, return_generators
from ..random import tickets
from ..random.source import SPARE
from ..random.stream import STREAM_WORDS
from ..random.tickets import GENERATOR_WORDS, start_generators, ticket_in
from ..runtime.arrays import WIDTH, Floats, Ints
from ..runtime.jit import call_address, inline
from ..simd.memory import array_at, load_until, on_stack, store
from ..simd.operators import any_of, splat
from ..simd.stages import draw, evaluate, function, links, sampler
from ..simd.value import call
from . import frame

_SIZE = frame.SIZE


class CallbackError(Exception):
    """Python raised. Its exception is in the list of the frame's ERRORS."""


@intrinsic
def _run_body(_: Any, code: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        call_address(context, builder, given[0], (types.int64,), given[1:])
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), lower


@intrinsic
def _python_raises(_: Any, handler: Any, errors: Any, address: Any) -> Any:
    """From any thread. A ctypes callback would discard a Ctrl-C that was already pending."""

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        python = context.get_python_api(builder)
        callee, raised = (builder.inttoptr(x, python.pyobj) for x in given[:2])
        gil = python.gil_ensure()
        argument = python.long_from_longlong(given[2])
        result = python.call_function_objargs(callee, [argument])
        failed = cgutils.is_null(builder, result)
        with builder.if_then(failed):
            places = [cgutils.alloca_once(builder, python.pyobj) for _ in range(3)]
            for step in ("PyErr_Fetch", "PyErr_NormalizeException"):
                call(builder, step, ir.VoidType(), *places)
            kind, error, traceback = map(builder.load, places)
            with builder.if_then(cgutils.is_not_null(builder, traceback)):
                python.object_setattr_string(error, "__traceback__", traceback)
            python.list_append(raised, error)
            python.decref(kind), python.decref(error), python.decref(traceback)
        python.decref(result), python.decref(argument)
        python.gil_release(gil)
        return failed

    return types.boolean(types.int64, types.int64, types.int64), lower


@inline
def _fill(fields: Ints, stage: int, out: Floats, work: Floats, count: int) -> None:
    for k in range(frame.LINKS):
        fields[k] = links(stage)[k]
    fields[frame.OUT], fields[frame.OUTPUTS], fields[frame.COUNT] = out.ctypes.data, len(out), count
    fields[frame.FLAGS], fields[frame.SPACE] = work.ctypes.data, work[1:].ctypes.data
    fields[frame.STREAM] = fields[frame.STREAM_STEP] = 0
    if fields[frame.DRAWS]:
        ticket = ticket_in(work)
        fields[frame.KEY], fields[frame.POSITION], fields[frame.TURN] = ticket
        ticket[tickets.TURN] += 1


@inline
def _before_inner(fields: Ints, saved: Ints) -> None:
    if fields[frame.DRAWS]:
        borrow_generators(saved, fields[frame.KEY], fields[frame.POSITION], fields[frame.TURN])


@inline
def _after_inner(fields: Ints, saved: Ints) -> None:
    if fields[frame.DRAWS]:
        return_generators(saved)


@inline
def _finish(fields: Ints, flags: Floats, count: int) -> None:
    marked = on_stack(1, np.int64)
    fields[frame.MARKED] = marked.ctypes.data
    marked[0] = fields[frame.START] = fields[frame.NEXT] = fields[frame.CLOCK] = 0
    counts = array_at(fields[frame.WITNESSES], fields[frame.SIDES], np.int64)
    seen = array_at(fields[frame.SPACE] + fields[frame.SEEN], len(counts) * WIDTH, np.float64)
    for side in range(len(counts)):
        if counts[side] > 0:
            store(seen, side * WIDTH, 0.0)
    while True:
        fields[frame.PAUSED] = 0
        if fields[frame.BODY]:
            _run_body(fields[frame.BODY], fields.ctypes.data)
        flagged, is_paused = splat(False), fields[frame.PAUSED]
        for i in range(0, count if fields[frame.MAY_FLAG] else 0, WIDTH):
            flagged |= load_until(flags, i, count, 0.0) != 0
        handler, errors = fields[frame.HANDLER], fields[frame.ERRORS]
        wanted = is_paused | fields[frame.CALL] | marked[0] | any_of(flagged)
        if wanted and _python_raises(handler, errors, fields.ctypes.data):
            raise CallbackError
        if not is_paused:
            return


@functools.cache
def function_driver(has_inner: bool) -> Callable[[], int]:
    """Few functions have an inner stage, so what that needs is compiled only for them."""

    def run_function(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
        fields, shared = on_stack(_SIZE, np.int64), links(stage)
        _fill(fields, stage, out, work, count)
        fields[frame.X], fields[frame.DIM] = x.ctypes.data, len(x)
        if has_inner:
            shared[frame.INNER_X], shared[frame.INNER_FLAGS] = fields[frame.X], fields[frame.FLAGS]
            saved = on_stack(SAVED_WORDS, np.int64)
            _before_inner(fields, saved)
            evaluate(fields[frame.INNER], x, out, work, count)
            _after_inner(fields, saved)
            shared[frame.INNER_X] = 0
        elif fields[frame.DRAWS] and fields[frame.BODY]:
            fields[frame.STREAM], fields[frame.STREAM_STEP] = (
                fields[frame.SPACE],
                8 * GENERATOR_WORDS,
            )
            fields[frame.SPACE] = work[1 + GENERATOR_WORDS :].ctypes.data
            key, position, turn = fields[frame.KEY], fields[frame.POSITION], fields[frame.TURN]
            if not fields[frame.SEEDS_ITSELF]:
                start_generators(key, position, turn, count, fields[frame.STREAM])
        for j in range(len(x) if count % WIDTH else 0):  # spare lanes repeat a real sample
            store(x[j], count, x[j, 0])
        _finish(fields, work[0], count)

    run_function.__qualname__ = f"run_function_{has_inner:d}"
    return function(run_function)


@sampler
def run_sampler(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """Sample i is drawn from generator i % 16. An inner stage draws them all from the first."""
    fields = on_stack(_SIZE, np.int64)
    state, before = on_stack(STREAM_WORDS, np.int64), on_stack(STREAM_WORDS, np.int64)
    for i in range(STREAM_WORDS):
        state[i] = before[i] = stream[i]
    _fill(fields, stage, out, work, count)
    fields[frame.STREAM], fields[frame.STREAM_BEFORE] = state.ctypes.data, before.ctypes.data
    if fields[frame.INNER]:
        saved = on_stack(SAVED_WORDS, np.int64)
        _before_inner(fields, saved)
        draw(fields[frame.INNER], state, out, work, count)
        _after_inner(fields, saved)
    for i in range(0, count, WIDTH):
        store(work, i, 0.0)
    _finish(fields, work[0], count)
    for i in range(SPARE):
        stream[i] = state[i]
    for j in range(len(out)):
        for i in range(0, count, WIDTH):
            x = load_until(out[j], i, count, 0.0)
            if any_of(x != x):
                raise ValueError("the sample function of a Custom distribution returned NaN")
