"""Quick versions of benchmarks/bench_long.py. Error bars are held to five standard errors."""

import math
import pickle
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import fastmc as mc
from benchmarks import generated, posteriors
from fastmc import kernels as k
from fastmc._chains.annealing import Annealing
from fastmc._statistics import bridge
from support import assert_estimates, assert_within_error, threads, untraced, unwarned


def first(x):
    return x[0]


def itself(x):
    return x


def bump(x):
    return -2 * (x - 1) ** 2


BUMP = math.log(math.sqrt(math.pi / 2) * stats.norm.pdf(1, 0, math.sqrt(1.25)))


def assert_evidence(found, truth, most=0.3):
    assert found.reliable
    assert found.log_normalizer_stderr < most
    assert_within_error(found.log_normalizer, found.log_normalizer_stderr, truth)


@pytest.mark.parametrize("name", [name for name in posteriors.POSTERIORS if "100" not in name])
def test_hard_posteriors(name):
    log_likelihood, prior, truth, mean = posteriors.POSTERIORS[name]()
    found = mc.smc(log_likelihood, prior, 30_000, rng=0)
    assert_evidence(found, truth)
    assert_estimates(found.expect(first), mean)


@pytest.mark.parametrize("seed", range(2000, 2005))
@pytest.mark.parametrize("kind", generated.KINDS)
def test_ordinary_posteriors(kind, seed):
    """In the regressions, the annealing alone is too low by many standard errors."""
    log_likelihood, prior, truth, mean = generated.generated(kind, seed)
    found = mc.smc(log_likelihood, prior, 10_000, rng=0)
    assert_evidence(found, truth, 0.05)
    assert_estimates(found.expect(first), mean)


def test_the_tail_of_a_thin_bent_ridge():
    """A Gaussian process of unknown length and height, as a factor times 9 normals."""
    gaps = np.subtract.outer(*[np.linspace(0, 16, 9)] * 2)
    measured = np.array([3.1, 3.8, 3.6, 2.5, 1.2, 1.1, 1.9, 3.2, 4.0])
    laws = mc.Gamma(25, 0.25), mc.TruncatedNormal(0, 2, 0, np.inf)

    def covariance(p):
        return p[1] ** 2 * np.exp(-(gaps**2) / (2 * p[0] ** 2)) + 1e-8 * np.eye(9)

    def log_likelihood(p):
        return stats.norm.logpdf(measured, np.linalg.cholesky(covariance(p)) @ p[2:], 0.15).sum()

    grid = np.mgrid[2:11:0.25, 0.1:10:0.2].reshape(2, -1).T
    noise = 0.15**2 * np.eye(9)
    logs = [stats.multivariate_normal.logpdf(measured, cov=covariance(p) + noise) for p in grid]
    truth = special.softmax(logs + mc.Product(*laws).logpdf(grid))[grid[:, 1] > 4.8].sum()
    prior = mc.Product(*laws, mc.Normal(np.zeros(9), 1))
    runs = [
        mc.smc(log_likelihood, prior, 10_000, rng=seed).expect(lambda p: p[1] > 4.8)
        for seed in range(6)
    ]
    values, errors = np.transpose([(run.value, run.stderr) for run in runs])
    assert errors.mean() < truth / 3
    assert_within_error(values.mean(), errors.mean() / math.sqrt(len(runs)), truth)


@pytest.mark.parametrize(("shift", "k"), [(1, 0.2), (-1, 0.9)])
def test_a_disagreement_that_cannot_be_settled(shift, k, monkeypatch):
    """The annealing is made to be too high, or too low where the weights cannot show it."""
    true = Annealing.evidence.fget
    shifted = property(lambda self: true(self)._replace(log=true(self).log + shift))
    monkeypatch.setattr(Annealing, "evidence", shifted)
    monkeypatch.setattr(bridge, "smooth", lambda *_: (None, k))
    with pytest.warns(mc.ReliabilityWarning, match="Two estimates of the log evidence disagree"):
        assert not mc.smc(bump, mc.Normal(), 5000, rng=0).reliable


def test_advice_names_nothing_that_smc_lacks():
    found = mc.smc(lambda x: 0.0, mc.StudentT(1.5), 10_000, rng=0)
    for f in (lambda x: x * x, lambda x: x > 1e9):
        with pytest.warns(mc.ReliabilityWarning) as caught:
            found.expect(f)
        assert not any("proposal" in str(warning.message) for warning in caught)


def test_modes_keep_their_weights():
    log_likelihood, prior, *_ = posteriors.POSTERIORS["3 uneven modes in 10"]()
    found = mc.smc(log_likelihood, prior, 30_000, rng=1)
    shares = found.expect(lambda x: (x[0] < 0, x[0] > 0 and x[1] > 0, x[0] > 0 > x[1]))
    assert_estimates(shares, [0.6, 0.3, 0.1])
    assert shares.stderr.max() < 0.02


