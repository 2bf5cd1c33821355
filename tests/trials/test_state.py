"""Trials that write to the user's objects, or print, and yet run on lanes.

A run's own replays are the reference, as they run the real function on the real objects.
"""

import collections
import logging
import random
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastmc as mc
from fastmc_kernels.runtime.arrays import CHUNK
from support import assert_estimates, unwarned

pytestmark = pytest.mark.filterwarnings("ignore:.* runs in Python:fastmc.PerformanceWarning")
LOG = logging.getLogger(__name__)
level = steps = 0


def die():
    return random.randint(1, 6)


class Model:
    rate = 0.0

    def __init__(self):
        self.history, self.queue, self.seen = [], collections.deque(), set()
        self.counts, self.settings = collections.Counter(), {"size": 3, "level": 0, "ended": None}
        self.grid, self.cells, self.rows = np.zeros((12, 12)), [0] * 5, [[0, 0], [0, 0]]
        self.buffer, self.inner = np.zeros(6), types.SimpleNamespace(x=0)

    def rebinding(self):
        self.history, self.inner.x = [], 0
        while self.inner.x < 10:
            self.last = die()
            self.inner.x += self.last
            self.history.append(self.inner.x)
        return len(self.history) + self.last

    def clearing(self):
        self.history.clear(), self.queue.clear(), self.seen.clear(), self.counts.clear()
        while (roll := die()) != 6:
            self.history.append(roll), self.queue.appendleft(roll), self.seen.add(roll)
            self.counts[roll] += 1
        return np.sum(self.history) + len(self.queue) + len(self.seen) + self.counts[2]

    def slicing(self):
        del self.history[:]
        self.cells[:] = [die(), die()]
        self.history += self.cells
        return sum(self.history)

    def by_keys(self):
        self.settings["level"], self.settings["ended"] = 0, False
        for _ in range(self.settings["size"]):
            self.settings["level"] += die()
        if self.settings["level"] > 12:
            self.settings["ended"] = True
        return self.settings["level"] + self.settings["ended"]

    def by_places(self):
        for k in range(5):
            self.cells[k] = 0
        self.cells[die() - 2] += 1
        for row in self.rows:
            row[0], row[1] = die(), 7
        return self.cells[2] + np.array(self.rows).sum() + max(map(sum, self.rows))

    def in_a_buffer(self):
        self.buffer[:3] = np.random.normal(size=3)
        np.multiply(self.buffer[:3], 2, out=self.buffer[3:])
        return self.buffer.sum()

    def on_a_grid(self):
        self.grid.fill(0)
        for _ in range(200):
            self.grid[random.randrange(12), random.randrange(12)] += 1
        return self.grid.max()

    def in_the_class(self):
        Model.rate = random.random()
        return self.rate + type(self).rate + Model().rate

    def in_some_trials(self):
        if (roll := die()) + die() == 12:
            self.jackpot = random.random()
            return self.jackpot
        return roll

    def with_a_rare_branch(self):
        self.inner.x, self.buffer[:] = die(), random.random()
        return len(f"{self.buffer[0]:.3f}") if self.buffer[0] < 0.002 else self.inner.x


def state_of(model):
    return repr(
        {
            name: np.asarray(x).tolist() if type(x) is np.ndarray else x
            for name, x in vars(model).items()
        }
    )


METHODS = [name for name in vars(Model) if not name.startswith(("_", "rate"))]


@pytest.mark.parametrize("name", METHODS)
def test_scratch_runs_on_lanes_and_ends_as_after_a_loop(name):
    trial = getattr(model := Model(), name)
    run = mc.simulate(trial, 3000, rng=0)
    assert run.path == "simd", mc.explain(trial)
    after = state_of(model), Model.rate
    assert [run.replay(k) for k in range(2700, 3000)] == pytest.approx(run.samples[2700:])
    assert (state_of(model), Model.rate) == after
    assert np.array_equal(mc.simulate(trial, 3000, rng=0).samples, run.samples)


def test_globals_and_closures_are_scratch_too(tmp_path):
    total = None

    def step():
        global level, steps
        nonlocal total
        level, steps, total = level + die(), steps + 1, total + level

    def trial():
        global level, steps
        nonlocal total
        level = steps = total = 0
        while level < 20:
            step()
        return steps, total

    for n in (2 * CHUNK, 3 * CHUNK + 5):
        run = mc.simulate(trial, n, rng=0, checkpoint=tmp_path / "run.json")
        assert (run.path, [steps, total]) == ("simd", run.samples[-1].tolist())
    lean = mc.simulate(trial, 500, rng=0, keep=0)
    assert [lean.replay(k) for k in (3, 4)] == [*map(tuple, run.samples[3:5])]


