"""Where the samples show little or nothing of the variance, a reliable interval still covers."""

import math
import random
import zlib

import numpy as np
import pytest
from scipy import stats

import fastmc as mc

pytestmark = [
    pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning"),
    pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning"),
]


def mean_of(trial, n, **options):
    return lambda rng: mc.simulate(trial, n, rng=rng, **options).mean


def nearly_always():
    return random.random() < 1 - 1e-9


def in_python(trial):
    return lambda: eval(repr(trial()))


def rarely_marked():
    marks = np.ones(40)
    marks[random.randrange(39) if nearly_always() else 39] = 5
    return marks[39]


def walk(start):
    return np.cumsum([start, *np.random.default_rng().normal(size=5)]).tolist()


NEVER_VARIED = {
    "a share": mean_of(nearly_always, 100),
    "a payout": mean_of(lambda: 100 if nearly_always() else 3, 100),
    "a count": mean_of(lambda rng: 1 + rng.poisson(1e-4), 100),
    "a clipped number": mean_of(lambda: min(random.gauss(9, 1), 5), 100),
    "a part": mean_of(lambda: {"x": random.random(), "ok": nearly_always()}, 100),
    "a part in Python": mean_of(in_python(lambda: (random.random(), nearly_always())), 100),
    "a cell of a row": mean_of(lambda: [1 - nearly_always(), *walk(random.random())], 100),
    "bools in Python": mean_of(in_python(lambda: [random.random() < p for p in (0, 0.5)]), 100),
    "a branch for Python": mean_of(lambda: 1 if nearly_always() else eval("2"), 100),
    "a place that is seldom written": mean_of(rarely_marked, 100),
    "a place that is seldom read": mean_of(
        lambda: np.r_[np.full(39, 2.0) + 0 * random.random(), 9][39 - nearly_always()], 100
    ),
    "an integrand": lambda rng: mc.expect(lambda x: x < 5, mc.Normal(), 100, rng=rng),
    "a discrete law": lambda rng: mc.expect(lambda x: x, mc.Bernoulli(0.9999), 100, rng=rng),
    "a Trial": lambda rng: mc.expect(
        lambda x: x, mc.Trial(lambda: 9.5 * nearly_always()), 100, rng=rng
    ),
    "a posterior": lambda rng: mc.expect(
        lambda x: x < 5, lambda x: -x * x, 100, proposal=mc.Normal(), rng=rng
    ),
    "an accumulator": lambda _: mc.Moments().update(np.ones(100)).estimate(),
}
CANNOT_VARY = {
    "a constant": mean_of(lambda: 1.0, 100),
    "a whole's parts": mean_of(lambda rng: 100 * rng.dirichlet([2, 2, 2]).sum(), 100),
    "a path's start": mean_of(lambda: walk(0.0), 100),
    "a path's start in Python": mean_of(in_python(lambda: walk(100.0)), 100),
    "a setting": mean_of(lambda: {"x": random.random(), "size": 30}, 100),
    "a volume": lambda rng: mc.integrate(lambda x: 1.0, 0, 3, 100, rng=rng),
    "an exact proposal": lambda rng: mc.expect(
        lambda x: math.exp(x), mc.Normal(), 100, proposal=mc.Normal(1, 1), rng=rng
    ),
    "pairs of a line": mean_of(lambda: 1 + 2 * random.gauss(0, 1), 100, antithetic=True),
}


@pytest.mark.parametrize("name", NEVER_VARIED | CANNOT_VARY)
def test_an_error_of_zero_is_reliable_only_where_nothing_can_vary(name):
    found = (NEVER_VARIED | CANNOT_VARY)[name](1)
    assert np.min(found.stderr) < 1e-13
    assert found.reliable == (name in CANNOT_VARY)


def test_a_share_that_never_varied_meets_no_tolerance():
    run = mc.simulate(lambda: random.random() < 1 - 1e-9, atol=1e-3, max_samples=10**5, rng=0)
    assert (run.converged, run.n) == (False, 10**5)


