"""A truncated normal, drawn by rejection as in Robert (1995). About half or more is accepted.

Positions are standardised and measured from the anchor: the point of the interval nearest to the
mean. That keeps their digits however far out the interval is.
"""

import math
from collections.abc import Callable
from typing import Any

from ...maths.exponential import exp, expm1, log, log1p, log_quotient, logaddexp, times_exp
from ...maths.levels import Level
from ...maths.special import HALF_LOG_2_PI, far_score, mills_ratio, normal_quantile
from ...random.source import Source
from ...random.stream import next_words, to_normal_pair, to_uniform
from ...runtime.arrays import Floats, Ints
from ...simd.control import either, iterate
from ...simd.memory import append
from ...simd.operators import clip, fma, sqrt, where
from ...simd.stages import parameters, sampler
from ...simd.trace import Lanes, traced
from ...simd.value import Value, patch
from ..law import BOUND, POSITIVE, REAL, Law, Rule, constant
from ..support import zero_where


@traced
def plan_for(low: Value, high: Value, loc: Value, scale: Value) -> Lanes:
    """The anchor, the signed scale, the standardised ends, and an exponential's rate and mass."""
    anchor, is_around = clip(loc, low, high), (low < loc) & (loc < high)
    left, right = (low - anchor) / scale, (high - anchor) / scale
    half, width = 0.5 * abs(anchor - loc) / scale, right - left
    rate = where(is_around, 0.0, half + where(half > 1e9, half, sqrt(half * half + 1)))
    ends = where(is_around, left, 0.0), where(is_around, right, width)
    return anchor, where(anchor == high, -scale, scale), *ends, rate, -expm1(-rate * width)


@traced
def propose_truncated(first: Value, second: Value, low: Value, high: Value, plan: Lanes) -> Lanes:
    """A candidate from two random words, and whether to accept it."""
    anchor, scale, left, right, rate, mass = plan
    u, wide = to_uniform(first), (rate == 0) & (right - left > 2.5)

    def central() -> Lanes:
        return either(
            wide, lambda: to_normal_pair(first, second)[0], lambda: fma(u, right - left, left)
        )

    z = either(rate > 0, lambda: -log1p(-mass * u) / rate, central)

    def under_density() -> Lanes:
        gap = z - where(rate > 0, 1 / rate, rate)
        return to_uniform(second) < exp(-0.5 * gap * gap)

    accepted = either(wide, lambda: (left <= z) & (z <= right), under_density)
    return clip(fma(z, scale, anchor), low, high), accepted


@sampler
def _sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    low, high, loc, scale = parameters(stage)
    plan, size = plan_for(low, high, loc, scale), 0
    while size < count:
        x, accepted = propose_truncated(next_words(stream), next_words(stream), low, high, plan)
        size = append(out, size, x, accepted)


def _mass(start: Value, width: Value) -> Lanes:
    """The integral of exp(-z (start + z / 2)) for z from 0 to `width`, where start >= 0."""
    fall = width * fma(0.5, width, start)

    def by_series() -> Lanes:
        """Where the difference would cancel. The terms follow Hermite's recurrence."""
        before, term, total = width * 0, width, width
        for n in range(1, 16):
            before, term = term, fma(start, term, width * before) * (width * (-1 / n))
            total = fma(term, 1 / (n + 1), total)
        return total

    difference = fma(-exp(-fall), mills_ratio(start + width), mills_ratio(start))
    return patch(difference, fall < 0.05, by_series)


def _is_near(p: Any) -> Any:
    return ((p.low - p.loc) / p.scale < 1e300) & ((p.loc - p.high) / p.scale < 1e300)


