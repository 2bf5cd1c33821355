"""A seed repeats a run however it is carried out, and the user's generators are left alone."""

# ruff: noqa: NPY002

import functools
import json
import math
import multiprocessing
import pickle
import random
import re
import shutil
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from random import gauss

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastmc as mc
from fastmc._core import storage
from fastmc_kernels.runtime.arrays import CHUNK
from support import assert_estimates, assert_refused, posix_only, threads, untraced

pytestmark = pytest.mark.filterwarnings("ignore::fastmc.PerformanceWarning")
HELD, SIZE = np.random.default_rng(0), 3 * CHUNK + 5


def on_lanes(rng, seed):
    x = gauss(0, 1) + np.random.rand() + HELD.random() + rng.random() + random.Random(seed).random()
    return x, "odd" if random.random() < 1e-3 else "even", random.randint(1, 6)


def in_python(rng):
    random.shuffle(cards := [1, 2, 3])
    time.time()  # the clock cannot be traced
    x = gauss(0, 1) + np.random.rand() + HELD.random() + rng.random()
    return x, "odd" if random.random() < 1e-3 else "even", cards[0]


@pytest.fixture(params=[on_lanes, in_python])
def trial(request):
    return request.param


def assert_same(one, other):
    assert one.path == other.path
    assert np.array_equal(one.samples, other.samples)
    np.testing.assert_array_equal(one.mean.value, other.mean.value)
    for part in (1, 2):
        shares = [{k: x.value for k, x in run[part].frequencies.items()} for run in (one, other)]
        assert shares[0] == shares[1]


def test_threads_and_length_make_no_difference(trial):
    run = mc.simulate(trial, SIZE, rng=1)
    assert run.path == ("simd" if trial is on_lanes else "python")
    with threads(1):
        assert_same(mc.simulate(trial, SIZE, rng=1), run)
    assert np.array_equal(mc.simulate(trial, 300, rng=1).samples, run.samples[:300])
    assert len(np.union1d(mc.simulate(trial, 300, rng=2)[0].samples, run[0].samples)) == SIZE + 300
    assert run[0].replay(-1) == pytest.approx(run.samples[-1, 0])


@pytest.mark.parametrize(
    "pool",
    [
        ThreadPoolExecutor,
        functools.partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn")),
    ],
)
def test_an_executor_makes_no_difference(pool):
    def by_value(rng, draw=random.random):
        return in_python(rng)[2], draw()

    with pool(2) as executor:
        for trial in (on_lanes, in_python):
            run = functools.partial(mc.simulate, trial, SIZE, keep=2 * CHUNK + 9, rng=1)
            assert_same(run(executor=executor), run())
        run = functools.partial(mc.simulate, by_value, SIZE, rng=1)
        assert np.array_equal(run(executor=executor).samples, run().samples)


