import dataclasses
import math

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import fastmc as mc
from support import as_users_hold, assert_estimates, assert_within_error, unwarned

NORMAL, T3 = mc.Normal(), mc.StudentT(3)
rng = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("f", "target", "proposal", "heavy"),
    [
        (abs, T3, NORMAL, True),
        (abs, T3, None, False),
        (abs, T3, mc.Cauchy(), False),
        (lambda x: x > 4, NORMAL, NORMAL.tilt(4), False),
    ],
)
def test_how_often_runs_are_flagged(f, target, proposal, heavy):
    with unwarned():
        runs = [mc.expect(f, target, 10**5, proposal=proposal, rng=seed) for seed in range(1000)]
    flagged = np.mean([not run.reliable for run in runs])
    assert flagged >= 0.95 if heavy else flagged <= 0.05


@pytest.mark.parametrize("n", [500, 30_000, 3_000_000])
def test_the_streamed_tail_is_the_whole_samples_tail(n):
    x = NORMAL.sample(n, rng=0)
    logs = T3.logpdf(x) - NORMAL.logpdf(x)
    expected = mc.psis(logs + np.log(np.abs(x)))[1]
    with unwarned():
        assert mc.expect(abs, T3, n, proposal=NORMAL, rng=0).pareto_k == pytest.approx(expected)
        terms, pieces = np.abs(x) * np.exp(logs), mc.Moments()
        for piece in np.array_split(terms, 7):
            pieces.update(piece)
        for moments in (
            pieces,
            mc.Moments().update(np.sort(terms)),
            mc.Moments().update(1e3 - terms),
        ):
            assert moments.estimate().pareto_k == pytest.approx(expected)


def test_the_warning_says_what_to_try_at_the_callers_line():
    with pytest.warns(mc.ReliabilityWarning, match="Pareto k = .*heavier tails") as caught:
        estimate = mc.expect(abs, T3, 10**6, proposal=NORMAL, rng=0)
    assert caught[0].filename == __file__
    assert "unreliable" in repr(estimate)


def test_self_normalising_also_judges_the_weights():
    options = {"n": 10**6, "proposal": NORMAL, "rng": 0}
    assert mc.expect(lambda x: abs(x) < 1, T3, **options).reliable
    with pytest.warns(mc.ReliabilityWarning):
        mc.expect(lambda x: abs(x) < 1, T3, self_normalize=True, **options)


@pytest.mark.parametrize(
    ("f", "target", "proposal"),
    [
        (lambda x: 3, NORMAL, None),
        (lambda x: x > 0, NORMAL, None),
        (lambda x: x > 3, NORMAL, None),
        (lambda x: x, mc.Poisson(0.1), None),
        (lambda x: x, mc.Poisson(30), None),
        (lambda x: x > 0, NORMAL, NORMAL),
        (lambda x: 1, lambda x: 1e4 - x * x / 2, NORMAL),
        (lambda x: x, mc.Binomial(5, 0.3), mc.Binomial(5, 0.6)),
    ],
)
def test_ties_are_not_a_heavy_tail(f, target, proposal):
    for seed in range(20):
        assert mc.expect(f, target, 10**5, proposal=proposal, rng=seed).pareto_k < 0.5


@pytest.mark.parametrize("proposal", [None, mc.Normal(0, 1.01)])
def test_a_rare_event_never_or_hardly_seen(proposal):
    with pytest.warns(mc.ReliabilityWarning, match="Output 1 was zero for all of 100000 samples"):
        assert not mc.expect(lambda x: (x, x > 9), NORMAL, 10**5, proposal=proposal, rng=0).reliable
    edge = np.sort((proposal or NORMAL).sample(10**5, rng=0))[-4]
    for f in [lambda x, e=edge: x > e, lambda x, e=edge: x <= e][: 1 if proposal else 2]:
        with pytest.warns(mc.ReliabilityWarning, match="rests on only 3 of"):
            mc.expect(f, NORMAL, 10**5, proposal=proposal, rng=0)


def test_too_few_samples_to_judge():
    with pytest.warns(mc.ReliabilityWarning, match="too few"):
        assert math.isnan(mc.expect(abs, NORMAL, 20, rng=0).pareto_k)


def test_intervals():
    x = mc.Exponential().sample(30_000, rng=0)
    estimate = mc.expect(lambda x: x, mc.Exponential(), len(x), rng=0)
    assert estimate._skew == pytest.approx(math.sqrt(stats.kurtosis(x, fisher=False)))

    def width(estimate, *arguments):
        return (estimate.interval(*arguments)[1] - estimate.value) / estimate.stderr

    assert width(estimate, 0.95, "chebyshev") == pytest.approx(math.sqrt(20))
    for n, expected in [(100, 2.09171), (10**4, 1.97315)]:
        known = dataclasses.replace(estimate, _powers=(n, 4 * n), _terms=n)
        assert width(known, 0.95, "bikelis") == pytest.approx(expected, abs=1e-5)
    several = mc.expect(lambda x: (x, x**4), NORMAL, 10**4, rng=0)
    assert 1.96 < width(several, 0.95, "bikelis")[0] < width(several, 0.95, "bikelis")[1]
    with pytest.raises(ValueError, match="method must be"):
        estimate.interval(method="exact")


def test_the_fourth_moment_of_a_self_normalised_estimate():
    x, logs = rng.normal(size=(2, 20_000))
    w = special.softmax(logs)
    influence = w * (x - w @ x)
    with unwarned():
        found = mc.WeightedMoments().update(x, logs).estimate()._skew
    assert found == pytest.approx(np.sqrt(np.mean(influence**4)) / np.mean(influence**2))