class TruncatedNormal(Law):
    domains = {"low": BOUND, "high": BOUND, "loc": REAL, "scale": POSITIVE}
    defaults = {"loc": 0.0, "scale": 1.0}
    rules = (
        Rule(lambda p: (p.high - p.low) / p.scale > 0, "low must be less than high"),
        Rule(_is_near, "low and high must be within 1e300 times scale of loc"),
    )
    block, searches = staticmethod(_sample), True

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return law.low, law.high

    @constant
    def anchor(self) -> Lanes:
        return clip(self.loc, self.low, self.high)

    @constant
    def start(self) -> Lanes:
        return (self.anchor - self.loc) / self.scale

    @constant
    def sides(self) -> tuple[Value, ...]:
        """The masses below and above the anchor, where the standardised density is 1."""
        widths = self.anchor - self.low, self.high - self.anchor
        return tuple(_mass(abs(self.start), width / self.scale) for width in widths)

    @constant
    def total(self) -> Lanes:
        return self.sides[0] + self.sides[1]

    @constant
    def level(self) -> Lanes:
        return -log(self.total) - log(self.scale)

    def draw(self, source: Source) -> Lanes:
        plan = plan_for(self.low, self.high, self.loc, self.scale)
        return source.until_accepted(
            lambda: propose_truncated(source.word(), source.word(), self.low, self.high, plan)
        )

    def _fall(self, x: Value) -> Lanes:
        z = (x - self.anchor) / self.scale
        return z * fma(0.5, z, self.start)

    def logpdf(self, x: Value) -> Lanes:
        return zero_where((x < self.low) | (x > self.high), self.level - self._fall(x))

    def _log_tails(self, x: Value) -> tuple[Value, Value]:
        is_left, size = x < self.anchor, abs(x - self.anchor) / self.scale
        rest = where(is_left, x - self.low, self.high - x) / self.scale
        outer = log_quotient(_mass(abs(self.start) + size, rest), self.total) - self._fall(x)
        inner = _mass(abs(self.start), size) + where(is_left, *self.sides[::-1])
        inner = log_quotient(inner, self.total)
        return where(is_left, outer, inner), where(is_left, inner, outer)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        below, above = self._log_tails(x)
        return exp(below), exp(above)

    def _guess(self, level: Level) -> Lanes:
        """From the whole normal's quantile, or far out from the exponential that it then is."""
        is_left = where(
            level.is_low,
            level.below * self.total < self.sides[0],
            level.above * self.total > self.sides[1],
        )
        start, end = abs(self.start), where(is_left, self.low, self.high)
        width = abs(end - self.anchor) / self.scale
        cut = log(mills_ratio(start + width)) - width * fma(0.5, width, start)
        outer = logaddexp(where(is_left, level.log_below, level.log_above) + log(self.total), cut)
        log_tail = outer - fma(0.5 * start, start, HALF_LOG_2_PI)
        score = patch(-normal_quantile(exp(log_tail)), log_tail < -31, lambda: far_score(log_tail))
        size = where(start > 1e3, (log(mills_ratio(start)) - outer) / start, score - start)
        x = fma(where(is_left, -size, size), self.scale, self.anchor)

        end = where(level.is_low, self.low, self.high)  # beside which the density is flat
        near = times_exp(self.total, log(level.least) + self._fall(end))
        is_flat = (near * (1 + abs(end - self.loc) / self.scale) < 1e-3) & (abs(end) < math.inf)
        return where(is_flat, fma(where(level.is_low, near, -near), self.scale, end), x)

    def quantile(self, level: Level) -> Lanes:
        """Newton's method on the log of the smaller tail mends the guess."""
        goal = log(level.least)

        def step(_: Value, __: Value, x: Value) -> tuple[Value, Value]:
            tail = where(level.is_low, *self._log_tails(x))
            move = (goal - tail) * times_exp(self.total, tail + self._fall(x))
            moved = fma(where(level.is_low, move, -move), self.scale, x)
            is_inside = (moved >= self.low) & (moved <= self.high) & (abs(moved) < math.inf)
            return is_inside & (abs(goal - tail) > 1e-8), where(is_inside, moved, x)

        return iterate(step, [clip(self._guess(level), self.low, self.high)], goal < 0, 6)[0]


LAW = TruncatedNormal
