import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import fastmc as mc
import markov_chain
import poisson_groups
from support import FALSE_ALARM, assert_estimates, assert_within_error, coverage_of

SQUARE = mc.Product(mc.Uniform(), mc.Uniform())


def ball(dim, scale, centre=0.0):
    return mc.MultivariateNormal(np.full(dim, centre), scale**2 * np.eye(dim))


def triangle(x):
    return markov_chain.log_posterior(x) if min(x[0], x[1]) > 0 else -math.inf


def first(x):
    return x[0]


LAGS = np.abs(np.subtract.outer(range(20), range(20)))
# The target, the start, the least ESS / n, and the log of the target's integral.
CASES = {
    "poisson groups": (
        poisson_groups.log_posterior,
        mc.Product(mc.Exponential(20), mc.Exponential(20)),
        0.7,
        poisson_groups.LOG_NORMALIZER,
    ),
    "markov chain": (markov_chain.log_posterior, SQUARE, 0.6, markov_chain.LOG_NORMALIZER),
    "mostly -inf": (triangle, ball(2, 100), 0.6, markov_chain.LOG_NORMALIZER),
    "starting in -inf": (triangle, ball(2, 1, 10), 0.6, markov_chain.LOG_NORMALIZER),
    "20 dimensions": (
        mc.MultivariateNormal(np.linspace(-5, 5, 20), 0.9**LAGS),
        ball(20, 10),
        0.5,
        0,
    ),
    "far away": (ball(5, 0.1, 300), ball(5, 1), 0.7, 0),
    "beyond the start's bounds": (
        lambda x: -((x - 50) ** 2),
        mc.Uniform(),
        0.7,
        math.log(math.pi) / 2,
    ),
    "heavy tails": (mc.Cauchy(), mc.Normal(0, 10), 0.7, 0),
    "an edge": (mc.Exponential(1e-9), mc.Cauchy(), 0.7, 0),
}


@pytest.mark.parametrize("name", CASES)
def test_effective_samples(name):
    target, initial, least, log_normalizer = CASES[name]
    for seed in range(3):
        proposal = mc.adapt(target, initial, rng=seed)
        found = mc.expect(lambda x: 1, target, 10**5, proposal=proposal, self_normalize=True, rng=9)
        assert found.ess / found.n >= least
        assert_within_error(found.log_normalizer, found.log_normalizer_stderr, log_normalizer)


@pytest.mark.parametrize(("dim", "components"), [(1, 2), (2, 2), (2, 5), (5, 1), (10, 2)])
def test_both_modes_get_their_masses(dim, components):
    target = mc.Mixture([ball(dim, 1, -5), ball(dim, 0.5, 5)], [0.7, 0.3])
    for seed in range(3):
        proposal = mc.adapt(target, ball(dim, 10), components=components, rng=seed)
        assert np.mean(proposal.sample(10**4, rng=0)[:, 0] > 0) == pytest.approx(0.3, abs=0.04)
        found = mc.expect(lambda x: x[0] > 0, target, 10**5, proposal=proposal, rng=9)
        assert_estimates(found, 0.3)
        assert found.ess / found.n > 0.8


def test_f_draws_the_proposal_to_where_it_matters():
    """The first gain is that of the best tilt."""
    normal = mc.Normal()
    for target, f, truth, gain in [
        (normal, lambda x: x > 4, stats.norm.sf(4), 6999),
        (normal, lambda x: 1e-100 * math.exp(3 * x), 1e-100 * math.exp(4.5), 10**5),
        (lambda x: -x * x / 2, lambda x: 1000 + (x > 2.5), 1000 + stats.norm.sf(2.5), 10),
    ]:
        proposal = mc.adapt(target, mc.Normal(0, 5), f=f, components=2, rng=0)
        found = mc.expect(f, target, 10**5, proposal=proposal, rng=1)
        assert_estimates(found, truth)
        assert found.variance_reduction > gain


@pytest.mark.parametrize(("low", "high"), [(-np.inf, np.inf), (1, np.inf), (-np.inf, 1), (1, 4)])
def test_the_result_is_an_ordinary_distribution(low, high):
    target = mc.TruncatedNormal(2, 1, low, high)
    proposal = pickle.loads(pickle.dumps(mc.adapt(target, mc.Normal(0, 5), rng=0)))
    x = proposal.sample(10**5, rng=0)
    assert_array_equal(x, mc.adapt(target, mc.Normal(0, 5), rng=0).sample(10**5, rng=0))
    assert np.all((low < x) & (x < high))
    assert stats.kstest(x, proposal.cdf).pvalue > FALSE_ALARM
    ends = proposal.ppf([0.1, 0.9])
    assert_allclose(integrate.quad(lambda x: math.exp(proposal.logpdf(x)), *ends)[0], 0.8)
    assert_array_equal(proposal.logpdf([low - 1, high + 1, np.nan]), [-np.inf, -np.inf, np.nan])
    truth = stats.truncnorm(low - 2, high - 2, 2).expect(math.cos)
    for options in ({"antithetic": True}, {"qmc": True}):
        found = mc.expect(math.cos, target, 2**14, proposal=proposal, rng=0, **options)
        assert_estimates(found, truth)


def test_the_tails_are_heavy():
    proposal = mc.adapt(ball(3, 1), ball(3, 5), rng=0)
    assert proposal.logpdf([1e3, 0, 0]) > -50


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (lambda x: 0.0, {}, "no good proposal"),
        (lambda x: -math.inf, {}, "nowhere that the target has mass"),
        (mc.Normal(), {"f": lambda x: 0.0}, "f was zero"),
    ],
)
def test_failure_warns(target, options, message):
    with pytest.warns(mc.ReliabilityWarning, match=message):
        assert isinstance(mc.adapt(target, mc.Normal(), rng=0, **options), mc.Distribution)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((math.log, mc.Normal()), {}, ValueError, "log density of target is nan at x = -"),
        ((mc.Normal(), mc.Normal()), {"f": math.log}, ValueError, "f returned nan at x = -"),
        ((abs, mc.Poisson(3)), {}, ValueError, "initial is discrete"),
        ((first, mc.Dirichlet([1, 2, 3])), {}, ValueError, "subspace"),
        ((mc.Normal(), SQUARE), {}, ValueError, "shape"),
        ((abs, mc.Normal()), {"components": 0}, ValueError, "components must be at least 1"),
        ((abs, abs), {}, TypeError, "initial must be a distribution"),
        ((3, mc.Normal()), {}, TypeError, "target must be"),
    ],
)
def test_bad_input(arguments, options, error, message):
    with pytest.raises(error, match=message):
        mc.adapt(*arguments, **options, rng=0)


def test_coverage():
    """Each run adapts afresh. At a true 95%, 400 runs fall short of 92% with one seed in 250."""

    def estimator(rng):
        proposal = mc.adapt(markov_chain.log_posterior, SQUARE, rng=rng)
        return mc.expect(first, markov_chain.log_posterior, 4000, proposal=proposal, rng=rng)

    assert 0.92 <= coverage_of("adapt", estimator, markov_chain.REFERENCE[0], 400) <= 0.99
