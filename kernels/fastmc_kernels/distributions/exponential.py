from ..maths.exponential import log_of_normal
from ..simd.trace import Lanes
from ..simd.value import Value
from .formulas import by_inversion, pointwise
from .support import zero_where


def _quantile(u: Value, scale: Value) -> Lanes:
    return -scale * log_of_normal(1 - u)


sample, from_uniform = by_inversion(_quantile), pointwise(_quantile)


@pointwise
def logpdf(x: Value, scale: Value, level: Value) -> Lanes:
    return zero_where(x < 0, level - x / scale)
