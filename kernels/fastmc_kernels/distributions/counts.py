"""Poisson and binomial variates: by inversion below a mean of 10, and above it by Hörmann's
transformed rejection (1993). Counts are held as floats.
"""

import math

import numpy as np

from ..maths.exponential import exp, log, log1p, times_log
from ..maths.special import HALF_LOG_2_PI, STIRLING_FROM, lgamma, stirling_remainder
from ..random.stream import next_words, to_uniform, uniform
from ..runtime.arrays import WIDTH, Floats, Ints
from ..runtime.jit import helper, inline, kernel
from ..simd.memory import append, gather, load, on_stack, store, store_until
from ..simd.operators import (
    any_of,
    cell_of,
    floor,
    fma,
    lane_numbers,
    larger,
    smaller,
    splat,
    where,
)
from ..simd.stages import parameters, sampler
from ..simd.trace import Lanes, traced
from ..simd.value import Value, patch
from .formulas import pointwise
from .support import zero_where

SMALL_MEAN = 10.0
LARGEST_MEAN = 1e15
_NO_MASS, _MOST_STEPS = 1e-19, 64  # below SMALL_MEAN, the mass at 52 is less than that
Hat = tuple[float, float, float, float, float]


@traced
def _log_poisson(k: Value, mean: Value) -> Lanes:
    """Loader's saddle-point form, whose terms do not cancel near a large mean."""
    large = larger(k, STIRLING_FROM)
    gap, log_k = large - mean, log(large)
    log_ratio = where(abs(gap) < 0.5 * mean, log1p(gap / mean), log_k - log(mean))
    mass = fma(-large, log_ratio, gap) - stirling_remainder(large) - fma(0.5, log_k, HALF_LOG_2_PI)
    return patch(mass, k < STIRLING_FROM, lambda: times_log(k, log(mean)) - mean - lgamma(k + 1))


@traced
def log_mass(k: Value, mean: Value, n: Value, other_mean: Value) -> Lanes:
    """The Poisson's for an infinite n. The binomial's, but for a constant, is a product of two."""
    mass = _log_poisson(larger(k, 0.0), mean)
    finite = (n < math.inf) & (k == k)
    mass = patch(mass, finite, lambda: mass + _log_poisson(larger(n - k, 0.0), other_mean))
    return zero_where((k < 0) | (k > n) | (floor(k) < k) | (k == math.inf), mass)


@pointwise
def poisson_logpdf(k: Value, rate: Value, infinity: Value) -> Lanes:
    return log_mass(k, rate, infinity, rate)


@pointwise
def binomial_logpdf(k: Value, n: Value, p: Value) -> Lanes:
    return log_mass(k, n * p, n, n * (1 - p)) - _log_poisson(n, n)


@inline
def _recurrence(mean: float, n: float) -> tuple[float, float, float]:
    """The mass at 0, and the a and b for which that at k is (a / k - b) times the one before."""
    if n < math.inf and mean > 0:
        odds = mean / (n - mean)
        return exp(n * log1p(-mean / n)), (n + 1) * odds, odds
    return exp(-mean), mean, 0.0


@traced
def _next_mass(mass: Value, cumulative: Value, growth: Value, odds: Value, k: Value) -> Lanes:
    """The mass at k and the cumulative mass, from those at k - 1."""
    mass = mass * (growth / k - odds)
    return mass, cumulative + mass


@helper
def _fill_by_table(stream: Ints, mean: float, n: float, out: Floats, count: int) -> None:
    """As `search`. The steps that a group of lanes usually needs are taken without a branch."""
    (mass, growth, odds), table = _recurrence(mean, n), on_stack(_MOST_STEPS, np.float64)
    cumulative, steps, usual = mass, 0, 0
    while mass > _NO_MASS:
        table[steps], steps, usual = cumulative, steps + 1, usual + (cumulative < 0.998)
        mass, cumulative = _next_mass(mass, cumulative, growth, odds, steps)
    for i in range(0, count, WIDTH):
        u, found = uniform(stream), splat(0.0)
        for k in range(usual):
            found = where(u > table[k], found + 1, found)
        k = usual
        while k < steps and any_of(u > table[k]):
            found, k = found + (u > table[k]), k + 1
        store(out, i, smaller(found, n))


@inline
def search(u: Lanes, mean: float, n: float) -> Lanes:
    """The least k whose cumulative mass reaches u. n is infinite for a Poisson."""
    mass, growth, odds = _recurrence(mean, n)
    found, cumulative, k = u * 0, mass, 1.0
    while any_of(u > cumulative) and mass > _NO_MASS:
        found += u > cumulative
        mass, cumulative = _next_mass(mass, cumulative, growth, odds, k)
        k += 1
    return smaller(found, n)


@helper
def hat_for(mean: float, n: float) -> Hat:
    """a, b, the centre less the mean, the squeeze, and the hat's height over the log mass."""
    if n == math.inf:
        b = 0.931 + 2.53 * math.sqrt(mean)
        height = log(1.1239 + 1.1328 / (b - 3.4))
        return -0.059 + 0.02483 * b, b, 0.43, 0.9277 - 3.6224 / (b - 2), height
    p = mean / n
    deviation = math.sqrt(mean * (1 - p))
    b = 1.15 + 2.53 * deviation
    height = log((2.83 + 5.1 / b) * deviation) + log_mass(floor(mean + p), mean, n, n - mean)
    return -0.0873 + 0.0248 * b + 0.01 * p, b, 0.5, 0.92 - 4.2 / b, height


@traced
def propose_count(
    first: Value, second: Value, mean: Value, n: Value, hat: Lanes, known: Lanes = None
) -> Lanes:
    """A candidate from two random words, and whether to accept it.

    `known` is the log masses around the mode, the count that they start at, and their number.
    """
    a, b, offset, squeeze, height = hat
    u, v = to_uniform(first) - 0.5, to_uniform(second)
    edge, whole = 0.5 - abs(u), floor(mean)
    k = whole + floor(fma(2 * a / edge + b, u, (mean - whole) + offset))
    sure = (edge >= 0.07) & (v <= squeeze)

    def under_mass() -> Lanes:
        level = log(v / (a / (edge * edge) + b)) + height
        if known is None:
            return level <= log_mass(k, mean, n, n - mean)
        masses, start, size = known
        cell = cell_of(k - start, size)[0]
        under = level <= gather(masses, cell)  # beyond its ends, the masses are smaller still
        beyond = (k < start) | (k >= start + size)
        return patch(under, under & beyond, lambda: level <= log_mass(k, mean, n, n - mean))

    return k, patch(sure, ~sure, under_mass)


@kernel
def tabulate(mean: float, n: float, start: float, masses: Floats) -> None:
    for i in range(0, len(masses), WIDTH):
        store_until(masses, i, len(masses), log_mass(start + lane_numbers(i), mean, n, n - mean))


@sampler
def sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """For a binomial, `mean` counts the rarer outcome, and `flipped` says that is failure.

    From SMALL_MEAN, the parameters go on with what `tabulate` started at and found.
    """
    (mean, n, flipped, start), masses = parameters(stage)[:4], parameters(stage)[4:]
    if mean < SMALL_MEAN:
        _fill_by_table(stream, mean, n, out, count)
    else:
        hat, known, size = hat_for(mean, n), (masses, start, len(masses)), 0
        while size < count:
            k, accepted = propose_count(next_words(stream), next_words(stream), mean, n, hat, known)
            size = append(out, size, k, accepted)
    if flipped:
        for i in range(0, count, WIDTH):
            store(out, i, n - load(out, i))
