"""The wait for a first answer: a new process runs a program that no cache has seen.

    python -m benchmarks.first_calls [seconds of Python ...]

The kernels are cached. Each job is timed from the call to the answer, beside the plain loop.
"""

import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable

from . import fields
from .bench_process import ROOT, in_new_process

_SCRIPT = """
import importlib, sys, time, warnings
import fastmc as mc
sys.path.append({root!r})
from fastmc._compiler.backend import disk
warnings.simplefilter("ignore")
disk._FOLDERS._all = lambda: [disk.Path({folder!r})]
trial = getattr(importlib.import_module({module!r}), {name!r})
started = time.perf_counter()
mc.simulate(trial, {n}, rng=0).mean
print(time.perf_counter() - started)
"""


def epidemic():
    """About 20,000 events, in a loop that chance ends."""
    well, ill, clock = 9990, 10, 0.0
    while ill:
        catching, recovering = 3 * well * ill / 10_000, ill
        clock += random.expovariate(catching + recovering)
        if random.random() * (catching + recovering) < catching:
            well, ill = well - 1, ill + 1
        else:
            ill -= 1
    return clock


def magnet():
    """A ring of spins, of which one is drawn 20,000 times."""
    spins = [1] * 200
    for _ in range(20_000):
        k = random.randrange(200)
        if random.random() < 0.5 - 0.2 * spins[k] * (spins[k - 1] + spins[(k + 1) % 200]):
            spins[k] = -spins[k]
    return sum(spins)


FEW = {"epidemic": epidemic, "magnet": magnet, **fields.FIELDS}


def beyond_the_loop(trial: Callable[[], object]) -> float:
    """The seconds by which a first call of 20 trials is slower than the loop."""
    return calls(trial, 20)[0] - 20 * loop_seconds(trial)


def loop_seconds(trial: Callable[[], object]) -> float:
    """What one trial takes in a plain loop: the best of three passes of a fifth of a second."""
    passes = []
    for _ in range(3):
        count, started = 0, time.perf_counter()
        while (spent := time.perf_counter() - started) < 0.2:
            trial()
            count += 1
        passes.append(spent / count)
    return min(passes)


def calls(trial: Callable[[], object], n: int, count: int = 1) -> list[float]:
    """The seconds of the same script in that many processes, which start with no programs."""
    with tempfile.TemporaryDirectory() as folder:
        names = {"module": trial.__globals__["__spec__"].name, "name": trial.__name__}
        script = _SCRIPT.format(root=str(ROOT), folder=folder, n=n, **names)
        return [in_new_process(script, runs=1) for _ in range(count)]


def speed_ups(trial: Callable[[], object], seconds: float) -> list[float]:
    """Over the loop, for a job that is worth that much Python: at first, and when run again."""
    n = round(seconds / (each := loop_seconds(trial)))
    return [n * each / wait for wait in calls(trial, n, 2)]


def _report(label: str, found: dict[str, float]) -> None:
    each = ", ".join(f"{name} {x:.1f}" for name, x in found.items())
    print(f"{label}: median {statistics.median(found.values()):.1f} ({each})")


if __name__ == "__main__":
    _report("20 trials, seconds beyond", {name: beyond_the_loop(f) for name, f in FEW.items()})
    for seconds in map(float, sys.argv[1:] or [10, 100]):
        rows = {name: speed_ups(trial, seconds) for name, trial in fields.FIELDS.items()}
        for column, label in enumerate(["first", "again"]):
            _report(f"{seconds:g} s, {label}", {name: row[column] for name, row in rows.items()})