def nested(stream):
    scale = k.gamma(stream, 3.0)
    return scale, k.normal(stream) / math.sqrt(scale)


def nested_density(x):
    if x[0] <= 0:
        return -math.inf
    return 2.5 * math.log(x[0]) - x[0] - x[0] * x[1] ** 2 / 2


NESTED = mc.Custom(nested, nested_density, 2)
HUMPS = mc.Mixture([mc.Normal(-3), mc.Normal(2)], [3, 1])
# The likelihood, the prior, the log evidence, a function and its posterior mean.
CONJUGATE = {
    "a number": (bump, mc.Normal(), BUMP, itself, 0.8),
    "SciPy's": (
        lambda p: 7 * math.log(p),
        stats.beta(0.5, 2),
        special.betaln(7.5, 2) - special.betaln(0.5, 2),
        itself,
        7.5 / 9.5,
    ),
    "a count": (lambda n: n * math.log(3), mc.Poisson(2), 4, itself, 6),
    "a simplex": (
        lambda p: 9 * math.log(p[0]),
        mc.Dirichlet([1, 1, 1]),
        -math.log(55),
        first,
        10 / 12,
    ),
    "a mixture": (itself, HUMPS, 0.5 + math.log(0.75 / math.e**3 + math.e**2 / 4), lambda x: 1, 1),
    "a Custom": (lambda x: math.log(x[0]) - x[0], NESTED, math.log(3 / 16), first, 2),
    "a small support": (
        lambda x: 0.0 if x > 2.5 else -math.inf,
        mc.Normal(),
        stats.norm.logsf(2.5),
        itself,
        stats.truncnorm.mean(2.5, 99),
    ),
    "a huge stand-in for -inf": (
        lambda x: 0.0 if x > 1 else -1e300,
        mc.Normal(),
        stats.norm.logsf(1),
        itself,
        stats.truncnorm.mean(1, 99),
    ),
    "far from the prior": (
        lambda x: -((x - 100) ** 2) / 2,
        mc.Normal(),
        -2500 - math.log(2) / 2,
        itself,
        50,
    ),
    "a vague prior": (
        lambda x: -1e6 * x * x / 2,
        mc.Normal(0, 1e6),
        math.log(1e-9),
        lambda x: x * x,
        1e-6,
    ),
    "NaN only on its bounds": (
        lambda p: 0 * math.log(1 - p) + 3 * math.log(p),
        mc.Uniform(),
        -math.log(4),
        itself,
        0.8,
    ),
    "an offset": (lambda x: bump(x) - 1e7, mc.Normal(), BUMP - 1e7, itself, 0.8),
}


@pytest.mark.parametrize("name", CONJUGATE)
def test_priors_and_likelihoods_of_every_kind(name):
    log_likelihood, prior, truth, f, mean = CONJUGATE[name]
    found = mc.smc(log_likelihood, prior, 20_000, rng=0)
    assert_evidence(found, truth, 0.15)
    estimate = found.expect(f)
    assert_within_error(estimate.value, estimate.stderr + 1e-15, mean)


def test_a_flat_likelihood_leaves_the_prior():
    found = mc.smc(lambda x: 2.0, mc.Poisson([3, 30]), 5000, rng=0)
    assert_allclose([found.log_normalizer, found.log_normalizer_stderr], [2, 0], atol=1e-12)
    assert found.samples.dtype == np.int64
    assert_estimates(found.expect(itself), [3, 30])


@pytest.mark.parametrize("size", [128, 1001, 20_003])
def test_it_is_a_weighted_sample(size):
    with unwarned():
        found = pickle.loads(pickle.dumps(mc.smc(bump, mc.Normal(), size, rng=0)))
    assert isinstance(found, mc.WeightedSample)
    assert found.samples.shape == found.log_weights.shape == found.resample(rng=0).shape == (size,)
    assert size / 12 < found.ess <= size
    assert found.smoothed() is found
    assert found.quantile(0.5) == pytest.approx(0.8, abs=9 / size**0.5)
    assert_estimates(found.expect(itself, self_normalize=False), 0.8 * math.exp(BUMP))
    assert "±" in repr(found)


@pytest.mark.parametrize("name", ["correlated in 2", "egg-box"])
def test_coverage(name):
    """At a true 95%, 150 runs fall outside these limits with one seed in 500."""
    log_likelihood, prior, truth, mean = posteriors.POSTERIORS[name]()
    rng, covered = np.random.default_rng(zlib.crc32(name.encode())), []
    for _ in range(150):
        with unwarned():
            found = mc.smc(log_likelihood, prior, 2000, rng=rng)
            low, high = found.expect(first).interval()
        error = abs(found.log_normalizer - truth) / found.log_normalizer_stderr
        covered.append((error < 1.96, low < mean < high))
    assert np.all((np.mean(covered, axis=0) > 0.89) & (np.mean(covered, axis=0) < 1))


