"""The wait for a first answer: a new process runs a program that no cache has seen.

    python -m benchmarks.first_calls [seconds of Python ...]

The kernels are cached. Each job is timed from the call to the answer, beside the plain loop.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from . import fields

_SCRIPT = """
import importlib, time, warnings
import fastmc as mc
from fastmc._compiler.backend import disk
warnings.simplefilter("ignore")
disk._FOLDERS._all = lambda: [disk.Path({folder!r})]
trial = getattr(importlib.import_module({module!r}), {name!r})
started = time.perf_counter()
mc.simulate(trial, {n}, rng=0).mean
print(time.perf_counter() - started)
"""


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
        script = _SCRIPT.format(folder=folder, module=trial.__module__, name=trial.__name__, n=n)
        paths = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
        command, environment = [sys.executable, "-c", script], os.environ | {"PYTHONPATH": paths}
        return [float(subprocess.check_output(command, env=environment)) for _ in range(count)]


def speed_ups(trial: Callable[[], object], seconds: float) -> list[float]:
    """Over the loop, for a job that is worth that much Python: at first, and when run again."""
    n = round(seconds / (each := loop_seconds(trial)))
    return [n * each / wait for wait in calls(trial, n, 2)]


if __name__ == "__main__":
    for seconds in map(float, sys.argv[1:] or [10, 100]):
        rows = {name: speed_ups(trial, seconds) for name, trial in fields.FIELDS.items()}
        for label, column in (("first", 0), ("again", 1)):
            each = ", ".join(f"{name} {row[column]:.1f}" for name, row in rows.items())
            found = [row[column] for row in rows.values()]
            print(f"{seconds:g} s, {label}: median {statistics.median(found):.1f}x ({each})")
