"""Sobol points under independent scramblings, as a function of position.

Sample i of a run is point i // SCRAMBLINGS, in Gray-code order, of scrambling i % SCRAMBLINGS.
Each scrambling is a random lower triangular matrix and a digital shift (Matoušek, 1998). A table
has, for each coordinate, DIGITS scrambled direction numbers and then the shift.
"""

import numpy as np

from ..runtime.arrays import ROW, SCRAMBLINGS, WIDTH, Floats, Ints
from ..runtime.jit import helper, kernel
from ..simd.memory import load, on_stack, store
from ..simd.operators import first_bit, last_bit
from ..simd.stages import links, sampler
from .stream import MIRROR, STREAM_WORDS, next_words, seek, to_uniform

DIGITS = 52
POSITION = 0
"""The word of the stream in which the engine puts the number of a block's first point."""

_SHIFT, _COLUMNS = DIGITS * SCRAMBLINGS, DIGITS * WIDTH
TABLE_WORDS = _SHIFT + SCRAMBLINGS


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


@kernel
def scramble(key: int, polynomials: Ints, initial: Ints, tables: Ints) -> None:
    stream = on_stack(STREAM_WORDS, np.int64)
    odd, columns = on_stack(DIGITS, np.int64), on_stack(_COLUMNS, np.int64)
    for j in range(len(tables)):
        _extend(polynomials[j], initial[j], odd)
        seek(stream, key, j)
        for lane in range(0, SCRAMBLINGS, WIDTH):
            for k in range(DIGITS):
                store(columns, k * WIDTH, (next_words(stream) | -1 << 63) >> k)
                direction = load(columns, k * WIDTH)
                for digit in range(k):
                    direction ^= load(columns, digit * WIDTH) & -(odd[k] >> (k - digit) & 1)
                store(tables[j], k * SCRAMBLINGS + lane, direction)
            store(tables[j], _SHIFT + lane, next_words(stream))


@sampler
def points(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """The links are the tables."""
    first = stream[POSITION]
    for j in range(len(out)):
        for lane in range(0, SCRAMBLINGS, WIDTH):
            table = links(stage)[j * TABLE_WORDS + lane :]
            word, digits = load(table, _SHIFT) ^ load(stream, MIRROR), first ^ first >> 1
            while digits:
                word ^= load(table, first_bit(digits) * SCRAMBLINGS)
                digits &= digits - 1
            following = first + 1
            for i in range(lane, count, SCRAMBLINGS):
                store(out, j * ROW + i, to_uniform(word))
                word ^= load(table, first_bit(following) * SCRAMBLINGS)
                following += 1
