"""Outcomes with missing parts, rows of any length, arrays, objects, and trials that fail.

A run's own replays are the reference: they are what a loop would have appended.
"""

import collections
import json
import math
import multiprocessing
import pickle
import random
import time
import types
from concurrent import futures

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastmc as mc
from fastmc import plot
from fastmc_kernels.runtime.arrays import CHUNK
from support import assert_estimates, coverage_of, unwarned

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")


@pytest.fixture(params=["simd", "python"])
def simulate(request):
    def on_path(trial, *given, **options):
        slowed = trial if request.param == "simd" else lambda: time.time() and trial()
        run = mc.simulate(slowed, *given, **{"rng": 0, **options})
        assert run.path == request.param
        return run

    return on_path


def die():
    return random.randint(1, 6)


def ruin():
    when = 1e9 + random.expovariate(1) if die() > 4 else None
    return {"when": when, "cause": random.choice(["fire", "flood", None]), "cost": die()}


def rolls():
    seen = [die()]
    while seen[-1] != 6:
        seen.append(die())
    return seen


def test_a_part_is_summarised_over_the_trials_that_have_it(simulate):
    run = simulate(ruin, 20_000)
    when, x = run["when"], run["when"].samples
    x = x[~np.isnan(x)]
    assert (run.n, run["cost"].n, when.n, when.mean.n) == (20_000, 20_000, len(x), len(x))
    assert when.mean.value == pytest.approx(x.mean(), rel=1e-15)
    assert when.mean.stderr == pytest.approx(stats.sem(x - 1e9))
    assert when.quantile(0.9).value == np.quantile(x, 0.9, method="inverted_cdf")
    assert_estimates(when.tail_mean(0.9), 1e9 + np.log(10) + 1)
    assert_estimates(run["cause"].frequencies["fire"], 0.5)
    assert run["cost"].samples.dtype == np.int64
    for k in range(12):
        assert run["cause"].samples[k] == run.replay(k)["cause"]
        assert np.isnan(when.samples[k]) == (when.replay(k) is None)
    headings, first, *_ = (line.split() for line in str(run).splitlines()[1:])
    assert (headings[0], first[1]) == ("present", f"{100 * len(x) / run.n:.3g}%")
    assert run.path == "python" or str(pickle.loads(pickle.dumps(run))) == str(run)
    assert run.to_pandas()["when"].count() == len(x)


def test_the_results_are_the_same_whatever_is_kept(simulate):
    def trial():
        return die() if die() > 2 else None

    whole, lean = simulate(trial, 30_000), simulate(trial, 30_000, keep=0)
    assert (lean.mean.value, lean.mean.stderr) == (whole.mean.value, whole.mean.stderr)
    assert lean.frequencies[3].value == np.sum(whole.samples == 3) / whole.mean.n


def test_nan_is_missing_only_if_asked(simulate):
    def trial():
        return [
            random.random(),
            math.nan if die() == 1 else 2.0 * die(),
        ], die() if die() > 1 else None

    with pytest.raises(ValueError, match=r'returned nan for \[0\].*nan_policy="omit"'):
        simulate(trial, 500)
    with pytest.raises(ValueError, match='nan_policy="omit"'):
        simulate(lambda: trial()[0], 500)
    run = simulate(trial, 6000, nan_policy="omit")
    assert_estimates(run[0].mean, [0.5, 7])
    with pytest.raises(ValueError, match="returned inf"):
        simulate(lambda: math.inf if die() == 1 else None, 500, nan_policy="omit")
    with pytest.raises(ValueError, match=r"math domain|expected a"):
        simulate(lambda: math.sqrt(random.gauss(3, 1)), 10**5, nan_policy="omit")


def test_a_row_of_varying_length(simulate):
    run = simulate(rolls, 20_000)
    lengths = np.sum(~np.isnan(run.samples), axis=1)
    assert run.samples.shape == (20_000, lengths.max())
    assert [run[k].n for k in (0, 5, -1)] == [
        np.sum(lengths > k) for k in (0, 5, lengths.max() - 1)
    ]
    assert run.mean.value == pytest.approx(np.nanmean(run.samples, axis=0))
    assert run.mean.interval()[0][3] == pytest.approx(run[3].mean.interval()[0])
    assert run.mean.reliable
    assert not run[-1].mean.reliable
    longest = int(lengths.argmax())
    assert run.samples[longest].tolist() == run.replay(longest)
    assert run.quantile(0.4).value[:5].tolist() == [3] * 5
    assert len(plot.paths(run).lines) == 6
    assert simulate(rolls, atol=0.3).converged


