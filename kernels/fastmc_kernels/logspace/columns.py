"""The sums of `logspace` down the columns of C-ordered matrices, with a column in each lane.

A piece is a strip of up to STRIP columns and DEPTH rows of one matrix. It is read a few rows at a
time, so that memory is read in long runs and each value is still in cache for its second visit.
"""

import math

import numpy as np

from ..runtime.arrays import WIDTH, Array, Floats
from ..runtime.jit import inline
from ..runtime.threads import Threaded
from ..simd.memory import load, load_until, on_stack, store, store_until
from ..simd.operators import larger, splat, where
from .sums import absorb, join, normalised, shift_for, terms

STRIP, DEPTH, _TILE = 512, 1024, 16
_STATE = 4 * STRIP


@inline
def _piece(piece: int, length: int, columns: int) -> tuple[int, int, int, int, int]:
    """Its matrix, its part of the rows, how many parts there are, and its range of columns."""
    strips, parts = (columns + STRIP - 1) // STRIP, (length + DEPTH - 1) // DEPTH
    rest, strip = divmod(piece, strips)
    return rest // parts, rest % parts, parts, strip * STRIP, min((strip + 1) * STRIP, columns)


@Threaded
def sum_pieces(
    worker: int,
    first: int,
    last: int,
    x: Array,
    factors: Array | None,
    length: int,
    columns: int,
    out: Floats,
) -> None:
    """`out` has a partial sum for each matrix, column and part of the rows, in that order."""
    state = on_stack(_STATE, np.float64)
    for piece in range(first, last):
        matrix, part, parts, left, right = _piece(piece, length, columns)
        start, end = (
            matrix * length + part * DEPTH,
            matrix * length + min((part + 1) * DEPTH, length),
        )
        for tile in range(start, end, _TILE):
            rows = range(tile * columns, min(tile + _TILE, end) * columns, columns)
            for j in range(left, right, WIDTH):
                peak = splat(-math.inf)
                for row in rows:
                    peak = larger(peak, terms(x, factors, row + j, row + right)[0])
                sums = splat(0.0), splat(0.0), splat(0.0)
                for row in rows:
                    sums = absorb(sums, peak, terms(x, factors, row + j, row + right))
                top = where(peak > -math.inf, sums[0], 0.0)
                total, k = (peak, top, sums[1], sums[2] + top), 4 * (j - left)
                if tile > start:
                    so_far = (
                        load(state, k),
                        load(state, k + WIDTH),
                        load(state, k + 2 * WIDTH),
                        load(state, k + 3 * WIDTH),
                    )
                    total = join(so_far, total)
                for field in range(4):
                    store(state, k + field * WIDTH, total[field])
        for j in range(right - left):
            target = out[(matrix * columns + left + j) * parts + part]
            for field in range(4):
                target[field] = state[4 * (j - j % WIDTH) + field * WIDTH + j % WIDTH]


@Threaded
def normalise_pieces(
    worker: int,
    first: int,
    last: int,
    x: Array,
    length: int,
    columns: int,
    sums: Floats,
    in_logs: bool,
    out: Array,
) -> None:
    peaks, shifts = on_stack(STRIP, np.float64), on_stack(STRIP, np.float64)
    for piece in range(first, last):
        matrix, part, _, left, right = _piece(piece, length, columns)
        for j in range(right - left):
            peak, top, rest, _ = sums[matrix * columns + left + j]
            peaks[j], shifts[j] = peak, shift_for(peak, top, rest, in_logs)
        for row in range(part * DEPTH, min((part + 1) * DEPTH, length)):
            start, count = (matrix * length + row) * columns + left, right - left
            for j in range(0, count, WIDTH):
                gap = load_until(x, start + j, start + count, 0.0) - load_until(
                    peaks, j, count, 0.0
                )
                shift = load_until(shifts, j, count, 0.0)
                store_until(out, start + j, start + count, normalised(gap, shift, in_logs))
