"""What a trial may return, and what a `Simulation` makes of it, on lanes and in Python."""

import collections
import dataclasses
import enum
import pickle
import random
import time

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from fastmc._simulations import running
from support import assert_estimates, coverage_of, unwarned

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
Pair = collections.namedtuple("Pair", "low high")


class Fate(enum.IntEnum):
    LOST, WON = 0, 1


@dataclasses.dataclass
class Report:
    fate: Fate
    rolls: list
    late: bool


@pytest.fixture(params=["simd", "python"])
def simulate(request):
    def on_path(trial, *given, **options):
        slowed = trial if request.param == "simd" else lambda: time.time() and trial()
        run = mc.simulate(slowed, *given, rng=0, **options)
        assert run.path == request.param
        return run

    return on_path


def die():
    return random.randint(1, 6)


def report():
    return Report(Fate.WON if die() > 4 else Fate.LOST, [die(), die(), 0], die() == 6)


def weather():
    return random.choices(["sun", "rain", "snow"], [5, 3, 2])[0]


def test_a_number(simulate):
    run = simulate(lambda: random.expovariate(1), 20_000)
    assert (run.n, run.samples.shape, run.samples.dtype) == (20_000, (20_000,), float)
    assert run.mean.value == pytest.approx(run.samples.mean())
    assert run.mean.stderr == pytest.approx(stats.sem(run.samples))
    assert run.quantile(0.9).value == np.quantile(run.samples, 0.9, method="inverted_cdf")
    assert run.tail_mean(0.9).value == pytest.approx(np.sort(run.samples)[-2000:].mean())
    with pytest.raises(TypeError, match="whole numbers have frequencies"):
        _ = run.frequencies
    with pytest.raises(TypeError, match="no parts"):
        run[0]


@pytest.mark.parametrize("keep", [None, 0, 100, 10_000])
def test_frequencies_are_over_all_trials_whatever_is_kept(simulate, keep):
    def trial():
        return die() * 10**6 - 4 * 10**6, die() > 4, weather(), die() // 2 * 1.0

    whole, run = simulate(trial, 20_000), simulate(trial, 20_000, keep=keep)
    assert np.array_equal(run.samples, whole.samples[:keep])
    for part, kind in enumerate([int, bool, str, int]):
        counts = collections.Counter(whole[part].samples.tolist())
        found = run[part].frequencies
        assert {key: round(share.value * run.n) for key, share in found.items()} == counts
        assert set(map(type, found)) == {kind}
    assert list(run[2].frequencies) == ["sun", "rain", "snow"]
    assert_estimates(run[2].frequencies["rain"], 0.3)


def test_two_parts_may_share_their_labels(simulate):
    assert simulate(lambda: (random.choice("HT"), random.choice("HT")), 500).mean.reliable


def test_a_dataclass_of_an_enum_a_row_and_a_bool(simulate):
    run = simulate(report, 5000)
    assert run.samples.shape == (5000, 5)
    assert run.samples[7, 0] is run.replay(7).fate is run["fate"].replay(7)
    assert run.samples[7, 1:4].tolist() == run["rolls"].samples[7].tolist() == run.replay(7).rolls
    assert (run["rolls"].samples.dtype, run[-1].samples.dtype) == (np.int64, bool)
    assert np.isnan(run.mean.value[0])
    assert run.mean.reliable
    assert_estimates(run["rolls"].mean, [3.5, 3.5, 0])
    assert_estimates(run["fate"].frequencies[Fate.WON], 1 / 3)
    assert run["rolls"][1].mean.value == run.mean.value[2]
    frame = run.to_pandas()
    assert list(frame) == ["fate", "rolls[0]", "rolls[1]", "rolls[2]", "late"]
    assert frame["late"].dtype == bool
    with pytest.raises(TypeError, match="no mean"):
        _ = run["fate"].mean
    with pytest.raises(KeyError, match="'rolls': a row of 3"):
        run["roll"]


def test_several_levels_of_several_parts(simulate):
    run = simulate(lambda: Pair(random.random(), 5 + random.gauss(0, 1)), 20_000)
    levels = [0.1, 0.5, 0.99]
    found = run.quantile(levels)
    assert np.array_equal(found.value, np.quantile(run.samples, levels, 0, method="inverted_cdf"))
    assert_estimates(found, np.c_[levels, stats.norm(5).ppf(levels)])
    assert found.interval()[0][2, 1] == run["high"].quantile(0.99).interval()[0]
    assert run.tail_mean(levels).value[1, 0] == run["low"].tail_mean(0.5).value
    with pytest.warns(mc.ReliabilityWarning, match="Too few"):
        assert not run.quantile(1 - 1e-4).reliable


