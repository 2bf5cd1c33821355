"""The Cauchy density is Student's with one degree of freedom."""

import math

from ..maths.trigonometric import sine_and_cosine
from ..simd.operators import copysign, fma, where
from ..simd.trace import Lanes
from ..simd.value import Value
from .formulas import by_inversion


@by_inversion
def sample(u: Value, loc: Value, scale: Value) -> Lanes:
    """tan(pi (u - 1/2)), with the angle in the tails measured from the pole."""
    offset = abs(u - 0.5)
    central = offset < 0.25
    sine, cosine = sine_and_cosine(math.pi * where(central, offset, 0.5 - offset))
    size = where(central, sine, cosine) / where(central, cosine, sine)
    return fma(copysign(size, u - 0.5), scale, loc)
