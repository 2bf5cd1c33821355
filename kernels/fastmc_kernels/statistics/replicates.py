"""A summary for each scrambling of a quasi-Monte Carlo run. Only totals and means are filled in."""

import numpy as np

from ..runtime.arrays import SCRAMBLINGS, WIDTH, Floats
from ..runtime.jit import helper
from ..simd.memory import load_until, on_stack, store
from ..simd.operators import first_lanes, fma, splat, where
from .summary import LOG_SCALE, MEAN, TOTAL, clear, merge, set_mean

_SUMS = 2 * SCRAMBLINGS


@helper
def _lane_sums(
    row: Floats, pivot: float, weights: Floats | None, count: int, halves: int, out: Floats
) -> None:
    """For each scrambling the sum of w (x - pivot), and after those the sums of w."""
    length = count // halves
    for lane in range(0, SCRAMBLINGS, WIDTH):
        total = weight = splat(0.0)
        for start in range(0, count, length):
            end = start + length
            for i in range(start + lane, end, SCRAMBLINGS):
                if weights is None:
                    w = where(first_lanes(end - i), 1.0, 0.0)
                else:
                    w = load_until(weights, i, end, 0.0)
                total, weight = fma(w, load_until(row, i, end, pivot) - pivot, total), weight + w
        store(out, lane, total)
        store(out, SCRAMBLINGS + lane, weight)


@helper
def add_replicates(
    values: Floats,
    weights: Floats | None,
    count: int,
    paired: bool,
    scratch: Floats,
    into: Floats,
) -> None:
    """`scratch[0]` is the summary of the same samples, to whose scale `weights` are relative."""
    sums, block, scratch = on_stack(_SUMS, np.float64), scratch[0], scratch[1:]
    for r in range(SCRAMBLINGS):
        clear(scratch[r])
    for j in range(len(values)):
        pivot = block[j + 1, MEAN]
        _lane_sums(values[j], pivot, weights, count, 1 + paired, sums)
        for r in range(SCRAMBLINGS):
            total = scratch[r, 0, TOTAL] = sums[SCRAMBLINGS + r]
            set_mean(scratch[r, j + 1], pivot, sums[r] / total if total else 0.0)
    for r in range(SCRAMBLINGS):
        scratch[r, 0, LOG_SCALE] = block[0, LOG_SCALE]
        merge(into[r], scratch[r])
