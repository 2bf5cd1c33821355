"""Sobol points under independent scramblings, as a function of position.

With r scramblings, sample i of a run is point i // r, of scrambling i % r.
Each scrambling is a random lower triangular matrix and a digital shift (Matoušek, 1998).

A lane must keep its scrambling from one step to the next. So a *period* has the fewest points, a
power of two, whose samples fill whole groups of lanes. Each sample of a period has its own shift,
and the Gray code counts periods. A coordinate's table has DIGITS rows of scrambled direction
numbers, and then those shifts. A row goes on with its own start, so that any lanes can be loaded.
"""

import math

import numpy as np

from ..runtime.arrays import ROW, WIDTH, Floats, Ints
from ..runtime.jit import helper, inline, kernel
from ..simd.memory import load, on_stack, store
from ..simd.operators import first_bit, last_bit
from ..simd.stages import links, sampler
from .stream import MIRROR, STREAM_WORDS, next_words, seek, to_uniform

DIGITS, MOST_SCRAMBLINGS = 52, 256
POSITION = 0
"""The word of the stream in which the engine puts the number of a block's first sample."""

_COLUMNS = DIGITS * WIDTH


@inline
def period_of(scramblings: int) -> int:
    """Return the number of samples in one."""
    period = scramblings
    while period % WIDTH:
        period *= 2
    return period


def table_words(scramblings: int) -> int:
    return DIGITS * (scramblings + WIDTH) + math.lcm(scramblings, WIDTH)


@helper
def _extend(polynomial: int, initial: Ints, odd: Ints) -> None:
    """Sobol's recurrence. Direction number k is odd[k] / 2^(k + 1)."""
    degree = last_bit(polynomial)
    for k in range(DIGITS):
        if degree == 0 or k < degree:
            odd[k] = initial[k] if degree else 1
            continue
        odd[k] = odd[k - degree]
        for back in range(1, degree + 1):
            odd[k] ^= (polynomial >> (degree - back) & 1) * odd[k - back] << back


@helper
def _lay_out(table: Ints, scramblings: int) -> None:
    """Go from the directions and shifts of single points to those of periods."""
    period, row = period_of(scramblings), scramblings + WIDTH
    shifts, size, used = table[DIGITS * row :], scramblings, 0
    while size < period:
        for i in range(size):
            shifts[size + i] = shifts[i] ^ table[used * row + i % scramblings]
        size, used = 2 * size, used + 1
    for k in range(DIGITS):
        for i in range(row):
            table[k * row + i] = table[min(k + used, DIGITS - 1) * row + i % scramblings]


@kernel
def scramble(key: int, scramblings: int, polynomials: Ints, initial: Ints, tables: Ints) -> None:
    stream, row = on_stack(STREAM_WORDS, np.int64), scramblings + WIDTH
    odd, columns = on_stack(DIGITS, np.int64), on_stack(_COLUMNS, np.int64)
    for j in range(len(tables)):
        _extend(polynomials[j], initial[j], odd)
        seek(stream, key, j)
        for lane in range(0, scramblings, WIDTH):
            for k in range(DIGITS):
                store(columns, k * WIDTH, (next_words(stream) | -1 << 63) >> k)
                direction = load(columns, k * WIDTH)
                for digit in range(k):
                    direction ^= load(columns, digit * WIDTH) & -(odd[k] >> (k - digit) & 1)
                store(tables[j], k * row + lane, direction)
            store(tables[j], DIGITS * row + lane, next_words(stream))
        _lay_out(tables[j], scramblings)


@sampler
def points(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """The links are the number of scramblings, the words in a table, and then the tables."""
    scramblings, words = links(stage)[0], links(stage)[1]
    period, row = period_of(scramblings), scramblings + WIDTH
    for start in range(0, min(period, count), WIDTH):
        first, place = divmod(stream[POSITION] + start, period)
        lane = place % scramblings
        for j in range(len(out)):
            table = links(stage)[2 + j * words :]
            word = load(table, DIGITS * row + place) ^ load(stream, MIRROR)
            digits, following = first ^ first >> 1, first + 1
            while digits:
                word ^= load(table, first_bit(digits) * row + lane)
                digits &= digits - 1
            for i in range(start, count, period):
                store(out, j * ROW + i, to_uniform(word))
                word ^= load(table, first_bit(following) * row + lane)
                following += 1
