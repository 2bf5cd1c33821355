import math
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastmc as mc
from fastmc._runs import sifting
from support import assert_estimates, coverage_of, threads, unwarned

GAMMA, LEVELS = stats.gamma(3), np.array([0.001, 0.1, 0.5, 0.9, 0.99])
both = pytest.mark.parametrize("estimator", [mc.quantile, mc.tail_mean])
WAYS = {
    "plain": (mc.Gamma(3), None),
    "a proposal": (mc.Gamma(3), mc.Gamma(2, 3)),
    "a log density": (lambda x: 1e4 + 2 * math.log(x) - x, mc.Exponential(6)),
}


def itself(x):
    return x


def truth_of(estimator, q):
    cut = GAMMA.ppf(q)
    return cut if estimator is mc.quantile else 3 * stats.gamma(4).sf(cut) / (1 - np.asarray(q))


@pytest.mark.parametrize("n", [2, 999, 10_000, 300_001])
@pytest.mark.parametrize("law", [mc.Cauchy(), mc.Poisson(4), mc.Poisson(10**6), mc.Bernoulli(0.1)])
def test_it_is_the_quantile_of_the_samples(law, n):
    with unwarned():
        found = mc.quantile(itself, law, LEVELS, n, rng=3)
    assert_array_equal(
        found.value, np.quantile(law.sample(n, rng=3), LEVELS, method="inverted_cdf")
    )
    assert (found.n, found.path) == (n, "simd")


def test_with_weights_too():
    target, proposal = WAYS["a log density"]
    found = mc.quantile(itself, target, LEVELS, 300_001, proposal=proposal, rng=3)
    kept = mc.importance_sample(target, proposal, 300_001, rng=3)
    assert_array_equal(found.value, kept.quantile(LEVELS))


def test_weights_that_dwarf_the_first_ones():
    """None of the first samples comes near the target."""
    with unwarned():  # so few of the weights count that their tail looks heavy
        found = mc.quantile(
            itself, lambda x: -5e11 * x * x, 0.9, 3 * 10**8, proposal=mc.Normal(), rng=0
        )
    assert_estimates(found, 1e-6 * stats.norm.ppf(0.9))
    assert found.stderr < 3e-7


@both
def test_a_window_that_loses_its_quantile_changes_nothing(estimator, monkeypatch):
    expected = estimator(itself, mc.Normal(), [0.3, 0.999], 10**5, rng=0)
    monkeypatch.setattr(sifting, "_MARGIN", 0.01)
    found = estimator(itself, mc.Normal(), [0.3, 0.999], 10**5, rng=0)
    assert_array_equal(found.interval(), expected.interval())


@both
@pytest.mark.parametrize("way", WAYS)
def test_against_the_truth_on_any_threads(estimator, way):
    target, proposal = WAYS[way]
    found = estimator(itself, target, LEVELS, 10**6, proposal=proposal, rng=0)
    assert_estimates(found, truth_of(estimator, LEVELS))
    assert found.reliable
    assert found.stderr.max() < 0.03
    with threads(1):
        again = estimator(itself, target, LEVELS, 10**6, proposal=proposal, rng=0)
    assert_array_equal(found.interval(), again.interval())


@both
@pytest.mark.parametrize("way", WAYS)
def test_coverage(estimator, way):
    """At a true 95%, 600 runs fall outside these limits with one seed in 500."""
    (target, proposal), truth = WAYS[way], truth_of(estimator, 0.95)

    def run(rng):
        return estimator(itself, target, 0.95, 20_000, proposal=proposal, rng=rng)

    assert 0.92 <= coverage_of(way, run, truth, 600) <= 0.977


def test_far_tails_from_a_tilted_proposal():
    normal = mc.Normal()
    for q, z in ((1e-198, stats.norm.ppf(1e-198)), (1 - 2.0**-40, stats.norm.isf(2.0**-40))):
        found = mc.quantile(itself, normal, q, 10**5, proposal=normal.tilt(z), rng=0)
        assert_estimates(found, z)
        assert found.stderr < 2e-3
    found = mc.tail_mean(itself, normal, q, 10**5, proposal=normal.tilt(z), rng=0)
    assert_estimates(found, stats.norm.pdf(z) * 2.0**40)


def test_ties():
    law, counts = stats.poisson(4), np.arange(60)
    found = mc.quantile(itself, law, 0.9, 10**6, rng=0)
    assert (found.value, found.stderr, found.interval(), found.reliable) == (7, 0, (7, 7), True)
    assert mc.quantile(itself, law, law.cdf(6), 10**6, rng=0).interval(0.9999) == (6, 7)
    for q in (0.9, law.cdf(6)):
        truth = counts @ np.diff(np.maximum(law.cdf(np.r_[-1, counts]), q)) / (1 - q)
        assert_estimates(mc.tail_mean(itself, law, q, 10**6, rng=0), truth)
    capped = mc.tail_mean(lambda x: min(x, 0), mc.Normal(), 0.9, 10**5, rng=0)
    assert (capped.value, capped.stderr, capped.reliable) == (0, 0, True)


