import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from support import FALSE_ALARM, assert_within_error, threads

BETA, BOX = mc.Beta(3, 5), mc.Uniform()
LEAST = math.log(1680 / 729)


def test_accept_has_the_right_rates():
    rates = np.array([0, 1e-3, 0.3, 0.999, 1, 1, 1])
    ratios = np.array([-np.inf, *np.log(rates[1:-2]), 5, np.inf])
    mask = mc.accept(np.tile(ratios, (200_000, 1)), rng=0)
    assert mask.dtype == bool
    assert_within_error(mask.mean(axis=0), np.sqrt(rates * (1 - rates) / len(mask)), rates)
    assert mc.accept(0.0)
    assert mc.accept([]).shape == (0,)


@pytest.mark.parametrize("index", [0, 16, 199_999])
def test_accept_names_a_nan(index):
    ratios = np.zeros(200_000)
    ratios[index] = np.nan
    with pytest.raises(ValueError, match=rf"log_ratio\[{index}\] is nan"):
        mc.accept(ratios)


def kernel(x):
    return 2 * np.log(x) + 4 * np.log1p(-x)


@pytest.mark.parametrize(
    ("target", "log_z"),
    [(BETA, 0), (kernel, -math.log(105)), (mc.vectorized(kernel), -math.log(105))],
)
def test_beta_from_a_box(target, log_z):
    found = mc.rejection_sample(target, BOX, 200_000, log_bound=math.log(2.4) + log_z, rng=0)
    assert stats.kstest(found.samples, stats.beta(3, 5).cdf).pvalue > FALSE_ALARM
    assert found.acceptance_rate == 200_000 / found.proposals
    assert_within_error(found.log_normalizer, math.sqrt((1 - 1 / 2.4) / 200_000), log_z)


def test_a_multivariate_target():
    square = mc.Product(mc.Uniform(-1, 1), mc.Uniform(-1, 1))
    disc = mc.rejection_sample(
        lambda x: 0.0 if x @ x < 1 else -math.inf, square, (100, 500), log_bound=math.log(4), rng=0
    )
    assert disc.samples.shape == (100, 500, 2)
    assert stats.kstest((disc.samples**2).sum(axis=-1).ravel(), "uniform").pvalue > FALSE_ALARM
    assert_within_error(
        disc.log_normalizer, math.sqrt((1 - math.pi / 4) / 50_000), math.log(math.pi)
    )


@pytest.mark.parametrize("size", [0, 1, 17, 1024, 8192, 300_001])
def test_proposals_are_counted_up_to_the_last_sample(size):
    assert mc.rejection_sample(BOX, BOX, size, log_bound=0, rng=0).proposals == size
    whole = mc.rejection_sample(BETA, BOX, 400_000, log_bound=LEAST, rng=1)
    with threads(1):
        start = mc.rejection_sample(BETA, BOX, size, log_bound=LEAST, rng=1)
    np.testing.assert_array_equal(start.samples, whole.samples[:size])


def test_a_budget_cuts_the_same_run_short():
    whole = mc.rejection_sample(BETA, BOX, 50_000, log_bound=1, rng=2)
    options = {"log_bound": 1, "rng": 2}
    mc.rejection_sample(BETA, BOX, 50_000, max_proposals=whole.proposals, **options)
    with pytest.raises(mc.BudgetError, match="49999 of 50000") as caught:
        mc.rejection_sample(BETA, BOX, 50_000, max_proposals=whole.proposals - 1, **options)
    partial = pickle.loads(pickle.dumps(caught.value)).partial
    np.testing.assert_array_equal(partial.samples, whole.samples[:-1])


def test_a_bound_that_is_too_low():
    with pytest.raises(mc.EnvelopeError, match="needs to be at least") as caught:
        mc.rejection_sample(BETA, BOX, 1000, log_bound=math.log(2), rng=0)
    error = caught.value
    assert math.log(2) < error.log_bound == BETA.logpdf(error.point) <= LEAST
    assert str(error.point) in str(error)


