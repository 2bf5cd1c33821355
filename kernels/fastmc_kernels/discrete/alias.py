"""Walker's alias method in whole numbers, with one random word for each draw.

The table has a power of two of entries. Each packs a threshold above an alias. A word's top bits
choose the entry, and the rest are compared with the threshold. The masses are parts of 2^62,
and a weight of zero has no word that leads to it.
"""

import numpy as np

from ..random.stream import STREAM_WORDS, next_words, seek
from ..runtime.arrays import BLOCK, CHUNK, WIDTH, Array, Floats, Ints
from ..runtime.jit import helper, kernel
from ..runtime.threads import Threaded
from ..simd.memory import gather, on_stack, store_until
from ..simd.operators import first_bit, lane_numbers, splat, sum_of, truncated, where
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import Value
from .weights import reference_for, scaled, total_of

MASS_BITS = 62
MOST_WEIGHTS = 2**30
"""With more, the rounding of all the masses could add up to a whole entry."""

_ORDER = BLOCK + 1
_at = np.uint64  # an unsigned index is not checked for counting from the end


@traced
def _mass(probability: Value, shortfall: Value) -> Lanes:
    return truncated(probability * 2.0**MASS_BITS) + truncated(probability * shortfall)


@kernel
def measure(weights: Floats, in_logs: bool) -> tuple[float, float, float]:
    """The weights' reference and total, and how far rounding leaves their masses short."""
    reference = reference_for(weights, in_logs)
    total, masses = total_of(weights, in_logs, reference), splat(0)
    for i in range(0, weights.size, WIDTH):
        masses += _mass(scaled(weights, i, in_logs, reference) / total, 0.0)
    return reference, total, float((1 << MASS_BITS) - sum_of(masses))


@helper
def _list_by_mass(table: Ints, indices: Ints, full: int, order: Ints, sums: Ints) -> int:
    """List the light entries from the front and the heavy from the back, and count the light.

    Beside a light one is the sum of the deficits before it, and beside a heavy one the sum of the
    surpluses up to its own. The place between the lists gets the whole deficit.
    """
    light, heavy, deficit, surplus = 0, indices.size, 0, 0
    for index in indices:
        excess = ~table[_at(index)] - full
        negative = excess >> 63
        surplus += excess & ~negative
        order[_at(light)], sums[_at(light)] = index, deficit
        order[_at(heavy)], sums[_at(heavy)] = index, surplus
        light, heavy, deficit = (
            light - negative,
            heavy - 1 - negative,
            deficit - (excess & negative),
        )
    sums[light] = deficit
    return light


@helper
def _settle(table: Ints, indices: Ints, order: Ints, sums: Ints) -> None:
    """Top up light entries from heavy ones until either run out, by merging their sums.

    Until an entry is settled it holds the complement of its mass, so it is negative. `order` and
    `sums` are scratch, one longer than `indices`.
    """
    bits = first_bit(table.size)
    full = 1 << (MASS_BITS - bits)
    lights, i, j = _list_by_mass(table, indices, full, order, sums), 0, indices.size
    if lights == indices.size:
        return
    while i < lights < j:
        # Write both the light entry, served by this heavy one, and the heavy one, become light
        # and served by the next. Whichever is premature gets written again.
        mass, left = full + sums[_at(i)] - sums[_at(i + 1)], sums[_at(j)] - sums[_at(i)]
        table[_at(order[_at(i)])] = mass << bits | order[_at(j)]
        table[_at(order[_at(j)])] = (full + left) << bits | order[_at(j - 1)]
        i, j = i + 1 + (left >> 63), j + (left >> 63)
    j = max(j, lights + 1)
    while j > lights + 1 and sums[j] < sums[i]:
        table[order[j]] = (full + sums[j] - sums[i]) << bits | order[j - 1]
        j -= 1
    table[order[j]] = ~(full + sums[j] - sums[i])
    if i < lights:
        table[order[i]] = ~(full + sums[i] - sums[i + 1])


@helper
def _close(table: Ints, indices: Ints) -> None:
    for index in indices:
        if table[index] < 0:  # full but for rounding: its own alias
            table[index] = index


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
    sums, count = on_stack(_ORDER, np.int64), min(BLOCK, table.size)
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
        _settle(table, indices[:count], order, sums)
        if blocks == 1:
            _close(table, indices[:count])


@kernel
def settle_rest(table: Ints, indices: Ints, scratch: Ints) -> None:
    _settle(table, indices, scratch[0], scratch[1])
    _close(table, indices)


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