def test_a_gap_at_the_quantile_does_not_bias_the_mean_beyond_it():
    law = mc.Mixture([mc.Uniform(), mc.Uniform(100, 101)], [1, 1])
    x = np.sort(law.sample(10**6, rng=0))
    assert mc.tail_mean(itself, law, 0.5, 10**6, rng=0).value == pytest.approx(x[500_000:].mean())


def test_intervals_follow_the_skewness():
    found = mc.quantile(itself, mc.Pareto(1), 0.998, 10**4, rng=0)
    ends = [found.interval(0.5), found.interval(), found.interval(method="bikelis")]
    lows, highs = np.transpose([*ends, found.interval(0.99, "chebyshev")])
    assert np.all(np.diff([*lows[::-1], *highs]) >= 0)
    assert highs[1] - found.value > found.value - lows[1]
    assert_allclose(highs[1] - lows[1], 3.92 * found.stderr)
    assert highs[-1] == math.inf


def test_memory_does_not_grow_with_n():
    mc.quantile(itself, mc.Normal(), 0.5, 10**6)
    tracemalloc.start()
    mc.quantile(itself, mc.Normal(), 0.5, 10**8, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6  # the samples would take 800 MB


@both
@pytest.mark.parametrize("q", [1e-6, 0.9995, [0.5, 1 - 1e-9]])
def test_a_level_that_too_few_reach(estimator, q):
    if estimator is mc.tail_mean and q == 1e-6:  # nearly all the samples count towards that mean
        assert_estimates(estimator(itself, mc.Normal(), q, 10**4, rng=0), 0)
        return
    with pytest.warns(mc.ReliabilityWarning, match="Too few samples reach"):
        assert not estimator(itself, mc.Normal(), q, 10**4, rng=0).reliable


@both
@pytest.mark.parametrize("target", [mc.StudentT(3), lambda x: -2 * math.log1p(x * x / 3)])
def test_a_proposal_with_too_light_a_tail(estimator, target):
    with pytest.warns(mc.ReliabilityWarning):
        assert not estimator(itself, target, 0.9, 10**5, proposal=mc.Normal(), rng=0).reliable


@pytest.mark.parametrize("n", [8000, 10**6])
def test_heavy_weights_on_the_other_side_hide_nothing(n):
    with pytest.warns(mc.ReliabilityWarning, match="too heavy"):
        mc.quantile(itself, mc.Cauchy(), 0.9, n, proposal=mc.Normal(4, 1.5), rng=0)


def by_simulating(f, law, q, n, rng):
    with unwarned():
        run = mc.simulate(lambda rng: f(law.ppf(rng.random())), n, rng=rng)
    return run.tail_mean(q)


class Powers:
    """Pareto's law, as a trial would draw it."""

    def __init__(self, shape):
        self.ppf = lambda u: u ** (-1 / shape)


@pytest.mark.parametrize("way", ["plain", "weighted", "trial"])
@pytest.mark.parametrize(("shape", "truth"), [(0.8, math.inf), (1.5, 3 * 100 ** (2 / 3))])
def test_the_tail_of_f_is_judged_where_few_lie_beyond_the_level(shape, truth, way):
    """Twenty do. From those alone, over a third of the runs would be wrong and reliable."""
    run = {
        "plain": mc.tail_mean,
        "weighted": lambda f, law, *rest, rng: mc.tail_mean(f, law, *rest, proposal=law, rng=rng),
        "trial": by_simulating,
    }[way]
    law = Powers(shape) if way == "trial" else mc.Pareto(shape)
    with unwarned():
        found = [run(itself, law, 0.99, 2000, rng=seed) for seed in range(200)]
    wrong = [x for x in found if x.reliable and not x.interval()[0] <= truth <= x.interval()[1]]
    assert len(wrong) <= 10


@pytest.mark.parametrize(
    ("run", "law"), [(mc.tail_mean, mc.Pareto(0.8)), (by_simulating, Powers(0.8))]
)
def test_a_loss_that_is_capped_or_was_never_seen(run, law):
    assert run(lambda x: min(x, 400), law, 0.99, 10_000, rng=0).reliable
    assert run(lambda x: min(x, 5) - 5, law, 0.99, 10_000, rng=0).interval() == (0, 0)
    with pytest.warns(mc.ReliabilityWarning, match="was zero for all 10000"):
        assert not run(lambda x: max(x - 1e12, 0), law, 0.95, 10_000, rng=0).reliable


def test_a_mean_without_a_variance():
    assert mc.quantile(itself, mc.Pareto(1.2), 0.99, 10**6, rng=0).reliable
    with pytest.warns(mc.ReliabilityWarning, match="too heavy"):
        assert not mc.tail_mean(itself, mc.Pareto(1.2), 0.99, 10**6, rng=0).reliable


@both
def test_only_the_measured_side_needs_cover_and_a_value(estimator):
    beyond = mc.TruncatedNormal(0, 2, 1, math.inf)
    found = estimator(itself, mc.Normal(), 0.99, 10**5, proposal=beyond, rng=0)
    z = stats.norm.ppf(0.99)
    assert_estimates(found, z if estimator is mc.quantile else 100 * stats.norm.pdf(z))
    found = estimator(math.sqrt, mc.Uniform(), 0.25, 10**5, proposal=mc.Normal(), rng=0)
    assert_estimates(found, 0.5 if estimator is mc.quantile else 7 / 9)


@both
@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((math.log, mc.Normal(), 0.5, 99), {}, ValueError, "f returned nan at x = -"),
        (
            (lambda x: math.inf if x > 4.5 else x, mc.Normal(), 0.5, 10**7),
            {},
            ValueError,
            r"f returned inf at x = [45]\.",
        ),
        ((lambda x: (x, x), mc.Normal(), 0.5, 99), {}, TypeError, "must return one number"),
        ((abs, mc.Normal(), 1, 99), {}, ValueError, "q is 1.0, but must be strictly"),
        ((abs, mc.Normal(), [0.5, math.nan], 99), {}, ValueError, r"q\[1\] is nan"),
        ((abs, mc.Normal(), [], 99), {}, ValueError, "q must be a level"),
        ((abs, mc.Normal(), "high", 99), {}, TypeError, "q must hold real numbers"),
        ((abs, mc.Normal(), 0.5, 1.5), {}, ValueError, "whole number"),
        ((abs, abs, 0.5, 99), {}, ValueError, "a proposal to draw from is required"),
        ((abs, math.log, 0.5, 99), {"proposal": mc.Normal()}, ValueError, "target is nan"),
        (
            (abs, lambda x: -math.inf, 0.5, 10**5),
            {"proposal": mc.Normal()},
            ValueError,
            "zero weight",
        ),
        ((abs, mc.Normal(), 0.9, 999), {"proposal": mc.Uniform(-2, 2)}, ValueError, "never draws"),
    ],
)
def test_bad_input(estimator, arguments, options, error, message):
    with pytest.raises(error, match=message):
        estimator(*arguments, **options, rng=0)


