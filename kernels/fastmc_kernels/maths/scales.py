"""Powers of two near a number, by which it can be scaled exactly."""

from ..simd.operators import larger
from ..simd.trace import Lanes, traced
from ..simd.value import Value, as_float, as_word
from .exponential import LEAST_NORMAL


@traced
def power_of_two_near(x: Value) -> Lanes:
    return larger(as_float(as_word(x) & 0x7FF0000000000000), LEAST_NORMAL)
