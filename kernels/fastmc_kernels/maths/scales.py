"""Powers of two near a number, by which it can be scaled exactly."""

from ..runtime.jit import inline
from ..simd.trace import Lanes, traced
from ..simd.value import Value, as_float, as_word
from .exponential import LEAST_NORMAL


@traced
def exponent_of(x: Value) -> Lanes:
    return as_float(as_word(x) & 0x7FF0000000000000)


@inline
def power_of_two_near(x: float) -> float:
    return float(max(exponent_of(x), LEAST_NORMAL))
