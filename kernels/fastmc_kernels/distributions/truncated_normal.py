"""A truncated normal by rejection, as in Robert (1995). About half or more is accepted.

Positions are standardised and measured from the anchor: the point of the interval nearest to the
mean. That keeps their digits however far out the interval is.
"""

import math

from ..maths.exponential import exp, expm1, log1p
from ..random.stream import next_words, to_normal_pair, to_uniform
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import helper
from ..simd.memory import append
from ..simd.operators import clip, fma
from ..simd.stages import parameters, sampler
from ..simd.trace import Lanes, traced
from ..simd.value import Value, choose
from .formulas import pointwise
from .support import zero_where

Plan = tuple[float, float, float, float, float, float]


@helper
def plan_for(loc: float, scale: float, low: float, high: float) -> Plan:
    """The anchor, the signed scale, the standardised ends, and an exponential's rate and mass."""
    anchor = min(max(loc, low), high)
    left, right = (low - anchor) / scale, (high - anchor) / scale
    if low < loc < high:
        return anchor, scale, left, right, 0.0, 0.0
    half, width = 0.5 * abs(anchor - loc) / scale, right - left
    rate = half + (half if half > 1e9 else math.sqrt(half * half + 1))
    return anchor, scale if anchor == low else -scale, 0.0, width, rate, -expm1(-rate * width)


@traced
def propose_truncated(first: Value, second: Value, low: Value, high: Value, plan: Lanes) -> Lanes:
    """A candidate from two random words, and whether to accept it."""
    anchor, scale, left, right, rate, mass = plan
    u, wide = to_uniform(first), (rate == 0) & (right - left > 2.5)

    def central() -> Value:
        return choose(
            wide, lambda: to_normal_pair(first, second)[0], lambda: fma(u, right - left, left)
        )

    z = choose(rate > 0, lambda: -log1p(-mass * u) / rate, central)

    def under_density() -> Lanes:
        gap = z - choose(rate > 0, lambda: 1 / rate, lambda: rate)
        return to_uniform(second) < exp(-0.5 * gap * gap)

    accepted = choose(wide, lambda: (left <= z) & (z <= right), under_density)
    return clip(fma(z, scale, anchor), low, high), accepted


@sampler
def sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    loc, scale, low, high = parameters(stage)
    plan, size = plan_for(loc, scale, low, high), 0
    while size < count:
        x, accepted = propose_truncated(next_words(stream), next_words(stream), low, high, plan)
        size = append(out, size, x, accepted)


@pointwise
def logpdf(
    x: Value, anchor: Value, scale: Value, start: Value, low: Value, high: Value, level: Value
) -> Lanes:
    """`start` is the standardised anchor, and `level` the log density there."""
    z = (x - anchor) / scale
    return zero_where((x < low) | (x > high), fma(-z, fma(0.5, z, start), level))
