"""Pairs and Sobol points for unchanged trials: no bias, less variance, and true error bars."""

# ruff: noqa: NPY002

import functools
import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from benchmarks.steered import KNOWN, smooth, weather
from benchmarks.trials import TRIALS
from support import FALSE_ALARM, assert_estimates, assert_within_error

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.ReliabilityWarning")
DESIGNS = [{"antithetic": True}, {"qmc": True}, {"antithetic": True, "qmc": True}]
each_design = pytest.mark.parametrize("design", DESIGNS, ids=["pairs", "qmc", "both"])

LAWS = [
    *(stats.norm(1, 2), stats.expon(), stats.gamma(0.4), stats.beta(2, 3), stats.t(3)),
    *(stats.poisson(40), stats.binom(9, 0.2), stats.nbinom(2, 0.3), stats.geom(0.2)),
    *(stats.f(3, 9), stats.ncf(3, 9, 2), stats.ncx2(0.5, 3), stats.invgauss(0.7)),
    *(stats.vonmises(2), stats.zipf(3), stats.randint(2, 9), stats.skewnorm(3)),
    *(stats.maxwell(), stats.nct(4, 1), stats.betaprime(2, 3), stats.wrapcauchy(0.3)),
]
DRAWS = {law.dist.name: (lambda law=law: law.rvs(), law) for law in LAWS}
DRAWS |= {
    "lomax": (lambda: np.random.pareto(3), stats.lomax(3)),
    "power": (lambda: np.random.power(3), stats.powerlaw(3)),
    "rayleigh": (lambda: np.random.rayleigh(2), stats.rayleigh(scale=2)),
}


@pytest.mark.parametrize("name", DRAWS)
def test_each_draw_keeps_its_law(name):
    draw, law = DRAWS[name]
    run = mc.simulate(draw, 2**14, antithetic=True, rng=0)
    first = run.samples.reshape(-1, 2, 512)[:, 0].ravel()
    spread = (
        law.pmf(first) * np.random.default_rng(0).random(len(first)) if hasattr(law, "pmf") else 0
    )
    assert stats.kstest(law.cdf(first) - spread, "uniform").pvalue > FALSE_ALARM
    assert run.replay(600) == pytest.approx(run.samples[600], rel=1e-9)


def test_the_second_of_a_pair_is_the_mirror_image():
    run = mc.simulate(lambda: (random.random(), random.gauss(0, 1)), 10, antithetic=True, rng=0)
    np.testing.assert_allclose(run.samples[:5] + run.samples[5:], [[1, 0]] * 5, atol=1e-15)


def long_walk():
    """Most of its draws come after the steered ones."""
    return np.random.random(3000).mean(), np.random.gamma(2)


def rare_burst(seed):
    """No first trial shows how many draws it may make."""
    rng = np.random.default_rng(seed)
    return rng.exponential(size=40 if rng.random() < 0.001 else 0).sum()


@each_design
def test_draws_past_the_steered_ones_are_fresh(design):
    run = mc.simulate(long_walk, 2**12, rng=0, **design)
    assert_estimates(run.mean, [0.5, 2])
    assert len(np.unique(run[1].samples)) == run.n
    assert_estimates(mc.simulate(rare_burst, 2**18, rng=0, **design).mean, 0.04)


@pytest.mark.parametrize("name", TRIALS)
def test_any_trial_is_unbiased_and_replays(name):
    plain = mc.simulate(TRIALS[name], 2**11, rng=0)
    run = mc.simulate(TRIALS[name], 2**11, antithetic=True, qmc=True, rng=1)
    assert run.path == "simd"
    for part, other in list(zip(run._part.singles(), plain._part.singles(), strict=True))[:3]:
        if part.samples.dtype == object:
            label = next(iter(other.frequencies))
            one, two = part.frequencies[label], other.frequencies[label]
        else:
            one, two = part.mean, other.mean
        assert_within_error(one.value, math.hypot(one.stderr, two.stderr) + 1e-12, two.value)
        assert part.replay(1600) == pytest.approx(part.samples[1600])


def test_sobol_points_gain_as_much_as_by_hand():
    def by_hand(v):
        return math.exp(0.3 * v[0] + v[1]) * math.sqrt(v[2]) + 0.1 * v[3]

    inputs = mc.Product(mc.Normal(), mc.Uniform(), mc.Exponential(), mc.Gamma(3))
    wanted = mc.expect(by_hand, inputs, 2**16, qmc=True, rng=0)
    found = mc.simulate(smooth, 2**16, qmc=True, rng=0).mean
    assert found.stderr == pytest.approx(wanted.stderr, rel=1e-6)
    assert found.variance_reduction > 500


@each_design
@pytest.mark.parametrize("name", KNOWN)
def test_error_bars_are_true(name, design):
    trial, read, truth = KNOWN[name]
    found = [read(mc.simulate(trial, 4096, rng=seed, **design)) for seed in range(60)]
    covered = sum(low <= truth <= high for low, high in (x.interval() for x in found))
    assert stats.binom.cdf(covered, 60, 0.95) > FALSE_ALARM
    assert np.mean([x.stderr for x in found]) < 3 * np.std([x.value for x in found])