def test_an_array_keeps_its_shape(simulate):
    run = simulate(lambda: np.random.normal(np.arange(24).reshape(2, 3, 4)), 3000)
    assert run.samples.shape == (3000, 2, 3, 4)
    assert_estimates(run.mean, np.arange(24).reshape(2, 3, 4))
    assert run.quantile([0.4, 0.5]).value.shape == (2, 2, 3, 4)
    assert run.tail_mean(0.9).interval()[0].shape == run.mean.interval()[1].shape == (2, 3, 4)
    assert run[1].samples.shape == (3000, 3, 4)
    assert (
        run[1, 2, 3].samples[7] == run[1][2][3].samples[7] == pytest.approx(run.replay(7)[1, 2, 3])
    )


class Parcel:
    def __init__(self):
        self.kilos, self._secret, self.maker = random.expovariate(1), print, "acme"
        self.size = types.SimpleNamespace(side=die(), depth=3)
        if self.kilos > 2:
            self.surcharge = die()


def test_a_plain_object_is_its_public_attributes(simulate):
    with unwarned():
        run = simulate(Parcel, 5000)
    assert [*run.to_pandas()] == ["kilos", "maker", "size.side", "size.depth", "surcharge"]
    assert run["surcharge"].n == np.sum(run["kilos"].samples > 2)
    assert run["size"]["side"].samples[3] == run.replay(3).size.side


def test_a_dict_may_lack_keys(simulate):
    def trial():
        found = {"cost": random.random(), "late": die() > 3}
        if die() == 1:
            found["fine"] = die()
        return found

    run = simulate(trial, 6000)
    assert run["late"].samples.dtype == bool
    assert_estimates(run["fine"].mean, 3.5)
    assert 900 < run["fine"].n < 1100


@pytest.mark.parametrize("draw", [lambda: die() - 3, lambda: random.choice("abcdef")])
def test_what_a_counter_lacks_is_zero(simulate, draw):
    def trial():
        return collections.Counter(draw() for _ in range(die() - 1)) if die() > 1 else None

    run = simulate(trial, 10_000, keep=5000)
    assert_estimates(run.mean, [2.5 / 6] * 6)
    for key in run.replay(int(np.nanargmax(np.nan_to_num(run.samples).sum(axis=1)))):
        assert run[key].n == run.mean.n < run.n
        assert_estimates(run[key].frequencies[0], np.mean((5 / 6) ** np.arange(6)))
        for k in range(10):
            wanted = run.replay(k)
            assert (
                run[key].samples[k] == wanted[key]
                if wanted is not None
                else np.isnan(run[key].samples[k])
            )
    with pytest.raises(KeyError):
        run[4 if 3 in run.replay(int(np.nanargmax(run.samples[:, -1]))) else "g"]


@pytest.mark.parametrize(
    "trial",
    [
        lambda: [(die(), random.choice("HT")) for _ in range(die() - 1)],
        lambda: (x := np.random.normal(size=9))[x > 0],
        lambda: (die(), die()) if die() > 3 else None,
        lambda: [die(), None if die() > 3 else 1.5 * die()],
        lambda: {"a": [die()] * die(), "b": {"c": die()} if die() > 3 else None},
    ],
)
def test_other_forms(simulate, trial):
    def flat(x):
        if isinstance(x, (list, tuple, dict, np.ndarray)):
            return [y for part in (x.values() if isinstance(x, dict) else x) for y in flat(part)]
        return [x] if x is not None and x == x else []

    with unwarned():
        run = simulate(trial, 2000)
    for k in range(40):
        assert flat(run.samples[k]) == pytest.approx(flat(run.replay(k)))


def test_tables_and_arrays_of_varying_shape_in_python():
    with unwarned():
        grids = mc.simulate(lambda: time.time() and np.ones((die(), 2)) * die(), 500, rng=0)
        frames = mc.simulate(
            lambda: time.time() and pd.DataFrame({"x": [die()] * die()}), 50, rng=0
        )
    assert grids.samples.shape == (500, 6, 2)
    assert frames["x"].samples.shape == (50, 6)


def fragile():
    if (roll := die()) == 1:
        raise ValueError("a one", roll)
    return {"roll": roll, "share": 1 / (roll - 2 + (random.random() < 0.9))}


def test_a_failed_trial_counts_as_missing(simulate):
    with pytest.warns(mc.ReliabilityWarning, match="trials failed.*biased"):
        run = simulate(fragile, 6000, catch=(ValueError, ZeroDivisionError))
    assert [*run.failures] == np.flatnonzero(np.isnan(run["roll"].samples)).tolist()
    assert {type(x) for x in run.failures.values()} == {ValueError, ZeroDivisionError}
    assert run["roll"].n == 6000 - len(run.failures)
    assert f"{len(run.failures):,} of 6,000 trials failed" in str(run)
    index, error = next(iter(run.failures.items()))
    with pytest.raises(type(error), match=f"trial {index}"):
        run.replay(index)
    with pytest.raises(ZeroDivisionError):
        simulate(fragile, 6000, catch=ValueError)


