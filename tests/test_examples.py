"""Each worked problem, against values from closed forms or quadrature."""

import itertools
import math
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import fastmc as mc
import log_densities
from support import FALSE_ALARM, assert_estimates, assert_within_error, unwarned

EXAMPLES = Path(__file__).parents[1] / "examples"
MARGIN = 1.02


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["example"])
    return lambda name: SimpleNamespace(
        **runpy.run_path(EXAMPLES / f"{name}.py", run_name="__main__")
    )


def gauss(low, high, points=300):
    nodes, weights = special.roots_legendre(points)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def assert_posterior(example, weights, columns):
    means, log_z = (
        [np.sum(weights * column) / weights.sum() for column in columns],
        np.log(weights.sum()),
    )
    assert_allclose(
        [*example.REFERENCE, example.LOG_NORMALIZER], [*means, log_z], rtol=0, atol=5e-6
    )
    assert example.result.path == "simd"
    assert_estimates(example.result, means)
    assert_within_error(example.result.log_normalizer, example.result.log_normalizer_stderr, log_z)


def test_craps(run):
    found, ways = run("craps").run, np.array([3, 4, 5])
    assert found.path == "simd"
    chance = (8 + 2 * np.sum(ways**2 / (ways + 6))) / 36
    assert_estimates(found.mean, [chance, 1 + 2 * np.sum(ways / (ways + 6))])


def test_clinic(run):
    """Erlang's formula gives the chance of waiting for one of three doctors."""
    with pytest.warns(mc.PerformanceWarning, match="runs in Python"):
        found = run("clinic").run
    load = 9 * 15 / 60
    busy = load**3 / 6 / (1 - load / 3)
    chance = busy / (1 + load + load**2 / 2 + busy)
    assert found.converged
    assert_estimates(found.mean, [chance * 15 / (3 - load), chance])


def test_decay(run):
    example = run("decay")
    (heights, first), (lifetimes, second) = gauss(10, 80), gauss(1, 8)
    height, lifetime = np.meshgrid(heights, lifetimes, indexing="ij")
    rates = example.MODEL.rates(height[..., None], lifetime[..., None])
    logs = stats.poisson.logpmf(example.COUNTS, rates).sum(-1)
    logs += stats.gamma.logpdf(height, 2, scale=20) + stats.gamma.logpdf(lifetime, 2, scale=2)
    assert_posterior(example, np.outer(first, second) * np.exp(logs), [height, lifetime])


def test_epidemic(run):
    example = run("epidemic")
    (contacts, first), (recoveries, second) = gauss(1.3, 2.3, 40), gauss(0.3, 0.85, 40)
    rates = np.reshape(np.meshgrid(contacts, recoveries, indexing="ij"), (2, -1))
    states = integrate.solve_ivp(
        lambda t, y: np.ravel(example.change(t, y.reshape(2, -1), *rates)),
        (0, 14),
        np.repeat([762.0, 1.0], 1600),
        t_eval=example.DAYS,
        rtol=1e-9,
    ).y
    logs = stats.nbinom.logpmf(example.IN_BED, 8, 8 / (8 + states[1600:])).sum(-1)
    weights = np.outer(first, second).ravel() * np.exp(logs) / (3.5 * 0.9)
    assert_estimates(example.rates, rates @ weights / weights.sum())
    found = example.posterior
    assert_within_error(found.log_normalizer, found.log_normalizer_stderr, np.log(weights.sum()))
    assert mc.explain(example.log_likelihood, example.prior).path == "simd"


def test_inversion(run):
    assert min(run("inversion").p_values) > FALSE_ALARM


def test_beta_by_rejection(run):
    example = run("beta_by_rejection")
    assert_within_error(example.given.acceptance_rate, math.sqrt(1.4 / 2.4**3 / 1e6), 1 / 2.4)
    assert math.exp(example.found.log_bound) == pytest.approx(MARGIN * stats.beta(3, 5).pdf(1 / 3))


def test_normal_from_cauchy(run):
    example = run("normal_from_cauchy")
    assert math.exp(example.found.log_bound) == pytest.approx(
        MARGIN * math.sqrt(2 * math.pi / math.e)
    )
    assert "no bound exists" in example.refusal


