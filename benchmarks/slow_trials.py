"""Trials that run in Python, beside a plain loop and beside joblib.

    python -m benchmarks.slow_trials

Each job runs in a new process, and is timed from the call to the answer. So the time includes the
attempt to compile the trial, and the start of any workers.
"""

import inspect
import random
import statistics
from collections.abc import Callable

import numpy as np
import simpy

from .bench_process import ROOT, in_new_process
from .first_calls import loop_seconds

_SCRIPT = """
import random, sys, time, warnings
sys.path.append({root!r})
import numpy as np
import fastmc as mc
import joblib, simpy
{source}
def seeded(seed):
    random.seed(int(seed.generate_state(1, np.uint64)[0]))
    return trial()
warnings.simplefilter("ignore")
n, started = {n}, time.perf_counter()
{job}
print(time.perf_counter() - started)
"""
JOBS = {
    "loop": "np.mean([trial() for _ in range(n)])",
    "fastmc": "mc.simulate(trial, n, rng=0).mean",
    "joblib": "seeds = np.random.SeedSequence(0).spawn(n)\n"
    "np.mean(joblib.Parallel(2)(map(joblib.delayed(seeded), seeds)))",
}

SCORES, BALANCE, VISITS = [], [0.0], {"all": 0}


def recording():
    SCORES.append(score := random.betavariate(2, 5))
    return score


def carrying():
    BALANCE[0] = 0.9 * BALANCE[0] + random.gauss(0, 1)
    return BALANCE[0]


def counting():
    VISITS["all"] += 1
    return max(random.random() for _ in range(5))


def _cards():
    while True:
        yield from random.sample(range(52), 52)


SHOE = _cards()


def dealing():
    return sum(next(SHOE) % 13 == 0 for _ in range(20))


def filling_a_buffer(row=np.zeros(8)):  # noqa: B008
    row[random.randrange(8)] += 1
    return row.std()


def workshop(days=2):
    """Machines break down, and queue for one fitter. It returns the hours that they worked."""
    env = simpy.Environment()
    fitter, worked = simpy.Resource(env), [0.0]

    def machine():
        while True:
            yield env.timeout(hours := random.weibullvariate(6, 1.5))
            worked[0] += hours
            with fitter.request() as turn:
                yield turn
                yield env.timeout(random.lognormvariate(-1, 0.5))

    for _ in range(10):
        env.process(machine())
    env.run(24 * days)
    return worked[0]


IN_PYTHON = {
    x.__name__: x for x in (recording, carrying, counting, dealing, filling_a_buffer, workshop)
}
SIMPY_DAYS = {"1 ms": 2, "50 ms": 130, "1 s": 2600}
"""These are the lengths of the workshop's run at which a trial takes about so long."""


def speed_ups(source: str, n: int, jobs: list[str], rounds: int = 2) -> list[float]:
    """Return the speed of fastmc over each job. They take turns, and the best time counts."""
    scripts = [
        _SCRIPT.format(root=str(ROOT), source=source, n=n, job=JOBS[job])
        for job in ["fastmc", *jobs]
    ]
    times = [[in_new_process(script, runs=1) for script in scripts] for _ in range(rounds)]
    ours, *others = np.min(times, axis=0)
    return [round(float(other / ours), 2) for other in others]


def of_a_short_job(trial: Callable[[], object], seconds: float = 2) -> float:
    source = f"from benchmarks.slow_trials import {trial.__name__} as trial"
    return speed_ups(source, round(seconds / loop_seconds(trial)), ["loop"], 3)[0]


def of_simpy(days: int, seconds: float = 20) -> list[float]:
    """Return the speed over the loop and over joblib. The model is in the script, as is usual."""

    source = f"{inspect.getsource(workshop)}\ndef trial(): return workshop({days})"
    n = 2 * round(seconds / loop_seconds(lambda: workshop(days)) / 2)
    return speed_ups(source, n, ["loop", "joblib"])


if __name__ == "__main__":
    found = {name: of_a_short_job(trial) for name, trial in IN_PYTHON.items()}
    print(f"jobs of 2 s, over the loop: median {statistics.median(found.values())} {found}")
    for name, days in SIMPY_DAYS.items():
        print(f"SimPy, 20 s in trials of {name}, over the loop and joblib: {of_simpy(days)}")
