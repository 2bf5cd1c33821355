"""One suite for every distribution, with SciPy as the oracle."""

import dataclasses
import pickle
import re

import mpmath as mp
import numpy as np
import pytest
from exact import EXACT
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastmc as mc
from fastmc._core.stages import evaluate_at
from fastmc._linking.linker import Linker
from fastmc.distributions._convert import as_distribution
from support import FALSE_ALARM, assert_estimates, assert_frequencies, assert_within_error, unwarned


def logistic_density(x):
    return -abs(x) - 2 * np.log1p(np.exp(-abs(x)))


CONTINUOUS = [
    (mc.Uniform(), stats.uniform()),
    (mc.Uniform(-3, 1e6), stats.uniform(-3, 1e6 + 3)),
    (mc.Normal(), stats.norm()),
    (mc.Normal(-2, 1e-3), stats.norm(-2, 1e-3)),
    (mc.Normal(0, 1e300), stats.norm(0, 1e300)),
    (mc.Exponential(), stats.expon()),
    (mc.Exponential(1e-300), stats.expon(0, 1e-300)),
    (mc.Cauchy(1, 2), stats.cauchy(1, 2)),
    (mc.LogNormal(1, 0.5), stats.lognorm(0.5, 0, np.e)),
    (mc.LogNormal(-3, 20), stats.lognorm(20, 0, np.exp(-3))),
    *(
        (mc.TruncatedNormal(1, 2, 1 + 2 * a, 1 + 2 * b), stats.truncnorm(a, b, 1, 2))
        for a, b in [
            (-np.inf, np.inf),
            (-1, 3),
            (-0.5, 1),
            (0, np.inf),
            (-9, -1),
            (5, 5.125),
            (40, np.inf),
        ]
    ),
    *((mc.StudentT(df, 1, 2), stats.t(df, 1, 2)) for df in (0.2, 1, 1.9, 2, 5, 1e4, 1e15)),
    *((mc.Gamma(a, 3), stats.gamma(a, scale=3)) for a in (0.05, 0.5, 1, 1.01, 27, 1e4)),
    *(
        (mc.Beta(a, b), stats.beta(a, b))
        for a, b in [(3, 5), (1, 1), (0.5, 0.5), (0.1, 30), (900, 2)]
    ),
]
DISCRETE = [
    *((mc.Bernoulli(p), stats.bernoulli(p)) for p in (0.001, 0.3, 0.9)),
    *((mc.Poisson(rate), stats.poisson(rate)) for rate in (0.01, 3, 9.99, 10, 47.5, 1e4)),
    *(
        (mc.Binomial(n, p), stats.binom(n, p))
        for n, p in [
            (5, 0.5),
            (19, 0.5),
            (20, 0.5),
            (100, 0.95),
            (100, 0.7),
            (10**9, 2e-9),
            (10**5, 0.01),
        ]
    ),
]
BUILT = [
    (mc.from_ppf(lambda u: np.log(u / (1 - u)), logistic_density), stats.logistic()),
    (
        mc.from_cdf(lambda x: 1 / (1 + np.exp(-x)), (-np.inf, np.inf), logistic_density),
        stats.logistic(),
    ),
    (mc.Mixture([mc.Uniform(2, 3), mc.Normal(), mc.Uniform(3, 4)], [3, 0, 3]), stats.uniform(2, 2)),
    *(
        (as_distribution("frozen", frozen), frozen)
        for frozen in [
            stats.norm(scale=2, loc=1),
            stats.uniform(1, 2),
            stats.t(3, 1, 2),
            stats.truncnorm(-1, 2, 3, 4),
            stats.expon(1, 2),
            stats.gamma(a=2, scale=3),
            stats.beta(2, 3, -1, 4),
            stats.chi2(3),
            stats.lognorm(0.5, scale=2),
            stats.laplace(1, 2),
        ]
    ),
]
DISCRETE_BUILT = [
    (as_distribution("frozen", d), d) for d in (stats.poisson(3, loc=2), stats.geom(0.3))
]
N = 400_000


