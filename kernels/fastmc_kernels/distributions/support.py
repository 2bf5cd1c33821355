"""The edge of a density's support."""

import math

from ..simd.operators import where
from ..simd.trace import Lanes, traced
from ..simd.value import Value
from .formulas import pointwise


@traced
def zero_where(outside: Value, log_density: Value) -> Lanes:
    """Comparisons with NaN are false, so a NaN point keeps its NaN density."""
    return where(outside, -math.inf, log_density)


@traced
def add_log_densities(a: Value, b: Value) -> Lanes:
    """A density of zero times an infinite one is zero."""
    return zero_where((a == -b) & (abs(a) == math.inf), a + b)


@pointwise
def log_indicator(x: Value, low: Value, high: Value) -> Lanes:
    return zero_where((x < low) | (x > high), where(x == x, 0.0, x))
