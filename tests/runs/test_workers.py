"""Trials in Python on worker processes: the outcomes and the effects are those of a loop.

`workers=2` asks for workers however short a run is. A trial says where it ran by its process id.
"""

import collections
import dataclasses
import enum
import functools
import io
import itertools
import logging
import os
import random
import signal
import sqlite3
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from clinic import clinic
from support import assert_estimates, posix_only, unwarned

pytestmark = pytest.mark.filterwarnings("ignore:.* runs in Python:fastmc.PerformanceWarning")
HELD, gauss = np.random.default_rng(5), random.gauss


def run(trial, n=300, workers=2, **options):
    """Return a trial's outcomes, and which of them were made by a worker."""

    def placed(rng, seed):
        where, names = os.getpid(), getattr(trial, "__code__", run.__code__).co_varnames
        given = {name: x for name, x in {"rng": rng, "seed": seed}.items() if name in names}
        return trial(**given), where

    with unwarned():
        found = mc.simulate(placed, n, rng=0, workers=workers, **options)
    return found[0].samples, found[1].samples != os.getpid()


def staying(reason):
    return pytest.warns(mc.PerformanceWarning, match=f"stayed in this process.*{reason}")


@functools.cache
def kept_generator():
    return np.random.default_rng()


DRAWING = {
    "global": lambda: random.random() + np.random.normal(),  # noqa: NPY002
    "alias": lambda: gauss(0, 1),
    "held": lambda: HELD.normal(),
    "given": lambda rng: rng.normal(),
    "seeded": lambda seed: random.Random(seed).random(),
    "new": lambda: np.random.default_rng().normal() + random.Random().random(),
    "scipy": lambda: stats.norm.rvs(),
    "simpy": lambda: clinic(5)["wait"] + random.random(),
}


@pytest.mark.parametrize("name", DRAWING)
def test_workers_give_the_outcomes_of_one_process(name):
    n = 100 if name == "simpy" else 2500
    shared, by_worker = run(DRAWING[name], n)
    alone, by_none = run(DRAWING[name], n, workers=1)
    assert np.array_equal(shared, alone)
    assert len(np.unique(shared)) == n
    assert by_worker[2:].all()
    assert not by_none.any()


def test_a_generator_that_the_first_trial_makes_is_seeded_in_each_worker():
    found = []
    for workers in (1, 2):
        kept_generator.cache_clear()
        found.append(run(lambda: kept_generator().random(), workers=workers))
    assert np.array_equal(found[0][0], found[1][0])
    assert len(np.unique(found[1][0])) == 300
    assert found[1][1].any()


def test_what_only_the_first_trial_changes_reaches_the_workers():
    table = []

    def trial():
        if not table:
            table.append(random.random())
        return table[0]

    outcomes, by_worker = run(trial)
    assert set(outcomes) == set(table)
    assert by_worker[1:].all()


def test_scenarios_share_their_draws_though_one_draws_more():
    def trial(extra):
        time.time()
        draws = [random.random() for _ in range(1 + extra)]
        return draws[0]

    few, many = (mc.simulate(functools.partial(trial, k), 1000, rng=0) for k in (0, 7))
    assert np.array_equal(few.samples, many.samples)


def test_a_replay_is_one_call_among_the_first_thousand():
    calls = []
    found = mc.simulate(lambda: calls.append(0) or random.random(), 5000, rng=0)
    calls.clear()
    assert found.replay(999) == found.samples[999]
    assert len(calls) == 1
    assert [found.replay(k) for k in (1025, 4999)] == [*found.samples[[1025, 4999]]]


class Fate(enum.Enum):
    USUAL, RARE = 1, 2


@dataclasses.dataclass
class Report:
    fate: Fate
    name: str
    size: float
    row: list


def test_labels_and_types_that_only_a_worker_meets():
    def trial():
        is_rare = time.time() and random.random() < 0.02
        size = 0.5 if is_rare else 1
        return Report([*Fate][is_rare], f"{random.randrange(50)}", size, [gauss(0, 1), 1])

    with unwarned():
        one, other = (mc.simulate(trial, 1500, rng=0, workers=k) for k in (1, 2))
    for part in ("fate", "name", "size", "row"):
        assert np.array_equal(one[part].samples, other[part].samples)
    assert Fate.RARE in other["fate"].frequencies


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"antithetic": True},
        {"qmc": True},
        {"proposal": mc.Normal(0, 2)},
        {"controls": [(lambda x: x, 0.0), (lambda x: time.time() and x**3, 0.0)]},
    ],
)
def test_expect_on_workers(options):
    def f(x):
        return x * x + random.gauss(0, 1), os.getpid() != here

    here = os.getpid()
    with unwarned():
        one, other = (mc.expect(f, mc.Normal(), 9000, rng=0, workers=k, **options) for k in (1, 2))
    assert (one.value[0], one.stderr[0]) == (other.value[0], other.stderr[0])
    assert abs(one.value[0] - 1) < 5 * one.stderr[0]
    assert other.value[1] > 0.8


