import math

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from support import assert_estimates, assert_within_error, coverage_of

TAIL, LIMIT = stats.norm.sf(6), 6 * math.sqrt(10)


def ten(distribution):
    return mc.Product(*[distribution] * 10)


def total(x):
    return np.sum(x)


def itself(x):
    return x


NORMALS = ten(mc.Normal())
CASES = {
    "normals": (total, NORMALS, LIMIT, 9.865876e-10),
    "two-sided": (lambda x: abs(np.sum(x)), NORMALS, LIMIT, 2 * TAIL),
    "lopsided": (lambda x: max(x[0], -0.9 * x[0]), NORMALS, 6, TAIL + stats.norm.sf(6 / 0.9)),
    "ten regions": (lambda x: np.max(x), NORMALS, 6, 10 * TAIL),
    "a sphere": (lambda x: np.sum(x * x), NORMALS, 65, stats.chi2(10).sf(65)),
    "exponentials": (total, ten(mc.Exponential()), 42, stats.gamma(10).sf(42)),
    "correlated": (total, mc.MultivariateNormal([1, 1], [[1, 1], [1, 6]]), 20, TAIL),
    "a t": (total, mc.MultivariateT(5, [0, 0], np.eye(2) / 2), 100, stats.t(5).sf(100)),
    "a mixture": (itself, mc.Mixture([mc.Normal(), mc.Normal(0, 2)], [9, 1]), 12, TAIL / 10),
    "1e-198": (itself, mc.Normal(), 30, stats.norm.sf(30)),
    "1e-174": (itself, mc.Exponential(), 400, math.exp(-400)),
    "a count": (itself, mc.Poisson(3), 25, stats.poisson(3).sf(25)),
    "not rare": (itself, mc.Normal(), -1, stats.norm.sf(-1)),
}


@pytest.mark.parametrize("name", CASES)
def test_within_two_percent(name):
    *problem, truth = CASES[name]
    found = mc.rare_event(*problem, 10**6, rng=0)
    assert_estimates(found, truth)
    assert found.stderr < 0.02 * truth
    assert (found.n, found.path, found.reliable) == (10**6, "simd", True)


@pytest.mark.parametrize(
    ("terms", "sigma", "threshold"), [(10, 1, 600), (10, 1, 80), (10, 0.5, 50), (20, 1, 800)]
)
def test_sums_of_lognormals(terms, sigma, threshold):
    """Against the estimator of Asmussen and Kroese, which integrates out the largest term."""
    found = mc.rare_event(
        total, mc.Product(*[mc.LogNormal(0, sigma)] * terms), threshold, 10**6, rng=0
    )
    rest = np.random.default_rng(0).lognormal(0, sigma, (10**6, terms - 1))
    chances = terms * stats.lognorm(sigma).sf(
        np.maximum(rest.max(axis=1), threshold - rest.sum(axis=1))
    )
    assert_within_error(found.value, math.hypot(found.stderr, stats.sem(chances)), chances.mean())
    assert found.stderr < 0.02 * found.value


@pytest.mark.parametrize("name", [name for name in CASES if not name.startswith("1e")])
def test_subset_simulation(name):
    *problem, truth = CASES[name]
    found = mc.rare_event(*problem, 300_000, method="subset", rng=0)
    assert_estimates(found, truth)
    assert found.stderr < 0.2 * found.value
    assert (found.n, found.path, found.reliable) == (300_000, "simd", True)


@pytest.mark.parametrize("name", CASES)
def test_auto_keeps_to_cross_entropy_where_that_works(name):
    chosen, named = (
        mc.rare_event(*CASES[name][:3], 10**6, method=m, rng=0) for m in ("auto", "cross_entropy")
    )
    assert chosen.value == named.value


