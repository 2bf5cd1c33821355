from ..simd.operators import floor, fma, where
from ..simd.trace import Lanes
from ..simd.value import Value
from .formulas import by_inversion, pointwise
from .support import zero_where


@by_inversion
def sample(u: Value, low: Value, width: Value) -> Lanes:
    return fma(u, width, low)


@by_inversion
def sample_single(u: Value) -> Lanes:
    """Multiples of 2^-24 in [0, 1), as rounding to float32 could give 1."""
    return floor(u * 2.0**24) * 2.0**-24


@pointwise
def logpdf(x: Value, low: Value, high: Value, level: Value) -> Lanes:
    return zero_where((x < low) | (x > high), where(x == x, level, x))
