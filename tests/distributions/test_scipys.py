"""SciPy's distributions: each gives one law by every method, or is refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import fastmc as mc
from fastmc.distributions._convert import as_distribution
from support import assert_estimates, assert_follows, assert_within_error


def assert_one_law(law, f, truth):
    for options in ({}, {"qmc": True}, {"antithetic": True}, {"proposal": law}):
        found = mc.expect(f, law, 2**10, rng=0, **options)
        assert_within_error(found.value, found.stderr + 1e-10, truth)


@pytest.mark.parametrize(
    "law", [stats.vonmises(1, loc=3), stats.vonmises(4, loc=-20), stats.wrapcauchy(0.5, loc=2)]
)
def test_a_circular_law(law):
    ours = as_distribution("law", law)
    assert_follows(law.rvs(10**5, random_state=0), ours)
    low, high = ours.ppf([0, 1])
    assert_one_law(law, lambda x: x, high - integrate.quad(ours.cdf, low, high)[0])
    total = mc.integrate(mc.vectorized(lambda x: np.exp(ours.logpdf(x))), low, high, 10**4, rng=0)
    assert_estimates(total, 1)


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(3, loc=0.1),
        stats.binom(9, 0.4, loc=-2.7),
        stats.zipfian(2, 9, loc=1 / 3),
        stats.rv_discrete(values=([0.5, 2, 7.25], [0.2, 0.3, 0.5]))(loc=0.1),
    ],
)
def test_a_count_with_a_fractional_loc(law):
    assert_one_law(law, lambda x: x, law.mean())


def test_weights_between_counts_with_a_fractional_loc():
    target, proposal = stats.poisson(3, loc=0.1), stats.poisson(4, loc=0.1)
    assert_estimates(mc.expect(lambda x: x, target, 10**5, proposal=proposal, rng=0), 3.1)


@pytest.mark.parametrize("family", [stats.uniform, stats.cosine, stats.expon])
def test_float32_parameters_are_read_as_float64(family):
    law = family(np.float32(1e6), np.float32(0.1))
    assert_one_law(law, lambda x: x - 1e6 + 1, 1 + float(np.float32(0.1)) * family.mean())


@pytest.mark.parametrize(
    ("law", "path"),
    [
        (stats.Normal(), "simd"),
        (stats.Normal(mu=1, sigma=2), "simd"),
        (stats.Normal(mu=[1, 5], sigma=2), "simd"),
        (stats.Uniform(a=1, b=3), "simd"),
        (2 * stats.Uniform(a=1, b=3) + 1, "simd"),
        (stats.Mixture([stats.Normal(), stats.Uniform(a=1, b=3)], weights=[0.3, 0.7]), "simd"),
        (-2 * stats.Uniform(a=1, b=3), "numpy"),
        (stats.make_distribution(stats.rayleigh)(), "numpy"),
        (stats.truncate(stats.Normal(), 1, 2), "numpy"),
    ],
    ids=str,
)
def test_the_newer_classes(law, path):
    assert_one_law(law, lambda x: x + 1, law.mean() + 1)
    assert mc.expect(lambda x: x, law, 1000, rng=0).path == path


def test_a_law_that_gives_its_coordinates_as_a_tuple():
    law = stats.normal_inverse_gamma(mu=10, lmbda=2, a=6, b=5)
    assert_estimates(mc.expect(lambda x: x, law, 10**4, rng=0), [10, 1])
    assert_allclose(as_distribution("law", law).logpdf([9.5, 2]), law.logpdf(9.5, 2))


def test_arrays_of_parameters_without_a_family():
    law = stats.rayleigh([0, 5], [1, 2])
    assert_one_law(law, lambda x: x, law.mean())


class WrongFarOut(stats.rv_continuous):
    def _cdf(self, x):
        return -np.expm1(-x)

    def _sf(self, x):
        return np.exp(-x)

    def _ppf(self, q):
        return -np.log1p(-q)

    def _isf(self, q):
        return -np.log(q + 1e-6)


class DrawsOtherwise(WrongFarOut):
    def _rvs(self, size=None, random_state=None):
        return 2 * random_state.standard_exponential(size)


def test_quantiles_and_draws_that_disagree_with_the_cdf_are_refused():
    with pytest.raises(ValueError, match=r"its isf.* where its sf is"):
        mc.rare_event(lambda x: x, WrongFarOut(a=0)(), 13, 10**4, rng=0)
    with pytest.raises(ValueError, match="draws do not follow its cdf"):
        mc.expect(lambda x: x, DrawsOtherwise(a=0)(), 2**10, qmc=True, rng=0)
