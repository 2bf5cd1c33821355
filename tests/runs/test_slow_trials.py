"""Progress, tolerances, checkpoints and Ctrl-C from the first few trials, and whole scripts."""

import contextlib
import functools
import json
import os
import random
import signal
import subprocess
import sys
import textwrap
import time

import numpy as np
import pytest

import fastmc as mc
from fastmc_kernels.runtime.arrays import CHUNK
from support import assert_refused, posix_only, unwarned

pytestmark = pytest.mark.filterwarnings("ignore:.* runs in Python:fastmc.PerformanceWarning")


def slow(seconds=0.002):
    time.sleep(seconds)
    return {"x": random.gauss(10, 1), "side": random.choice(["left", "right"])}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def test_progress_and_seconds_count_from_the_start():
    seen = []
    with unwarned():
        run = mc.simulate(functools.partial(slow, 0.05), 20, rng=0, progress=seen.append)
    sizes = [x.n for x in seen]
    assert sizes == sorted(sizes)
    assert sizes[0] < sizes[-1] == 20
    assert run.seconds >= 20 * 0.05


def test_a_tolerance_needs_few_trials_and_stops_alike_on_workers():
    one, other = (mc.simulate(lambda: slow()["x"], rtol=0.02, rng=0, workers=k) for k in (1, 2))
    assert one.converged
    assert 96 <= one.n < 300
    assert np.array_equal(one.samples, other.samples)


@pytest.mark.parametrize(
    ("draw", "truth", "atol"),
    [
        (lambda: random.gauss(0, 1), 0, 0.4),
        (lambda: random.expovariate(1), 1, 0.3),
        (lambda: random.random() < 0.1, 0.1, 0.1),
    ],
)
def test_an_early_stop_keeps_its_coverage(draw, truth, atol):
    """At a coverage of 94%, fewer than 125 of 150 has a chance of 1 in 700,000."""
    trial = lambda: time.time() and draw()  # noqa: E731
    runs = [mc.simulate(trial, atol=atol, rng=seed).mean for seed in range(150)]
    assert np.median([x.n for x in runs]) < 1000
    assert sum(x.interval()[0] <= truth <= x.interval()[1] for x in runs) >= 125


class Counted:
    """It raises KeyboardInterrupt at one call, in place of Ctrl-C."""

    def __init__(self, stop=0):
        self.calls, self.stop = 0, stop

    def __call__(self, x=0.0):
        self.calls += 1
        if self.calls == self.stop:
            raise KeyboardInterrupt
        return x + random.random(), random.choice([1, 2])


@pytest.mark.parametrize(("stop", "n"), [(2, 10), (700, 1000), (CHUNK + 700, 2 * CHUNK + 5)])
def test_a_checkpoint_never_repeats_a_trial(path, stop, n):
    trial = Counted(stop)
    with unwarned():
        with pytest.raises(KeyboardInterrupt):
            mc.simulate(trial, n, rng=0, checkpoint=path)
        resumed, fresh = mc.simulate(trial, n, checkpoint=path), mc.simulate(Counted(), n, rng=0)
        assert np.array_equal(resumed.samples, fresh.samples)
        assert np.array_equal(resumed.mean.value, fresh.mean.value)
        assert trial.calls <= n + 1 + stop % 128 * (stop > 1024)  # a stretch may be begun again
        calls = trial.calls
        assert np.array_equal(mc.simulate(trial, n, checkpoint=path).samples, fresh.samples)
    assert trial.calls == calls


def test_a_checkpoint_of_expect_never_repeats_a_sample(path):
    f = Counted(300)
    with pytest.raises(KeyboardInterrupt):
        mc.expect(f, mc.Normal(), 900, rng=0, checkpoint=path)
    resumed = mc.expect(f, mc.Normal(), 900, checkpoint=path)
    assert np.array_equal(resumed.value, mc.expect(Counted(), mc.Normal(), 900, rng=0).value)
    assert f.calls == 901


def test_a_stored_run_grows_on_workers_and_shrinks(path):
    with unwarned():
        mc.simulate(slow, 20, rng=0, checkpoint=path)
        fresh = mc.simulate(slow, 80, rng=0)
        for n, workers in ((80, 2), (30, 1), (80, 1)):
            run = mc.simulate(slow, n, checkpoint=path, workers=workers)
            for part in ("x", "side"):
                assert np.array_equal(run[part].samples, fresh[part].samples[:n])
    assert json.loads(path.read_text())["content"]["answers"]["pages"][0][4]["shape"] == [2, 80]
    other = functools.partial(slow, 0.001)
    assert_refused(path, "another problem", lambda: mc.simulate(other, 90, checkpoint=path))