def test_a_run_in_which_every_trial_fails():
    with unwarned():
        run = mc.simulate(lambda: int("x"), 30, catch=ValueError, rng=0)
    assert (len(run.failures), run.mean.n, run.mean.reliable) == (30, 0, False)
    assert "30 of 30" in str(run)


def late():
    """Its parts appear after many trials, and on lanes in a branch that is not traced."""
    found = {"x": random.random(), "row": [die()]}
    if found["x"] < 3e-5:
        found["row"] += [die()] * len(f"{found['x']:.{die()}f}")
        found[random.choice("pq")] = "yes"
    return None if found["x"] > 0.99998 else found


def bits(run):
    return repr([run.mean.value.tolist(), run.mean.stderr.tolist(), str(run).splitlines()[1:]])


def test_parts_that_appear_late_in_a_run(simulate, tmp_path):
    path, n = tmp_path / "run.json", 40 * CHUNK + 5
    with unwarned():
        whole = simulate(late, n)
        for size in (100, CHUNK, 17 * CHUNK + 9, n):
            resumed = simulate(late, size, checkpoint=path)
    assert "parts" in json.loads(path.read_text())["content"]["layout"]
    assert bits(resumed) == bits(whole)
    assert resumed.to_pandas().equals(whole.to_pandas())
    x = whole["x"].samples
    assert whole["row"][1].n == np.sum(x < 3e-5) == whole["p"].n + whole["q"].n > 0
    assert whole["x"].n == whole["row"].n == n - np.isnan(x).sum() < n


def test_a_trial_in_python_is_called_once_though_its_outcomes_grow():
    calls = []

    def trial():
        calls.append(None)
        return [die()] * (1 + len(calls) // 7000) if len(calls) != 20_000 else None

    with unwarned():
        run = mc.simulate(trial, 50_000, rng=0)
    assert len(calls) == 50_000
    assert run[7].n == 1001


def test_other_processes_give_the_same_results(tmp_path):
    def slow():
        return time.time() and (fragile(), rolls(), collections.Counter(rolls()[:-1]))

    options = {"rng": 0, "catch": (ValueError, ZeroDivisionError)}
    with unwarned():
        here, there = (mc.simulate(slow, 900, workers=k, **options) for k in (1, 2))
        mc.simulate(slow, 300, checkpoint=tmp_path / "run.json", **options)
        resumed = mc.simulate(slow, 900, checkpoint=tmp_path / "run.json", **options)
        with futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            remote = mc.simulate(late, 10**6, rng=0, executor=pool)
        local = mc.simulate(late, 10**6, rng=0)
    assert bits(here) == bits(there) == bits(resumed)
    assert repr(here.failures) == repr(there.failures) == repr(resumed.failures)
    assert bits(remote) == bits(local)
    assert remote.to_pandas().equals(local.to_pandas())


@pytest.mark.parametrize("options", [{}, {"antithetic": True}, {"qmc": True}])
def test_intervals_cover(options):
    """Of 300 runs, a share outside these bounds is a false alarm about once in 10^3."""

    def trial():
        return x if (x := random.gauss(0, 1)) + random.gauss(0, 1) > 0 else None

    def estimate(rng):
        return mc.simulate(trial, 2048, rng=rng, **options).mean

    assert 0.9 < coverage_of(f"missing {options}", estimate, 1 / math.sqrt(math.pi), 300) < 0.99


@pytest.mark.parametrize(
    ("trial", "options", "error", "text"),
    [
        (lambda: np.ones((200, 200)) * die(), {}, ValueError, "the limit is 16,384"),
        (lambda: {random.random(): 1 for _ in range(99)}, {}, ValueError, "the limit is 16,384"),
        (lambda: {frozenset([die()]): 1}, {}, TypeError, "The keys may be"),
        (lambda: np.ones((2,) * (die() // 2 + 1)), {}, ValueError, "an array with . ax"),
        (lambda: {"a": die() if die() > 1 else [1]}, {}, ValueError, "a row for a, but others"),
        (die, {"nan_policy": "drop"}, ValueError, "nan_policy must be"),
        (die, {"catch": KeyboardInterrupt}, TypeError, "subclasses of Exception"),
    ],
)
def test_bad_input(trial, options, error, text):
    with pytest.raises(error, match=text):
        mc.simulate(trial, 5000, rng=0, **options)


def test_a_missing_return_is_noticed_at_once():
    calls = []

    def trial():
        calls.append(die())

    with pytest.raises(TypeError, match="`return` missing"):
        mc.simulate(trial, 1000, rng=0)
    assert len(calls) == 1
