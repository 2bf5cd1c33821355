"""Running a family's loop over an array, with parameters that differ from element to element."""

import numpy as np

from ..distributions.loops import call_loop
from ..random.source import NO_SPARE, SPARE
from ..random.stream import STREAM_WORDS, seek
from ..runtime.arrays import BLOCK, CHUNK, ROW, WIDTH, Array, Floats, Ints
from ..runtime.threads import Threaded
from ..simd.memory import on_stack, store
from ..simd.rows import copy_row, fill_row, read_samples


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
    values: Floats,
    x: Floats,
    out: Array,
) -> None:
    """A row of `values` is one parameter's, which repeat, and then a group of lanes of padding.

    If `x` is empty the loop draws, and `option` is the key. A space has a row more than `values`.
    """
    stream, space, period = (
        on_stack(STREAM_WORDS, np.int64),
        spaces[worker],
        values.shape[1] - WIDTH,
    )
    row, setting = space.ctypes.data, option if len(x) else np.int64(stream.ctypes.data)
    for start in range(first * CHUNK, min(last * CHUNK, size), BLOCK):
        if stop[0]:
            return
        count, done = min(BLOCK, size - start), 0
        whole = -(-count // WIDTH) * WIDTH
        while done < whole:
            place = (start + done) % period
            length = min(period - place, whole - done)
            for j in range(len(values)):
                copy_row(values[j][place:], length, space[1 + j], done)
            done += length
        if len(x):
            read_samples(x, start, count, space[:1])
        else:
            fill_row(space[0], count, 1.0)
            if start % CHUNK == 0:
                seek(stream, option, start // CHUNK)
                store(stream, SPARE, NO_SPARE)
        call_loop(code, row, space[1].ctypes.data, ROW, WIDTH, setting, row, count)
        copy_row(space[0], count, out, start)
