"""Walker's alias method in whole numbers, with one random word for each draw.

The table has a power of two of entries. Each packs a threshold above an alias. A word's top bits
choose the entry, and the rest are compared with the threshold. The masses sum to exactly 2^62,
so a weight of zero has no word that leads to it.
"""

import numpy as np

from ..arrays import BLOCK, CHUNK, WIDTH, Floats, Ints
from ..jit import kernel
from ..random.stream import STREAM_WORDS, next_words, seek
from ..simd.memory import gather, on_stack, store_until
from ..simd.operators import first_bit, where
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import Value
from ..threads import Threaded

MASS_BITS = 62
_ORDER = BLOCK + 1
_at = np.uint64  # an unsigned index is not checked for counting from the end


@kernel
def set_masses(probabilities: Floats, largest: int, table: Ints) -> None:
    """Start a table. Until an entry is settled it holds the complement of its mass, so is negative.

    Rounding leaves the total a little off. That is shared in proportion, with the rest, which is
    less than one unit for each entry, going to the largest.
    """
    missing = 1 << MASS_BITS
    for probability in probabilities:
        missing -= int(probability * 2.0**MASS_BITS)
    excess, missing = float(missing), 1 << MASS_BITS
    for i in range(probabilities.size):
        mass = int(probabilities[i] * 2.0**MASS_BITS) + int(probabilities[i] * excess)
        table[i], missing = ~mass, missing - mass
    for i in range(probabilities.size, table.size):
        table[i] = ~0
    table[largest] -= missing


@kernel
def settle(table: Ints, indices: Ints, order: Ints) -> None:
    """Top up light entries from heavy ones until either run out. `order` is scratch, one longer."""
    bits = first_bit(table.size)
    full, lights, heavy = 1 << (MASS_BITS - bits), 0, indices.size
    for index in indices:  # list the light from the front and the heavy from the back
        order[_at(lights)] = order[_at(heavy)] = index
        is_light = ~table[_at(index)] < full
        lights, heavy = lights + is_light, heavy - (not is_light)
    position, heavy, surplus = 0, heavy + 1, 0
    while heavy <= indices.size:
        donor = order[_at(heavy)]
        surplus += ~table[_at(donor)] - full
        while surplus >= 0 and position < lights:
            light = _at(order[_at(position)])
            mass = ~table[light]
            table[light] = mass << bits | donor
            surplus, position = surplus + mass - full, position + 1
        heavy += 1
        if surplus >= 0 or heavy > indices.size:
            table[_at(donor)] = ~(surplus + full)
            return
        table[_at(donor)] = (surplus + full) << bits | order[_at(heavy)]  # it has become light


@Threaded
def settle_blocks(worker: int, first: int, last: int, table: Ints) -> None:
    """Most entries can be settled among their neighbours, in cache and on any thread."""
    indices, order = on_stack(BLOCK, np.int64), on_stack(_ORDER, np.int64)
    count = min(BLOCK, table.size)
    for start in range(first * CHUNK, min(last * CHUNK, table.size), BLOCK):
        for i in range(count):
            indices[i] = start + i
        settle(table, indices[:count], order)


@kernel
def settle_rest(table: Ints, indices: Ints, order: Ints) -> None:
    settle(table, indices, order)
    for index in indices:
        if table[index] < 0:  # exactly full: its own alias
            table[index] = index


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