@pytest.mark.parametrize(
    ("name", "estimate", "truth"),
    [
        ("quantile", lambda run: run[0].quantile(0.9), np.log(10)),
        ("tail mean", lambda run: run[0].tail_mean(0.9), np.log(10) + 1),
        ("frequency", lambda run: run[1].frequencies[2], 1 / 6),
    ],
)
def test_intervals_cover(name, estimate, truth):
    """Of 400 runs, a share outside these bounds is a false alarm about once in 10^4."""

    def trial():
        return random.expovariate(1), die()

    share = coverage_of(name, lambda rng: estimate(mc.simulate(trial, 8000, rng=rng)), truth, 400)
    assert 0.9 < share < 0.99


def test_each_part_has_its_own_diagnosis():
    with pytest.warns(mc.ReliabilityWarning, match="For wild: The tail is too heavy"):
        run = mc.simulate(lambda: {"tame": die(), "wild": random.paretovariate(1)}, 10**5, rng=0)
    assert (run.mean.reliable, run["tame"].mean.reliable) == (False, True)
    assert "Unreliable" in str(run)


def test_the_table(simulate):
    run = simulate(lambda: {"a<b": die(), "sky": weather(), "path": np.arange(40) * die()}, 4000)
    headings, first, *rest = (line.split() for line in str(run).splitlines()[1:])
    assert headings == ["mean", "error", "sd", "5%", "25%", "50%", "75%", "95%"]
    wanted = run[0].mean.value, run[0].mean.stderr, run[0].samples.std(), 1, 2
    assert [float(x) for x in first[1:6]] == pytest.approx(wanted, abs=1e-3)
    assert rest[0][:3] == ["sky", "=", "sun"]
    assert ["..."] in rest
    assert "<th>a&lt;b</th>" in run._repr_html_()


def test_by_default_as_many_are_kept_as_fit(monkeypatch):
    monkeypatch.setattr(running, "KEPT_NUMBERS", 3000)
    run = mc.simulate(lambda: (die(), die(), die()), 50_000, rng=0)
    assert run.samples.shape == (1000, 3)
    assert "first 1,000" in str(run)


def test_an_array_that_the_trial_fills_again_is_read_each_time():
    scratch = np.zeros(2)

    def trial():
        scratch[:] = die(), die()
        return {"both": scratch[:]}

    assert len(np.unique(mc.simulate(trial, 3000, rng=0).samples, axis=0)) == 36


def test_a_simulation_pickles():
    run = mc.simulate(report, 3000, rng=0)
    again = pickle.loads(pickle.dumps(run))
    assert (str(again), again.replay(5)) == (str(run), run.replay(5))


@pytest.mark.parametrize(
    ("trial", "error", "text"),
    [
        (lambda: die() and None, TypeError, "must return a number.*`return` missing"),
        (lambda: (die(), {1, 2}), TypeError, r"one with \{1, 2\}"),
        (lambda: die() * 1j, TypeError, "must return a number"),
        (lambda: die() if die() > 1 else "bust", ValueError, "the same form"),
        (lambda: (1, np.inf if die() == 1 else 0), ValueError, r"returned inf for \[1\]"),
    ],
)
def test_a_bad_outcome_is_explained(trial, error, text):
    with unwarned(), pytest.raises(error, match=text):
        mc.simulate(trial, 20_000, rng=0)


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: mc.simulate(3, 10), TypeError, "trial must be a function"),
        (lambda: mc.simulate(lambda x: x, 10), TypeError, "needs the argument 'x'"),
        (lambda: mc.simulate(mc.vectorized(die), 10), TypeError, "vectorized"),
        (lambda: mc.simulate(die), TypeError, "number of samples"),
        (lambda: mc.simulate(die, 99, keep=-1), ValueError, "keep must be at least 0"),
        (lambda: mc.simulate(die, 99, keep=0).quantile(0.5), ValueError, "keep"),
        (lambda: mc.simulate(die, 99).replay(99), IndexError, "no trial 99"),
        (lambda: mc.simulate(weather, 99).quantile(0.5), TypeError, "no order"),
    ],
)
def test_bad_arguments(call, error, text):
    with unwarned(), pytest.raises(error, match=text):
        call()
