"""What is particular to single distributions. The shared suite is test_distributions.py."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastmc as mc
from fastmc.distributions._convert import as_distribution
from support import FALSE_ALARM, assert_estimates, assert_frequencies, assert_within_error

N, INF = 200_000, math.inf
MEAN, COV = np.array([1.0, -2, 3]), np.array([[2, 0.9, -0.4], [0.9, 1, 0.1], [-0.4, 0.1, 0.5]])


def fits(x, cdf):
    return stats.kstest(x, cdf).pvalue > FALSE_ALARM


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("start", [1e3, 1e8, 1e200])
def test_a_normal_truncated_far_out(side, start):
    truncated = mc.TruncatedNormal(-side * start, 1, *sorted([0, side * INF]))
    assert fits(side * start * truncated.sample(N, rng=0), "expon")
    assert truncated.logpdf(side / start) == pytest.approx(math.log(start) - 1, abs=1e-5)


def test_a_normal_truncated_narrowly():
    truncated = mc.TruncatedNormal(-3, 1, 0, 1e-200)
    assert fits(truncated.sample(N, rng=0) * 1e200, "uniform")
    assert truncated.logpdf(0) == pytest.approx(200 * math.log(10))
    with pytest.raises(ValueError, match="low must be less than high"):
        mc.TruncatedNormal(0, 1, 2, 2)


def test_huge_counts():
    for counts, variance in ((mc.Poisson(5e14), 5e14), (mc.Binomial(10**15, 0.5), 2.5e14)):
        x = counts.sample(N, rng=0)
        assert x.dtype == np.int64
        assert fits((x - 5e14) / variance**0.5, "norm")
        assert_frequencies(x % 7, [1] * 7)
    with mp.workdps(60):
        k, rate = mp.mpf(10**14 + 10**7), mp.mpf(10**14)
        exact = k * mp.log(rate) - rate - mp.loggamma(k + 1)
    assert mc.Poisson(1e14).logpdf(1e14 + 1e7) == pytest.approx(float(exact), abs=1e-7)
    with pytest.raises(ValueError, match="rate must be between"):
        mc.Poisson(1e16)


@pytest.mark.parametrize(
    ("certain", "value"),
    [
        (mc.Poisson(0), 0),
        (mc.Bernoulli(0), 0),
        (mc.Bernoulli(1), 1),
        (mc.Binomial(0, 0.4), 0),
        (mc.Binomial(50, 1), 50),
    ],
)
def test_certain_counts(certain, value):
    assert set(certain.sample(1000, rng=0)) == {value}
    assert_allclose(
        certain.logpdf([value, value + 1, value - 1, INF]), [0, -INF, -INF, -INF], atol=1e-14
    )
    assert set(certain.tilt(2).sample(1000, rng=0)) == {value}


def test_where_the_mgf_diverges():
    assert_array_equal(mc.Gamma(2, 4).log_mgf([0.25, 1]), INF)
    with pytest.raises(ValueError, match="not finite"):
        mc.Exponential(2).tilt(0.5)
    with pytest.raises(TypeError, match="cannot be tilted"):
        mc.Product(mc.Normal(), mc.Cauchy()).tilt([1, 0])


@pytest.mark.parametrize(
    "distribution",
    [
        mc.MultivariateNormal(MEAN, COV),
        mc.Product(mc.Poisson(2), mc.MultivariateNormal([0, 1], COV[:2, :2])),
    ],
)
def test_multivariate_tilting(distribution):
    t, x = np.array([0.3, -1, 0.5]), distribution.sample(5, rng=0)
    assert_allclose(
        distribution.tilt(t).logpdf(x) - distribution.logpdf(x), x @ t - distribution.log_mgf(t)
    )


@pytest.mark.parametrize("df", [INF, 5, 0.7])
def test_elliptical(df):
    theirs = (
        stats.multivariate_t(MEAN, COV, df) if df < INF else stats.multivariate_normal(MEAN, COV)
    )
    ours = pickle.loads(pickle.dumps(as_distribution("frozen", theirs)))
    assert type(ours) is (mc.MultivariateT if df < INF else mc.MultivariateNormal)
    x = ours.sample(N, rng=0)
    for direction in ([1, 0, 0], [0, 0, 1], [1, -2, 3]):
        assert fits((x - MEAN) @ direction / np.sqrt(direction @ COV @ direction), stats.t(df).cdf)
    distances = np.sum((x - MEAN) @ np.linalg.inv(COV) * (x - MEAN), axis=1)
    assert fits(distances / 3, stats.f(3, df).cdf if df < INF else stats.chi2(3, 0, 1 / 3).cdf)
    assert_allclose(ours.logpdf(x), theirs.logpdf(x), rtol=1e-11)
    assert_array_equal(ours.logpdf([[INF, 0, -INF], [0, np.nan, 0]]), [-INF, np.nan])


@pytest.mark.parametrize(
    ("cov", "message"),
    [
        ([[1, 2], [2, 1]], "positive definite"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([1, 1], "shape"),
        ([[1, 0], [0, INF]], "finite"),
    ],
)
def test_bad_covariances(cov, message):
    with pytest.raises(ValueError, match=message):
        mc.MultivariateNormal([0, 0], cov)


def test_parameters_are_copied():
    mean = MEAN.copy()
    normal = mc.MultivariateNormal(mean, COV)
    mean[0] = 100
    assert normal.mean[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        normal.mean[0] = 100


@pytest.mark.parametrize("alpha", [[2, 3, 4], [0.3, 5, 0.9], [1, 1]])
def test_dirichlet(alpha):
    dirichlet = as_distribution("frozen", stats.dirichlet(alpha))
    x = dirichlet.sample(N, rng=0)
    assert_allclose(x.sum(axis=1), 1, rtol=1e-15)
    for j, a in enumerate(alpha):
        assert fits(x[:, j], stats.beta(a, sum(alpha) - a).cdf)
    assert_allclose(dirichlet.logpdf(x), stats.dirichlet(alpha).logpdf(x.T), 1e-10, 1e-12)
    assert_array_equal(dirichlet.logpdf([x[0] * 2, -x[0], x[0] * INF]), -INF)


def test_dirichlet_with_extreme_shapes():
    x = mc.Dirichlet([1e-60, 3e-60]).sample(N, rng=0)
    assert set(np.unique(x)) == {0, 1}
    assert_within_error(x[:, 0].mean(), (3 / 16 / N) ** 0.5, 0.25)
    assert_allclose(mc.Dirichlet([1e308] * 4).sample(9, rng=0), 0.25)
    with pytest.raises(ValueError, match=r"alpha\[1\] is 0"):
        mc.Dirichlet([1, 0])


def test_nested_mixtures():
    inner = mc.Mixture([mc.Gamma(2), stats.norm(-50, 1)], [1e308, 1e308])
    left, right = mc.Product(inner, mc.Normal()), mc.MultivariateNormal([50, 5], np.eye(2))
    mixture = pickle.loads(pickle.dumps(mc.Mixture([left, right], [4, 1])))
    x = mixture.sample(N, rng=0)
    labels = np.digitize(x[:, 0], [-25, 35])
    assert_frequencies(labels, [2, 2, 1])
    assert_frequencies(3 * labels[::2] + labels[1::2], np.outer([2, 2, 1], [2, 2, 1]).ravel())
    assert fits(x[:, 1] - 5 * (labels == 2), "norm")
    assert_allclose(
        mixture.logpdf(x), np.logaddexp(np.log(0.8) + left.logpdf(x), np.log(0.2) + right.logpdf(x))
    )
    assert inner.logpdf(-1000) == pytest.approx(math.log(0.5) + stats.norm(-50).logpdf(-1000))
    assert inner.ppf(0.25) == pytest.approx(-50)
    with pytest.raises(TypeError, match="without a cdf"):
        mixture.cdf(0)


@pytest.mark.parametrize(
    ("components", "weights", "message"),
    [
        ([mc.Normal()], [1, 1], "1 components have 2 weights"),
        ([mc.Normal(), mc.Normal()], [1, -1], r"weights\[1\]"),
        ([mc.Normal(), mc.Poisson(1)], [1, 1], "both discrete or both continuous"),
        ([mc.Normal(), mc.Dirichlet([1, 1])], [1, 1], "shape"),
    ],
)
def test_bad_mixtures(components, weights, message):
    with pytest.raises(ValueError, match=message):
        mc.Mixture(components, weights)


def stepped(x):
    """An atom of 1/4 at 0, nothing up to 1, a slope of 1/4 up to 2, and an atom of 1/2 at 3."""
    return 1.0 if x >= 3 else 0.25 * min(max(x, 1), 2)


def test_a_cdf_with_jumps_and_flat_stretches():
    distribution = mc.from_cdf(stepped, (0, 10))
    assert distribution.ppf([0, 0.1, 0.25, 0.375, 0.5, 0.6, 1]).tolist() == [0, 0, 0, 1.5, 2, 3, 3]
    assert distribution.cdf([-1, 0, 2.5, 3]).tolist() == [0, 0.25, 0.5, 1]
    x = distribution.sample(N, rng=0)
    assert_frequencies(np.select([x == 0, (x > 1) & (x <= 2), x == 3], [0, 1, 2], 3), [1, 1, 2, 0])


@pytest.mark.parametrize("wrap", [lambda f: f, mc.vectorized])
def test_a_cdf_that_overflows_far_out(wrap):
    distribution = mc.from_cdf(wrap(lambda x: 0.5 + 0.5 * x / np.sqrt(2 + x * x)), (-INF, INF))
    assert fits(distribution.sample(20_000, rng=0), stats.t(2).cdf)


@pytest.mark.parametrize(
    ("cdf", "support"),
    [
        (lambda x: 1 - x, (0, 1)),
        (lambda x: x / 2, (0, 1)),
        (lambda x: 2 * x, (0, 1)),
        (lambda x: 0.5, (-INF, INF)),
        (lambda x: np.nan, (0, 1)),
    ],
)
def test_what_is_not_a_cdf(cdf, support):
    with pytest.raises(ValueError, match="cdf must"):
        mc.from_cdf(cdf, support)


def test_a_nan_quantile_shows_its_level():
    broken = mc.from_ppf(lambda u: math.sqrt(u - 1e-6))
    with pytest.raises(ValueError, match=r"ppf returned nan at u = \d\.\d+e-0[7-9]"):
        mc.expect(lambda x: x > 0.5, broken, 10**7, rng=0)
    with pytest.raises(ValueError, match="no density"):
        broken.logpdf(0.5)


def test_frozen_distributions_are_native_where_possible():
    assert (
        mc.expect(lambda x: x, stats.gamma(2, 1, 3), 1000, proposal=stats.t(3, 5, 5), rng=0).path
        == "simd"
    )
    batched = mc.expect(lambda x: x, stats.gumbel_l(), 10**4, proposal=stats.laplace(0, 2), rng=0)
    assert batched.path == "numpy"
    assert_estimates(batched, -np.euler_gamma)
    assert_estimates(
        mc.expect(lambda x: x, stats.multinomial(10, [0.2, 0.8]), 10**4, rng=0), [2, 8]
    )
    for wrong, error in [
        (stats.norm, TypeError),
        (stats.norm([[0, 1]]), ValueError),
        (stats.gumbel_r(0, -1), ValueError),
        (stats.wishart(3, np.eye(2)), TypeError),
    ]:
        with pytest.raises(error, match="target"):
            mc.expect(lambda x: 1, wrong, 100)
