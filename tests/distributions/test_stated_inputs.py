"""The inputs that estimators state: three points, or some quantiles."""

import pickle

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from support import assert_estimates, assert_follows

FITTED = [mc.Normal, mc.LogNormal, mc.Gamma, mc.Weibull, mc.Beta]


@pytest.mark.parametrize(("low", "mode", "high"), [(4, 6, 14), (-1, -1, 1), (0, 1e-3, 1e-3)])
def test_pert_is_a_beta(low, mode, high):
    law, share = mc.PERT(low, mode, high), (mode - low) / (high - low)
    twin = stats.beta(1 + 4 * share, 5 - 4 * share, low, high - low)
    x = twin.ppf(q := np.linspace(0.01, 0.99, 9))
    np.testing.assert_allclose(
        [law.ppf(q), law.cdf(x), law.logpdf(x)], [x, q, twin.logpdf(x)], 1e-9
    )
    assert_follows(law.sample(10**5, rng=0), twin)
    assert pickle.loads(pickle.dumps(law)) == law == eval(f"mc.{law}")
    for options in {}, {"qmc": True}, {"antithetic": True}:
        found = mc.expect(lambda x: x, law, 2**14, rng=0, **options)
        assert_estimates(found, (low + 4 * mode + high) / 6)
    assert_estimates(mc.expect(lambda x: law.cdf(x), law, 10**4, rng=0), 0.5)


@pytest.mark.parametrize("given", [(1, 0, 2), (1, 3, 2), (1, 1, 1), (0, np.nan, 1), (0, [1, 5], 2)])
def test_pert_needs_its_points_in_order(given):
    with pytest.raises(ValueError, match=r"low|mode"):
        mc.PERT(*given)


@pytest.mark.parametrize("kind", FITTED)
@pytest.mark.parametrize(
    "quantiles",
    [
        {0.1: 0.2, 0.9: 0.6},
        {0.99: 0.3, 0.5: 0.01},
        {0.05: 0.499, 0.95: 0.501},
        {0.25: 1e-9, 0.75: 0.5},
        {1e-4: 0.9, 0.01: 0.95},
    ],
)
def test_a_fit_has_the_quantiles(kind, quantiles):
    law = kind.from_quantiles(quantiles)
    name, *arguments = law._in_scipy
    assert type(law) is kind
    found = getattr(stats, name)(*arguments).cdf([*quantiles.values()])
    np.testing.assert_allclose(found, [*quantiles], 1e-6)


@pytest.mark.parametrize(
    ("kind", "quantiles", "error", "text"),
    [
        (mc.Normal, [1, 2], TypeError, "a dict"),
        (mc.Normal, {0.5: 1}, ValueError, "two quantiles"),
        (mc.Normal, {10: 1, 90: 2}, ValueError, "between 0 and 1, as 0.9 is, not 10"),
        (mc.Normal, {0.1: 2, 0.9: 1}, ValueError, "must rise"),
        (mc.Gamma, {0.1: 1, 0.9: 1}, ValueError, "must rise"),
        (mc.Normal, {0.1: 1, 0.9: np.nan}, ValueError, "a quantile"),
        (mc.LogNormal, {0.1: 0, 0.9: 1}, ValueError, "between 0 and inf, not 0"),
        (mc.Beta, {0.1: 0.5, 0.9: 80}, ValueError, "between 0 and 1, not 80"),
        (mc.Gamma, {0.5: 1e-300, 0.5001: 1e300}, ValueError, "too far apart"),
        (mc.Beta, {0.1: 0.5, 0.9: 0.5 + 1e-15}, ValueError, "too close"),
        (mc.Normal, {0.1: 1, 0.5: 2, 0.9: 9}, ValueError, "has 5 at 0.5, not 2"),
    ],
)
def test_impossible_quantiles_are_refused(kind, quantiles, error, text):
    with pytest.raises(error, match=text):
        kind.from_quantiles(quantiles)


def test_a_third_quantile_that_fits_is_taken():
    law = mc.LogNormal.from_quantiles({0.1: 800, 0.5: 1100, 0.9: 1500})
    assert law == mc.LogNormal.from_quantiles({0.1: 800, 0.9: 1500})


def test_a_copula_takes_discrete_marginals():
    marginals = [mc.Poisson(3), mc.Bernoulli(0.5), stats.binom(9, 0.4), mc.Normal()]
    law = mc.Copula(marginals, 0.6)
    x = law.sample(10**5, rng=0)
    for column, marginal in zip(x.T, marginals, strict=True):
        assert_follows(column, marginal)
    both = mc.expect(lambda x: x[1] * (x[3] > 0), law, 2**16, qmc=True, rng=0)
    assert_estimates(both, 0.25 + np.arcsin(0.6) / 2 / np.pi)
    with pytest.raises(ValueError, match=r"marginals\[0\] is discrete"):
        law.logpdf(x[0])
    with pytest.raises(ValueError, match="is discrete"):
        mc.expect(lambda x: law.logpdf(x), law, 1000, rng=0)
