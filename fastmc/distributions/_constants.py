"""Normalising constants, in forms whose terms do not cancel for large parameters."""

import math

from fastmc_kernels.maths.coefficients import STIRLING
from fastmc_kernels.maths.special import HALF_LOG_2_PI, STIRLING_FROM


def stirling_remainder(x: float) -> float:
    """lgamma(x) less Stirling's formula."""
    if x < STIRLING_FROM:
        return math.lgamma(x) - ((x - 0.5) * math.log(x) - x + HALF_LOG_2_PI)
    return sum(c * (1 / x) ** (2 * k + 1) for k, c in enumerate(STIRLING))


def log_rising(x: float, step: float) -> float:
    """lgamma(x + step) - lgamma(x)."""
    if x < STIRLING_FROM:
        return math.lgamma(x + step) - math.lgamma(x)
    remainders = stirling_remainder(x + step) - stirling_remainder(x)
    return (x - 0.5) * math.log1p(step / x) + step * (math.log(x + step) - 1) + remainders


def log_beta(a: float, b: float) -> float:
    return math.lgamma(min(a, b)) - log_rising(max(a, b), min(a, b))