def each(pairs):
    return pytest.mark.parametrize(
        ("ours", "theirs"), pairs, ids=[re.sub("<.*", "", repr(p[0])) for p in pairs]
    )


@each(CONTINUOUS + BUILT)
def test_fit(ours, theirs):
    assert stats.kstest(ours.sample(N, rng=0), theirs.cdf).pvalue > FALSE_ALARM


@each(CONTINUOUS + BUILT)
def test_tails(ours, theirs):
    x = ours.sample(10 * N, rng=1)
    for p in (1e-3, 1e-5):
        for count in (np.sum(x < theirs.ppf(p)), np.sum(x > theirs.isf(p))):
            assert stats.binomtest(count, len(x), p).pvalue > FALSE_ALARM


def transformed(transform, linker, inputs):
    return evaluate_at(linker, transform.stage, inputs[:, None])[:, 0]


@each(CONTINUOUS + BUILT + DISCRETE + DISCRETE_BUILT)
def test_inverse_transform(ours, theirs):
    if isinstance(ours, mc.Mixture):
        return assert_estimates(mc.expect(abs, ours, 2**14, qmc=True, rng=0), theirs.mean())
    u, linker = np.r_[2.0**-53, mc.Uniform().sample(2000, rng=0), 1 - 2.0**-53], Linker()
    x = transformed(ours._from_uniforms(linker), linker, u)
    if ours._axes[0].discrete:
        assert_array_equal(x[1:-1], theirs.ppf(u[1:-1]))
    else:
        slack = np.abs(x) * 1e-14
        assert np.all((theirs.cdf(x - slack) < u + 2e-11) & (u - 2e-11 < theirs.cdf(x + slack)))
    z = np.linspace(-5, 5, 100)
    from_normals = transformed(ours._from_normals(linker, 37.5), linker, z)
    from_uniforms = transformed(ours._from_uniforms(linker), linker, stats.norm.cdf(z))
    assert_allclose(from_normals, from_uniforms, rtol=1e-5)


@pytest.mark.parametrize(
    "theirs", [stats.expon(), stats.gamma(3), stats.t(4), stats.cauchy(), stats.lognorm(2)]
)
def test_inverse_transform_in_the_far_tails(theirs):
    z, linker = np.linspace(5, 20, 50), Linker()
    transform = as_distribution("frozen", theirs)._from_normals(linker, 37.5)
    assert_allclose(theirs.sf(transformed(transform, linker, z)), stats.norm.sf(z), rtol=1e-4)
    assert linker.path == "simd"


@each(CONTINUOUS + BUILT)
def test_density(ours, theirs):
    x = np.r_[theirs.ppf(np.r_[1e-12, np.linspace(0.001, 0.999, 40), 1 - 1e-9]), -1, 0, 1, np.nan]
    with np.errstate(all="ignore"):
        assert_allclose(ours.logpdf(x), theirs.logpdf(x), rtol=1e-10, atol=1e-10)
    assert_array_equal(ours.logpdf([-np.inf, np.inf]), -np.inf)


