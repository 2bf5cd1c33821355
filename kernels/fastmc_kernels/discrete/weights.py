"""Checking weights, plain or as logarithms, and bringing them to a scale near 1."""

import math

from ..maths.exponential import exp
from ..maths.scales import power_of_two_near
from ..runtime.arrays import BLOCK, WIDTH, Floats
from ..runtime.jit import InvalidValueError, inline, kernel
from ..simd.memory import load_until, store_until
from ..simd.operators import any_of, first_lanes, larger, max_of, smaller, splat, sum_of, where
from ..simd.trace import Lanes, traced
from ..simd.value import Value


@inline
def no_weight(in_logs: bool) -> float:
    return -math.inf if in_logs else 0.0


@traced
def is_invalid(x: Value, nothing: Value) -> Lanes:
    return ~((x >= nothing) & (x < math.inf))


@traced
def unit_for(peak: Value) -> Lanes:
    """The power of two that brings a plain weight near 1."""
    return 1 / power_of_two_near(smaller(peak, 2.0**1022))


@inline
def reference_for(weights: Floats, in_logs: bool) -> float:
    """What `scaled` needs. Raises if a weight is NaN, infinite or negative, or if all are zero."""
    nothing = no_weight(in_logs)
    peaks, invalid = splat(nothing), splat(False)
    for i in range(0, weights.size, WIDTH):
        x = load_until(weights, i, weights.size, nothing)
        peaks, invalid = larger(peaks, x), invalid | is_invalid(x, nothing)
    peak = float(max_of(peaks))
    if any_of(invalid) or peak == nothing:
        raise InvalidValueError("weights must be finite, not negative, and not all zero")
    return peak if in_logs else float(unit_for(peak))


@inline
def scaled(weights: Floats, i: int, in_logs: bool, reference: float) -> Lanes:
    """The weights from i, and zeros past the end. Plain ones are scaled exactly."""
    if in_logs:
        inside = first_lanes(weights.size - i)
        return where(inside, exp(load_until(weights, i, weights.size, reference) - reference), 0.0)
    return load_until(weights, i, weights.size, 0.0) * reference


@inline
def total_of(weights: Floats, in_logs: bool, reference: float) -> float:
    total = splat(0.0)
    for start in range(0, weights.size, BLOCK):
        part = splat(0.0)
        for i in range(start, min(start + BLOCK, weights.size), WIDTH):
            part += scaled(weights, i, in_logs, reference)
        total += part
    return float(sum_of(total))


@kernel
def normalise(weights: Floats, in_logs: bool, out: Floats) -> None:
    reference = reference_for(weights, in_logs)
    total = total_of(weights, in_logs, reference)
    for i in range(0, weights.size, WIDTH):
        store_until(out, i, weights.size, scaled(weights, i, in_logs, reference) / total)