CARRYING = {
    "attribute": lambda m: (m.inner.x, setattr(m.inner, "x", die()))[0],
    "sometimes set": lambda m: (die() > 3 and setattr(m.inner, "x", die()), m.inner.x)[1],
    "item": lambda m: (m.cells[1], m.cells.__setitem__(1, die()))[0],
    "item by a loop": lambda m: (sum(x or 0 for x in m.cells), m.cells.__setitem__(1, die()))[0],
    "by a library": lambda m: (np.sum(m.rows), m.rows[0].__setitem__(1, die()))[0],
    "values": lambda m: (
        max(m.counts.values(), default=0),
        m.counts.clear(),
        m.counts.update([die()] * die()),
    )[0],
    "length": lambda m: (len(m.history), m.history.clear(), m.history.extend([1] * die()))[0],
    "sometimes cleared": lambda m: (
        die() > 3 and m.history.clear(),
        m.history.append(1),
        len(m.history),
    )[2],
    "array": lambda m: (m.buffer.sum(), m.buffer.fill(die()))[0],
    "grid": lambda m: (
        m.grid.sum(),
        m.grid.fill(0),
        [m.grid.__setitem__((die(), k), die()) for k in range(12)],
    )[0],
    "marks": lambda m: (m.buffer.__setitem__(die() - 1, random.random()), die())[1],
    "class": lambda m: (m.rate, setattr(Model, "rate", random.random()))[0],
    "untraced read": lambda m: (
        random.random() < 0.005 and len(f"{die():.1f}") + m.inner.x,
        setattr(m.inner, "x", die()),
    )[0],
}


@pytest.mark.parametrize("name", CARRYING)
def test_what_one_trial_leaves_for_the_next_keeps_the_run_in_python(name):
    model = Model()
    with unwarned():
        assert mc.simulate(lambda: CARRYING[name](model), 2000, rng=0).path == "python"


def test_a_write_that_is_too_rare_to_find_again_is_made_in_python():
    model = Model()

    def trial():
        if (x := random.random()) < 2e-5:
            model.record = x
        return x

    run = mc.simulate(trial, 200_000, rng=0)
    assert model.record == run.samples[run.samples < 2e-5][-1]


def test_a_table_that_the_first_call_fills():
    table, lazy, calls = {}, None, []

    def trial():
        nonlocal lazy
        if not table:
            calls.append(print("filling", end=""))
            table.update((k, k * k) for k in range(1, 7))
        if lazy is None:
            lazy = np.arange(7.0)
        return table[die()] + lazy[die()]

    first, again = (mc.simulate(trial, 5000, rng=0) for _ in range(2))
    assert (first.path, len(calls)) == ("simd", 1)
    assert np.array_equal(first.samples, again.samples)
    assert_estimates(first.mean, 91 / 6 + 3.5)


def talking(chance=5e-4):
    if (x := random.random()) < chance:
        print(f"low {x:.8f}")
    elif x > 1 - chance:
        LOG.warning("high %.8f", x)
    elif x > 2:
        open("never", "w")  # noqa: SIM115
    LOG.debug("at %s", x)
    return x


@pytest.mark.parametrize("way", ["plain", "resumed", "executor", "common"])
def test_output_comes_once_and_in_order(way, capsys, caplog, tmp_path):
    n, chance = 20 * CHUNK + 7, 0.02 if way == "common" else 5e-4
    trial, options = lambda: talking(chance), {}
    if way == "resumed":
        options = {"checkpoint": tmp_path / "run.json"}
        mc.simulate(trial, 3 * CHUNK, rng=0, **options)
    with ThreadPoolExecutor(2) as pool:
        run = mc.simulate(trial, n, rng=0, executor=pool if way == "executor" else None, **options)
    x = run.samples
    assert run.path == ("python" if way == "common" else "simd")
    assert capsys.readouterr().out.splitlines() == [f"low {y:.8f}" for y in x[x < chance]]
    assert caplog.messages == [f"high {y:.8f}" for y in x[x > 1 - chance]]


def test_a_log_level_is_read_at_each_call(caplog):
    assert mc.simulate(talking, 50, rng=0).path == "simd"
    with caplog.at_level(logging.DEBUG, LOG.name):
        assert mc.simulate(talking, 50, rng=0).path == "python"
    assert len(caplog.messages) == 50


def test_output_just_before_an_error_is_shown(capsys):
    def trial():
        if (x := random.random()) < 1e-5:
            print("giving up", file=sys.stderr)
            raise KeyError
        return x

    with pytest.raises(KeyError):
        mc.simulate(trial, 10**7, rng=0)
    assert capsys.readouterr().err == "giving up\n"


def test_any_other_rare_effect_is_made_in_python(tmp_path):
    name = str(tmp_path / "notes")

    def trial():
        if (x := random.random()) < 1e-4:
            with open(name, "a") as file:
                file.write(f"{x}\n")
        return x

    x = mc.simulate(trial, 100_000, rng=0).samples
    assert np.array_equal(np.loadtxt(name), x[x < 1e-4])
