import math
import pickle

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import fastmc as mc
from support import FALSE_ALARM, assert_estimates

INF = math.inf
LINE, HALF, UNIT = (-INF, INF), (0, INF), (0, 1)
LEVELS = np.r_[np.geomspace(1e-15, 0.01, 500), np.linspace(0.01, 0.99, 20_001)]
LEVELS = np.r_[LEVELS, 1 - LEVELS[:500][::-1]]


def normals(*parts, in_logs=True):
    """Equal parts, given as (mean, deviation)."""
    mean, deviation = np.array(parts, float).T

    def log_density(x):
        terms = -0.5 * ((x - mean) / deviation) ** 2 - np.log(deviation * math.sqrt(math.tau))
        return special.logsumexp(terms) if in_logs else np.log(np.sum(np.exp(terms)))

    def cdf(x):
        return stats.norm.cdf(x[:, None], mean, deviation).mean(axis=1)

    return log_density, LINE, cdf, math.log(len(parts))


def beta(a, b):
    def log_density(x):
        return (a - 1) * math.log(x) + (b - 1) * math.log1p(-x)

    return log_density, UNIT, stats.beta(a, b).cdf, special.betaln(a, b)


def gamma(a):
    return lambda x: (a - 1) * math.log(x) - x, HALF, stats.gamma(a).cdf, math.lgamma(a)


def student(df):
    total = special.betaln(df / 2, 0.5) + math.log(df) / 2
    return lambda x: -(df + 1) / 2 * math.log1p(x * x / df), LINE, stats.t(df).cdf, total


CASES = {
    "normal": normals((0, 1)),
    "far and narrow": normals((-3e5, 1e-2)),
    "wide": normals((0, 1e40)),
    "tiny": normals((0, 1e-40)),
    "unlike modes": normals((0, 1), (50.0123, 1e-3), (-4000, 300)),
    "modes that underflow": normals((0, 1), (200, 0.01), in_logs=False),
    "a spike on a slope": normals((0, 1), (1.7, 1e-3)),
    "many modes": normals(*((10 * k, 0.1 + k / 50) for k in range(40))),
    "a large constant": (lambda x: 1e5 - x * x / 2, LINE, stats.norm.cdf, 1e5 + 0.9189385332046727),
    "cauchy": student(1),
    "heavier": student(0.2),
    "heaviest": (lambda x: -1.02 * math.log(x), (1, INF), stats.pareto(0.02).cdf, math.log(50)),
    "gamma": gamma(5),
    "pole": gamma(0.5),
    "strong pole": gamma(0.02),
    "two poles": beta(0.5, 0.5),
    "strong poles": beta(0.1, 0.3),
    "zeros at the ends": beta(3, 5),
    "arcsine": (
        lambda x: -0.5 * math.log(1 - x * x),
        (-1, 1),
        lambda x: np.arccos(-np.clip(x, -1, 1)) / math.pi,
        math.log(math.pi),
    ),
    "to the left": (lambda x: x, (-INF, 3), lambda x: np.exp(x - 3), 3),
    "flat": (lambda x: 0.0, (2, 5), stats.uniform(2, 3).cdf, math.log(3)),
    "kink": (lambda x: -abs(x - 0.3), LINE, stats.laplace(0.3).cdf, math.log(2)),
    "overflows to nan": (
        lambda x: np.log(np.exp(x) / (1 + np.exp(x)) ** 2),
        LINE,
        special.expit,
        0,
    ),
    "jumps and a gap": (
        lambda x: 0.0 if 0.1 < x < 1.1 else math.log(3) if 2.3 < x < 3.3 else -INF,
        LINE,
        lambda x: (np.clip(x - 0.1, 0, 1) + 3 * np.clip(x - 2.3, 0, 1)) / 4,
        math.log(4),
    ),
    "waves": (
        lambda x: math.log(1 + math.sin(x)),
        (0, 60 * math.pi),
        lambda x: (x + 1 - np.cos(x)) / (60 * math.pi),
        math.log(60 * math.pi),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_error_in_u(name):
    """But for what lies between a quantile and the floats next to it."""
    log_density, support, cdf, log_total = CASES[name]
    law = mc.from_logpdf(log_density, support)
    x = law.ppf(LEVELS)
    with np.errstate(over="ignore"):
        before, after = (np.nextafter(np.nextafter(x, way), way) for way in LINE)
    assert np.maximum(cdf(before) - LEVELS, LEVELS - cdf(after)).max() < 1e-10
    assert law.log_normalizer == pytest.approx(log_total, abs=1e-9)
    middle = law.ppf([0.1, 0.3, 0.6, 0.9])
    assert_allclose(law.cdf(middle), cdf(middle), atol=1e-9)
    assert_allclose(law.logpdf(middle), [log_density(x) - log_total for x in middle], atol=1e-8)


def gamma_density(x):
    return 2 * math.log(x) - x


@pytest.mark.parametrize(
    "wrap", [lambda f: f, numba.njit, lambda f: mc.vectorized(np.vectorize(f))]
)
@pytest.mark.parametrize(
    ("power", "low", "high"),
    [(1.2, 1e10, 1e16), (0.3, 1e30, 1e54), (0.9, 1e-20, 1.0), (2.5, 1e-35, 1e-30), (1.01, 1, 1e90)],
)
def test_cut_offs_in_any_units(power, low, high, wrap):
    law = mc.from_logpdf(wrap(lambda x: -power * math.log(x) if low < x < high else -INF), (0, INF))
    mass = (high ** (1 - power) - low ** (1 - power)) / (1 - power)
    assert law.log_normalizer == pytest.approx(math.log(mass), abs=1e-9)
    x = law.sample(10**5, rng=0)
    assert low <= x.min() < x.max() <= high


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit])
def test_a_formula_that_overflows_is_no_cut_off(wrap):
    law = mc.from_logpdf(wrap(lambda x: -np.log1p(x**10) * 0.11), (0, INF))
    assert law.log_normalizer == pytest.approx(special.betaln(0.1, 0.01) - math.log(10), abs=1e-9)
    with pytest.raises(ValueError, match="not integrable"):
        mc.from_logpdf(wrap(lambda x: -np.log1p(x**4) / 4))


