"""A seed and a count in; 64 random bits out, with no state between one draw and the next.

A trial that gives each place which draws its own stream then needs only a count for each place. The
mixing is that of NASAM (Evensen, 2020), which was designed to pass PractRand on a plain counter.
"""

from ..simd.trace import Lanes, traced
from ..simd.value import Value, as_word


@traced
def keyed_word(seed: Value, count: Value) -> Lanes:
    """`seed` is a uniform, whose bits are taken. `count` is a whole number below 2**52."""
    x = as_word(seed) ^ as_word(count + 2.0**52)
    x = x ^ (x >> 25 | x << 39) ^ (x >> 47 | x << 17)
    for factor in (0x9E6C63D0676A9A99, 0x9E6D62D06F6A9A9B):
        x = x * factor
        x = x ^ (x >> 23) ^ (x >> 51)
    return x
