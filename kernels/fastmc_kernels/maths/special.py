"""The error function, the normal's tails and quantile, and the log of the gamma function."""

import math

from ..simd.control import iterate
from ..simd.operators import copysign, floor, fma, larger, polynomial, smaller, sqrt, where
from ..simd.trace import Lanes, traced
from ..simd.value import Value, libm, patch
from . import coefficients
from .exponential import LOG_2, exp_of_sum, log, log_of_normal

HALF_LOG_2_PI = 0.9189385332046728
STIRLING_FROM = 8.0


def _erfcx(x: Value) -> Lanes:
    """exp(x^2) erfc(x), for x from 0 to 28."""
    inverse = 1 / (x + 4)
    t = (x - 4) * inverse
    t = fma(fma(-t, x, fma(t + 1, -4.0, x)), inverse, t)  # undo the rounding of x + 4 and x - 4
    series = polynomial(t, coefficients.ERFC)
    inverse = 0.5 / (x + 0.5)
    result = fma(series, inverse, inverse)
    return fma(fma(result, -2 * x, 1.0) + (series - result), inverse, result)


def _upper_tail(x: Value) -> Lanes:
    size = smaller(abs(x), 28.0)
    square = size * size
    return _erfcx(size) * exp_of_sum(-square, fma(-size, size, square))


@traced
def erfc(x: Value) -> Lanes:
    tail = _upper_tail(x)
    return where(x < 0, 2 - tail, tail)


@traced
def erf(x: Value) -> Lanes:
    central = fma(x, polynomial(x * x, coefficients.ERF), x)
    return patch(central, abs(x) > 1, lambda: copysign(1 - _upper_tail(x), x))


def normal_tails(z: Value) -> tuple[Value, Value]:
    """The masses below and above z."""
    near = 0.5 * _upper_tail(z * math.sqrt(0.5))
    return where(z < 0, near, 1 - near), where(z < 0, 1 - near, near)


def mills_ratio(z: Value) -> Lanes:
    """The normal's mass above z over its density there, for z from 0."""

    def asymptotic() -> Lanes:
        terms = [(-1.0) ** k * math.prod(range(1, 2 * k, 2)) for k in range(8)]
        return polynomial(1 / (z * z), terms) / z

    return patch(_erfcx(z * math.sqrt(0.5)) * math.sqrt(math.pi / 2), z > 39, asymptotic)


@traced
def normal_quantile(u: Value) -> Lanes:
    """For u from 2^-53 to 1 - 2^-53, in the variable that Giles (2010) uses for erfinv."""
    w = -log_of_normal(4 * u * (1 - u))
    central = polynomial(w - 3.125, coefficients.NORMAL_QUANTILE)
    ratio = patch(central, w > 6.25, lambda: polynomial(sqrt(w) - 4.25, coefficients.NORMAL_TAIL))
    return (2 * u - 1) * ratio


def far_score(log_tail: Value) -> Lanes:
    """The z above which the normal has this log mass, if that is below -30. By Newton's method."""

    def step(_: Value, live: Value, z: Value) -> tuple[Value, Value]:
        ratio = mills_ratio(z)
        return live, fma(fma(-0.5 * z, z, -log_tail) + (log(ratio) - HALF_LOG_2_PI), ratio, z)

    square = -2 * log_tail - (log(-log_tail) + (LOG_2 + 2 * HALF_LOG_2_PI))
    return iterate(step, [sqrt(square)], log_tail < -30, 3)[0]


@traced
def stirling_remainder(x: Value) -> Lanes:
    """lgamma(x) less Stirling's formula, for x from STIRLING_FROM."""
    inverse = 1 / x
    return inverse * polynomial(inverse * inverse, coefficients.STIRLING)


def _lgamma_by_recurrence(x: Value) -> Lanes:
    """Step from x to within 1/2 of 2, where a polynomial keeps the zeros at 1 and 2 exact."""
    nearest = floor(x + 0.5)
    t = x - nearest
    product = where(nearest == 0, fma(x, x, x), where(nearest == 1, x, 1.0))
    for step in range(2, int(STIRLING_FROM)):
        product = where(nearest > step, product * (t + step), product)
    steps = log(product)
    return fma(t, polynomial(t, coefficients.LGAMMA), where(nearest < 2, 0 - steps, steps))


@traced
def lgamma(x: Value) -> Lanes:
    large = larger(x, STIRLING_FROM)
    result = fma(large - 0.5, log(large) - 1, stirling_remainder(large) + (HALF_LOG_2_PI - 0.5))
    result = patch(result, x < STIRLING_FROM, lambda: _lgamma_by_recurrence(x))
    return libm("lgamma", result, (x <= 0) | (x == math.inf), x)