def test_every_proposal_is_checked():
    def spiked(x):
        return 1.0 if 0.5 < x < 0.500001 else 0.0

    with pytest.raises(mc.EnvelopeError, match=r"x = 0\.50000"):
        mc.rejection_sample(spiked, BOX, 2 * 10**7, log_bound=0, rng=0)


def test_a_nan_density_shows_its_sample():
    with pytest.raises(ValueError, match=r"target is nan at x = \d\.\d+e-0[7-9]"):
        mc.rejection_sample(lambda x: 0 * math.log(x - 1e-6), BOX, 2 * 10**7, log_bound=0, rng=0)


def test_endless_rejection_ends():
    with pytest.raises(mc.BudgetError, match="almost nothing is accepted: 0 of 10"):
        mc.rejection_sample(lambda x: 0.0 if 4 < x < 5 else -math.inf, BOX, 10, log_bound=0)
    with pytest.raises(ValueError, match=r"proposal never draws x = 4\."):
        mc.rejection_sample(mc.Uniform(4, 5), BOX, 10, log_bound=0)


@pytest.mark.parametrize(
    "options", [{"size": -1}, {"size": 1.5}, {"log_bound": math.nan}, {"max_proposals": 0}]
)
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        mc.rejection_sample(BETA, BOX, **{"size": 5, "log_bound": 1, **options})


def two_peaks(x):
    return np.logaddexp(-0.5 * (x / 0.5) ** 2, 1 - 0.5 * ((x - 3) / 0.01) ** 2)


def isotropic(d, scale):
    return mc.MultivariateNormal(np.zeros(d), scale**2 * np.eye(d))


@pytest.mark.parametrize(
    ("target", "proposal", "least"),
    [
        (BETA, BOX, LEAST),
        (mc.vectorized(kernel), BOX, LEAST - math.log(105)),
        (mc.Normal(), mc.Cauchy(), math.log(2 * math.pi / math.e) / 2),
        (mc.Beta(4, 1), BOX, math.log(4)),
        (mc.TruncatedNormal(0, 1, 1, math.inf), mc.Normal(), -stats.norm.logsf(1)),
        (lambda x: -0.5 * x * x, mc.Normal(), math.log(2 * math.pi) / 2),
        (two_peaks, mc.Uniform(-5, 5), 1 + math.log(10)),
        (isotropic(20, 1), isotropic(20, 1.2), 20 * math.log(1.2)),
        (mc.Dirichlet([2, 2, 2]), mc.Dirichlet([1, 1, 1]), math.log(60 / 27)),
        (
            mc.Binomial(10, 0.5),
            mc.Poisson(5),
            max(stats.binom(10, 0.5).logpmf(range(11)) - stats.poisson(5).logpmf(range(11))),
        ),
    ],
)
def test_the_bound_is_found(target, proposal, least):
    for seed in range(5):
        found = mc.rejection_sample(target, proposal, 1000, rng=seed)
        assert found.log_bound == pytest.approx(least + math.log(1.02), abs=0.002)


def test_a_spike_that_the_search_missed_raises_the_bound():
    def spiked(x):
        return 1.0 if 0.5 < x < 0.500001 else 0.0

    assert mc.rejection_sample(spiked, BOX, 2 * 10**7, rng=0).log_bound == pytest.approx(
        1 + math.log(1.02)
    )


@pytest.mark.parametrize(
    ("target", "proposal"),
    [
        (mc.Cauchy(), mc.Normal()),
        (mc.Cauchy(), mc.StudentT(2)),
        (mc.Normal(0.1), mc.Normal()),
        (mc.Beta(0.5, 2), BOX),
        (lambda x: -0.3 * math.log(1 - x) if x < 1 else -math.inf, BOX),
        (isotropic(3, 1.1), isotropic(3, 1)),
    ],
)
def test_no_bound_exists(target, proposal):
    for seed in range(5):
        with pytest.raises(mc.EnvelopeError, match="no bound exists"):
            mc.rejection_sample(target, proposal, 10, rng=seed)


def test_no_mass_to_bound():
    with pytest.raises(mc.EnvelopeError, match="no bound can be found"):
        mc.rejection_sample(lambda x: 0.0 if 4 < x < 5 else -math.inf, BOX, 10)
