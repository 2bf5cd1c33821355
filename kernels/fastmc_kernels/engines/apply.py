"""Running one stage over a whole array."""

import numpy as np

from ..random.stream import STREAM_WORDS, seek
from ..runtime.arrays import BLOCK, CHUNK, Array, Floats
from ..runtime.threads import Threaded
from ..simd.memory import on_stack
from ..simd.rows import read_samples, write_samples
from ..simd.stages import draw, evaluate


@Threaded
def sample(
    worker: int, first: int, last: int, stage: int, key: int, dim: int, spaces: Floats, out: Array
) -> None:
    stream, size = on_stack(STREAM_WORDS, np.int64), out.size // dim
    rows, work = spaces[worker][:dim], spaces[worker][dim:]
    for start in range(first * CHUNK, min(last * CHUNK, size), BLOCK):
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
    stage: int,
    dim: int,
    outputs: int,
    spaces: Floats,
    points: Floats,
    out: Floats,
) -> None:
    space, size = spaces[worker], points.size // dim
    x, values, work = space[:dim], space[dim : dim + outputs], space[dim + outputs :]
    for start in range(first * CHUNK, min(last * CHUNK, size), BLOCK):
        count = min(BLOCK, size - start)
        read_samples(points, start, count, x)
        evaluate(stage, x, values, work, count)
        write_samples(values, count, out, start)
