"""Sums of exponentials along the rows of an array, relative to each row's largest term.

A partial sum is (peak, top, rest, squares). The terms at the peak are counted apart, in `top`,
so that the others are not lost beside them: the sum is exp(peak) (top + rest). `squares` is the
sum of the squared terms over exp(2 peak), if it was asked for. A NaN makes `rest` NaN.

The unit of work is a piece: up to a chunk of one row. `factors` multiply the terms, or are None.
"""

import math

import numpy as np

from ..maths.exponential import exp, exp_of_usual, factors_of_exp, log, log1p
from ..runtime.arrays import BLOCK, CHUNK, WIDTH, Array, Floats
from ..runtime.jit import InvalidValueError, helper, inline, kernel
from ..runtime.threads import Threaded
from ..simd.control import either
from ..simd.memory import load_until, prefetch, store_until
from ..simd.operators import fma, larger, max_of, splat, sum_of, where
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import Value

PEAK, TOP, REST, SQUARES = range(4)
Partial = tuple[float, float, float, float]


@traced
def terms(x: Memory, factors: Memory | None, i: Value, end: Value) -> tuple[Lanes, Lanes]:
    """Exponents and their factors. A zero factor hides its exponent, whatever that is."""
    exponent = load_until(x, i, end, -math.inf)
    if factors is None:
        return exponent, exponent.derive(exponent.ir.type(1.0))
    factor = load_until(factors, i, end, 0.0)
    return where(factor == 0, -math.inf, exponent), factor


@traced
def absorb(sums: Lanes, peak: Value, term: Lanes) -> Lanes:
    """Add what `terms` gave to (top, rest, the squares of the rest)."""
    (top, rest, squares), (exponent, factor) = sums, term
    at_peak = exponent == peak
    value = where(at_peak, 0.0, factor * exp(exponent - peak))
    return top + where(at_peak, factor, 0.0), rest + value, fma(value, value, squares)


@inline
def _block(x: Array, factors: Array | None, start: int, end: int) -> Partial:
    highest = splat(-math.inf)
    for i in range(start, end, WIDTH):
        highest = larger(highest, terms(x, factors, i, end)[0])
    peak, sums = max_of(highest), (splat(0.0), splat(0.0), splat(0.0))
    for i in range(start, end, WIDTH):
        prefetch(x, i + BLOCK)
        sums = absorb(sums, peak, terms(x, factors, i, end))
    top = sum_of(sums[0]) if peak > -math.inf else 0.0
    return peak, top, sum_of(sums[1]), sum_of(sums[2]) + top


@inline
def _usual_block(x: Array, start: int, so_far: float, squared: bool) -> Partial:
    """A whole block in one pass, shifted by a guess at the peak. `top` is 0 if that will not do.

    It does if the guess was near, and the peak need not be counted apart: if it is below the peak
    `so_far`, or outweighed by the rest.
    """
    shift = larger(so_far, max_of(load_until(x, start, start + WIDTH, 0.0)))
    highest, total, squares = splat(-math.inf), splat(0.0), splat(0.0)
    for i in range(start, start + BLOCK, WIDTH):
        prefetch(x, i + BLOCK)
        exponent = load_until(x, i, i + WIDTH, 0.0)
        series, scale = factors_of_exp(larger(exponent - shift, -350.0))
        highest, total = larger(highest, exponent), fma(series, scale, total)
        if squared:
            squares = fma(series * scale, series * scale, squares)
    peak = max_of(highest)
    unit = exp_of_usual(shift - peak)
    rest = fma(sum_of(total), unit, -1.0)
    usual = -300 < peak - shift < 8 and (rest >= 1 or peak < so_far)
    return peak, 1.0 * usual, rest, sum_of(squares) * unit * unit


@traced
def join(one: Lanes, other: Lanes) -> Lanes:
    first, level = one[PEAK] >= other[PEAK], one[PEAK] == other[PEAK]
    high, low = (
        [where(first, a, b) for a, b in zip(*pair, strict=True)]
        for pair in ((one, other), (other, one))
    )
    shrink = exp(where(level, 0.0, low[PEAK] - high[PEAK]))
    top = high[TOP] + where(level, low[TOP], 0.0)
    rest = fma(low[REST] + where(level, 0.0, low[TOP]), shrink, high[REST])
    return high[PEAK], top, rest, fma(low[SQUARES], shrink * shrink, high[SQUARES])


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
def partial_sum(x: Array, factors: Array | None, start: int, end: int, squared: bool) -> Partial:
    total, misses = (-math.inf, 0.0, 0.0, 0.0), 0
    for position in range(start, end, BLOCK):
        part = (0.0, 0.0, 0.0, 0.0)
        if factors is None and misses < 2 and position + BLOCK <= end:
            if squared:  # each with a loop of its own
                part = _usual_block(x, position, total[PEAK], True)
            else:
                part = _usual_block(x, position, total[PEAK], False)
        if not part[TOP]:
            part, misses = _block(x, factors, position, min(position + BLOCK, end)), misses + 1
        total = part if position == start else join(total, part)
    return total


@Threaded
def sum_pieces(
    worker: int,
    first: int,
    last: int,
    x: Array,
    factors: Array | None,
    length: int,
    squared: bool,
    out: Floats,
) -> None:
    for piece in range(first, last):
        _, start, end = _piece(piece, length)
        _put(out, piece, partial_sum(x, factors, start, end, squared))