@pytest.mark.parametrize("unit", [1e-30, 1e-19, 1, 1e19, 1e30])
def test_a_negative_density_in_any_units(unit):
    with pytest.raises(ValueError, match="log_density is nan"):
        mc.from_logpdf(lambda x: np.log(np.sin(x / unit)), (0, 9 * unit))
    with pytest.raises(ValueError, match="log_density is nan"):
        mc.from_logpdf(lambda x: np.log(1 - x / unit), (0, INF))


@pytest.mark.parametrize(
    ("bins", "mean"), [(3000, 1000), (4096, 3), (10_000, 0.05), (10_000, 1e9), (30_000, 50)]
)
def test_a_histogram(bins, mean):
    heights = np.random.default_rng(0).poisson(mean * np.exp(-np.arange(bins) / bins)) * 1.0
    law = mc.from_logpdf(lambda x: np.log(heights[min(int(x / 7 * bins), bins - 1)]), (0, 7))
    found = law.cdf(np.arange(1, bins + 1) / bins * 7)
    np.testing.assert_allclose(found, heights.cumsum() / heights.sum(), 0, 1e-9)


def test_it_is_a_whole_distribution():
    law = mc.from_logpdf(gamma_density, HALF)
    x = pickle.loads(pickle.dumps(law)).sample(10**6, rng=0)
    assert_array_equal(x, law.sample(10**6, rng=0))
    assert stats.kstest(x, stats.gamma(3).cdf).pvalue > FALSE_ALARM
    assert_array_equal(law.logpdf([-1, 0, INF, np.nan]), [-INF, -INF, -INF, np.nan])
    assert_array_equal([*law.cdf([-1, 0, INF]), *law.ppf([0, 1])], [0, 0, 1, 0, INF])
    for options in ({}, {"qmc": True}, {"antithetic": True}, {"proposal": mc.Exponential(3)}):
        estimate = mc.expect(lambda x: x, law, 2**15, rng=0, **options)
        assert estimate.path == "simd"
        assert_estimates(estimate, 3)
    assert_estimates(mc.expect(lambda x: x, mc.Gamma(4), 10**5, proposal=law, rng=0), 4)
    assert_estimates(mc.rare_event(lambda x: x, law, 28, 10**5, rng=0), stats.gamma(3).sf(28))


def test_functions_that_run_in_python():
    law = mc.from_logpdf(mc.vectorized(lambda x: -np.cosh(x)))
    assert law.log_normalizer == pytest.approx(math.log(2 * special.k0(1)), abs=1e-10)
    with pytest.warns(mc.PerformanceWarning):
        raising = mc.from_logpdf(lambda x: -math.cosh(float(repr(x))))
    assert raising.log_normalizer == pytest.approx(law.log_normalizer, abs=1e-10)


@pytest.mark.parametrize(
    ("log_density", "support", "message"),
    [
        (lambda x: math.nan, LINE, "is nan at"),
        (gamma_density, LINE, "is nan at x = -"),
        (lambda x: math.nan if 1 < x < 1.1 else -x * x, LINE, "is nan at x = 1"),
        (lambda x: math.nan if x > 3 else -x * x, LINE, "is nan at x = 3"),
        (lambda x: INF if 1 < x < 2 else -x * x, LINE, "is inf at"),
        (lambda x: -INF, LINE, "zero wherever"),
        (lambda x: 0.0, LINE, "not integrable"),
        (lambda x: x, HALF, "not integrable"),
        (lambda x: x * x, LINE, "not integrable"),
        (lambda x: -0.5 * math.log1p(x * x), LINE, "not integrable"),
        (lambda x: -math.log(x), UNIT, "not integrable"),
        (lambda x: -1.5 * math.log(1 - x), UNIT, "not integrable"),
        (lambda x: -math.log(x * math.log(x)), (2, INF), "not integrable"),
        (lambda x: -math.log(abs(x)) - x * x, LINE, "pole"),
        (lambda x: -math.log(abs(x - 0.7) + 1e-200) - x * x, LINE, "pole"),
        (lambda x: 0.0, (1, 1), "support must be"),
    ],
)
def test_what_is_no_density(log_density, support, message):
    with pytest.raises(ValueError, match=message):
        mc.from_logpdf(log_density, support)
