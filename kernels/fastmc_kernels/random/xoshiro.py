"""xoshiro256++ (Blackman and Vigna, 2021), seeded by Philox."""

from collections.abc import Sequence

from ..simd.value import Value
from .philox import philox


def _rotate(word: Value, bits: int) -> Value:
    return (word << bits) | (word >> (64 - bits))


def seeded(key: Value, position: Value, generator: Value) -> tuple[Value, ...]:
    """The state of one of the generators at a position."""
    return *philox(key, position, generator * 2), *philox(key, position, generator * 2 + 1)


def advance(state: Sequence[Value]) -> tuple[Value, tuple[Value, ...]]:
    """The next output, and the state after it."""
    a, b, c, d = state
    ac, bd = a ^ c, b ^ d
    return _rotate(a + d, 23) + a, (a ^ bd, b ^ ac, ac ^ (b << 17), _rotate(bd, 45))
