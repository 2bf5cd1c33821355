"""Checking weights and scaling them to sum to one."""

import math

from .arrays import BLOCK, WIDTH, Floats
from .jit import InvalidValueError, helper, kernel
from .maths.exponential import exp
from .simd.memory import load_until, store_until
from .simd.operators import any_of, larger, max_of, splat, sum_of
from .simd.trace import Lanes, traced
from .simd.value import Value, choose
from .sums.summary import power_of_two_near


@helper
def peak_of(weights: Floats, in_logs: bool) -> float:
    """The largest weight, checked: none may be NaN, infinite or negative."""
    nothing = -math.inf if in_logs else 0.0
    peak, invalid = splat(nothing), splat(False)
    for i in range(0, weights.size, WIDTH):
        x = load_until(weights, i, weights.size, nothing)
        peak, invalid = larger(peak, x), invalid | ~((x >= nothing) & (x < math.inf))
    if any_of(invalid):
        raise InvalidValueError
    return float(max_of(peak))


@traced
def relative(x: Value, in_logs: Value, reference: Value) -> Lanes:
    """A weight on a scale where the largest is near 1. `reference` is from `reference_for`."""
    return choose(in_logs, lambda: exp(x - reference), lambda: x * reference)


@helper
def reference_for(peak: float, in_logs: bool) -> float:
    """Raises if there is no mass. Plain weights are scaled by a power of two, which is exact."""
    if peak == (-math.inf if in_logs else 0.0):
        raise InvalidValueError
    return peak if in_logs else 1 / power_of_two_near(min(peak, 2.0**1022))


@kernel
def normalise(weights: Floats, in_logs: bool, out: Floats) -> None:
    size, nothing = weights.size, -math.inf if in_logs else 0.0
    reference, total = reference_for(peak_of(weights, in_logs), in_logs), splat(0.0)
    for start in range(0, size, BLOCK):
        part = splat(0.0)
        for i in range(start, min(start + BLOCK, size), WIDTH):
            x = relative(load_until(weights, i, size, nothing), in_logs, reference)
            store_until(out, i, size, x)
            part += x
        total += part
    divisor = sum_of(total)
    for i in range(0, size, WIDTH):
        store_until(out, i, size, load_until(out, i, size, 0.0) / divisor)
