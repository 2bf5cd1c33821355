from ..simd.operators import fma, where
from ..simd.trace import Lanes
from ..simd.value import Value
from .formulas import by_inversion, pointwise
from .support import zero_where


@by_inversion
def sample(u: Value, low: Value, width: Value) -> Lanes:
    return fma(u, width, low)


@pointwise
def logpdf(x: Value, low: Value, high: Value, level: Value) -> Lanes:
    return zero_where((x < low) | (x > high), where(x == x, level, x))
