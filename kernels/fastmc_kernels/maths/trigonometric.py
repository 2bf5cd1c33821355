"""Circular functions."""

import math

from ..simd.operators import copysign, fma, polynomial, where
from ..simd.trace import Lanes, traced
from ..simd.value import Value, as_float, as_word, libm
from . import coefficients
from .exponential import ROUNDER

HALF_PI = (math.pi / 2, 6.123233995736766e-17, -1.4973849048591698e-33)
"""Three floats whose sum is pi / 2 to 160 bits."""

_REDUCIBLE = 2.0**30


def sine_and_cosine(r: Value) -> tuple[Value, Value]:
    """For |r| up to pi / 4."""
    square = r * r
    sine = fma(r * square, polynomial(square, coefficients.SIN), r)
    return sine, polynomial(square, (1.0, -0.5, *coefficients.COS))


def flip_sign(x: Value, word: Value) -> Value:
    """Negate x where the top bit of `word` is set."""
    return as_float(as_word(x) ^ (word & 2**63))


def _quadrant(x: Value) -> tuple[Value, Value, Value]:
    """The number of quarter turns in |x|, and the sine and cosine of what is left."""
    r = abs(x)
    rounded = fma(r, 2 / math.pi, ROUNDER)
    turns = rounded - ROUNDER
    for part in HALF_PI:
        r = fma(turns, -part, r)
    return as_word(rounded), *sine_and_cosine(r)


@traced
def sin(x: Value) -> Lanes:
    turns, sine, cosine = _quadrant(x)
    result = flip_sign(where(turns & 1 == 0, sine, cosine), (turns << 62) ^ as_word(x))
    return libm("sin", result, abs(x) > _REDUCIBLE, x)


@traced
def cos(x: Value) -> Lanes:
    turns, sine, cosine = _quadrant(x)
    result = flip_sign(where(turns & 1 == 0, cosine, sine), (turns + 1) << 62)
    return libm("cos", result, abs(x) > _REDUCIBLE, x)


@traced
def tan(x: Value) -> Lanes:
    turns, sine, cosine = _quadrant(x)
    even = turns & 1 == 0
    result = flip_sign(where(even, sine, -cosine) / where(even, cosine, sine), as_word(x))
    return libm("tan", result, abs(x) > _REDUCIBLE, x)


@traced
def atan(x: Value) -> Lanes:
    """Measured from whichever of 0, pi / 4 and pi / 2 leaves a tangent of at most 1/2."""
    size = abs(x)
    low, high = size < 0.5, size > 2
    t = where(low, size, where(high, -1.0, size - 1)) / where(low, 1.0, where(high, size, size + 1))
    origin = where(low, 0.0, where(high, 1.0, 0.5))
    square = t * t
    rest = fma(t * square, polynomial(square, coefficients.ATAN), origin * HALF_PI[1])
    return copysign(fma(origin, HALF_PI[0], t + rest), x)
