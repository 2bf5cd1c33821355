"""A chunk's stream: one generator for each lane, and the basic variates made from it.

For antithetic pairs a stream is replayed with its mirror word set. `uniform` then gives 1 - u and
`normal_pair` gives -z. Samplers that reject use `next_words` directly and so repeat themselves,
which keeps the two halves of every pair in step.
"""

import math
from collections.abc import Callable

from ..maths.exponential import log_of_normal
from ..maths.trigonometric import flip_sign, sine_and_cosine
from ..runtime.arrays import WIDTH
from ..simd.memory import load, store
from ..simd.operators import lane_numbers, sqrt, where
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import Value, as_float, broadcast
from .xoshiro import advance, seeded

MIRROR = 4 * WIDTH
STREAM_WORDS = 5 * WIDTH


@traced
def seek(stream: Memory, key: Value, chunk: Value) -> None:
    """Put a stream at the start of a chunk."""
    for i, word in enumerate(seeded(key, broadcast(chunk), lane_numbers(key * 0))):
        store(stream, i * WIDTH, word)
    store(stream, MIRROR, key * 0)


def step(stream: Memory, get: Callable[..., Value], put: Callable[..., None]) -> Value:
    """Advance the generators that `get` and `put` reach: all the lanes, or one."""
    output, state = advance([get(stream, i * WIDTH) for i in range(4)])
    for i, word in enumerate(state):
        put(stream, i * WIDTH, word)
    return output


@traced
def next_words(stream: Memory) -> Value:
    return step(stream, load, store)


@traced
def to_uniform(word: Value) -> Value:
    """The midpoint of one of 2^52 equal parts of (0, 1): never 0 or 1, and 1 - u is exact."""
    return as_float((word >> 12) | 0x3FF0000000000000) - (1 - 2.0**-53)


@traced
def to_normal_pair(first: Value, second: Value) -> tuple[Value, Value]:
    """Box-Muller. The least uniform cuts the radius off at 8.57.

    The angle is drawn within a quarter turn, and two spare bits choose the quarter.
    """
    radius = sqrt(-2 * log_of_normal(to_uniform(first)))
    sine, cosine = sine_and_cosine((to_uniform(second) - 0.5) * (math.pi / 2))
    x, y, swap = flip_sign(radius * cosine, second << 63), radius * sine, second & 2 == 0
    return where(swap, x, y), where(swap, y, x)


@traced
def uniform(stream: Memory) -> Lanes:
    return to_uniform(next_words(stream) ^ load(stream, MIRROR))


@traced
def normal_pair(stream: Memory) -> tuple[Value, Value]:
    x, y = to_normal_pair(next_words(stream), next_words(stream))
    mirror = load(stream, MIRROR)
    return flip_sign(x, mirror), flip_sign(y, mirror)
