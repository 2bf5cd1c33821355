"""Running one stage over `size` samples of an array, unless another thread sets `stop`."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import typeof, types

from ..random.stream import STREAM_WORDS, seek
from ..random.tickets import announce
from ..runtime.arrays import BLOCK, CHUNK, ROW, Array, Floats, Ints
from ..runtime.jit import helper, kernel, unchecked
from ..runtime.threads import Threaded
from ..simd.memory import array_at, as_rows, holds_doubles, on_stack
from ..simd.rows import read_samples, write_samples
from ..simd.stages import PARAMETERS, RECORD_WORDS, draw, evaluate

FEW_ROWS = 6
"""As many as are safe on the stack of any thread."""

_FEW_PLACES = FEW_ROWS * ROW
_signed: Any = np.int64  # an array's address is unsigned


@helper
def _fill_chunk(
    chunk: int, stop: Ints, size: int, space: Floats, stage: int, key: int, dim: int, out: Array
) -> bool:
    """Returns whether it was told to stop."""
    stream, end = on_stack(STREAM_WORDS, np.int64), min((chunk + 1) * CHUNK, size)
    rows, work = space[:dim], space[dim:]
    seek(stream, key, chunk)
    for start in range(chunk * CHUNK, end, BLOCK):
        if stop[0]:
            return True
        announce(space, key, start)
        if dim == 1 and holds_doubles(out) and start + ROW <= end:  # a row's slack fits: no copy
            row = array_at(_signed(out.ctypes.data) + 8 * start, ROW, np.float64)
            draw(stage, stream, as_rows(row, 1), work, BLOCK)
        else:
            count = min(BLOCK, end - start)
            draw(stage, stream, rows, work, count)
            write_samples(rows, count, out, start)
    return False


@Threaded
def sample(
    worker: int,
    first: int,
    last: int,
    stop: Ints,
    size: int,
    spaces: Floats,
    stage: int,
    key: int,
    dim: int,
    out: Array,
) -> None:
    for chunk in range(first, last):
        if _fill_chunk(chunk, stop, size, spaces[worker], stage, key, dim, out):
            return


@kernel
def sample_few(stage: int, key: int, dim: int, out: Array) -> None:
    """As `sample`, on one thread, for a stage that needs at most `FEW_ROWS` with its output."""
    stop, size = on_stack(1, np.int64), out.size // dim
    stop[0], space = 0, as_rows(on_stack(_FEW_PLACES, np.float64), FEW_ROWS)
    for chunk in range((size + CHUNK - 1) // CHUNK):
        _fill_chunk(chunk, stop, size, space, stage, key, dim, out)


@kernel
def sample_few_with(
    stage: int, key: int, out: Array, a: float, b: float, c: float, d: float
) -> None:
    """As `sample_few`, for a family's stage with other parameters, which saves making one."""
    record, values = on_stack(RECORD_WORDS, np.int64), on_stack(4, np.float64)
    for i, word in enumerate(array_at(stage, RECORD_WORDS, np.int64)):
        record[i] = word
    values[0], values[1], values[2], values[3] = a, b, c, d
    record[PARAMETERS] = values.ctypes.data
    sample_few(_signed(record.ctypes.data), key, 1, out)


@functools.cache
def few_of(dtype: Any) -> Callable[[int, int, int, Array], None]:
    """`sample_few`, unchecked: `out` must be a new 1-D array of that type."""
    return unchecked(sample_few, *[types.int64] * 3, typeof(np.empty(0, dtype)))


@functools.cache
def few_with_of(dtype: Any) -> Callable[..., None]:
    """The same for `sample_few_with`."""
    kinds = types.int64, types.int64, typeof(np.empty(0, dtype)), *[types.float64] * 4
    return unchecked(sample_few_with, *kinds)


@Threaded
def transform(
    worker: int,
    first: int,
    last: int,
    stop: Ints,
    size: int,
    spaces: Floats,
    stage: int,
    key: int,
    dim: int,
    outputs: int,
    points: Floats,
    out: Floats,
) -> None:
    space = spaces[worker]
    x, values, work = space[:dim], space[dim : dim + outputs], space[dim + outputs :]
    for start in range(first * CHUNK, min(last * CHUNK, size), BLOCK):
        if stop[0]:
            return
        count = min(BLOCK, size - start)
        announce(space, key, start)
        read_samples(points, start, count, x)
        evaluate(stage, x, values, work, count)
        write_samples(values, count, out, start)