def test_a_buffer_that_trials_reuse_is_copied():
    row, record = np.zeros(2), {"row": [0.0]}

    def trial():
        row[:], record["row"][0] = random.random(), random.random()
        return row, record

    run = mc.simulate(trial, 3000, rng=0)
    assert len(np.unique(run.samples)) == 6000


@pytest.mark.parametrize(
    "draw",
    [
        lambda: np.random.default_rng(42).normal(),
        lambda: np.random.RandomState(42).normal(),
        lambda: random.Random("fixed").random(),
        lambda: np.random.seed(int(time.time())) or np.random.normal(),  # noqa: NPY002
        lambda: random.seed(int(time.time())) or random.random(),
    ],
)
@pytest.mark.parametrize("workers", [1, 2])
def test_a_seed_that_repeats_is_noticed(draw, workers):
    def trial():
        return time.time() and random.gauss(0, 0.1) + draw()

    with pytest.warns(mc.ReliabilityWarning, match="not independent.*test_slow_trials"):
        assert not mc.simulate(trial, 200, rng=0, workers=workers).mean.reliable


_UNGUARDED = """
import os, random, sys, time, warnings
import signal, threading
import fastmc as mc
warnings.simplefilter("ignore")
signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job starts without
print("top", flush=True)
def trial():
    time.sleep(0.05)
    return random.random(), os.getpid()
"""


@contextlib.contextmanager
def started(folder, source):
    (script := folder / "script.py").write_text(_UNGUARDED + textwrap.dedent(source))
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    environment = os.environ | {"NUMBA_NUM_THREADS": "2"}
    with subprocess.Popen([sys.executable, script], text=True, env=environment, **options) as child:
        try:
            yield child
        finally:
            child.kill()


def test_a_script_with_no_guard_gets_workers_only_for_a_long_run(tmp_path):
    source = """
        for n in (10, 300):
            print(len({*mc.simulate(trial, n, rng=0)[1].samples} - {os.getpid()}))
    """
    with started(tmp_path, source) as process:
        assert process.communicate(timeout=200) == ("top\n0\n2\n", "")


@posix_only
def test_workers_start_while_a_slow_first_trial_runs(tmp_path):
    """The first trial waits for the second to read from a pipe, so they must overlap."""
    os.mkfifo(pipe := tmp_path / "pipe")
    source = f"""
        here = os.getpid()
        def meeting():
            if os.getpid() != here:
                os.close(os.open({str(pipe)!r}, os.O_RDONLY))
            else:
                end = os.open({str(pipe)!r}, os.O_WRONLY)
            return random.random(), os.getpid()
        print([int(x == here) for x in mc.simulate(meeting, 2, rng=0)[1].samples])
    """
    with started(tmp_path, source) as process:
        assert process.communicate(timeout=100) == ("top\n[1, 0]\n", "")


@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
@posix_only
def test_no_worker_outlives_its_parent(tmp_path, path, ending):
    """The workers hold the script's output open, so that ends only when they have."""
    source = f"""
        show = lambda found: found.n > 30 and print(found.n, flush=True)
        mc.simulate(trial, 10**6, rng=0, workers=2, progress=show, checkpoint={str(path)!r})
    """
    with started(tmp_path, source) as process:
        assert process.stdout.readline() == "top\n"
        done = int(process.stdout.readline())
        (os.killpg if ending == "SIGINT" else os.kill)(process.pid, getattr(signal, ending))
        _, errors = process.communicate(timeout=60)
    if ending == "SIGINT":
        assert errors.count("Traceback") == 1
        assert errors.endswith("KeyboardInterrupt\n")
        pages = json.loads(path.read_text())["content"]["answers"]["pages"]
        assert pages[0][4]["shape"][1] >= done


@posix_only
def test_ctrl_c_stops_a_sample_that_the_lanes_left_to_python(tmp_path):
    source = """
        def growing():
            drift, path = random.random(), []
            while drift < 1e-5:
                path.append(random.random())
                del path[10**6 :]
            return len(path)
        mc.simulate(growing, 100, rng=0)
        threading.Timer(3, os.kill, [os.getpid(), signal.SIGINT]).start()
        mc.simulate(growing, 10**8, rng=0)
    """
    with started(tmp_path, source) as process:
        assert process.communicate(timeout=100)[1].endswith("KeyboardInterrupt\n")
