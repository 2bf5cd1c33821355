"""Walker's alias method in whole numbers, with one random word for each draw.

The table has a power of two of entries. Each packs a threshold above an alias. A word's top bits
choose the entry, and the rest are compared with the threshold. The masses sum to exactly 2^62,
so a weight of zero has no word that leads to it.
"""

import numpy as np

from ..arrays import CHUNK, WIDTH, Floats, Ints
from ..jit import kernel
from ..random.stream import STREAM_WORDS, next_words, seek
from ..simd.memory import gather, on_stack, store_until
from ..simd.operators import first_bit, where
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import Value
from ..threads import Threaded

MASS_BITS = 62


@kernel
def build(probabilities: Floats, table: Ints, order: Ints) -> None:
    """Fill `table`, using `order`, which is one longer, as scratch."""
    size, bits = table.size, first_bit(table.size)
    full = 1 << (MASS_BITS - bits)
    missing = 1 << MASS_BITS
    for i in range(probabilities.size):
        table[i] = int(probabilities[i] * 2.0**MASS_BITS)
        missing -= table[i]
    for i in range(probabilities.size, size):
        table[i] = 0
    # Rounding leaves the total a little off. Share that in proportion, and the rest to the largest.
    excess, largest, most = missing / 2.0**MASS_BITS, 0, 0
    for i in range(probabilities.size):
        share = int(table[i] * excess)
        table[i] += share
        missing -= share
        if table[i] > most:
            largest, most = i, table[i]
    table[largest] += missing

    # Light entries are listed from the front and heavy ones from the back.
    lights, heavy = 0, size
    for i in range(size):
        order[lights] = order[heavy] = i
        is_light = table[i] < full
        lights += is_light
        heavy -= not is_light

    # Top up each light entry from the current heavy one. A heavy one that has become light is
    # topped up from the next.
    position, heavy = 0, heavy + 1
    donor = order[heavy]
    left = table[donor]
    while position < lights:
        light = order[position]
        mass = table[light]
        table[light] = mass << bits | donor
        left -= full - mass
        position += 1
        while left < full:
            heavy += 1
            spent, donor = donor, order[heavy]
            table[spent] = left << bits | donor
            left += table[donor] - full
    for position in range(heavy, size + 1):  # these are exactly full: their own aliases
        table[order[position]] = order[position]


@traced
def look_up(table: Memory, bits: Value, word: Value) -> Lanes:
    """The index that a random word stands for."""
    column = (word >> 1) >> (63 - bits)
    entry = gather(table, column)
    kept = ((word << bits) >> (64 - MASS_BITS)) >> bits < entry >> bits
    return where(kept, column, entry ^ ((entry >> bits) << bits))


@Threaded
def sample(worker: int, first: int, last: int, key: int, table: Ints, out: Ints) -> None:
    stream, bits = on_stack(STREAM_WORDS, np.int64), first_bit(table.size)
    for chunk in range(first, last):
        seek(stream, key, chunk)
        end = min((chunk + 1) * CHUNK, out.size)
        for i in range(chunk * CHUNK, end, WIDTH):
            store_until(out, i, end, look_up(table, bits, next_words(stream)))
