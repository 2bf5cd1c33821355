"""The pieces of Loader's (2000) saddle-point form of gamma, beta and counting densities.

x^a exp(-x) / Gamma(a) is exp(log_peak(a) - deviance(a, x)). Neither term is large where the result
matters, so nothing cancels, however large a is.
"""

import functools
import math
from collections.abc import Callable

from ..simd.control import either
from ..simd.operators import fma, larger, polynomial, smaller, where
from ..simd.trace import Lanes
from ..simd.value import Value, patch
from . import coefficients
from .exponential import log, log1p, log_of_normal, times_log
from .special import HALF_LOG_2_PI, STIRLING_FROM, lgamma, stirling_remainder

TINY = 1e-290
"""A product below this may have lost digits to underflow, so its logarithm is used."""


def log_peak(a: Value) -> Lanes:
    """log(a^a exp(-a) / Gamma(a))."""
    logarithm = log(a)
    large = fma(0.5, logarithm, -HALF_LOG_2_PI) - stirling_remainder(larger(a, STIRLING_FROM))
    return patch(large, a < STIRLING_FROM, lambda: a * (logarithm - 1) - lgamma(a))


def near_deviance(a: Value, gap: Value) -> Lanes:
    """gap - a log(1 + gap / a), for a gap from -0.29 a to 0.41 a."""
    s = 0.25 * gap / fma(0.25, gap, 0.5 * a)
    return s * fma(-a * (s * s), polynomial(s * s, coefficients.LOG), gap)


def deviance(
    a: Value,
    x: Value,
    gap: Value,
    log_x: Callable[[], Value] | None = None,
    is_lost: Value | None = None,
) -> Lanes:
    """x - a - a log(x / a). `gap` is x - a, which the caller may know better.

    `log_x` is called on where x is tiny, or `is_lost`.
    """

    def far() -> Lanes:
        ratio = x / a
        is_rare = ~((smaller(ratio, x) > TINY) & (ratio < 1 / TINY))
        is_rare = is_rare if is_lost is None else is_rare | is_lost
        rare = log_x or functools.partial(log, x)
        return fma(-a, patch(log_of_normal(ratio), is_rare, lambda: rare() - log(a)), gap)

    return either((gap > -0.29 * a) & (gap < 0.41 * a), lambda: near_deviance(a, gap), far)


def log_poisson(k: Value, mean: Value, gap: Value) -> Lanes:
    """log(mean^k exp(-mean) / k!) for a whole k, where `gap` is mean - k."""

    def small() -> Lanes:
        log_factorial = k * 0
        for whole in range(2, int(STIRLING_FROM)):
            log_factorial = where(k == whole, math.log(math.factorial(whole)), log_factorial)
        return times_log(k, log(mean)) - mean - log_factorial

    def large() -> Lanes:
        level = fma(0.5, log_of_normal(k), HALF_LOG_2_PI) + stirling_remainder(k)
        return -(level + deviance(larger(k, STIRLING_FROM), mean, gap))

    return either(k < STIRLING_FROM, small, large)


def log_rising_rest(b: Value, a: Value) -> Lanes:
    """lgamma(b + a) - lgamma(b) - a log(b), for a small a, and as exact beside a as floats are."""
    b, excess = smaller(b, 1e20), a * 0
    for k in range(int(STIRLING_FROM)):  # the product of 1 + a / (b + k), less 1
        share = a / (b + k)
        excess = fma(excess, share, excess + share)
    large = b + STIRLING_FROM
    near, far, value, slope = 1 / large, 1 / (large + a), a * 0, a * 0
    for coefficient in reversed([c for odd in coefficients.STIRLING for c in (odd, 0.0)]):
        value = fma(value, near, coefficient)
        slope = fma(slope, far, value)  # the divided difference of Stirling's remainder
    stirling = (a - 0.5) * log1p(a / large) - near_deviance(large, a) - a * near * far * slope
    shift = where(b > 1, log1p(STIRLING_FROM / b), log(large) - log(b))
    return fma(a, shift, stirling) - log1p(excess)
