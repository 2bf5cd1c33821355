"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): random bits as a function of position."""

from collections.abc import Iterator

from ..simd.trace import traced
from ..simd.value import Value

_LOW = 2**32 - 1


def philox_rounds(key: Value, low: Value, high: Value) -> Iterator[tuple[Value, Value]]:
    """The 128 bits after each round. Each word holds two 32-bit words, the first one low."""
    key0, key1 = key & _LOW, key >> 32
    a, b, c, d = low & _LOW, low >> 32, high & _LOW, high >> 32
    for _ in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = (
            (second >> 32) ^ b ^ key0,
            second & _LOW,
            (first >> 32) ^ d ^ key1,
            first & _LOW,
        )
        key0, key1 = (key0 + 0x9E3779B9) & _LOW, (key1 + 0xBB67AE85) & _LOW
        yield a | (b << 32), c | (d << 32)


@traced
def philox(key: Value, low: Value, high: Value) -> tuple[Value, Value]:
    """Map a 128-bit counter to 128 bits."""
    return list(philox_rounds(key, low, high))[-1]