def test_auto_turns_to_subsets_in_100_dimensions():
    """A true error of 5% would exceed the limit with one seed in a million."""
    truth = stats.norm.expect(lambda x: stats.chi2.cdf(45 + 10 * x, 99))
    problem = lambda x: x[0] - 0.1 * np.sum(x[1:] ** 2), mc.Normal(np.zeros(100), 1), -4.5
    found = [mc.rare_event(*problem, 10**5, rng=seed) for seed in range(12)]
    assert np.mean([(x.value / truth - 1) ** 2 for x in found]) < 0.1**2


def test_subsets_move_in_a_law_that_has_only_a_density():
    law = mc.Custom(lambda s: mc.kernels.exponential(s), lambda x: -x if x > 0 else -math.inf)
    assert_estimates(mc.rare_event(math.sqrt, law, 4, 10**5, rng=0), math.exp(-16))
    with pytest.raises(ValueError, match="no inverse transform"):
        mc.rare_event(math.sqrt, law, 4, 10**5, method="cross_entropy")
    with pytest.raises(ValueError, match="method must be"):
        mc.rare_event(math.sqrt, law, 4, 10**5, method="splitting")


def test_n_counts_every_evaluation():
    sizes = []

    @mc.vectorized
    def score(x):
        sizes.append(len(x))
        return x

    found = mc.rare_event(score, stats.laplace(), 20, 50_000, rng=0)
    assert sum(sizes) == found.n == 50_000
    assert_estimates(found, math.exp(-20) / 2)
    half_width = found.interval()[1] - found.value
    assert found.samples_for(half_width) == pytest.approx(found.n, abs=2)
    sizes.clear()
    found = mc.rare_event(score, stats.laplace(), 10, 50_001, method="subset", rng=0)
    assert sum(sizes) == found.n == 50_001


@pytest.mark.parametrize(
    ("score", "distribution", "threshold"),
    [(lambda x: x > 6, mc.Normal(), 0.5), (itself, mc.Uniform(), 2), (itself, mc.Normal(), 35)],
)
@pytest.mark.parametrize("method", ["auto", "cross_entropy", "subset"])
def test_a_threshold_that_is_not_reached(score, distribution, threshold, method):
    with pytest.warns(mc.ReliabilityWarning) as caught:
        assert not mc.rare_event(
            score, distribution, threshold, 4000, method=method, rng=0
        ).reliable
    assert "did not reach" in str(caught[-1].message)


def test_a_tail_that_uniforms_cannot_resolve():
    logistic = mc.from_ppf(lambda u: math.log(u / (1 - u)))
    assert_estimates(mc.rare_event(itself, logistic, 20, 10**5, rng=0), math.exp(-20))
    with pytest.warns(mc.ReliabilityWarning, match="resolved only down to"):
        assert not mc.rare_event(itself, logistic, 35, 10**5, rng=0).reliable


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((math.log, mc.Normal(5, 2), 9, 10**5), ValueError, "score returned nan at x = -"),
        ((lambda x: (x, x), mc.Normal(), 3, 10**5), TypeError, "score must return one number"),
        ((abs, mc.Normal(), math.nan, 10**5), ValueError, "threshold must be finite"),
        ((abs, mc.Normal(), 3, 999), ValueError, "n must be at least 1000"),
        ((abs, abs, 3, 10**5), TypeError, "distribution must be a distribution"),
        ((abs, mc.Custom(lambda s: 1.0), 3, 10**5), ValueError, "no inverse transform"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        mc.rare_event(*arguments, rng=0)


@pytest.mark.parametrize("name", ["normals", "two-sided"])
def test_coverage(name):
    """At a true 95%, 400 runs fall short of 92% with one seed in 250."""
    *problem, truth = CASES[name]
    assert (
        0.92
        <= coverage_of(name, lambda rng: mc.rare_event(*problem, 20_000, rng=rng), truth, 400)
        <= 0.99
    )


def test_coverage_of_subsets():
    """At a true 95%, 200 runs fall short of 90% with one seed in 850."""

    def run(rng):
        return mc.rare_event(total, NORMALS, 4 * math.sqrt(10), 50_000, method="subset", rng=rng)

    assert 0.9 <= coverage_of("subset", run, stats.norm.sf(4), 200) < 1