def test_integrate_and_a_target_in_python_on_workers():
    for call in (
        functools.partial(mc.integrate, lambda x: time.time() and x * x, 0, 3, 3000),
        functools.partial(
            mc.expect, abs, lambda x: time.time() and -x * x, 3000, proposal=mc.Normal()
        ),
    ):
        assert call(rng=0, workers=2).value == call(rng=0, workers=1).value
    assert_estimates(call(rng=0, workers=2), np.pi**-0.5)


class Book:
    entries = 0

    def __init__(self):
        self.pages, self.totals = {"rare": []}, np.zeros(3)


def effects():
    """Each records a number in some way. The second function says what has been recorded."""
    log, counter, book, text, total = [], collections.Counter(), Book(), io.StringIO(), 0.0
    kind = type("Kind", (), {"last": ()})

    def add(x):
        nonlocal total
        total = 2 * total + x

    def on_class(x):
        kind.last += (x,)

    return {
        "list": (log.append, lambda: log),
        "counter": (lambda x: counter.update([x]), lambda: [*counter.items()]),
        "nested": (lambda x: book.pages["rare"].append(x), lambda: book.pages),
        "array": (lambda x: np.add.at(book.totals, 1, x), book.totals.tolist),
        "new attribute": (lambda x: setattr(book, f"at {x}", x), lambda: [*vars(book)]),
        "cell": (add, lambda: total),
        "class": (on_class, lambda: kind.last),
        "text": (lambda x: print(x, file=text), text.getvalue),
    }


@pytest.mark.parametrize("name", effects())
def test_a_rare_effect_is_made_once_and_in_order(name):
    record, recorded = effects()[name]

    def trial():
        if (x := random.random()) < 0.001:
            record(x)
        return x

    with staying(""):
        outcomes, _ = run(trial, 6000)
    record_again, expected = effects()[name]
    for x in (rare := outcomes[outcomes < 0.001].tolist()):
        record_again(x)
    assert len(rare) > 1
    assert recorded() == expected()


def test_files_are_written_once_and_in_order(tmp_path):
    def trial():
        if (x := random.random()) < 0.002:
            try:
                with (tmp_path / "log").open("a") as file:
                    file.write(f"{x}\n")
            except BaseException:  # which must not hide the attempt
                return -1.0
        return x

    with staying("writes to files"):
        outcomes, _ = run(trial, 4000)
    assert [*map(float, (tmp_path / "log").read_text().split())] == [*outcomes[outcomes < 0.002]]


def test_reading_and_temporary_files_are_no_effects(tmp_path):
    (tmp_path / "data").write_text("3")

    def trial():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "own").write_text((tmp_path / "data").read_text())
            return random.random() + int(Path(folder, "own").read_text())

    outcomes, by_worker = run(trial, 50)
    assert by_worker[1:].all()
    assert (outcomes > 3).all()


def test_output_comes_once_and_in_order(capfd, caplog):
    def trial():
        print(x := random.random())
        os.write(2, f"{x}\n".encode())
        logging.getLogger("model").info("%s", x)
        logging.getLogger("model").debug("unseen")
        if x < 0.1:
            warnings.warn(f"{x}", FutureWarning, stacklevel=1)
        return x

    with caplog.at_level(logging.INFO, "model"), pytest.warns(FutureWarning) as warned:
        outcomes, by_worker = run(trial)
    texts, shown = [*map(str, outcomes)], capfd.readouterr()
    assert by_worker[1:].all()
    assert shown.out.split() == shown.err.split() == caplog.messages == texts
    assert [str(x.message) for x in warned if x.category is FutureWarning] == [
        *map(str, outcomes[outcomes < 0.1])
    ]


def test_an_error_is_raised_here_after_the_earlier_trials_output(capsys):
    def trial():
        print(x := random.random())
        return 1 / (x > 0.005)

    found = []
    for workers in (1, 2):
        with pytest.raises(ZeroDivisionError) as raised:
            run(trial, 5000, workers)
        assert raised.traceback[-1].name == "trial"
        found.append((raised.value.__notes__, capsys.readouterr().out))
    assert found[0] == found[1]


