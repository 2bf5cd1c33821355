"""The hash of a key's terms: for a program's look-ups, and for the tables that they look in."""

from ..random.stream import to_uniform
from ..runtime.arrays import Floats
from ..runtime.jit import kernel
from ..simd.trace import traced
from ..simd.value import Value, as_word

_GOLDEN = 0x9E3779B97F4A7C15


def mixed(earlier: Value, x: Value) -> Value:
    """Return a number between 0 and 1 that depends on all the bits of two others. -0 is 0."""
    word = as_word(x + 0.0) + (as_word(earlier) << 12) + _GOLDEN  # or zero would give zero
    share: Value = to_uniform((word ^ (word >> 32)) * _GOLDEN)
    return share


_mixed = traced(mixed)


@kernel
def hash_rows(keys: Floats, out: Floats) -> None:
    for k in range(len(keys)):
        share = 0.0
        for x in keys[k]:
            share = _mixed(share, x)
        out[k] = share
