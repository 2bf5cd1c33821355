"""Sums of exponentials along the rows of an array, relative to each row's largest term.

A partial sum is (peak, top, rest, squares). The terms at the peak are counted apart, in `top`,
so that the others are not lost beside them: the sum is exp(peak) (top + rest). `squares` is the
sum of the squared terms over exp(2 peak). A NaN makes `rest` NaN.

The unit of work is a piece: up to a chunk of one row. `factors` multiply the terms, or are None.
"""

import math

from .arrays import BLOCK, CHUNK, WIDTH, Array, Floats
from .jit import helper, inline, kernel
from .maths.exponential import exp, log, log1p
from .simd.memory import load_until, prefetch, store_until
from .simd.operators import fma, larger, max_of, splat, sum_of, where
from .simd.trace import Lanes, Memory, traced
from .simd.value import Value
from .threads import Threaded

PEAK, TOP, REST, SQUARES = range(4)
Partial = tuple[float, float, float, float]


@traced
def _terms(x: Memory, factors: Memory | None, i: Value, end: Value) -> tuple[Lanes, Lanes]:
    """Exponents and their factors. A zero factor hides its exponent, whatever that is."""
    exponent = load_until(x, i, end, -math.inf)
    if factors is None:
        return exponent, exponent.derive(exponent.ir.type(1.0))
    factor = load_until(factors, i, end, 0.0)
    return where(factor == 0, -math.inf, exponent), factor


@inline
def _block(x: Array, factors: Array | None, start: int, end: int) -> Partial:
    highest = splat(-math.inf)
    for i in range(start, end, WIDTH):
        highest = larger(highest, _terms(x, factors, i, end)[0])
    peak = max_of(highest)
    top = rest = squares = splat(0.0)
    for i in range(start, end, WIDTH):
        prefetch(x, i + BLOCK)
        exponent, factor = _terms(x, factors, i, end)
        at_peak = exponent == peak
        term = where(at_peak, 0.0, factor * exp(exponent - peak))
        top += where(at_peak, factor, 0.0)
        rest += term
        squares = fma(term, term, squares)
    count = sum_of(top) if peak > -math.inf else 0.0
    return peak, count, sum_of(rest), sum_of(squares) + count


@inline
def _join(one: Partial, other: Partial) -> Partial:
    if one[PEAK] == other[PEAK]:
        return one[0], one[1] + other[1], one[2] + other[2], one[3] + other[3]
    high, low = (one, other) if one[PEAK] > other[PEAK] else (other, one)
    shrink = exp(low[PEAK] - high[PEAK])
    rest = fma(low[TOP] + low[REST], shrink, high[REST])
    return high[PEAK], high[TOP], rest, fma(low[SQUARES], shrink * shrink, high[SQUARES])


@inline
def _piece(piece: int, length: int) -> tuple[int, int, int]:
    """The row of a piece, and where it starts and ends in the flat array."""
    row, part = (piece, 0) if length <= CHUNK else divmod(piece, (length + CHUNK - 1) // CHUNK)
    return row, row * length + part * CHUNK, row * length + min((part + 1) * CHUNK, length)


@inline
def _put(partials: Floats, index: int, partial: Partial) -> None:
    for k in range(4):
        partials[index, k] = partial[k]


@inline
def _get(partials: Floats, index: int) -> Partial:
    row = partials[index]
    return row[PEAK], row[TOP], row[REST], row[SQUARES]


@helper
def partial_sum(x: Array, factors: Array | None, start: int, end: int) -> Partial:
    total = (-math.inf, 0.0, 0.0, 0.0)
    for position in range(start, end, BLOCK):
        part = _block(x, factors, position, min(position + BLOCK, end))
        total = part if position == start else _join(total, part)
    return total


@Threaded
def sum_pieces(
    worker: int, first: int, last: int, x: Array, factors: Array | None, length: int, out: Floats
) -> None:
    for piece in range(first, last):
        _, start, end = _piece(piece, length)
        _put(out, piece, partial_sum(x, factors, start, end))


@kernel
def join_pieces(pieces: Floats, rows: Floats) -> None:
    each = len(pieces) // len(rows)
    for row in range(len(rows)):
        total = _get(pieces, row * each)
        for piece in range(row * each + 1, (row + 1) * each):
            total = _join(total, _get(pieces, piece))
        _put(rows, row, total)


@inline
def log_of_scaled_sum(top: float, rest: float) -> float:
    """log |top + rest|."""
    if abs(rest) < 0.5 * abs(top):
        return float(log1p(rest / top) + (0.0 if top == 1 else log(abs(top))))
    return float(log(abs(top + rest)))


@kernel
def finish(rows: Floats, logs: Floats, signs: Floats) -> None:
    for row in range(len(rows)):
        peak, top, rest, _ = _get(rows, row)
        total = top + rest
        logs[row] = peak + log_of_scaled_sum(top, rest)
        signs[row] = 1.0 if total > 0 else -1.0 if total < 0 else total


@Threaded
def normalise_pieces(
    worker: int,
    first: int,
    last: int,
    x: Array,
    length: int,
    rows: Floats,
    in_logs: bool,
    out: Array,
) -> None:
    for piece in range(first, last):
        row, start, end = _piece(piece, length)
        peak, top, rest, _ = _get(rows, row)
        if in_logs:
            offset = log_of_scaled_sum(top, rest)
            for i in range(start, end, WIDTH):
                store_until(out, i, end, (load_until(x, i, end, peak) - peak) - offset)
        else:
            factor = 1 / (top + rest) if peak < math.inf else math.nan
            for i in range(start, end, WIDTH):
                store_until(out, i, end, exp(load_until(x, i, end, peak) - peak) * factor)