def test_what_cannot_be_pickled_runs_here():
    lock, draws = threading.Lock(), (random.random() for _ in itertools.count())

    def locked():
        with lock:
            return random.random()

    for trial, reason in ((locked, "lock"), (lambda: next(draws), "generator")):
        assert reason in mc.explain(trial).no_workers
        assert "stays in one process" in repr(mc.explain(trial))
        with staying("pickled"):
            assert not run(trial)[1].any()
    assert mc.explain(clinic).no_workers is None


def test_a_database_in_reach_keeps_the_run_here():
    base = sqlite3.connect(":memory:")
    base.execute("create table rare (x)")

    def trial():
        if (x := random.random()) < 0.01:
            base.execute("insert into rare values (?)", [x])
        return x

    assert "Connection" in mc.explain(trial).no_workers
    base.execute("delete from rare")
    with staying("Connection"):
        outcomes, _ = run(trial, 1000)
    assert [x for (x,) in base.execute("select x from rare")] == [*outcomes[outcomes < 0.01]]
    base.close()


def test_carried_state_stays_here_and_is_warned_of():
    level = [0.0]

    def trial():
        level[0] = 0.9 * level[0] + random.gauss(0, 1)
        return level[0]

    with (
        staying("`level`"),
        pytest.warns(mc.ReliabilityWarning, match="`level`.*assume independent trials"),
    ):
        found = mc.simulate(trial, 2000, rng=0, workers=2)
    assert found.samples[-1] == level[0]
    assert not found.mean.reliable


def test_state_that_is_reset_or_only_recorded_is_not_warned_of():
    book, log = Book(), []

    def trial():
        book.entries = 0
        book.entries += random.randint(1, 6)
        log.append(book.entries)
        return log[-1]

    assert_estimates(found := mc.simulate(trial, 2000, rng=0).mean, 3.5)
    assert found.reliable


@posix_only
def test_a_worker_that_dies_once_loses_nothing(tmp_path):
    fuse, here = tmp_path / "fuse", os.getpid()
    os.mkfifo(fuse)
    ends = os.open(fuse, os.O_RDWR)
    os.write(ends, b"x")  # which only one reader gets

    def trial():
        if (x := random.random()) < 0.01 and os.getpid() != here:
            with open(os.open(fuse, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as pipe:
                if pipe.read(1):
                    os.kill(os.getpid(), signal.SIGKILL)
        return x

    outcomes, by_worker = run(trial, 1000)
    os.write(ends, b"y")
    assert os.read(ends, 2) == b"y"
    os.close(ends)
    assert np.array_equal(outcomes, run(trial, 1000, workers=1)[0])
    assert by_worker[1:].all()


def test_a_trial_that_always_kills_its_worker_is_named():
    def trial(is_fatal):
        if (x := time.time() and random.random()) < 0.01 and is_fatal:
            os._exit(1)
        return x

    first = np.argmax(mc.simulate(functools.partial(trial, False), 1000, rng=0).samples < 0.01)
    with pytest.raises(RuntimeError, match=f"died in trial {first},"):
        mc.simulate(functools.partial(trial, True), 1000, rng=0, workers=2)


def test_a_worker_starts_no_pool_and_shares_out_the_threads():
    def trial():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            inner = mc.simulate(lambda: os.getpid(), 5, workers=2).samples
        return (inner == os.getpid()).all(), int(os.environ.get("OPENBLAS_NUM_THREADS", "0"))

    outcomes, by_worker = run(trial, 6)
    assert by_worker.any()
    assert outcomes[:, 0].all()
    assert (outcomes[by_worker, 1] >= 1).all()
    assert (outcomes[by_worker, 1] <= max(os.cpu_count() // 2, 1)).all()


@pytest.mark.parametrize(
    ("workers", "error"),
    [(0, ValueError), (-1, ValueError), (1.5, ValueError), ("2", TypeError), (True, TypeError)],
)
def test_a_bad_number_of_workers_is_refused(workers, error):
    with pytest.raises(error, match="workers"):
        mc.simulate(random.random, 10, workers=workers)


def test_the_warning_gives_no_advice_that_does_not_fit():
    with pytest.warns(mc.PerformanceWarning, match=r"worker processes.*clinic\.py.*simpy") as seen:
        mc.simulate(functools.partial(clinic, 30), 60, rng=0)
    assert "NumPy" not in str(seen[0].message)
    assert "recording" not in mc.explain(lambda: time.sleep(0) or 1).reason