def test_heavy_tails(run):
    with pytest.warns(UserWarning, match="too heavy"):
        estimates = run("heavy_tails").estimates
    assert [estimate.reliable for estimate in estimates.values()] == [True, True, False]
    truth = 2 * math.sqrt(3) / math.pi
    second = (
        2
        * integrate.quad(lambda x: (x * stats.t.pdf(x, 3)) ** 2 / stats.cauchy.pdf(x), 0, np.inf)[0]
    )
    # The direct estimate's variance has no variance of its own, so is known only roughly.
    for name, moment, tolerance in [("direct", 3, 0.1), ("Cauchy", second, 0.005)]:
        assert_estimates(estimates[name], truth)
        assert estimates[name].stderr * 1000 == pytest.approx(
            math.sqrt(moment - truth**2), rel=tolerance
        )


def test_poisson_groups(run):
    example = run("poisson_groups")
    (a, da), (b, db) = gauss(0, 20), gauss(0, 35)
    a, da = a[:, None], da[:, None]
    weights = stats.gamma(27, 0, 1 / 6).pdf(a) * stats.gamma(75, 0, 1 / 6).pdf(b) * da * db
    for count in example.UNLABELLED:
        weights = weights * (stats.poisson.pmf(count, a) + stats.poisson.pmf(count, b)) / 2
    assert_posterior(example, weights, [a, b])


def test_markov_chain(run):
    (share, step), (a, da) = gauss(0, 1), (column[:, None] for column in gauss(0, 1))
    b = (1 - a) * share
    weights = a**68 * (1 - a) ** 28 * (1 - b) ** 17 * b**4 * da * (1 - a) * step
    odds = a / (1 - a), b / (1 - b)
    assert_posterior(run("markov_chain"), weights, [a, b, *odds, np.log(odds[0] / odds[1])])


def test_markov_chain_proposals(run):
    example = run("markov_chain_proposals")
    errors = example.errors
    assert (errors["dependent betas"] < errors["prior"]).all()
    assert (errors["prior"] < errors["rejection"]).all()
    assert (errors["truncated normals"] < errors["prior"]).all()
    assert example.flagged["Dirichlet"] >= 95


def test_dimensions(run):
    example = run("dimensions")
    d = example.DIMENSIONS
    for rejection, weighting in (example.independent.T, example.correlated.T):
        assert_within_error(np.log(rejection), 1000**-0.5, d * math.log(1.2))
        assert_allclose(weighting, (1.2**4 / (2 * 1.2**2 - 1)) ** (d / 2), rtol=0.06)


def test_self_normalising(run):
    example = run("self_normalising")
    x, dx = gauss(-12, 12)
    weighted = stats.norm.pdf(x) ** 2 / stats.norm.pdf(x, 0, 2) * dx
    for (m, normalised), estimate in example.estimates.items():
        variance = (
            weighted @ (x * x - 1) ** 2
            if normalised
            else weighted @ (x * x + m) ** 2 - (1 + m) ** 2
        )
        assert_estimates(estimate, 1 + m)
        assert example.N * estimate.stderr**2 == pytest.approx(variance, rel=0.005)
    assert example.N * estimate.bias == pytest.approx(-weighted @ (x * x - 1), rel=0.005)


def test_integral_of_exp(run):
    example, mean = run("integral_of_exp"), math.e - 1
    variance = (math.e**2 - 1) / 2 - mean**2
    left = {
        "plain": variance,
        "controlled": variance - 12 * (1 - mean / 2) ** 2,
        "paired": variance + math.e - mean**2,
    }
    for name, expected in left.items():
        estimate = getattr(example, name)
        assert_estimates(estimate, mean)
        assert estimate.n * estimate.stderr**2 == pytest.approx(expected, rel=0.01)
        assert (estimate.variance_reduction or 1) == pytest.approx(variance / expected, rel=0.01)


def test_quarter_circle(run):
    estimates, p, q = run("quarter_circle").estimates, math.pi / 4, (2 - math.sqrt(2)) ** 2 / 2
    ratios = {name: 1 / estimate.variance_reduction for name, estimate in estimates.items()}
    assert ratios["inside"] == pytest.approx(1 - (1 - p) / p, rel=0.005)
    assert ratios["outside"] == pytest.approx(1 - p * q / (1 - p) / (1 - q), rel=0.005)
    assert ratios["both"] < 0.95 * ratios["outside"]
    for estimate in estimates.values():
        assert_estimates(estimate, p)


