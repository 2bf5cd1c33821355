"""Infinite limits, and the adaptive map."""

import functools
import math

import numpy as np
import pytest

import fastmc as mc
from support import assert_estimates, coverage_of
from two_peaks import BOX, peaks

INF = math.inf


def bell(x, width=1.0):
    return math.exp(-np.sum((x - 0.4) ** 2) / (2 * width**2)) / (2 * math.pi * width**2) ** (
        len(x) / 2
    )


def narrow(width):
    return functools.partial(bell, width=width)


@pytest.mark.parametrize("options", [{}, {"qmc": True}, {"antithetic": True}, {"adapt": True}])
@pytest.mark.parametrize(
    ("lower", "upper", "truth"),
    [
        ([-INF], [INF], 1),
        ([0.4], [INF], 0.5),
        ([-INF], [1.4], 0.8413447460685429),
        ([-INF, 0.4, -INF, -0.6], [INF, INF, 0.4, 1.4], 0.25 * 0.6826894921370859),
    ],
)
def test_infinite_limits(lower, upper, truth, options):
    found = mc.integrate(bell, lower, upper, 10**5, rng=0, **options)
    assert_estimates(found, truth)
    assert found.stderr < 0.01 * truth


def test_an_unbounded_control_comes_with_its_integral():
    def f(x):
        return (1 + x[1]) * math.exp(-x[0])

    controls = [(lambda x: math.exp(-x[0]), 3)]
    for options in ({}, {"adapt": True}, {"proposal": mc.Product(mc.Cauchy(), mc.Uniform(0, 3))}):
        found = mc.integrate(f, 0, [INF, 3], 10**5, controls=controls, rng=0, **options)
        assert_estimates(found, 7.5)


def test_a_bounded_control_comes_with_its_mean():
    controls = [(lambda x: x, 1.5)]
    found = mc.integrate(math.exp, 0, 3, 10**4, adapt=True, controls=controls, rng=0)
    assert_estimates(found, math.expm1(3))


def test_a_proposal_must_cover_an_unbounded_region():
    with pytest.raises(ValueError, match="proposal never draws"):
        mc.integrate(lambda x: math.exp(-x * x), -INF, INF, 1000, proposal=mc.Exponential())
    with pytest.raises(ValueError, match="cannot be self-normalised"):
        mc.integrate(abs, 0, INF, 1000, proposal=mc.Exponential(), self_normalize=True)
    with pytest.raises(ValueError, match="adapt=True or a proposal"):
        mc.integrate(abs, 0, 1, 1000, proposal=mc.Uniform(), adapt=True)


@pytest.mark.parametrize("adapt", [False, True])
def test_what_cannot_be_trusted(adapt):
    for f in (lambda x: 1 / (1 + x), lambda x: 0):
        with pytest.warns(mc.ReliabilityWarning):
            assert not mc.integrate(f, 0, INF, 10**5, adapt=adapt, rng=0).reliable
    with pytest.raises(ValueError, match=r"f returned nan at x = -\d"):
        mc.integrate(lambda x: math.sqrt(x + 1), -INF, 0, 10**4, adapt=adapt, rng=0)


@pytest.mark.parametrize(("dim", "width"), [(1, 1e-4), (4, 0.003), (4, 0.03), (10, 0.05)])
def test_narrow_peaks(dim, width):
    found = mc.integrate(narrow(width), [0] * dim, 1, 2**17, adapt=True, qmc=False, rng=0)
    assert_estimates(found, 1)
    assert found.n == 2**17
    assert found.stderr < 0.004
    plain_variance = (2 * math.sqrt(math.pi) * width) ** -dim - 1
    assert found.variance_reduction == pytest.approx(
        plain_variance / found.n / found.stderr**2, 0.3
    )


def test_outputs_of_any_scale_and_a_vectorized_function():
    @mc.vectorized
    def f(x):
        return (
            1e-200 * np.exp(-1e6 * (x - 0.2) ** 2),
            1e200 * np.exp(-1e6 * (x - 0.7) ** 2),
            0 * x + 1,
        )

    found = mc.integrate(f, 0, 1, rtol=1e-4, adapt=True, rng=0)
    assert_estimates(found, [1e-203 * math.sqrt(math.pi), 1e197 * math.sqrt(math.pi), 1])
    assert found.converged
    assert found.n < 10**6


COVERAGE = {
    "two peaks": ((peaks, *BOX), {"adapt": True}, 0.1258440),
    "two peaks, random points": ((peaks, *BOX), {"adapt": True, "qmc": False}, 0.1258440),
    "narrow peak": ((narrow(0.02), [0] * 4, 1), {"adapt": True}, 1),
    "unbounded": ((bell, [-INF] * 2, INF), {}, 1),
    "unbounded, adapted": ((bell, [-INF] * 2, INF), {"adapt": True}, 1),
}


@pytest.mark.parametrize("name", COVERAGE)
def test_coverage(name):
    """Were the true rate 95%, 600 runs would fall short of 92% with one seed in 1,500."""
    problem, options, truth = COVERAGE[name]
    estimator = functools.partial(mc.integrate, *problem, 2**13, **options)
    assert 0.92 <= coverage_of(name, lambda rng: estimator(rng=rng), truth, 600) <= 0.99


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("width", [1e3, 1e7, 1e20])
def test_a_wide_peak_keeps_both_halves(width, seed):
    def density(x):
        return math.exp(-0.5 * (x / width) ** 2) / (width * math.sqrt(2 * math.pi))

    assert_estimates(mc.integrate(density, -np.inf, np.inf, 2**16, adapt=True, rng=seed), 1)


def test_a_peak_that_is_wide_along_one_side():
    def bell(x):
        return np.exp(-((x[0] / 1e6) ** 2) - x[1] ** 2)

    found = mc.integrate(bell, [-np.inf, 0], np.inf, 2**16, adapt=True, rng=0)
    assert_estimates(found, 1e6 * np.pi / 2)


def test_mass_beyond_the_reach_of_the_samples_is_flagged():
    def two_scales(x):
        return np.exp(-x) + np.exp(-x / 1e12) / 1e12

    with pytest.warns(mc.ReliabilityWarning, match="further out"):
        assert not mc.integrate(two_scales, 0, np.inf, 2**14, rng=0).reliable