@pytest.mark.parametrize("antithetic", [False, True])
def test_samples_for(antithetic):
    options = {"antithetic": antithetic, "rng": 0}
    n = mc.expect(math.cos, NORMAL, 10**5, **options).samples_for(1e-3, level=0.9)
    low, high = mc.expect(math.cos, NORMAL, n, **options).interval(0.9)
    assert (high - low) / 2 == pytest.approx(1e-3, rel=0.02)


@pytest.mark.parametrize(("n", "r_eff"), [(100, 1), (400, 1), (10_000, 1), (1600, 0.25)])
@pytest.mark.parametrize("spread", [0.01, 1, 20])
def test_psis_agrees_with_arviz(n, r_eff, spread):
    """At these sizes the tail's length is whole: elsewhere arviz-stats rounds it down."""
    logs = spread * rng.normal(size=(3, 2, n)) + 500
    expected, expected_k = array_stats.psislw(-logs, r_eff=r_eff)
    found, k = mc.psis(np.moveaxis(logs, -1, 1), r_eff=r_eff, axis=1)
    assert_allclose(k, expected_k, rtol=1e-8)
    assert_allclose(np.moveaxis(found, 1, -1), expected, rtol=1e-8, atol=1e-10)


def test_a_light_tail_is_still_smoothed():
    logs = 0.3 * stats.norm.ppf((np.arange(400) + 0.5) / 400)
    smoothed, k = mc.psis(logs)
    assert k == pytest.approx(0.055, abs=0.001)
    change = smoothed - logs
    assert np.ptp(change[:340]) < 1e-14 < 1e-3 < np.ptp(change[340:])


def test_psis_with_ties_and_zeros():
    assert mc.psis(np.zeros(100))[1] == -np.inf
    assert mc.psis([0.0])[1] == mc.psis(rng.normal(size=20))[1] == np.inf
    for alive in (3, 12, 60):
        logs = np.r_[np.full(100 - alive, -np.inf), rng.integers(9, size=alive)]
        smoothed, _ = mc.psis(logs)
        assert_array_equal(smoothed == -np.inf, logs == -np.inf)
        assert special.logsumexp(smoothed) == pytest.approx(0, abs=1e-14)
    smoothed, k = mc.psis(np.arange(100.0) * 1000)
    assert (k, smoothed[-1]) == (np.inf, 0)


def test_psis_input(tmp_path):
    values = [(7 * i) % 50 for i in range(50)]
    for held in as_users_hold(values, tmp_path):
        assert_array_equal(mc.psis(held)[0], mc.psis(np.array(values, float))[0])
        assert list(held) == values
    for bad, message in [
        (np.nan, r"\[1, 99\] is nan"),
        (np.inf, r"\[1, 99\] is inf"),
        (-np.inf, "no mass in row 1"),
    ]:
        logs = np.zeros((2, 100))
        logs[1] = -np.inf
        logs[1, 99] = bad
        with pytest.raises(ValueError, match=message):
            mc.psis(logs)
    with pytest.raises(ValueError, match="no mass"):
        mc.psis([])
    with pytest.raises(ValueError, match="r_eff"):
        mc.psis(values, r_eff=0)


def test_a_weighted_sample_is_expect_with_the_samples_kept():
    def target(x):
        return math.log(x[0]) - x @ x if x[0] > 0 else -math.inf

    def f(x):
        return math.log(x[0]), x[1]

    proposal = mc.MultivariateT(5, [0.5, 0], np.eye(2))
    sample = mc.importance_sample(target, proposal, 10**5, rng=0)
    kept, fused = sample.expect(f), mc.expect(f, target, 10**5, proposal=proposal, rng=0)
    assert_allclose([kept.value, kept.stderr], [fused.value, fused.stderr], rtol=1e-9)
    assert_allclose([sample.ess, sample.log_normalizer], [fused.ess, fused.log_normalizer])
    assert_estimates(sample.smoothed().expect(f), [-np.euler_gamma / 2, 0])
    assert_within_error(sample.quantile(0.5), 0.004, [math.sqrt(math.log(2)), 0])
    assert sample.quantile([0, 1])[0, 0] > 0
    resampled = sample.resample(5000, rng=0)
    assert resampled.shape == (5000, 2)
    assert stats.kstest(resampled[:, 0] ** 2, "expon").pvalue > 1e-5
    with pytest.raises(ValueError, match="read-only"):
        sample.log_weights[0] = 0
    with pytest.raises(ValueError, match=r"f returned nan at x = \["):
        sample.expect(lambda x: math.log(x[1]))


def test_smoothing_extends_what_is_usable():
    n = 10**5
    levels = (np.arange(n) + 0.5) / n
    for k, usable in [(0.62, True), (0.8, False)]:
        sample = mc.WeightedSample(levels, -k * np.log(levels))
        smoothed = sample.smoothed()
        assert smoothed.pareto_k == sample.pareto_k == pytest.approx(k, abs=0.01)
        assert smoothed.log_weights[-1] == pytest.approx(sample.log_weights[-1], abs=1e-12)
        with unwarned():
            assert not sample.expect(lambda x: x).reliable
            assert smoothed.expect(lambda x: x).reliable == usable


def test_bad_weighted_samples():
    with pytest.raises(ValueError, match="target is nan at x = -"):
        mc.importance_sample(math.log, NORMAL, 100, rng=0)
    with pytest.raises(ValueError, match="no mass"):
        mc.importance_sample(lambda x: -math.inf, NORMAL, 100)
    with pytest.raises(ValueError, match="for 2 log weights"):
        mc.WeightedSample([1, 2, 3], [0, 0])