def test_correlated_normal(run):
    example = run("correlated_normal")
    assert_estimates(example.estimate, np.exp(example.mean + np.diag(example.cov) / 2))
    assert (example.estimate.variance_reduction > 2).all()


def test_tilted_tail(run):
    example, p = run("tilted_tail"), stats.norm.sf(4)
    t = np.linspace(3, 5.5, 251)
    variances = np.exp(t * t) * stats.norm.sf(4 + t) - p * p
    assert_estimates(example.estimate, p)
    assert example.estimate.variance_reduction == pytest.approx(
        p * (1 - p) / variances[100], rel=0.01
    )
    assert example.best == pytest.approx(t[variances.argmin()], abs=0.15)


def test_two_peaks(run):
    example = run("two_peaks")
    truth = integrate.dblquad(lambda x, y: example.peaks((x, y)), -1, 1, -1, 1)[0]
    assert_estimates(example.uniform, truth)
    assert_estimates(example.mixed, truth)
    assert_estimates(example.adapted, truth)
    assert example.adapted.stderr < example.mixed.stderr < example.uniform.stderr / 10


def test_sprinkler(run):
    estimate, joint = run("sprinkler").estimate, np.zeros(2)
    for cloud, sprinkler, rain in itertools.product([0, 1], repeat=3):
        chances = stats.bernoulli.pmf([sprinkler, rain], [[0.5, 0.2], [0.1, 0.8]][cloud])
        joint[rain] += 0.5 * chances.prod() * [0, 0.9, 0.99][sprinkler + rain]
    assert_estimates(estimate, joint[1] / joint.sum())
    assert_within_error(
        estimate.log_normalizer, estimate.log_normalizer_stderr, math.log(joint.sum())
    )


def test_particle_filter(run):
    example = run("particle_filter")
    lags = np.subtract.outer(*[np.arange(example.STEPS)] * 2)
    gains = np.tril(0.9**lags)
    exact = stats.multivariate_normal(cov=gains @ gains.T + np.eye(example.STEPS))
    assert example.exact == pytest.approx(exact.logpdf(example.observations))
    ratios = np.exp(example.estimates - example.exact)  # the likelihood itself is unbiased
    assert_within_error(ratios.mean(), stats.sem(ratios), 1)


def test_gillespie(run):
    example = run("gillespie")
    assert_within_error(example.mean, example.stderr, 5)
    assert example.stderr == pytest.approx(math.sqrt(5 / 2000), rel=0.1)


def test_adapted_posterior(run):
    example = run("adapted_posterior")
    assert_estimates(example.estimate, example.poisson_groups.REFERENCE)
    assert example.estimate.ess > 0.7 * example.estimate.n


def test_rare_sums(run):
    example = run("rare_sums")
    assert_estimates(example.above, stats.norm.sf(6))
    assert_estimates(example.outside, 2 * stats.norm.sf(6))
    assert_estimates(example.waiting, stats.gamma(10).sf(42))


def test_many_dimensions(run):
    found = (example := run("many_dimensions")).posterior
    assert_within_error(found.log_normalizer, found.log_normalizer_stderr, example.exact)


def test_value_at_risk(run):
    example, total = run("value_at_risk"), stats.gamma(10)
    assert_estimates(example.at_risk, total.ppf([0.99, 0.999]))
    assert_estimates(example.shortfall, 1000 * stats.gamma(11).sf(total.ppf(0.99)))
    assert_estimates(example.extreme, total.isf(1e-9))


def test_quasi_random(run):
    example = run("quasi_random")
    assert_estimates(example.sobol, example.TRUTH)
    assert example.sobol.stderr < example.plain.stderr / 100


def test_ten_log_densities_take_the_simd_path():
    for log_density, proposal in log_densities.PROBLEMS.values():
        with unwarned():
            found = mc.expect(lambda x: 1, log_density, 2000, proposal=proposal, rng=0)
        assert found.path == "simd"
        drawn = mc.importance_sample(log_density, proposal, 20, rng=0)
        in_python = [log_density(x) for x in drawn.samples] - proposal.logpdf(drawn.samples)
        assert_allclose(drawn.log_weights, in_python, rtol=1e-11, atol=1e-11)
