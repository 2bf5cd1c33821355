"""fastmc's own distributions, drawn from inside a trial."""

import math
import random
import warnings

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from fastmc.distributions._family import FAMILIES
from support import FALSE_ALARM, assert_estimates, assert_follows

N = 20_000
WELLS = mc.from_logpdf(lambda x: -((x * x - 2) ** 2))
HEAVY = mc.from_logpdf(lambda x: -1.5 * math.log1p(x), (0, math.inf))
COV = [[2.0, 0.6], [0.6, 1.0]]
SINGLE = {kind.__name__: kind(*kind._examples[0]) for kind in FAMILIES} | {
    "PERT": mc.PERT(2, 3, 9),
    "mixture": mc.Mixture([mc.Normal(-3), stats.gamma(2, 1, 2), mc.Uniform()], [1, 2, 0]),
    "counts": mc.Mixture([mc.Poisson(2), mc.Binomial(30, 0.5)], [3, 1]),
    "wells": WELLS,
    "heavy": HEAVY,
}
SEVERAL = {
    "vector": mc.Poisson([2, 30]),
    "PERTs": mc.PERT([1, 2], 3, [4, 9]),
    "product": mc.Product(mc.Bernoulli(0.3), mc.Gamma([1, 2]), WELLS),
    "normal": mc.MultivariateNormal([1, 2], COV),
    "t": mc.MultivariateT(5, [1, 2], COV),
    "dirichlet": mc.Dirichlet([1, 2, 3]),
    "mixture": mc.Mixture([mc.Normal([0, 0]), mc.MultivariateNormal([4, 4], COV)], [1, 1]),
    "copula": mc.Copula([mc.PERT(1, 2, 6), mc.Poisson(4), WELLS], 0.6),
    "t copula": mc.Copula([stats.lognorm(1, 2, 3), mc.Bernoulli(0.2), HEAVY], -0.3, df=4),
    "singular": mc.Copula([mc.Gamma(2), mc.Normal()], 1.0),
}


def on_lanes(trial, n=N, **options):
    with warnings.catch_warnings(action="ignore", category=mc.ReliabilityWarning):
        run = mc.simulate(trial, n, rng=0, **options)
    assert run.path == "simd"
    for k in (0, n - 1):
        np.testing.assert_allclose(run.replay(k), run.samples[k], 1e-7)
    return run


@pytest.mark.parametrize("name", SINGLE)
def test_a_law_of_one_number(name):
    law = SINGLE[name]
    run = on_lanes(lambda: law.sample())
    assert_follows(run.samples, law)
    assert type(run.replay(0)) is type(law.sample())
    several = on_lanes(lambda rng: law.sample((2, 20), rng=rng), 512).samples
    assert several.dtype == law.sample(2).dtype
    assert_follows(several.ravel(), law)


@pytest.mark.parametrize("size", [None, 3])
@pytest.mark.parametrize("name", SEVERAL)
def test_a_law_of_several_numbers(name, size):
    """The coordinates, and a sum that shows their dependence, are compared with plain samples."""
    law = SEVERAL[name]
    found, wanted = on_lanes(lambda: law.sample(size)).samples, law.sample(N, rng=1)
    assert (found.shape[1:], found.dtype) == (law.sample(size).shape, wanted.dtype)
    found = found[:, -1] if size else found
    ranks = stats.rankdata(np.r_[found, wanted], axis=0)
    for column in *ranks.T, ranks.sum(axis=1), ranks[:, 0] - ranks[:, -1]:
        assert stats.ks_2samp(column[:N], column[N:], method="asymp").pvalue > FALSE_ALARM / 5


@pytest.mark.parametrize("law", [WELLS, HEAVY])
def test_a_table_is_read_as_its_kernel_reads_it(law):
    both = on_lanes(lambda: mc.Copula([mc.Uniform(), law], 1.0).sample()).samples
    np.testing.assert_allclose(both[:, 1], law.ppf(both[:, 0]), 1e-7, 1e-9)


@pytest.mark.parametrize(
    ("trial", "mean"),
    [
        (lambda: mc.Normal().sample() ** 2, 1),
        (lambda: mc.Poisson(mc.Gamma(3, 2).sample()).sample(), 6),
        (lambda: mc.LogNormal(0, 0.5).sample(mc.Poisson(4).sample()).sum(), 4 * math.exp(0.125)),
        (lambda: mc.PERT(0, random.random(), 4).sample(), 1),
        (lambda: mc.PERT([0, 0], [random.random(), 2], 4).sample().sum(), 3),
        (lambda: mc.Normal([random.random(), 2], 1).sample(2).sum(), 5),
        (
            lambda: mc.Mixture([mc.Normal(), mc.Normal(4)], [p := random.random(), 1 - p]).sample(),
            2,
        ),
        (lambda: mc.MultivariateNormal([random.random(), 1], COV).sample().prod(), 1.1),
        (lambda: (SINGLE["PERT"] if random.random() < 0.5 else WELLS).sample(), 23 / 12),
        (lambda seed: mc.Exponential(2).sample(rng=seed), 2),
        (lambda: mc.LogNormal.from_quantiles({0.1: 1, 0.9: 4}).sample() < 2, 0.5),
    ],
)
def test_laws_that_a_trial_makes_or_chooses(trial, mean):
    assert_estimates(on_lanes(trial).mean, mean)


def test_sobol_points_reach_the_draws():
    run = on_lanes(lambda: SEVERAL["copula"].sample()[0] + SINGLE["PERT"].sample(), 2**13, qmc=True)
    assert_estimates(run.mean, 2.5 + 23 / 6)
    assert run.mean.variance_reduction > 50


def test_parameters_that_are_not_valid_raise_their_own_errors():
    with pytest.raises(ValueError, match="scale must be positive"):
        mc.simulate(lambda: mc.Normal(0, random.gauss(4, 1)).sample(), 10**6, rng=0)
    with pytest.raises(ValueError, match="mode must be between"):
        mc.simulate(lambda: mc.PERT(0, random.gauss(4, 1), 20).sample(), 10**6, rng=0)


def test_what_stays_in_python_says_why_and_is_still_seeded():
    law = mc.from_cdf(lambda x: x * x, (0, 1))
    assert "FromCdf cannot be traced" in mc.explain(lambda: law.sample()).reason
    assert "with a constant" in mc.explain(lambda: mc.Normal().sample(rng=3)).reason

    def rarely():
        return law.sample() if random.random() < 0.002 else 0.0

    one, other = (mc.simulate(rarely, N, rng=0) for _ in range(2))
    assert one.path == "simd"
    assert np.array_equal(one.samples, other.samples)
    assert len(np.unique(one.samples)) == 1 + np.count_nonzero(one.samples) > 10


def test_a_changed_law_is_traced_again():
    class Model:
        def trial(self):
            return self.law.sample()

    model = Model()
    for model.law in mc.Normal(1), mc.Normal(5), mc.Poisson(5):
        assert_estimates(on_lanes(model.trial).mean, model.law.ppf(0.5))