@pytest.mark.parametrize("chance", [1e-9, 0.002, 0.5, 0.999, 1 - 1e-9])
def test_a_share_has_wilsons_interval(chance):
    run = mc.simulate(lambda: (random.random() < chance, random.random()), 1000, rng=0)
    hits = int(run[0].samples.sum())
    wanted = stats.binomtest(hits, 1000).proportion_ci(0.9, "wilson")
    np.testing.assert_allclose(run[0].mean.interval(0.9), wanted, atol=1e-12)
    np.testing.assert_allclose(np.array(run.mean.interval(0.9))[:, 0], wanted, atol=1e-12)
    if hits:
        np.testing.assert_allclose(run[0].frequencies[True].interval(0.9), wanted, atol=1e-12)


@pytest.mark.parametrize("n", [3, 25, 500])
def test_few_samples_get_students_t(n):
    run = mc.simulate(lambda: random.gauss(0, 1), n, rng=0)
    wanted = stats.ttest_1samp(run.samples, 0).confidence_interval()
    np.testing.assert_allclose(run.mean.interval(), wanted)
    np.testing.assert_allclose(mc.Moments().update(run.samples).estimate().interval(), wanted)


def dice():
    return random.randint(1, 6) + random.randint(1, 6)


def prize():
    return random.choices([0, 10, 100], [0.9, 0.0998, 0.0002])[0]


WORST_OF_TEN = mc.Trial(lambda: max(random.gauss(0, 1) for _ in range(10)))
HARD = {
    "pairs that cancel": (
        mean_of(lambda: random.random() < 0.498, 1000, antithetic=True),
        0.498,
        1,
    ),
    "a control that is nearly exact": (
        lambda rng: mc.expect(
            lambda x: max(x, -3.2), mc.Normal(), 1000, controls=[(lambda x: x, 0)], rng=rng
        ),
        stats.norm.pdf(3.2) - 3.2 * stats.norm.sf(3.2),
        1,
    ),
    "a rare prize": (mean_of(prize, 4096, qmc=True), 1.018, 1),
    "a rare step beside a slope": (
        lambda rng: mc.expect(
            lambda u: u + 50 * (u > 0.9998), mc.Uniform(), 4096, qmc=True, rng=rng
        ),
        0.51,
        0.4,
    ),
    "a small keep": (
        lambda rng: mc.simulate(dice, 4096, antithetic=True, keep=300, rng=rng).frequencies[7],
        1 / 6,
        1,
    ),
    "a Pareto tail": (
        lambda rng: mc.tail_mean(abs, mc.Pareto(2), 0.9, 2000, rng=rng),
        40**0.5,
        0.5,
    ),
    "ten ways to fail": (
        lambda rng: mc.rare_event(lambda x: x, WORST_OF_TEN, 5, 20_000, rng=rng),
        10 * stats.norm.sf(5),
        0.9,
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_reliable_runs_seldom_miss(name):
    """The limit is 8%. A case that truly misses in 5% would pass it with one seed in 40."""
    estimator, truth, least_reliable = HARD[name]
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    found = [estimator(rng) for _ in range(200)]
    is_reliable, low, high = np.array([(x.reliable, *x.interval()) for x in found]).T
    assert np.sum(is_reliable * ((truth < low) | (high < truth))) <= 16
    assert is_reliable.mean() >= least_reliable


GRID = np.c_[np.arange(8.0), 1e9 + np.arange(8)]


@pytest.mark.parametrize(
    "trial",
    [
        lambda rng: GRID[rng.integers(8), 0],
        lambda rng: GRID[:, 0][rng.integers(8)],
        lambda rng: np.nan_to_num(np.log(rng.random())),
    ],
)
def test_a_number_that_cannot_be_returned_is_no_step(trial):
    found = mc.simulate(trial, 4096, qmc=True, rng=0).mean
    assert found.reliable
    assert found.variance_reduction > 20
