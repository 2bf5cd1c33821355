"""What the counting families share. Counts are held as floats.

Poisson and binomial variates come by inversion if the mean is small, and otherwise by Hörmann's
transformed rejection (1993). A Poisson has None for its number of trials `n`.
"""

import math
from collections.abc import Callable
from typing import Any

from ..maths.exponential import exp, log, log1p
from ..maths.levels import Level
from ..maths.saddle import log_poisson
from ..random.source import Bulk, Source
from ..random.stream import next_words, to_uniform
from ..runtime.arrays import WIDTH, Floats, Ints
from ..runtime.jit import helper
from ..simd.control import either, iterate
from ..simd.memory import append, store
from ..simd.operators import clip, floor, fma, larger, smaller, splat, sqrt, where, whole_of
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import Value, patch, unify
from .law import Law
from .support import zero_where

_NO_MASS = 1e-19
_LEAST_REJECTED = 10.0
"""The rejection method is wrong for a smaller mean."""

_POWER_BITS = 7
_STRIDE = 8
"""The steps of an inversion between two branches."""

_ROUNDING = 3e-14
"""A tail that is within this share of a level reaches it, so that exact ties stay ties."""


def off_lattice(k: Value) -> Lanes:
    return (k < 0) | (floor(k) < k) | (k == math.inf)


def log_binomial(k: Value, n: Value, mean: Value, other_mean: Value, gap: Value) -> Lanes:
    """But for a constant, the mass is a product of two Poisson masses. `gap` is mean - k."""
    inside = clip(k, 0.0, n)
    mass = log_poisson(inside, mean, gap) + log_poisson(n - inside, other_mean, -gap)
    return zero_where(off_lattice(k) | (k > n), mass)


def _log_mass(k: Value, mean: Value, n: Value | None) -> Lanes:
    if n is None:
        return zero_where(k < 0, log_poisson(larger(k, 0.0), mean, mean - k))
    return log_binomial(k, n, mean, n - mean, mean - k)


def is_small(source: Source, mean: Value) -> Value:
    """Whether inversion is the quicker. Lanes take a step together, but wait out each rejection."""
    return mean < (100.0 if isinstance(source, Bulk) else 64.0)


def invert(source: Source, mean: Value, first_mass: Value, ratio: Callable[..., Value]) -> Lanes:
    """Add up the masses from 0 until they pass a uniform. `ratio(k)` is k's over the one before."""
    u = source.uniform()

    def steps(turn: Any, _: Any, found: Any, mass: Value, total: Value) -> tuple[Value, ...]:
        for k in (turn * _STRIDE + ahead for ahead in range(1, _STRIDE + 1)):
            found = found + where(u > total, 1.0, 0.0)
            mass = mass * ratio(k)
            total = total + mass
        return (u > total) & ((mass > _NO_MASS) | (mean > k)), found, mass, total

    goes_on, *state = steps(0.0, None, 0.0, first_mass, first_mass)
    return iterate(steps, state, source.live & goes_on, math.inf)[0]


def _power(x: Value, n: Value) -> Lanes:
    bits, result = whole_of(n), 1.0
    for place in range(_POWER_BITS):
        result, x = result * where(bits & (1 << place) != 0, x, 1.0), x * x
    return result


def _by_inversion(source: Source, mean: Value, n: Value | None) -> Lanes:
    if n is None:
        return invert(source, mean, exp(-mean), lambda k: mean * (1 / k))
    odds = where(mean > 0, mean / (n - mean), 0.0)
    growth = (n + 1) * odds
    first_mass = either(
        n < 2**_POWER_BITS,
        lambda: _power(1 - mean / larger(n, 1.0), n),
        lambda: exp(-n * log1p(odds)),
    )
    return smaller(invert(source, mean, first_mass, lambda k: fma(growth, 1 / k, -odds)), n)


@traced
def _hat_for(mean: Value, n: Value | None) -> Lanes:
    """a, b, the centre less the mean, the squeeze, and the hat's height over the log mass."""
    if n is None:
        b = 0.931 + 2.53 * sqrt(mean)
        height = log(1.1239 + 1.1328 / (b - 3.4))
        return -0.059 + 0.02483 * b, b, unify(0.43, like=b)[0], 0.9277 - 3.6224 / (b - 2), height
    p = mean / n
    deviation = sqrt(mean * (1 - p))
    b = 1.15 + 2.53 * deviation
    height = log((2.83 + 5.1 / b) * deviation) + _log_mass(floor(mean + p), mean, n)
    return -0.0873 + 0.0248 * b + 0.01 * p, b, unify(0.5, like=b)[0], 0.92 - 4.2 / b, height


@traced
def _propose(first: Value, second: Value, mean: Value, n: Value | None, hat: Lanes) -> Lanes:
    """A candidate from two random words, and whether to accept it."""
    a, b, offset, squeeze, height = hat
    u, v = to_uniform(first) - 0.5, to_uniform(second)
    edge, whole = 0.5 - abs(u), floor(mean)
    k = whole + floor(fma(2 * a / edge + b, u, (mean - whole) + offset))
    sure = (edge >= 0.07) & (v <= squeeze)

    def under_mass() -> Lanes:
        return log(v / (a / (edge * edge) + b)) + height <= _log_mass(k, mean, n)

    return k, patch(sure, ~sure, under_mass)


def draw_count(source: Source, mean: Value, n: Value | None) -> Lanes:
    def by_rejection() -> Value:
        hat = _hat_for(mean, n)
        return source.until_accepted(lambda: _propose(source.word(), source.word(), mean, n, hat))

    return source.either(
        is_small(source, mean), lambda: _by_inversion(source, mean, n), by_rejection
    )


@traced
def _inverted(stream: Memory, mean: Value, n: Value | None) -> Lanes:
    return _by_inversion(Bulk(stream), mean, n)


@helper
def fill_counts(stream: Ints, mean: float, n: Lanes, out: Floats, count: int) -> None:
    """`n` is lanes, or None."""
    means, size = splat(mean), 0
    if mean < _LEAST_REJECTED:
        for i in range(0, count, WIDTH):
            store(out, i, _inverted(stream, means, n))
        return
    hat = _hat_for(means, n)
    while size < count:
        k, accepted = _propose(next_words(stream), next_words(stream), means, n, hat)
        size = append(out, size, k, accepted)


def search_count(law: Law, level: Level, mean: Value, variance: Value, skew: Lanes) -> Lanes:
    """The least count that reaches a level. `skew` is the third central moment over the variance.

    Steps double from Cornish and Fisher's guess until they pass the count, and then halve.
    """
    (low, high), z, slack = law.support(law, where), level.score, _ROUNDING * level.least
    guess = floor(fma(z, sqrt(variance), mean + 0.5) + skew * fma(z, z, -1.0) / 6)

    def step(_: Value, live: Value, short: Value, enough: Value, k: Value, stride: Value) -> Lanes:
        below, above = law.tails(k, live)
        reached = where(level.is_above, above <= level.above + slack, below >= level.below - slack)
        short, enough = where(reached, short, k), where(reached, k, enough)
        half = floor(0.5 * (enough - short))
        stride = larger(stride, floor(k * 2.0**-51))
        k = where(reached, enough - smaller(stride, half), short + smaller(stride, half))
        return (short < k) & (k < enough), short, enough, k, 2 * stride

    start = low - 1, high, clip(guess, low, high - 1), 1.0
    return iterate(step, start, law.is_valid & (high > low), 300)[1]