@pytest.mark.parametrize(
    ("target", "proposal", "n"),
    [
        (mc.Normal(), None, 10**4),
        (mc.Poisson(30), None, 10**6),
        (mc.Cauchy(), None, 3 * 10**6),
        (mc.Normal(), mc.Normal(0, 2), 10**6),
        (lambda x: -abs(x), mc.Cauchy(), 10**6),
    ],
)
def test_levels_that_share_a_window_are_as_they_are_alone(target, proposal, n):
    levels = np.random.default_rng(0).permutation(np.r_[np.arange(1, 20) / 20, 0.5, 0.999])
    together = mc.quantile(lambda x: x, target, levels, n, proposal=proposal, rng=0)
    alone = [mc.quantile(lambda x: x, target, q, n, proposal=proposal, rng=0) for q in levels]
    np.testing.assert_array_equal(together.value, [x.value for x in alone])
    np.testing.assert_array_equal(np.transpose(together.interval()), [x.interval() for x in alone])
    assert together.pareto_k == pytest.approx(max(x.pareto_k for x in alone))


@pytest.mark.parametrize("n", [3000, 150_000])
@pytest.mark.parametrize("f", [itself, lambda x: round(x), lambda x: math.sin(40 * x)])
@pytest.mark.parametrize(
    "target", [mc.Normal(), lambda x: -x * x / 2 - 700], ids=["law", "density"]
)
def test_many_weighted_levels_are_those_of_the_windows(target, f, n, monkeypatch):
    def found():
        levels = np.arange(1, 100) / 100
        return mc.quantile(f, target, levels, n, proposal=mc.Normal(0.3, 1.5), rng=0)

    with threads(1):
        alone = found()
    at_once = found()
    monkeypatch.setattr(sifting, "_MOST_WHOLE", 0)
    expected = found()
    assert_array_equal(at_once.interval(), alone.interval())
    assert_array_equal(at_once.value, expected.value)
    assert_allclose(at_once.stderr, expected.stderr, rtol=0.01)
    assert at_once.pareto_k == pytest.approx(expected.pareto_k, abs=1e-6)
