"""The engine of `expect`: draw a block, weigh it, evaluate it and summarise it, all in cache."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..random.sobol import POSITION
from ..random.stream import MIRROR, STREAM_WORDS, seek
from ..random.tickets import announce
from ..runtime.arrays import BLOCK, CHUNK, WIDTH, Floats, Ints
from ..runtime.jit import helper
from ..runtime.threads import Threaded
from ..simd.memory import on_stack
from ..simd.operators import smaller
from ..simd.rows import copy_row
from ..simd.stages import draw, evaluate
from ..statistics.gaps import add_present
from ..statistics.replicates import add_replicates
from ..statistics.tails import collect_extremes, collect_weighted
from ..statistics.weighted import (
    SLOTS,
    WEIGHTED,
    add_squared,
    add_terms,
    add_values,
    add_weighted,
    add_weightless,
    average_pairs,
    blend_pairs,
    multiply_by_weights,
    replace_weightless,
    weigh,
)

WEIGHT_ROWS = 3
"""A workspace has these rows for the weights, then the points, values, stages' work and ticket."""


class Plan(NamedTuple):
    """What to estimate. It reaches the kernel as whole numbers, after the key.

    Two more follow it: n, and the size of the whole run if that goes on beyond n. A sampler's first
    values may depend on how many it is asked for, so the last block is drawn as that run draws it.
    """

    sampler: int
    log_weight: int  # zero for plain Monte Carlo
    integrand: int
    dim: int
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


@functools.cache
def engine_for(weighted: bool, self_normalize: bool, is_varied: bool, has_gaps: bool) -> Threaded:
    """`is_varied` allows pairs and Sobol points. Numba compiles no branch that these rule out.

    With `has_gaps`, a NaN is a missing value, and each column has a summary of its own.
    """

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
        key, sampler, log_weight, integrand, dim, pairs, qmc, n, end = plan
        stream, space, spare = on_stack(STREAM_WORDS, np.int64), spaces[worker], scratch[worker, 0]
        log_weights, root, weights = space[:1], space[1], space[2:WEIGHT_ROWS]
        x, rest = space[WEIGHT_ROWS : WEIGHT_ROWS + dim], space[WEIGHT_ROWS + dim :]
        columns = sums.shape[1] if has_gaps else len(spare) - 1
        values, work, paired = rest[:columns], rest[columns:], pairs != 0
        for start in range((done + first) * CHUNK, smaller((done + last) * CHUNK, n), BLOCK):
            if stop[0]:
                return
            if start % CHUNK == 0:
                seek(stream, key, start // CHUNK)
            count, into = smaller(BLOCK, n - start), sums[start // CHUNK - done]
            in_progress[worker], units = count, count // 2 if paired else count
            announce(space, key, start)
            if is_varied and qmc:
                stream[POSITION] = start >> pairs
            if is_varied and paired:
                draw_pairs(sampler, stream, x, work, count)
            else:
                draw(sampler, stream, x, work, smaller(BLOCK, end - start))
            if has_gaps:
                evaluate(integrand, x, values, work, count)
                add_present(values, count, log_weights, spare, into, buffers[worker])
                continue
            if not weighted:
                evaluate(integrand, x, values, work, count)
                add_values(values, True, 0, count, spare, into[WEIGHTED])
                collect_extremes(values, 0, count, buffers[worker])
                if is_varied and qmc:
                    add_replicates(
                        values, None, start >> pairs, count, paired, scratch[worker], into[SLOTS:]
                    )
                if is_varied and paired:
                    average_pairs(values, units)
                    add_terms(values, True, units, spare, into)
                continue
            evaluate(log_weight, x, log_weights, work, count)
            shift, some_weightless = weigh(log_weights[0], count, root, weights[0])
            if shift == -math.inf:
                add_weightless(count, units, spare, into)
                continue
            if some_weightless:
                replace_weightless(x, root, count)
            evaluate(integrand, x, values, work, count)
            add_weighted(values, root, shift, count, spare, into)
            collect_weighted(values, weights[0], shift, count, buffers[worker])
            if is_varied and qmc:
                add_replicates(
                    values, weights[0], start >> pairs, count, paired, scratch[worker], into[SLOTS:]
                )
            summed = columns if self_normalize else 0  # otherwise only the weights' own sums
            if is_varied and paired:
                blend_pairs(values[:summed], weights[0], units)
                average_pairs(weights, units)
            add_squared(values[:summed], True, weights[0], shift, units, spare, into)
            if not self_normalize:
                multiply_by_weights(values, root, shift, count)
                if is_varied and paired:
                    average_pairs(values, units)
                add_terms(values, True, units, spare, into)
        in_progress[worker] = 0

    estimate.__qualname__ = (
        f"estimate_{weighted:d}{self_normalize:d}{is_varied:d}{'_with_gaps' * has_gaps}"
    )
    return Threaded(estimate)
