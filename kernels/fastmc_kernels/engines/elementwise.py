"""Loops over an array whose elements each have parameters of their own.

A row of `parameters` gives the address and the length of one parameter's values, which repeat. That
length is at least a block's. A space has a row more than `parameters`.
"""

import numpy as np

from ..distributions.loops import call_loop
from ..random.bounded import lanes_below
from ..random.source import NO_SPARE, SPARE, begin
from ..random.stream import STREAM_WORDS
from ..runtime.arrays import BLOCK, CHUNK, ROW, WIDTH, Array, Bools, Floats, Ints
from ..runtime.jit import helper, kernel
from ..runtime.threads import Threaded
from ..simd.memory import array_at, load, load_until, on_stack, store, store_until
from ..simd.operators import any_of, splat
from ..simd.rows import copy_row, read_samples


@helper
def _read_block(parameters: Ints, start: int, is_first: bool, rows: Array) -> None:
    for j in range(len(parameters)):
        values, row = array_at(parameters[j, 0], parameters[j, 1], rows.dtype), rows[j]
        if is_first or len(values) > BLOCK:  # or else every block has the same
            place = start % len(values)
            length = min(len(values) - place, BLOCK)
            for i in range(0, length, WIDTH):
                store(row, i, load_until(values, place + i, len(values), 0))
            for i in range(length, BLOCK, WIDTH):
                store(row, i, load(values, i - length))


@Threaded
def each(
    worker: int,
    first: int,
    last: int,
    stop: Ints,
    size: int,
    spaces: Floats,
    code: int,
    option: int,
    parameters: Ints,
    x: Floats,
    out: Array,
) -> None:
    """Run one of a family's loops. If `x` is empty it draws, and `option` is the key."""
    stream, space = on_stack(STREAM_WORDS, np.int64), spaces[worker]
    row, setting = space.ctypes.data, option if len(x) else np.int64(stream.ctypes.data)
    for start in range(first * CHUNK, min(last * CHUNK, size), BLOCK):
        if stop[0]:
            return
        count = min(BLOCK, size - start)
        _read_block(parameters, start, start == first * CHUNK, space[1:])
        if len(x):
            read_samples(x, start, count, space[:1])
        elif start % CHUNK == 0:
            begin(stream, option, start // CHUNK)
        store(stream, SPARE, NO_SPARE)  # as a stage does
        call_loop(code, row, space[1].ctypes.data, ROW, WIDTH, setting, row, count)
        copy_row(space[0], count, out, start)


@kernel
def few(code: int, key: int, rows: Floats) -> bool:
    """As `each` draws or `check` checks, on one thread. Returns whether there was no NaN.

    The first of the `rows` gets the results, and the others are the parameters.
    """
    stream, gap, total = on_stack(STREAM_WORDS, np.int64), rows.shape[1], splat(0.0)
    for start in range(0, gap, BLOCK):
        count, row = min(BLOCK, gap - start), np.int64(rows.ctypes.data) + 8 * start
        if start % CHUNK == 0:
            begin(stream, key, start // CHUNK)
        store(stream, SPARE, NO_SPARE)
        call_loop(code, row, row + 8 * gap, gap, WIDTH, stream.ctypes.data, row, count)
    for i in range(0, gap, WIDTH):
        total += load(rows[0], i)
    return not any_of(total != total)


@Threaded
def check(
    worker: int,
    first: int,
    last: int,
    stop: Ints,
    size: int,
    spaces: Floats,
    code: int,
    parameters: Ints,
    is_faulty: Bools,
) -> None:
    """Set `is_faulty[0]` if a loop gives NaN anywhere."""
    space = spaces[worker]
    row, total = space.ctypes.data, splat(0.0)
    for start in range(first * CHUNK, min(last * CHUNK, size), BLOCK):
        _read_block(parameters, start, start == first * CHUNK, space[1:])
        call_loop(code, row, space[1].ctypes.data, ROW, WIDTH, 0, row, BLOCK)
        for i in range(0, BLOCK, WIDTH):
            total += load(space, i)
    if any_of(total != total):
        is_faulty[0] = True


@Threaded
def integers(
    worker: int,
    first: int,
    last: int,
    stop: Ints,
    size: int,
    spaces: Floats,
    key: int,
    parameters: Ints,
    out: Array,
) -> None:
    """The parameters are the least number and the span, as words. `out` may be narrower."""
    stream, rows = on_stack(STREAM_WORDS, np.int64), spaces[worker].view(np.int64)
    lows, spans = rows[0], rows[1]
    for start in range(first * CHUNK, min(last * CHUNK, size), BLOCK):
        if stop[0]:
            return
        _read_block(parameters, start, start == first * CHUNK, rows)
        if start % CHUNK == 0:
            begin(stream, key, start // CHUNK)
        for i in range(0, min(BLOCK, size - start), WIDTH):
            store_until(out, start + i, size, load(lows, i) + lanes_below(stream, load(spans, i)))
