"""Quantiles of gamma and beta laws: a level in, the odds and their logarithm w out.

A gamma's "odds" are its value. Both laws are log-concave in w, so Newton's method on the log of a
tail converges from anywhere. Near the root a step is of the fourth order, and two usually do. The
odds are carried beside w, as they keep more digits while they are within the range of floats.
"""

import math
from collections.abc import Callable

from ..simd.control import iterate
from ..simd.operators import clip, fma, larger, smaller, sqrt, where
from ..simd.trace import Lanes
from ..simd.value import Value, patch
from .exponential import LOG_2, exp, expm1, log, log1p
from .incomplete import SMALL_SHAPE, BetaIntegral, Found, GammaIntegral, Share, log_leading
from .levels import Level

_FURTHEST = 3000.0
"""Beyond this w, no quantile made from the odds is a float."""


def _solve(
    at: Callable[[Value, Value, Value], Found], level: Level, guess: Value, low: Value, high: Value
) -> list[Value]:
    is_low, goal = level.is_low, log(level.least)
    low, high = (clip(end, -_FURTHEST, _FURTHEST) for end in (low - 1, high + 1))

    def step(_: Value, live: Value, odds: Value, w: Value) -> tuple[Value, ...]:
        found = at(odds, w, live)
        is_far = found.is_lower ^ is_low
        tail = patch(found.log_near, is_far, lambda: log(-expm1(found.log_near)))
        rate = where(is_low, 1.0, -1.0) * exp(found.log_kernel - tail)
        newton, rest = (goal - tail) / rate, found.slope - rate
        second = 0.5 * rest * newton
        third = fma(rest, rest - rate, found.bend) * newton * newton * (1 / 6)
        size = abs(second) + sqrt(abs(third))
        move = where(size < 0.5, newton * (1 - second + fma(2 * second, second, -third)), newton)
        move = clip(where(move == move, move, 0.0), low - w, high - w)
        spread = size + abs(move)
        is_rough = ~(abs(move) * size * spread * spread < 1e-16 * smaller(1 / abs(rate), 1.0))
        more = (is_rough | (abs(move) > 1)) & (abs(move) > where(abs(w) < 700, 4e-16, 1e-12))
        moved = fma(odds, expm1(move), odds)
        is_fresh = (abs(move) > 0.5) | (abs(w) > 700)
        return more, patch(moved, is_fresh, lambda: exp(w + move)), w + move

    w = clip(where(guess == guess, guess, 0.0), low, high)
    return iterate(step, [exp(w), w], level.below > 0, 100)


def _from_end(a: Value, b: Value, log_mass: Value, leading: Value) -> Lanes:
    """The log of b times the odds at which the tail's leading term has a mass. It is a bound."""
    return (log_mass - patch(leading, a < SMALL_SHAPE, lambda: log_leading(a, b))) / a


def _beyond(a: Value, log_mass: Value) -> Lanes:
    """The log of a value above which a gamma has less than a mass."""
    return log(a - log_mass + sqrt(a) * sqrt(-2 * log_mass))


def _near_end(a: Value, log_scaled: Value) -> tuple[Value, Value]:
    """The next term's correction to `_from_end`, and whether that is enough for a start."""
    first = exp(log_scaled) / (a + 1)
    return first * fma(0.75, first, 1.0), first < where(a < 1, 0.4, 0.15)


def gamma_quantile(integral: GammaIntegral, level: Level) -> list[Value]:
    a = integral.a
    leading = integral.log_peak + a - fma(a, log(a), log(a))
    low = _from_end(a, a * 0 + math.inf, level.log_below, leading)
    low, ninth = where(abs(leading) < math.inf, low, 0.0), 1 / (9 * a)
    root = fma(level.score, sqrt(ninth), 1 - ninth)  # Wilson and Hilferty's
    correction, is_near = _near_end(a, low)
    central = where(a > SMALL_SHAPE, a * root * root * root, log(a / level.above))
    guess = where(is_near, low + correction, log(larger(central, 0.3)))

    def at(x: Value, w: Value, live: Value) -> Found:
        return integral.at(x, lambda: w, live)

    return _solve(at, level, guess, low, _beyond(a, level.log_above))


def beta_quantile(integral: BetaIntegral, level: Level) -> list[Value]:
    a, b, below, above = integral.a, integral.b, level.log_below, level.log_above
    log_a, log_b = log(a), log(b)
    log_total = larger(log_a, log_b) + log1p(smaller(a, b) / larger(a, b))
    constant = -integral.log_beta

    def from_below(
        a: Value, b: Value, log_a: Value, log_b: Value, log_mass: Value
    ) -> tuple[Value, ...]:
        """A bound, a guess, and whether that is good. A beta's odds are a ratio of gammas."""
        w = _from_end(a, b, log_mass, constant - fma(a, log_b, log_a)) - log_b
        w, half = where(abs(w) < math.inf, w, -_FURTHEST), log_mass - LOG_2
        correction, is_near = _near_end(a, w + log_total)
        return larger(w, log_a - 1 + half / a - _beyond(b, half)), w + correction, is_near

    low, first, is_first = from_below(a, b, log_a, log_b, below)
    high, last, is_last = from_below(b, a, log_b, log_a, above)
    z, p, q = level.score, 1 / (9 * a), 1 / (9 * b)  # Paulson's approximation
    square = fma(-z * z, p * q, (1 - q) * (1 - q) * p + (1 - p) * (1 - p) * q)
    root = fma(z, sqrt(square), (1 - p) * (1 - q)) / fma(-z * z, q, (1 - q) * (1 - q))
    is_fair = (root > 0) & (smaller(a, b) > SMALL_SHAPE)
    central = patch(
        fma(3, log(root), log_a - log_b), ~is_fair, lambda: larger(log_a, 0.0) - larger(log_b, 0.0)
    )
    guess = where(is_first, first, where(is_last, -last, central))

    def at(odds: Value, w: Value, live: Value) -> Found:
        return integral.at(Share.of_odds(odds, lambda: w), live)

    return _solve(at, level, guess, low, -high)
