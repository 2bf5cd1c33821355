"""Running one stage over `size` samples of an array, unless another thread sets `stop`."""

import numpy as np

from ..random.stream import STREAM_WORDS, seek
from ..runtime.arrays import BLOCK, CHUNK, Array, Floats, Ints
from ..runtime.threads import Threaded
from ..simd.memory import on_stack
from ..simd.rows import read_samples, write_samples
from ..simd.stages import draw, evaluate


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
    stream = on_stack(STREAM_WORDS, np.int64)
    rows, work = spaces[worker][:dim], spaces[worker][dim:]
    for start in range(first * CHUNK, min(last * CHUNK, size), BLOCK):
        if stop[0]:
            return
        if start % CHUNK == 0:
            seek(stream, key, start // CHUNK)
        count = min(BLOCK, size - start)
        draw(stage, stream, rows, work, count)
        write_samples(rows, count, out, start)


@Threaded
def transform(
    worker: int,
    first: int,
    last: int,
    stop: Ints,
    size: int,
    spaces: Floats,
    stage: int,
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
        read_samples(points, start, count, x)
        evaluate(stage, x, values, work, count)
        write_samples(values, count, out, start)
