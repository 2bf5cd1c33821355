"""A summary for each scrambling of a quasi-Monte Carlo run. Only totals and means are filled in."""

import numpy as np

from ..random.sobol import MOST_SCRAMBLINGS, period_of
from ..runtime.arrays import WIDTH, Floats
from ..runtime.jit import helper
from ..simd.memory import load_until, on_stack, store
from ..simd.operators import first_lanes, fma, splat, where
from .summary import LOG_SCALE, MEAN, TOTAL, clear, merge, set_mean

_SUMS, _LANES = 2 * MOST_SCRAMBLINGS, 2 * WIDTH


@helper
def _scrambling_sums(
    row: Floats,
    pivot: float,
    weights: Floats | None,
    first: int,
    count: int,
    halves: int,
    out: Floats,
) -> None:
    """For each scrambling the sum of w (x - pivot), and after those the sums of w."""
    length, scramblings, lanes = count // halves, len(out) // 2, on_stack(_LANES, np.float64)
    period, r = period_of(scramblings), first % scramblings
    for k in range(len(out)):
        out[k] = 0.0
    for lane in range(0, min(period, length), WIDTH):
        total = weight = splat(0.0)
        for start in range(0, count, length):
            end = start + length
            for i in range(start + lane, end, period):
                if weights is None:
                    w = where(first_lanes(end - i), 1.0, 0.0)
                else:
                    w = load_until(weights, i, end, 0.0)
                total, weight = fma(w, load_until(row, i, end, pivot) - pivot, total), weight + w
        store(lanes, 0, total)
        store(lanes, WIDTH, weight)
        for k in range(WIDTH):
            out[r] += lanes[k]
            out[scramblings + r] += lanes[WIDTH + k]
            r = r + 1 if r + 1 < scramblings else 0


@helper
def add_replicates(
    values: Floats,
    weights: Floats | None,
    first: int,
    count: int,
    paired: bool,
    scratch: Floats,
    into: Floats,
) -> None:
    """`first` is the number in the run of the block's first sample, or of its first pair.

    `scratch[0]` is the summary of the same samples, to whose scale `weights` are relative.
    """
    block, scratch, scramblings = scratch[0], scratch[1:], len(into)
    sums = on_stack(_SUMS, np.float64)[: 2 * scramblings]
    for r in range(scramblings):
        clear(scratch[r])
    for j in range(len(values)):
        pivot = block[j + 1, MEAN]
        _scrambling_sums(values[j], pivot, weights, first, count, 1 + paired, sums)
        for r in range(scramblings):
            total = scratch[r, 0, TOTAL] = sums[scramblings + r]
            set_mean(scratch[r, j + 1], pivot, sums[r] / total if total else 0.0)
    for r in range(scramblings):
        scratch[r, 0, LOG_SCALE] = block[0, LOG_SCALE]
        merge(into[r], scratch[r])