def test_pairs_that_agree_widen_the_error():
    options = {"trial": lambda: abs(random.gauss(0, 1)) > 1, "n": 10**5, "rng": 0}
    plain = mc.simulate(**options).frequencies[True].stderr
    for keep in (None, 5000, 0):
        run = mc.simulate(**options, antithetic=True, keep=keep)
        assert run.frequencies[True].stderr == pytest.approx(plain * 2**0.5, rel=0.03)


@each_design
def test_long_runs_have_the_same_outcomes(design, tmp_path):
    run = mc.simulate(weather, 40_006, rng=0, **design)
    with ThreadPoolExecutor(2) as pool:
        shared = mc.simulate(weather, 40_006, rng=0, executor=pool, **design)
    mc.simulate(weather, 20_000, rng=0, checkpoint=tmp_path / "run", **design)
    resumed = mc.simulate(weather, 40_006, rng=0, checkpoint=tmp_path / "run", **design)
    for other in (shared, resumed, pickle.loads(pickle.dumps(run))):
        np.testing.assert_array_equal(other.samples, run.samples)
        assert other.frequencies["rain"].stderr == run.frequencies["rain"].stderr
        assert [other.replay(k) for k in range(-40, 0)] == run.samples[-40:].tolist()
    assert mc.simulate(smooth, atol=1e-3, rng=0, **design).converged
    with pytest.raises(ValueError, match="another problem"):
        mc.simulate(weather, 40_006, rng=0, checkpoint=tmp_path / "run")


@each_design
def test_a_trial_that_cannot_be_traced_is_refused_before_it_runs(design):
    calls = []

    def recording():
        calls.append(random.random())
        return calls[-1]

    line = recording.__code__.co_firstlineno + 1
    with pytest.raises(ValueError, match=rf"cannot be traced.*test_steering.py, line {line}"):
        mc.simulate(recording, 1000, **design)
    assert not calls


def test_a_law_that_hands_its_generator_to_compiled_code_stays_in_python():
    assert mc.explain(lambda: stats.nchypergeom_fisher.rvs(140, 80, 60, 0.5)).path == "python"


def test_scipys_dirichlet():
    law = stats.dirichlet([1, 3])
    run = mc.simulate(lambda: law.rvs()[0] + stats.dirichlet.rvs([2, 2])[0], 4096, qmc=True, rng=0)
    assert_estimates(run.mean, [0.75, 1.25])


def test_bad_input():
    with pytest.raises(ValueError, match="even"):
        mc.simulate(smooth, 1001, antithetic=True)
    with pytest.raises(TypeError, match="qmc"):
        mc.simulate(smooth, 1000, qmc="yes")
    with pytest.raises(ZeroDivisionError) as raised:
        mc.simulate(lambda: 1 / random.randrange(5000), 10**5, qmc=True, rng=0)
    assert "This was in trial" in raised.value.__notes__[0]


def test_every_draw_of_a_long_trial_is_mirrored():
    def trial():
        total = np.random.normal(size=2000).sum()
        return total, random.random(), math.exp(-random.expovariate(1)), random.randint(1, 6)

    run = mc.simulate(trial, 10, antithetic=True, rng=0)
    np.testing.assert_allclose(run.samples[:5] + run.samples[5:], [[0, 1, 1, 7]] * 5, atol=1e-12)


def test_a_draw_that_has_no_mirror_image_is_not_shared_by_a_pair():
    run = mc.simulate(
        lambda: (np.random.vonmises(0, 2), random.random()), 1000, antithetic=True, rng=0
    )
    first, second = run.samples.reshape(2, 500, 2)
    assert stats.pearsonr(first[:, 0], second[:, 0]).pvalue > FALSE_ALARM


@pytest.mark.parametrize("antithetic", [False, True])
def test_scramblings_serve_every_result(antithetic, tmp_path):
    def trial(shift=0.0):
        return random.gauss(shift, 1) + math.sin(2 * math.pi * random.random() ** 2) ** 2

    options = {"n": 24_000, "qmc": True, "scramblings": 6, "antithetic": antithetic, "rng": 0}
    run, other = (
        mc.simulate(trial, **options),
        mc.simulate(lambda: trial(1) + 1e-3 * random.gauss(0, 1), **options),
    )
    assert run.map(lambda x: x).mean.stderr == pytest.approx(run.mean.stderr, rel=1e-3)
    assert_estimates(other.quantile(0.5) - run.quantile(0.5), 1)
    run.save(tmp_path / "run")
    assert mc.load(tmp_path / "run").mean.interval() == run.mean.interval()
    with pytest.raises(ValueError, match="their scramblings differ"):
        run - mc.simulate(trial, **options | {"scramblings": 8})
    for name, kind in (
        ("one", mc.simulate),
        ("many", functools.partial(mc.sweep, over={"shift": [0, 1]})),
    ):
        kind(trial, checkpoint=tmp_path / name, **options)
        with pytest.raises(ValueError, match="another problem"):
            kind(trial, checkpoint=tmp_path / name, **options | {"scramblings": 8})
