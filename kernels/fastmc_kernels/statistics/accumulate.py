"""Summarising arrays, a chunk at a time. `samples` is the flat memory of an (n, d) array.

`sums[chunk]` receives a chunk's set of summaries, and `scratch[worker, 0]` is one spare summary.
If `sums` or `buffers[worker]` is empty, that part of the work is left out. Without `quartic`,
fourth powers are too, and there must be no buffers.
"""

import math

from ..runtime.arrays import BLOCK, CHUNK, Floats
from ..runtime.threads import Threaded
from ..simd.memory import as_rows
from ..simd.rows import read_samples
from .tails import collect_extremes, collect_weighted
from .weighted import (
    WEIGHTED,
    add_squared,
    add_terms,
    add_values,
    add_weighted,
    add_weightless,
    multiply_by_weights,
    replace_weightless,
    weigh,
)


@Threaded
def moments(
    worker: int,
    first: int,
    last: int,
    samples: Floats,
    spaces: Floats,
    scratch: Floats,
    sums: Floats,
    quartic: bool,
    buffers: Floats,
) -> None:
    rows = spaces[worker]
    size = samples.size // len(rows)
    step = BLOCK if quartic or len(rows) > 1 else CHUNK  # as it is read only once
    for position in range(first * CHUNK, min(last * CHUNK, size), step):
        count = min(step, size - position)
        if len(rows) == 1:  # read in place
            values, start = as_rows(samples, 1), position
        else:
            read_samples(samples, position, count, rows)
            values, start = rows, 0
        if len(sums):
            into = sums[position // CHUNK, WEIGHTED]
            add_values(values, quartic, start, start + count, scratch[worker, 0], into)
        collect_extremes(values, start, start + count, buffers[worker])


@Threaded
def weighted_moments(
    worker: int,
    first: int,
    last: int,
    samples: Floats,
    log_weights: Floats,
    spaces: Floats,
    scratch: Floats,
    sums: Floats,
    quartic: bool,
    buffers: Floats,
) -> None:
    space, spare = spaces[worker], scratch[worker, 0]
    root, weights, values = space[0], space[1:2], space[2:]
    for start in range(first * CHUNK, min(last * CHUNK, log_weights.size), BLOCK):
        count = min(BLOCK, log_weights.size - start)
        shift, some_weightless = weigh(log_weights[start:], count, root, weights[0])
        if shift == -math.inf:
            if len(sums):
                add_weightless(count, count, spare, sums[start // CHUNK])
            continue
        read_samples(samples, start, count, values)
        if some_weightless:
            replace_weightless(values, root, count)
        collect_weighted(values, weights[0], shift, count, buffers[worker])
        if len(sums):
            into = sums[start // CHUNK]
            add_weighted(values, root, shift, count, spare, into)
            add_squared(values, quartic, weights[0], shift, count, spare, into)
            multiply_by_weights(values, root, shift, count)
            add_terms(values, quartic, count, spare, into)