def test_threads_do_not_change_the_bits():
    log_likelihood, prior, *_ = posteriors.shells(3)
    found = mc.smc(log_likelihood, prior, 50_001, rng=5)
    with threads(1):
        again = mc.smc(log_likelihood, prior, 50_001, rng=5)
    assert_array_equal(found.samples, again.samples)
    assert_array_equal(found.log_weights, again.log_weights)


def test_other_paths_and_the_count_of_evaluations():
    sizes = []

    @mc.vectorized
    def in_batches(x):
        sizes.append(len(x))
        return bump(x)

    found = mc.smc(in_batches, mc.Normal(), 3001, rng=0)
    assert_evidence(found, BUMP)
    assert found.evaluations == sum(sizes) > 3001
    assert_evidence(mc.smc(lambda x: bump(untraced(x)), mc.Normal(), 3001, rng=0), BUMP)


def test_progress(capsys):
    seen = []
    found = mc.smc(lambda x: 100 * bump(x), mc.Normal(), 2000, rng=0, progress=seen.append)
    assert len(seen) > 2
    assert seen[-1].value == pytest.approx(found.log_normalizer)
    assert seen[-1].n == found.evaluations
    again = mc.smc(lambda x: 100 * bump(x), mc.Normal(), 2000, rng=0, progress=True)
    assert again.log_normalizer == found.log_normalizer
    assert "power 1, log evidence" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("log_likelihood", "prior", "size", "message"),
    [
        (lambda x: 40 * np.sum(np.sin(1e9 * x)), mc.Normal(np.zeros(8), 1), 1000, "did not mix"),
        (lambda x: 0.0 if x > 3.3 else -math.inf, mc.Normal(), 4000, "rests on only"),
        (lambda x: 1e4 * x, mc.from_ppf(special.ndtri), 1000, "floats can resolve"),
        *[
            (
                lambda x, at=at: -5 * (x - at) ** 2,
                mc.from_logpdf(lambda x: -x * x / 2),
                4000,
                "resolve",
            )
            for at in (9.5, -9.5, 12)
        ],
        *[
            (
                lambda x, floor=floor: 0.0 if x > 6 else floor,
                mc.Uniform(-9, 6 + 1e-9),
                1000,
                "stands for -inf",
            )
            for floor in (-1e300, -1e10, -999.0)
        ],
    ],
)
def test_what_is_flagged(log_likelihood, prior, size, message):
    with pytest.warns(mc.ReliabilityWarning, match=message):
        found = mc.smc(log_likelihood, prior, size, rng=0)
    assert not found.reliable
    assert "unreliable" in repr(found)
    with pytest.warns(mc.ReliabilityWarning):
        assert not found.expect(itself).reliable


def late(value):
    """Only the chains, and no sample of the prior, get as far as its fault."""
    return lambda x: value if x > 7 else -50 * (x - 8) ** 2


LINE = mc.Custom(lambda s: np.ones(2) * k.normal(s), lambda x: 0.0, 2)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((math.log, mc.Normal(), 1000), ValueError, "log_likelihood returned nan at x = -"),
        (
            (late(math.nan), mc.Normal(), 1000),
            ValueError,
            "log_likelihood returned nan at x = [78]",
        ),
        (
            (late(math.inf), mc.Normal(), 1000),
            ValueError,
            "log_likelihood returned inf at x = [78]",
        ),
        ((lambda x: -math.inf, mc.Normal(), 1000), ValueError, "zero everywhere"),
        ((lambda x: (x, x), mc.Normal(), 1000), TypeError, "must return one number"),
        ((abs, mc.Custom(k.normal), 1000), ValueError, "cannot move in this prior.*no logpdf"),
        ((abs, mc.Custom(lambda s: k.poisson(s, 3.0), abs), 1000), ValueError, "not continuous"),
        ((first, LINE, 1000), ValueError, "subspace"),
        ((abs, mc.Custom(k.normal, lambda x: -math.inf), 1000), ValueError, "its own samples"),
        ((abs, mc.Custom(k.normal, math.log), 1000), ValueError, "logpdf of prior returned nan"),
        ((abs, abs, 1000), TypeError, "prior must be a distribution"),
        ((3, mc.Normal(), 1000), TypeError, "log_likelihood must be a function"),
        ((abs, mc.Normal(), 100), ValueError, "size must be at least 128"),
        ((abs, mc.Normal(), 10**14), MemoryError, "more than there is"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        mc.smc(*arguments, rng=0)