@kernel
def join_pieces(pieces: Floats, rows: Floats) -> None:
    each = len(pieces) // len(rows)
    for row in range(len(rows)):
        total = _get(pieces, row * each)
        for piece in range(row * each + 1, (row + 1) * each):
            total = join(total, _get(pieces, piece))
        _put(rows, row, total)


@inline
def log_of_scaled_sum(top: float, rest: float) -> float:
    """log |top + rest|."""
    if abs(rest) < 0.5 * abs(top):
        return float(log1p(rest / top) + (0.0 if top == 1 else log(abs(top))))
    return float(log(abs(top + rest)))


@Threaded
def finish(
    worker: int, first: int, last: int, sums: Floats, signed: bool, logs: Floats, signs: Floats
) -> None:
    """The unit of work is a row. Unless `signed`, a negative sum has no logarithm."""
    for row in range(first, last):
        peak, top, rest, _ = _get(sums, row)
        total = top + rest
        logs[row] = peak + log_of_scaled_sum(top, rest) if signed or total >= 0 else math.nan
        signs[row] = 1.0 if total > 0 else -1.0 if total < 0 else total


@inline
def shift_for(peak: float, top: float, rest: float, in_logs: bool) -> float:
    if in_logs:
        return log_of_scaled_sum(top, rest)
    return 1 / (top + rest) if peak < math.inf else math.nan


@traced
def normalised(gap: Value, shift: Value, in_logs: Value) -> Lanes:
    """From x - peak, and what `shift_for` gave."""
    return either(in_logs, lambda: gap - shift, lambda: exp(gap) * shift)


@inline
def _normalise(x: Array, start: int, end: int, partial: Partial, in_logs: bool, out: Array) -> None:
    peak, top, rest, _ = partial
    shift = shift_for(peak, top, rest, in_logs)
    for i in range(start, end, WIDTH):
        store_until(out, i, end, normalised(load_until(x, i, end, peak) - peak, shift, in_logs))


@Threaded
def normalise_pieces(
    worker: int,
    first: int,
    last: int,
    x: Array,
    length: int,
    sums: Floats,
    in_logs: bool,
    out: Array,
) -> None:
    for piece in range(first, last):
        row, start, end = _piece(piece, length)
        _normalise(x, start, end, _get(sums, row), in_logs, out)


@Threaded
def exponentiate_pieces(
    worker: int, first: int, last: int, x: Array, length: int, pieces: Floats, out: Floats
) -> None:
    """As `sum_pieces`, and keep the terms. With `rescale_pieces`, a softmax takes one exp each."""
    for piece in range(first, last):
        (_, start, end), highest, total = _piece(piece, length), splat(-math.inf), splat(0.0)
        for i in range(start, end, WIDTH):
            highest = larger(highest, load_until(x, i, end, -math.inf))
        peak = max_of(highest)
        top, shift = (1.0, peak) if peak > -math.inf else (0.0, 0.0)
        for i in range(start, end, WIDTH):
            prefetch(x, i + CHUNK)
            term = exp(load_until(x, i, end, -math.inf) - shift)
            store_until(out, i, end, term)
            total += term
        _put(pieces, piece, (peak, top, sum_of(total) - top, 0.0))


@Threaded
def rescale_pieces(
    worker: int, first: int, last: int, length: int, pieces: Floats, sums: Floats, out: Floats
) -> None:
    for piece in range(first, last):
        row, start, end = _piece(piece, length)
        peak, top, rest, _ = _get(sums, row)
        factor = exp(pieces[piece, PEAK] - peak) * shift_for(peak, top, rest, False)
        for i in range(start, end, WIDTH):
            store_until(out, i, end, load_until(out, i, end, 0.0) * factor)


@inline
def _whole_sum(x: Array, start: int, end: int, squared: bool) -> Partial:
    """With the bits that threads would give."""
    total = partial_sum(x, None, start, min(start + CHUNK, end), squared)
    for position in range(start + CHUNK, end, CHUNK):
        total = join(total, partial_sum(x, None, position, min(position + CHUNK, end), squared))
    return total


def effective_size(top: Lanes, rest: Lanes, squares: Lanes) -> Lanes:
    return (top + rest) ** 2 / np.maximum(squares, 1.0)


_effective_size = inline(effective_size)


@kernel
def serial_ess(log_weights: Array) -> float:
    peak, top, rest, squares = _whole_sum(log_weights, 0, log_weights.size, True)
    if not peak + rest < math.inf:
        raise InvalidValueError("a log weight must be finite or -inf")
    return float(_effective_size(top, rest, squares))


@kernel
def serial_sum(x: Array) -> float:
    peak, top, rest, _ = _whole_sum(x, 0, x.size, False)
    return peak + log_of_scaled_sum(top, rest)


@kernel
def serial_sums(rows: Array, out: Array) -> None:
    for row in range(len(rows)):
        out[row] = serial_sum(rows[row])


@kernel
def serial_normalise(x: Array, length: int, in_logs: bool, out: Array) -> None:
    for start in range(0, x.size, length):
        end = start + length
        _normalise(x, start, end, _whole_sum(x, start, end, False), in_logs, out)
