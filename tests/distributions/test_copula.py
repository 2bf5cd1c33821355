"""Copulas, against formulas in SciPy's functions."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import fastmc as mc
from support import FALSE_ALARM, assert_estimates, assert_follows

N = 200_000
CORRELATION = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
MARGINALS = [stats.gamma(2), stats.pareto(3), stats.beta(2, 5)]

each_df = pytest.mark.parametrize("df", [None, 4, 0.7])


def scores_of(x, marginals, df):
    score = stats.t(df) if df else stats.norm()
    return np.transpose(
        [
            np.where(law.cdf(c) < 0.5, score.ppf(law.cdf(c)), score.isf(law.sf(c)))
            for law, c in zip(marginals, x.T, strict=True)
        ]
    )


@each_df
def test_draws_and_density(df):
    copula = pickle.loads(pickle.dumps(mc.Copula(MARGINALS, CORRELATION, df)))
    x = copula.sample(N, rng=0)
    for law, column in zip(MARGINALS, x.T, strict=True):
        assert_follows(column, law)
    x = x[:30_000]
    z = scores_of(x, MARGINALS, df)
    distances = np.sum(z @ np.linalg.inv(CORRELATION) * z, axis=1) / 3
    radial = stats.f(3, df) if df else stats.chi2(3, scale=1 / 3)
    assert stats.kstest(distances, radial.cdf).pvalue > FALSE_ALARM
    joint = stats.multivariate_t(None, CORRELATION, df or np.inf)
    apart = (stats.t(df) if df else stats.norm()).logpdf(z).sum(axis=1)
    own = sum(law.logpdf(column) for law, column in zip(MARGINALS, x.T, strict=True))
    assert_allclose(copula.logpdf(x), joint.logpdf(z) - apart + own, 1e-7, 1e-7)
    outside = [[-1, 2, 0.5], [1, 0.5, 0.5], [1, 2, 1], [np.inf, 2, 0.5]]
    assert_array_equal(copula.logpdf(outside), -np.inf)
    assert np.isnan(copula.logpdf([np.nan, 2, 0.5]))


@each_df
@pytest.mark.parametrize("options", [{}, {"qmc": True}, {"antithetic": True}], ids=str)
def test_expectations(df, options):
    copula = mc.Copula(MARGINALS[:2], 0.6, df)
    first, second = (law.median() for law in MARGINALS[:2])
    found = mc.expect(lambda x: x[0] > first and x[1] > second, copula, 2**16, rng=0, **options)
    assert found.path == "simd"
    assert_estimates(found, 0.25 + np.arcsin(0.6) / (2 * np.pi))


def test_as_a_target_and_as_a_proposal():
    parts = [mc.Normal(), mc.Exponential()]
    gaussian, heavy = mc.Copula(parts, 0.5), mc.Copula(parts, 0.3, 3)
    found = mc.expect(lambda x: x[0] > 0 and x[1] > np.log(2), gaussian, N, proposal=heavy, rng=0)
    assert_estimates(found, 1 / 3)


@pytest.mark.parametrize("df", [None, 5])
def test_a_rare_event(df):
    score = stats.t(df) if df else stats.norm()
    level = score.isf(1e-7)

    def both_beyond(z):
        spread = np.sqrt(0.75 * ((df + z * z) / (df + 1) if df else 1))
        given = stats.t(df + 1) if df else stats.norm()
        return score.pdf(z) * given.sf((level - 0.5 * z) / spread)

    truth = integrate.quad(both_beyond, level, np.inf, epsabs=0)[0]
    copula = mc.Copula(mc.Exponential([1, 1]), 0.5, df)
    found = mc.rare_event(min, copula, -np.log(1e-7), 10**5, rng=0)
    assert found.stderr < 0.05 * truth
    assert_estimates(found, truth)


@pytest.mark.parametrize(
    "marginal",
    [
        mc.Mixture([mc.Normal(-3), mc.Gamma(2)], [1, 2]),
        mc.from_logpdf(lambda x: -(x**4)),
        mc.from_cdf(lambda x: x * x, (0, 1), lambda x: np.log(2 * x)),
        mc.from_ppf(np.sqrt, lambda x: np.log(2 * x) if 0 < x < 1 else -np.inf),
        stats.rayleigh(),
        stats.expon(3, 2),
    ],
    ids=["mixture", "logpdf", "cdf", "ppf", "SciPy's", "moved"],
)
def test_any_continuous_marginal(marginal):
    copula = mc.Copula([marginal, mc.Normal()], 0.8)
    x = copula.sample(20_000, rng=0)
    assert_follows(x[:, 0], marginal)
    z = stats.norm.ppf(marginal.cdf(x[:, 0]))
    given = stats.norm(0.8 * z, 0.6)
    assert stats.kstest(given.cdf(x[:, 1]), "uniform").pvalue > FALSE_ALARM
    assert_allclose(copula.logpdf(x), marginal.logpdf(x[:, 0]) + given.logpdf(x[:, 1]), 0, 1e-4)


FAR = {  # a marginal, a point, and the log of its tail there, with the sign of its score
    "normal": (mc.Normal(), 50, stats.norm.logsf(50), 1),
    "below": (mc.Normal(300, 1), 0, stats.norm.logsf(300), -1),
    "exponential": (mc.Exponential(), 5000, -5000, 1),
    "power": (mc.Pareto(30), 1e20, -30 * np.log(1e20), 1),
    "at an end": (mc.Beta(40, 1), 1e-12, 40 * np.log(1e-12), -1),
    "SciPy's": (stats.rayleigh(), 60, -1800, 1),
    "numerical": (mc.from_logpdf(lambda x: -x * x / 2), -12, stats.norm.logsf(12), -1),
    "numerical above": (mc.from_logpdf(lambda x: -x, (0, np.inf)), 33, -33, 1),
    "numerical power": (
        mc.from_logpdf(lambda x: -2 * np.log(x), (1, np.inf)),
        1e30,
        np.log(1e-30),
        1,
    ),
    "ppf": (mc.from_ppf(lambda u: -np.log1p(-u), lambda x: -x), 90, -90, 1),
}


@pytest.mark.parametrize("name", FAR)
def test_the_density_where_a_marginals_tail_has_run_out(name):
    marginal, x, log_tail, sign = FAR[name]
    z = -sign * special.ndtri_exp(log_tail)
    found = mc.Copula([marginal, mc.Normal()], 0.6).logpdf([x, 1])
    assert found == pytest.approx(marginal.logpdf(x) + stats.norm.logpdf(1, 0.6 * z, 0.8), abs=0.01)


def test_a_t_copulas_density_there():
    """Given a huge score, the other is t with 1 more degree of freedom, and nearly as huge."""
    z = np.exp((np.log(3) - stats.norm.logsf(45)) / 4)
    given = stats.t.logpdf(-0.6 / np.sqrt(0.64 / 5), 5) - np.log(z * np.sqrt(0.64 / 5))
    truth = stats.norm.logpdf([45, 0]).sum() + given - stats.t.logpdf(0, 4)
    assert mc.Copula([mc.Normal()] * 2, 0.6, 4).logpdf([45, 0]) == pytest.approx(truth, abs=0.01)


def test_numerical_marginals_under_a_wide_proposal():
    law = mc.Copula([mc.from_logpdf(lambda x: -x * x / 2)] * 2, 0.6)
    found = mc.expect(lambda x: x[0] * x[1], law, 10**5, proposal=mc.Normal([0, 0], 8), rng=0)
    assert found.stderr < 0.03
    assert_estimates(found, 0.6)


def test_perfect_dependence():
    copula = mc.Copula([mc.Uniform(), mc.Exponential()], -1)
    x = copula.sample(1000, rng=0)
    assert_allclose(x[:, 1], -np.log(x[:, 0]), rtol=1e-9)
    with pytest.raises(ValueError, match="singular"):
        copula.logpdf(x)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([], 0.5), ValueError, "marginals is empty"),
        (([mc.Dirichlet([1, 1])], 0.5), TypeError, "univariate"),
        (([mc.Normal(), 3], 0.5), TypeError, r"marginals\[1\]"),
        ((MARGINALS, 1.5), ValueError, "between -1 and 1"),
        ((MARGINALS, -0.9), ValueError, "definite"),
        ((MARGINALS, np.eye(2)), ValueError, "shape"),
        ((MARGINALS, np.eye(3) / 2), ValueError, "diagonal"),
        ((MARGINALS, np.triu(CORRELATION)), ValueError, "symmetric"),
        ((MARGINALS, np.nan), ValueError, "correlation"),
        ((MARGINALS, 0.5, 0), ValueError, "df"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        mc.Copula(*arguments)
