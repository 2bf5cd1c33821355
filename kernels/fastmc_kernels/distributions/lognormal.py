from ..maths.exponential import exp, log
from ..simd.trace import Lanes
from ..simd.value import Value
from .formulas import pointwise
from .normal import normal_density
from .support import zero_where


@pointwise
def from_normal(x: Value) -> Lanes:
    return exp(x)


@pointwise
def logpdf(x: Value, mean: Value, sigma: Value, level: Value) -> Lanes:
    logarithm = log(x)
    return zero_where(x <= 0, normal_density(logarithm, mean, sigma, level) - logarithm)