def test_dask():
    from distributed import Client

    run = functools.partial(mc.simulate, on_lanes, SIZE, rng=1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with Client(processes=False, n_workers=2, threads_per_worker=1, **options) as client:
        assert_same(run(executor=client), run())


def test_a_checkpoint_makes_no_difference(trial, tmp_path):
    path = tmp_path / "run.json"
    mc.simulate(trial, 2 * CHUNK + 1, rng=1, checkpoint=path, keep=0)
    assert_same(mc.simulate(trial, SIZE, checkpoint=path), mc.simulate(trial, SIZE, rng=1))
    other = functools.partial(mc.simulate, lambda: (1, "a", random.random()), SIZE, checkpoint=path)
    assert_refused(path, "another problem", other)


def stored_trial():
    return random.randint(1, 6), random.choices(["often", "seldom"], [1, 1e-4])[0]


def test_a_stored_checkpoint_of_a_trial_opens_whole(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "fixtures" / "checkpoint-2-trial.json", tmp_path)
    stored = json.loads(Path(path).read_text())["content"]["tally"]["columns"]
    run = mc.simulate(stored_trial, 4 * CHUNK, checkpoint=path)
    counts = [share.value * run.n for share in run[0].frequencies.values()]
    assert counts == storage.unpack(stored["0"])[1].tolist()
    assert list(run[1].frequencies) == ["often", "seldom"]
    assert mc.simulate(stored_trial, 5 * CHUNK, checkpoint=path).n == 5 * CHUNK


def test_a_tolerance_applies_to_the_shares_of_labels():
    seen = []
    run = mc.simulate(lambda: random.choice("abb"), atol=1e-3, rng=0, progress=seen.append)
    assert run.converged
    assert 0.8e-3 < 1.96 * run.frequencies["a"].stderr <= 1e-3
    assert len(run.samples) == run.n == seen[-1].n
    with pytest.warns(mc.ReliabilityWarning, match="did not converge"):
        assert mc.simulate(random.random, atol=1e-9, max_samples=10**5).mean.converged is False


def states():
    numpys = np.random.get_state(legacy=False), HELD.bit_generator.state
    names = dict(vars(random)), dict(vars(np.random)), gauss, HELD, random.Random.seed
    return random.getstate(), pickle.dumps(numpys), names, stats.norm.random_state


def test_generators_and_modules_are_left_as_they_were(trial):
    def failing(rng):
        return trial(rng, *[None] * (trial is on_lanes))[3]

    before = states()
    mc.simulate(trial, 5000, rng=0).replay(9)
    with pytest.raises(IndexError):
        mc.simulate(failing, 5000, rng=0)
    assert states() == before


def test_a_generator_made_from_no_seed_is_repeated_in_python_too():
    def trial():
        time.time()
        random.seed()
        cards = np.random.default_rng().permutation(9), np.random.RandomState().permutation(9)
        return cards[0][0], cards[1][0], random.Random().random(), random.random()

    one, other = (mc.simulate(trial, 200, rng=0).samples for _ in range(2))
    assert np.array_equal(one, other)
    assert len(np.unique(one[:, 2:])) == 400


def test_each_trial_has_another_seed():
    seeds = mc.simulate(lambda seed: seed, 10**6, rng=0).samples
    assert len(np.unique(seeds)) == 10**6
    assert 0 <= seeds.min() < seeds.max() < 2**32


CALLS, LOG, TALLY = 0, [], np.zeros(7, int)


def counting():
    global CALLS
    CALLS += 1
    return random.randint(1, 6), "a"


def logging_rarely():
    if (u := random.random()) < 0.002:
        LOG.append(u)
    return u < 0.002


def tallying():
    TALLY[roll := random.randint(1, 6)] += 1
    return roll


def printing_rarely():
    if (u := random.random()) < 0.002:
        print(f"{u}")
    return u < 0.002


def test_a_trial_with_effects_runs_once_for_each_outcome(capsys):
    runs = []
    for trial in (counting, logging_rarely, tallying):
        with pytest.warns(mc.PerformanceWarning, match="Return the outcome") as warned:
            runs.append(mc.simulate(trial, SIZE, rng=0))
        assert "beforehand" not in str(warned[0].message)
    assert CALLS == SIZE
    assert len(LOG) == runs[1].samples.sum()
    assert np.array_equal(TALLY, np.bincount(runs[2].samples))
    hits = mc.simulate(printing_rarely, SIZE, rng=0).samples.sum()
    assert len(capsys.readouterr().out.split()) == hits
    with ThreadPoolExecutor(2) as executor, pytest.warns(mc.PerformanceWarning, match="stayed"):
        mc.simulate(counting, SIZE, rng=0, executor=executor)
    assert "Return the outcome" in mc.explain(counting).reason
    assert CALLS == 2 * SIZE


@pytest.mark.parametrize("slowly", [False, True])
@pytest.mark.parametrize(
    ("fault", "error"),
    [
        (lambda: [1, 2][random.randint(2, 3)], IndexError),
        (lambda: min(1 / (random.random() * 0), 5), ZeroDivisionError),
        (lambda: np.random.poisson(-random.random()), ValueError),
    ],
)
def test_an_error_has_its_trials_index(fault, error, slowly):
    def trial(then):
        if slowly:
            time.time()
        return then() if random.random() < 1e-4 else 0

    with pytest.raises(error) as raised:
        mc.simulate(functools.partial(trial, fault), 10**5, rng=0)
    (note,) = raised.value.__notes__
    with pytest.warns(mc.ReliabilityWarning):
        marked = mc.simulate(functools.partial(trial, lambda: 1), 30_000, rng=0)
    assert int(re.search(r"trial (\d+)", note)[1]) == marked.samples.argmax() > 0


def reseeding():
    np.random.seed(42)
    return np.random.normal()


@pytest.mark.parametrize(
    "trial",
    [
        reseeding,
        lambda: np.random.default_rng(42).normal(),
        lambda: np.random.Generator(np.random.PCG64(1)).normal(),
        lambda: stats.norm.rvs(random_state=3),
        lambda: time.time() and random.Random(1).random(),
    ],
)
def test_a_trial_that_seeds_itself_is_unreliable(trial):
    with pytest.warns(mc.ReliabilityWarning, match="with a constant"):
        run = mc.simulate(trial, 300, rng=0)
    assert not run.mean.reliable
    assert set(run.samples) == {trial()}


def test_a_run_inside_a_trial():
    def trial(seed):
        return mc.simulate(random.random, 3 * CHUNK, rng=seed).mean.value + random.random()

    one, other = (mc.simulate(trial, 30, rng=0).samples for _ in range(2))
    assert np.array_equal(one, other)
    assert len(set(one)) == 30


def endless():
    while random.random() < 2:
        pass
    return 0


@pytest.mark.parametrize("trial", [endless, lambda: time.time() and endless()])
@posix_only
def test_ctrl_c(trial, request):
    before, main = states(), threading.main_thread().ident
    if threading.get_ident() != main:
        pytest.skip("signals reach only the main thread")
    mc.simulate(random.random, 100, rng=0)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    threading.Timer(0.5, signal.pthread_kill, (main, signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        mc.simulate(trial, 10**9, rng=0)
    assert states() == before


# Functions of a sample that draw too

RATES = pd.Series([2.0, 3, 5])


@numba.njit
def only_for_numba(x):
    return untraced(x) + np.random.randint(0, 2) - 0.5 + random.gauss(0, 1)


NOISY = {
    "simd": lambda x: x + random.gauss(0, 1),
    "scalar": only_for_numba,
    "numpy": mc.vectorized(lambda x: x + np.random.normal(size=len(x))),
    "python": lambda x: time.time() and x + HELD.permutation([-1, 1])[0],
}


@pytest.mark.parametrize("path", NOISY)
def test_a_function_that_draws_is_repeated_by_its_seed(path):
    before = states()
    run = functools.partial(mc.expect, NOISY[path], mc.Bernoulli(1e-9), 2 * CHUNK + 1)
    found = run(rng=1)
    assert found.path == path
    assert_estimates(found, 0)
    with threads(1), ThreadPoolExecutor(2) as executor:
        assert run(rng=1).value == run(rng=1, executor=executor).value == found.value
    assert run(rng=2).value != found.value
    assert states() == before


def test_a_draw_that_no_search_can_see_is_seeded_too():
    def f(x):
        return RATES.sample(1).iloc[0] if x < 0.01 else 0.0

    before = states()
    one, other = (mc.expect(f, mc.Uniform(), 5000, rng=1) for _ in range(2))
    assert one.value == other.value
    assert states() == before


def test_whole_numbers_do_not_wrap_in_a_function_that_draws():
    def f(_):
        product = 1
        for k in range(1, random.randint(22, 25)):
            product *= k
        return math.log(product) > 0

    with pytest.warns(mc.ReliabilityWarning, match="was 1 for all"):
        assert mc.expect(f, mc.Uniform(), 300, rng=0).value == 1


def test_a_function_and_its_control_draw_apart():
    def noise(_):
        return random.random()

    found = mc.expect(noise, mc.Normal(), 10**4, controls=[(lambda x: noise(x), 0.5)], rng=0)
    assert found.variance_reduction < 1.1


def test_the_other_estimators():
    def noisy(x):
        return x + np.random.normal(0, 0.3)

    def log_target(x):  # its exponential is unbiased for a standard normal's density
        return -x * x / 2 + math.log(random.uniform(0.5, 1.5))

    normal, wide, level = mc.Normal(), mc.Normal(0, 2), stats.norm(0, 1.09**0.5)
    assert_estimates(mc.quantile(noisy, normal, 0.9, 10**5, rng=0), level.ppf(0.9))
    assert_estimates(mc.rare_event(noisy, normal, 4, 10**5, rng=0), level.sf(4))
    sample = mc.importance_sample(log_target, wide, 10**5, rng=0)
    assert_estimates(sample.expect(lambda x: noisy(x) ** 2), 1.09)
    accepted = mc.rejection_sample(log_target, wide, 10**4, log_bound=2.1, rng=0)
    assert stats.kstest(accepted.samples, "norm").pvalue > 1e-5
    custom = mc.Custom(lambda s: mc.kernels.normal(s) + random.gauss(0, 1))
    assert_estimates(found := mc.expect(lambda x: x * x, custom, 10**5, rng=0), 2)
    assert found.path == "simd"
