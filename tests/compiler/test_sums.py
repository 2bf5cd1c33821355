"""Sums over data are rearranged, and still have Python's values."""

import itertools
import math
import sys

import numpy as np
import pytest
from scipy import special, stats

import fastmc as mc
from benchmarks import likelihoods
from fastmc._compiler.ir.nodes import Scope
from fastmc._compiler.tracing import tape_of
from support import on_path

rng = np.random.default_rng(0)
Y, X, TABLE = rng.normal(size=101), rng.uniform(0.5, 2, 101), rng.normal(size=(101, 12)) / 4
HIT, COUNTS, STAMPS = (Y > 0) * 1.0, rng.poisson(3, 101), 1.7e9 + Y
USUAL = rng.uniform(0.3, 1.5, (40, 3))
EDGES = [0.0, -1.0, 1e-320, 1e-170, 1e-30, 0.7, 40.0, 1e30, 1e170, math.inf, -math.inf, math.nan]
HARD = np.array([(a, b, 1.0) for a, b in itertools.product(EDGES, EDGES)])
CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


@case
def branching(t):
    total = 0.0
    for x, hit in zip(X, HIT, strict=True):
        p = special.expit(t[0] + t[1] * x)
        if hit:
            total += np.log(p)
        else:
            total += np.log(1 - p)
    return total


@case
def autoregression(t):
    total, level, top = t[2], 0.0, 0.0
    for y in Y:
        total -= np.log1p(((y - level) / t[1]) ** 2)
        level = t[0] * level / 4 + y
        top = np.maximum(top, level)
    return total + top


@case
def two_totals(t):
    first = second = 0.0
    for x in X:
        first += np.log(x + t[0])
        second += x / t[1] / t[2]
    return first - second


@case
def by_groups(t):
    total = 0.0
    for x in X[:11]:
        for y in Y:
            total += np.log(1 + (y * t[0] / x) ** 2 / t[1])
    return total


CASES |= {
    "normal": lambda t: np.sum(-0.5 * ((Y - t[0]) / t[1]) ** 2 - np.log(t[1])),
    "error bars": lambda t: np.sum(((Y - t[0]) / X / t[1]) ** 2),
    "unequal variances": lambda t: np.sum(Y**2 / (v := t[0] + t[1] * X) + np.log(v)),
    "pairs of negatives": lambda t: np.sum(np.log(t[1] * (X + t[0] - 0.6))),
    "tiny terms": lambda t: np.sum(np.log1p(1e-12 * t[0] * X * t[1])),
    "terms next to one": lambda t: np.sum(np.log(1 + 1e-9 * t[0] * X / t[1])),
    "huge and tiny factors": lambda t: np.sum(np.log(t[0] * X ** (400 * np.sign(Y)) + 0 * t[1])),
    "timestamps": lambda t: np.sum((STAMPS - (1.7e9 + t[0])) / t[1] / t[2]),
    "cancelling": lambda t: np.sum((1e9 * X * t[0] - 1e9 * X * t[0] + X) / t[1] / t[2]),
    "an edge of the support": lambda t: np.sum(np.log(1 - X / (t[0] * 0 + X.max()) + 0 * t[1])),
    "times zero": lambda t: np.sum(HIT * np.log(t[0] + Y * (1 - HIT) / 9) + X * t[1]),
    "in logs": lambda t: np.sum(HIT * (s := t[0] + t[1] * X) - np.logaddexp(0, s)),
    "log of exp": lambda t: np.sum(COUNTS * np.log(m := np.exp(t[0] + t[1] * X)) - m),
    "exp of log": lambda t: np.sum(np.exp(np.log(t[0] + X)) / t[1]),
    "log of a density": lambda t: np.sum(np.log(stats.norm.pdf(Y, t[0], t[1]))),
    "many columns": lambda t: np.sum(np.log1p(np.exp(TABLE @ np.repeat(t, 4)))),
    "hurdle": lambda t: np.where(Y <= 0, np.log(t[0]), stats.gamma.logpdf(Y, 2, 0, t[1])).sum(),
    "under a test": lambda t: stats.t.logpdf(Y, 1, t[0], t[1]).sum() if t[0] > 0.5 else 1.0,
    "mixture in logs": lambda t: np.logaddexp(
        stats.norm.logpdf(Y, t[0], t[1]), stats.norm.logpdf(Y, 0, t[2]) - 1
    ).sum(),
    "t": lambda t: stats.t.logpdf(Y, 3, t[0], t[1]).sum(),
    "exponential": lambda t: stats.expon.logpdf(X, t[0] - 1, t[1]).sum(),
    "laplace": lambda t: stats.laplace.logpdf(Y, t[0], t[1]).sum(),
    "poisson": lambda t: stats.poisson.logpmf(COUNTS, np.exp(t[0] + t[1] * X)).sum(),
    "bernoulli": lambda t: stats.bernoulli.logpmf(HIT, t[0] * X / 3 + 0 * t[1]).sum(),
}


def is_rearranged(function):
    def has_spare(scope):
        return any(x.is_spare or has_spare(x) for x in scope.items if isinstance(x, Scope))

    return has_spare(tape_of(function, 3).root)


def assert_pythons(function, points):
    with np.errstate(all="ignore"):
        wanted = [function(point) for point in points]
    found = on_path("simd", function, points)
    np.testing.assert_allclose(found, wanted, rtol=1e-12, atol=1e-200)
    for tier in ("native", "single"):
        np.testing.assert_array_equal(on_path(tier, function, points), found)


@pytest.mark.parametrize("name", CASES)
def test_ordinary_and_extreme_values(name):
    assert is_rearranged(CASES[name])
    assert_pythons(CASES[name], np.vstack([USUAL, HARD]))


@pytest.mark.parametrize("writing", likelihoods.WRITINGS)
@pytest.mark.parametrize("kind", likelihoods.KINDS)
def test_each_way_of_writing_a_likelihood(kind, writing):
    function = likelihoods.likelihood(kind, writing)
    is_compensated = function is likelihoods.mixture_as_loop and sys.version_info >= (3, 12)
    assert is_rearranged(function) != is_compensated
    assert_pythons(function, USUAL)


def test_a_lane_does_not_depend_on_its_neighbours():
    mixed = np.stack([USUAL, HARD[:40]], axis=1).reshape(-1, 3)
    found = on_path("simd", CASES["t"], mixed)[::2]
    np.testing.assert_array_equal(found, on_path("simd", CASES["t"], USUAL))


def tenths(t):
    total = 0.0
    for count in COUNTS:
        total += count * t[0] / t[1] / 10
    return total


def test_a_plain_sum_that_is_compared_keeps_its_bits():
    points = rng.integers(1, 9, (64, 3)) * 1.0
    totals = np.array([tenths(point) for point in points])
    points[:, 2] = totals
    assert is_rearranged(tenths)
    assert on_path("simd", lambda t: tenths(t) == t[2], points).all()


def test_a_total_that_is_read_stays_as_it_is():
    def feeding_back(t):
        total = 1.0
        for x in X:
            total += np.log(2 + x / total) / t[0]
        return total

    assert not is_rearranged(feeding_back)
    assert_pythons(feeding_back, USUAL)


def test_an_error_in_a_rare_turn_is_still_pythons():
    def guarded(t):
        total = 0.0
        for x in X:
            if x * t > 7:
                raise KeyError("too far")
            total += math.log1p(x * x * t * t)
        return total

    with pytest.raises(KeyError, match="too far"):
        mc.expect(guarded, mc.Normal(), 10**5, rng=0)
