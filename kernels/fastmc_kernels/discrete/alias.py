"""Walker's alias method in whole numbers, with one random word for each draw.

The table has a power of two of entries. Each packs a threshold above an alias. A word's top bits
choose the entry, and the rest are compared with the threshold. The masses are parts of 2^62,
and a weight of zero has no word that leads to it.
"""

import numpy as np

from ..arrays import BLOCK, CHUNK, WIDTH, Array, Floats, Ints
from ..jit import kernel
from ..random.stream import STREAM_WORDS, next_words, seek
from ..simd.memory import gather, on_stack, store_until
from ..simd.operators import first_bit, lane_numbers, splat, sum_of, where
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import Value, to_word
from ..threads import Threaded
from .weights import reference_for, scaled, total_of

MASS_BITS = 62
MOST_WEIGHTS = 2**30
"""With more, the rounding of all the masses could add up to a whole entry."""

_ORDER = BLOCK + 1
_at = np.uint64  # an unsigned index is not checked for counting from the end


@traced
def _mass(probability: Value, shortfall: Value) -> Lanes:
    return to_word(probability * 2.0**MASS_BITS) + to_word(probability * shortfall)


@kernel
def measure(weights: Floats, in_logs: bool) -> tuple[float, float, float]:
    """The weights' reference and total, and how far rounding leaves their masses short."""
    reference = reference_for(weights, in_logs)
    total, masses = total_of(weights, in_logs, reference), splat(0)
    for i in range(0, weights.size, WIDTH):
        masses += _mass(scaled(weights, i, in_logs, reference) / total, 0.0)
    return reference, total, float((1 << MASS_BITS) - sum_of(masses))


@kernel
def settle(table: Ints, indices: Ints, order: Ints) -> None:
    """Top up light entries from heavy ones until either run out. `order` is scratch, one longer.

    Until an entry is settled it holds the complement of its mass, so it is negative.
    """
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
def build_blocks(
    worker: int,
    first: int,
    last: int,
    weights: Floats,
    in_logs: bool,
    reference: float,
    total: float,
    shortfall: float,
    probabilities: Floats,
    table: Ints,
) -> None:
    """Most entries can be settled within a block, in cache and on any thread.

    Each block takes an equal share of the weights, and fills up with the table's padding.
    """
    indices, order = on_stack(BLOCK, np.int64), on_stack(_ORDER, np.int64)
    count = min(BLOCK, table.size)
    blocks = table.size // count
    for block in range(first * (CHUNK // BLOCK), min(last * (CHUNK // BLOCK), blocks)):
        start, end = weights.size * block // blocks, weights.size * (block + 1) // blocks
        for i in range(start, end, WIDTH):
            probability = scaled(weights, i, in_logs, reference) / total
            store_until(probabilities, i, end, probability)
            store_until(table, i, end, ~_mass(probability, shortfall))
            store_until(indices, i - start, end - start, lane_numbers(i))
        padding = weights.size + block * count - end
        for i in range(end - start, count):
            indices[_at(i)], table[_at(padding + i)] = padding + i, ~0
        settle(table, indices[:count], order)


@kernel
def settle_rest(table: Ints, indices: Ints, order: Ints) -> None:
    settle(table, indices, order)
    for index in indices:
        if table[index] < 0:  # full but for rounding: its own alias
            table[index] = index


@traced
def look_up(table: Memory, bits: Value, word: Value) -> Lanes:
    """The index that a random word stands for."""
    column = (word >> 1) >> (63 - bits)
    entry = gather(table, column)
    kept = ((word << bits) >> (64 - MASS_BITS)) >> bits < entry >> bits
    return where(kept, column, entry ^ ((entry >> bits) << bits))


@Threaded
def sample(worker: int, first: int, last: int, key: int, table: Ints, out: Array) -> None:
    stream, bits = on_stack(STREAM_WORDS, np.int64), first_bit(table.size)
    for chunk in range(first, last):
        seek(stream, key, chunk)
        end = min((chunk + 1) * CHUNK, out.size)
        for i in range(chunk * CHUNK, end, WIDTH):
            store_until(out, i, end, look_up(table, bits, next_words(stream)))