@each(CONTINUOUS + BUILT)
def test_cdf_and_ppf(ours, theirs):
    q = np.array([1e-7, 0.01, 0.3, 0.75, 0.999])
    assert_allclose(ours.ppf(q), theirs.ppf(q), rtol=1e-8)
    x = theirs.ppf(q)
    if isinstance(ours, mc.TruncatedNormal):  # SciPy's cdf loses digits in a far tail
        with mp.workdps(60):
            fields = [mp.mpf(value) for value in dataclasses.astuple(ours)]
            below = [float(EXACT["TruncatedNormal"](mp.mpf(y), *fields)[1](False)) for y in x]
    else:
        below = theirs.cdf(x)
    assert_allclose(ours.cdf(x), below, rtol=1e-8)
    assert ours.ppf(0) == pytest.approx(theirs.support()[0])
    assert theirs.cdf(ours.ppf(1)) == 1
    assert_array_equal(ours.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
    with pytest.raises(ValueError, match=r"q\[1\] is 1.5"):
        ours.ppf([0.5, 1.5])


@each(DISCRETE + DISCRETE_BUILT)
def test_counts(ours, theirs):
    low, high = theirs.ppf([2e-6, 1 - 2e-6])
    values = np.arange(low, high + 1)
    x = ours.sample(10 * N, rng=0)
    cells = np.diff(np.r_[0, theirs.cdf(values[:-1]), 1])
    assert_frequencies((np.clip(x, low, high) - low).astype(int), cells)
    assert theirs.support()[0] <= x.min() <= x.max() <= theirs.support()[1]
    points = np.r_[values, -1, 0.5, 3 * high + 5, np.nan]
    assert_allclose(np.exp(ours.logpdf(points)), theirs.pmf(points), rtol=1e-9)
    assert_allclose(ours.cdf(values), theirs.cdf(values))
    assert_array_equal(ours.ppf([0, 0.4]), [theirs.support()[0], theirs.ppf(0.4)])


@each(CONTINUOUS + DISCRETE + BUILT)
def test_antithetic_pairs_keep_the_law(ours, theirs):
    quartile = theirs.ppf(0.25)
    with unwarned():
        estimate = mc.expect(lambda x, q=quartile: x <= q, ours, 20_000, antithetic=True, rng=0)
    assert_estimates(estimate, theirs.cdf(quartile))
    if 0.2 < theirs.cdf(quartile) < 0.8 and not isinstance(ours, mc.Mixture):
        assert estimate.variance_reduction > 1.15


@each([pair for pair in CONTINUOUS + DISCRETE if hasattr(pair[0], "tilt")])
def test_tilting(ours, theirs):
    x = theirs.ppf([0.1, 0.5, 0.9])
    for t in np.array([-0.5, 0.3]) / max(x[2] - x[0], 1) / 4:
        difference = ours.tilt(t).logpdf(x) - ours.logpdf(x)
        assert_allclose(difference, t * x - ours.log_mgf(t), atol=1e-9)
    assert_allclose(ours.log_mgf([0, 0]), 0, atol=1e-15)


@each(CONTINUOUS + DISCRETE)
def test_immutable_and_picklable(ours, theirs):
    assert_array_equal(pickle.loads(pickle.dumps(ours)).sample(9, rng=0), ours.sample(9, rng=0))
    with pytest.raises(AttributeError):
        setattr(ours, dataclasses.fields(ours)[0].name, 1)


@each(CONTINUOUS + DISCRETE)
def test_bad_parameters_are_named(ours, theirs):
    for field in dataclasses.fields(ours):
        with pytest.raises(ValueError, match=field.name):
            dataclasses.replace(ours, **{field.name: np.nan})
        with pytest.raises(TypeError, match=field.name):
            dataclasses.replace(ours, **{field.name: "1"})
        if field.name in ("scale", "shape", "df", "a", "b", "sigma"):
            with pytest.raises(ValueError, match=f"{field.name} must be positive"):
                dataclasses.replace(ours, **{field.name: 0})


@pytest.mark.parametrize("unit", [1e-60, 1e-300, 2.0**-1070])
def test_beta_with_tiny_shapes(unit):
    x = mc.Beta(unit, 3 * unit).sample(N, rng=0)
    assert set(np.unique(x)) == {0, 1}
    assert_within_error(x.mean(), (3 / 16 / N) ** 0.5, 0.25)


def test_other_extreme_shapes():
    assert not mc.Gamma(1e-60).sample(N, rng=0).any()
    assert not np.isnan(mc.StudentT(1e-310).sample(N, rng=0)).any()
    assert_allclose(mc.Beta(1e308, 1e308).sample(99, rng=0), 0.5)
    assert_allclose(mc.Gamma(1e300).sample(99, rng=0), 1e300)
    for shape in (1e12, 1e22):
        z = (mc.Gamma(shape).sample(N, rng=0) - shape) / shape**0.5
        assert stats.kstest(z, "norm").pvalue > FALSE_ALARM


def test_densities_where_terms_cancel_or_overflow():
    with mp.workdps(60):
        a, x = mp.mpf(10**12), mp.mpf(10**12 + 10**6)
        gamma = (a - 1) * mp.log(x) - x - mp.loggamma(a)
        cauchy = -mp.log(mp.pi * (1 + mp.mpf(1e200) ** 2))
    assert mc.Gamma(1e12).logpdf(1e12 + 1e6) == pytest.approx(float(gamma), abs=1e-8)
    assert mc.Cauchy().logpdf(1e200) == pytest.approx(float(cauchy), rel=1e-15)
    assert mc.Beta(1, 1e15).logpdf(0) == pytest.approx(np.log(1e15), rel=1e-14)


def test_product():
    product = mc.Product(mc.Normal(), mc.Product(mc.Normal(), mc.Gamma(0.5)))
    x = pickle.loads(pickle.dumps(product)).sample(N, rng=0)
    parts = [stats.norm(), stats.norm(), stats.gamma(0.5)]
    u = np.array([part.cdf(column) for part, column in zip(parts, x.T, strict=True)])
    assert (
        stats.chisquare(np.histogramdd(u.T, [np.linspace(0, 1, 6)] * 3)[0].ravel()).pvalue
        > FALSE_ALARM
    )
    assert_allclose(
        product.logpdf(x), sum(p.logpdf(c) for p, c in zip(parts, x.T, strict=True)), 1e-10, 1e-13
    )
    assert product.logpdf([np.inf, 0, 0]) == -np.inf
    assert product.sample().shape == (3,)
    assert product.logpdf(product.sample((4, 5))).shape == (4, 5)
    with pytest.raises(ValueError, match="last axis of 3"):
        product.logpdf([1, 2])
    with pytest.raises(TypeError, match=r"distributions\[1\]"):
        mc.Product(mc.Normal(), 3)


def test_sizes():
    normal = mc.Normal()
    assert type(normal.sample()) is float
    for size, shape in [(0, (0,)), (1e3, (1000,)), ((2, 3), (2, 3)), (np.int8(4), (4,)), ((), ())]:
        assert normal.sample(size).shape == shape
    for size in (-1, 1.5, (2, -1), np.nan, 10**400):
        with pytest.raises(ValueError, match="size"):
            normal.sample(size)
    with pytest.raises(MemoryError, match="GiB"):
        normal.sample(10**14)


def test_out():
    padded = np.zeros(60)
    out = padded[5:39].reshape(2, 17)
    assert mc.Normal().sample(out=out, rng=0) is out
    assert_array_equal(padded, np.r_[np.zeros(5), mc.Normal().sample(34, rng=0), np.zeros(21)])
    locked = np.zeros(4)
    locked.setflags(write=False)
    generator = np.random.default_rng(0)
    for wrong in (
        np.zeros(5),
        np.zeros(4, "f4"),
        np.zeros(4, ">f8"),
        locked,
        np.zeros(8)[::2],
        [0.0] * 4,
    ):
        with pytest.raises((TypeError, ValueError), match="out"):
            mc.Normal().sample(4, out=wrong, rng=generator)
        assert not np.any(wrong)
    assert generator.random() == np.random.default_rng(0).random()


@pytest.mark.parametrize(
    "make",
    [mc.Normal, lambda: mc.Poisson(30), lambda: mc.Gamma([1, 2]), lambda: mc.Dirichlet([2] * 9)],
)
@pytest.mark.parametrize("size", [None, 0, 1, 100, 1071, 1072, 8193, 3 * 8192, 3 * 8192 + 1])
def test_later_draws_take_a_shortcut_to_the_same_samples(make, size):
    law = make()
    first, second = (law.sample(size, rng=0) for _ in range(2))
    assert type(first) is type(second)
    np.testing.assert_array_equal(first, second, strict=True)
    for bad, error in ((-1, ValueError), (True, TypeError)):
        with pytest.raises(error, match="size"):
            law.sample(bad)
