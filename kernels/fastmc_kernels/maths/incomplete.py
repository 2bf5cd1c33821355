"""The regularised incomplete gamma and beta functions: shapes and a point in, both tails out.

A gamma law is a beta law with one infinite shape, so one set of formulas serves both. They find the
tail on the point's own side of the mean, as a multiple of the kernel. That is the density
of w, which is log(x) for a gamma and log(x / (1 - x)) for a beta.
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import WIDTH
from ..simd.control import either, iterate
from ..simd.operators import fma, larger, smaller, sqrt, where
from ..simd.trace import Lanes
from ..simd.value import FLOAT, Value, lane, patch, to_word, unify, vector_of
from .exponential import exp, expm1, log, log1p
from .saddle import TINY, deviance, log_peak, log_rising_rest, near_deviance

SMALL_SHAPE = 0.1
"""Below this the near tail can be so close to 1 that the other needs a series of its own."""

_LARGE_SHAPES, _NODES, _DROP = 1500.0, 24, 44.0
"""With both shapes that large, the density is integrated until it has dropped by exp(_DROP)."""

_REACH = 3.0
"""How far past the mean the lower fraction is used. Further on, its denominators can vanish."""

Logarithm = Callable[[], Value]


class Found(NamedTuple):
    """`slope` and `bend` are the first and second derivatives of `log_kernel` in w."""

    is_lower: Value
    log_near: Value
    log_kernel: Value
    slope: Value
    bend: Value

    @property
    def tails(self) -> tuple[Value, Value]:
        near, far = exp(self.log_near), 0 - expm1(self.log_near)
        return where(self.is_lower, near, far), where(self.is_lower, far, near)


class _Side(NamedTuple):
    """The lower tail of a beta (a, b) at x = 1 - y, where z = b x and slope = a y - b x."""

    a: Value
    b: Value
    x: Value
    y: Value
    z: Value
    slope: Value

    def by_fraction(self, live: Value) -> Lanes:
        """The kernel over the tail: the continued fraction of DiDonato and Morris (1992), summed
        by Steed's method. Each a + j is divided by a, which may be infinite.
        """
        _, _, x, y, z, slope = self
        r, first, growth = 1 / self.a, slope + 1, y + 1

        def terms(m: Value, before: Value) -> tuple[Value, Value, Value]:
            after, earlier = 1 / fma(2 * m + 1, r, 1.0), fma(m - 1, r, 1.0)
            shared = m * fma(-m, x, z) * before
            numerator = earlier * before * fma(z, r, earlier * x) * shared
            return (
                numerator,
                fma((earlier + r) * after, fma(m, growth, first), fma(shared, r, m)),
                after,
            )

        def step(turn: Value, _: Value, total: Value, *state: Value) -> tuple[Value, ...]:
            change, ratio, before = state
            numerator, denominator, after = terms(turn + 1, before)
            part = numerator * ratio
            ratio = 1 / (denominator + part)
            change = -(change * part) * ratio
            return abs(change) > 1e-16 * abs(total), total + change, change, ratio, after

        before = 1 / (1 + r)
        numerator, denominator, after = terms(unify(1.0, like=r)[0], before)
        ratio = 1 / denominator
        change = numerator * ratio
        start = fma(first, before, change), change, ratio, after
        return iterate(step, start, live, 1000)[0]

    def by_quadrature(self, live: Value) -> Lanes:
        """The same, by Gauss-Legendre quadrature from x down to x - x y `length`."""
        x, y = self.x, self.y
        a, b = (where(shape < math.inf, shape - 1, 1.0) for shape in self[:2])
        half, bend = 0.5 * (self.slope + (x - y)), sqrt(fma(a * y, y, b * x * x))
        size = larger(half, bend)
        half, bend = half / size, bend / size
        length = _DROP / size / (half + sqrt(fma(half, half, 0.5 * _DROP * bend * bend)))
        rule = np.array(np.polynomial.legendre.leggauss(_NODES))[:, : _NODES // 2]
        tables = [
            x.derive(vector_of(FLOAT)([*row, *[0.0] * (WIDTH - len(row))])) for row in rule.tolist()
        ]

        def step(turn: Value, live: Value, total: Value) -> tuple[Value, Value]:
            node, weight = (lane(table, to_word(turn - 1)) for table in tables)
            for s in (length * (0.5 + 0.5 * node), length * (0.5 - 0.5 * node)):
                drop = near_deviance(a, -s * y * a) + near_deviance(b, s * x * b)
                total = fma(weight, exp(-fma(2 * half * size, s, drop)), total)
            return live, total

        return 2 / (length * iterate(step, [0.0], live, _NODES // 2)[0])

    def by_series(self, live: Value, log_z: Value) -> Lanes:
        """The log of the tail, for a small a."""

        def step(n: Value, _: Value, total: Value, term: Value) -> tuple[Value, ...]:
            term = term * fma(n, self.x, -self.z) / n
            return abs(term) > 1e-17, total + term / (self.a + n), term

        total = iterate(step, [0.0, 1.0], live, 100)[0]
        return fma(self.a, log_z, log_leading(self.a, self.b)) + log1p(self.a * total)

    def log_tail(self, live: Value, log_kernel: Value, log_z: Logarithm) -> Lanes:
        is_small, is_large = self.a < SMALL_SHAPE, smaller(self.a, self.b) > _LARGE_SHAPES
        live = live & (log_kernel > -math.inf)
        ratio = either(
            is_large,
            lambda: self.by_quadrature(live & is_large),
            lambda: self.by_fraction(live & ~is_large & ~is_small),
        )
        usual = where(log_kernel > -math.inf, log_kernel - log(ratio), -math.inf)
        return smaller(
            patch(usual, is_small, lambda: self.by_series(live & is_small, log_z())), 0.0
        )


def log_leading(a: Value, b: Value) -> Lanes:
    """The log of the lower tail over (b x)^a, as x tends to 0, for a small a."""
    return log_rising_rest(b, a) - log_rising_rest(a * 0 + 1, a)


def _side(is_lower: Value, lower: tuple[Lanes, ...], upper: tuple[Lanes, ...]) -> _Side:
    return _Side(*(where(is_lower, *pair) for pair in zip(lower, upper, strict=True)))


class GammaIntegral:
    def __init__(self, a: Value) -> None:
        self.a, self.log_peak = a, log_peak(a)

    def log_kernel(self, x: Value, log_x: Logarithm, gap: Value) -> Lanes:
        kernel = self.log_peak - deviance(self.a, x, gap, log_x)
        return where(x < math.inf, kernel, -math.inf)

    def at(self, x: Value, log_x: Logarithm, live: Value, gap: Value | None = None) -> Found:
        """`gap` is x - a."""
        a, gap = self.a, x - self.a if gap is None else gap
        is_lower, kernel = gap < _REACH, self.log_kernel(x, log_x, gap)
        side = _side(is_lower, (a, math.inf, 0.0, 1.0, x, -gap), (math.inf, a, 1.0, 0.0, a, gap))
        return Found(is_lower, side.log_tail(live, kernel, log_x), kernel, -gap, -x)


class Share(NamedTuple):
    """x and y = 1 - x. The smaller is exact, unless it is tiny, and then their logs tell more."""

    x: Value
    y: Value
    log_x: Logarithm
    log_y: Logarithm

    @classmethod
    def of(cls, x: Value) -> "Share":
        return cls(x, 1 - x, lambda: log(x), lambda: log1p(-x))

    @classmethod
    def of_odds(cls, odds: Value, log_odds: Logarithm) -> "Share":
        is_low = odds < 1
        least = where(is_low, odds, 1 / odds)
        large = 1 / (1 + least)
        x, y = where(is_low, least * large, large), where(is_low, large, least * large)

        def logarithm(part: Value, sign: float) -> Logarithm:
            return lambda: patch(log(part), part < TINY, lambda: sign * log_odds())

        return cls(x, y, logarithm(x, 1.0), logarithm(y, -1.0))


class BetaIntegral:
    def __init__(self, a: Value, b: Value) -> None:
        self.a, self.b, self._total = a, b, smaller(a + b, sys.float_info.max)
        self.log_peak = log_peak(a) + log_peak(b) - log_peak(self._total)

    @property
    def log_beta(self) -> Lanes:
        def part(own: Value, other: Value) -> Lanes:
            ratio = other / own
            return own * patch(log1p(ratio), ratio > 1 / TINY, lambda: log(other) - log(own))

        return -(self.log_peak + part(self.a, self.b) + part(self.b, self.a))

    def _slope(self, x: Value, y: Value) -> Lanes:
        """a y - b x, with one rounding."""
        a, b, product = self.a, self.b, self.b * x
        lost = where(x < y, a * ((1 - y) - x), -b * ((1 - x) - y))
        return fma(a, y, -product) + (lost - fma(b, x, -product))

    def log_kernel(self, share: Share) -> Lanes:
        slope = self._slope(share.x, share.y)

        def part(shape: Value, x: Value, gap: Value, log_x: Logarithm) -> Lanes:
            mean = fma(self.a, x, self.b * x)
            return deviance(shape, mean, gap, lambda: log_x() + log(self._total), x < TINY)

        below = part(self.a, share.x, -slope, share.log_x)
        return self.log_peak - below - part(self.b, share.y, slope, share.log_y)

    def at(self, share: Share, live: Value) -> Found:
        a, b, (x, y, log_x, log_y) = self.a, self.b, share
        slope, kernel = self._slope(x, y), self.log_kernel(share)
        is_lower = slope > _REACH * (x - y)
        side = _side(is_lower, (a, b, x, y, b * x, slope), (b, a, y, x, a * y, -slope))
        near = side.log_tail(live, kernel, lambda: either(is_lower, log_x, log_y) + log(side.b))
        return Found(is_lower, near, kernel, slope, -self._total * x * y)
