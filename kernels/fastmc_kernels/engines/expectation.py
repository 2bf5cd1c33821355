"""The engine of `expect`: draw a block, weigh it, evaluate it and summarise it, all in cache."""

import math
from typing import NamedTuple

import numpy as np

from ..random.sobol import POSITION
from ..random.stream import MIRROR, STREAM_WORDS, seek
from ..random.tickets import announce
from ..runtime.arrays import BLOCK, CHUNK, SCRAMBLINGS, WIDTH, Floats, Ints
from ..runtime.jit import helper
from ..runtime.threads import Threaded
from ..simd.memory import on_stack
from ..simd.rows import copy_row
from ..simd.stages import draw, evaluate
from ..statistics.replicates import add_replicates
from ..statistics.tails import collect_extremes, collect_weighted
from ..statistics.weighted import (
    SLOTS,
    WEIGHTED,
    add_products,
    add_squared,
    add_terms,
    add_values,
    add_weighted,
    add_weightless,
    replace_weightless,
    weigh,
)

WEIGHT_ROWS = 3
"""A workspace has these rows for the weights, then the points, values, stages' work and ticket."""


class Plan(NamedTuple):
    """What to estimate. It reaches the kernel as whole numbers, followed by n."""

    key: int
    sampler: int
    log_weight: int  # zero for plain Monte Carlo
    integrand: int
    dim: int
    self_normalize: int
    paired: int
    qmc: int  # then the sampler is `sobol.points`, and the sums go on with the replicates


@helper
def draw_pairs(sampler: int, stream: Ints, x: Floats, work: Floats, count: int) -> None:
    """Fill the second half of the block with the mirror images of the first."""
    mirror, images, half = on_stack(STREAM_WORDS, np.int64), work[: len(x)], count // 2
    for i in range(MIRROR):
        mirror[i] = stream[i]
    for i in range(WIDTH):
        mirror[MIRROR + i] = -1
    draw(sampler, stream, x, work, half)
    draw(sampler, mirror, images, work[len(x) :], half)
    for j in range(len(x)):
        copy_row(images[j], half, x[j], half)


@Threaded
def estimate(
    worker: int,
    first: int,
    last: int,
    stop: Ints,
    plan: Ints,
    done: int,
    in_progress: Ints,
    spaces: Floats,
    scratch: Floats,
    sums: Floats,
    buffers: Floats,
) -> None:
    """Summarise the chunks that follow the first `done`, unless another thread sets `stop`.

    After an error the block at fault is still in the workspace, and its size in `in_progress`.
    """
    key, sampler, log_weight, integrand, dim, self_normalize, pairs, qmc, n = plan
    stream, space, spare = on_stack(STREAM_WORDS, np.int64), spaces[worker], scratch[worker, 0]
    log_weights, root, weights = space[:1], space[1], space[2:WEIGHT_ROWS]
    x, rest = space[WEIGHT_ROWS : WEIGHT_ROWS + dim], space[WEIGHT_ROWS + dim :]
    values, work, paired = rest[: len(spare) - 1], rest[len(spare) - 1 :], pairs != 0
    for start in range((done + first) * CHUNK, min((done + last) * CHUNK, n), BLOCK):
        if stop[0]:
            return
        if start % CHUNK == 0:
            seek(stream, key, start // CHUNK)
        count, into = min(BLOCK, n - start), sums[start // CHUNK - done]
        in_progress[worker] = count
        announce(space, key, start)
        if qmc:
            stream[POSITION] = start // (SCRAMBLINGS << pairs)
        if paired:
            draw_pairs(sampler, stream, x, work, count)
        else:
            draw(sampler, stream, x, work, count)
        if not log_weight:
            evaluate(integrand, x, values, work, count)
            add_values(values, 0, count, spare, into[WEIGHTED])
            collect_extremes(values, 0, count, buffers[worker])
            if qmc:
                add_replicates(values, None, count, paired, scratch[worker], into[SLOTS:])
            if paired:
                add_terms(values, count, paired, spare, into)
            continue
        evaluate(log_weight, x, log_weights, work, count)
        shift, some_weightless = weigh(log_weights[0], count, root, weights[0])
        if shift == -math.inf:
            add_weightless(count, paired, spare, into)
            continue
        if some_weightless:
            replace_weightless(x, root, count)
        evaluate(integrand, x, values, work, count)
        add_weighted(values, root, shift, count, spare, into)
        collect_weighted(values, weights[0], shift, count, buffers[worker])
        if qmc:
            add_replicates(values, weights[0], count, paired, scratch[worker], into[SLOTS:])
        columns = len(values) if self_normalize else 0  # otherwise only the weights' own sums
        add_squared(values[:columns], weights, shift, count, paired, spare, into)
        if not self_normalize:
            add_products(values, root, shift, count, paired, spare, into)
    in_progress[worker] = 0
