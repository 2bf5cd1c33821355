"""Unchanged trials in fastmc, beside their plain loops in PyPy and in CPython.

    python -m benchmarks.peers.in_pypy PYPY RESULTS.json

Only the trials that need nothing but the standard library take part, as PyPy is slow at NumPy. PyPy
runs this same file, with no arguments, and prints the time and the mean of each trial there.
"""

import __future__

import functools
import json
import statistics
import subprocess
import sys
import time
import types
from pathlib import Path
from unittest import mock

_WARMING_SECONDS, _ROUNDS = 1.5, 4


@functools.cache
def _all_trials():
    """Annotations are left unevaluated, as PyPy may be of an older Python."""
    found = {}
    for name in ("trials", "fields"):
        path, module = Path(__file__).parents[1] / f"{name}.py", types.ModuleType(f"plain_{name}")
        sys.modules[module.__name__], flags = module, __future__.annotations.compiler_flag
        exec(compile(path.read_text("utf-8"), path, "exec", flags), vars(module))
        found |= getattr(module, name.upper())
    return found


def _first_number(outcome):
    while isinstance(outcome, (tuple, list, dict)):
        outcome = next(iter(outcome.values() if isinstance(outcome, dict) else outcome))
    return outcome if isinstance(outcome, (int, float)) else None


def _timed(trial):
    """Return the seconds of a trial once the JIT is warm, and the first number's mean and error."""
    n, until, best = 1, time.perf_counter() + _WARMING_SECONDS, float("inf")
    for _ in iter(lambda: time.perf_counter() < until, False):
        started = time.perf_counter()
        [trial() for _ in range(n)]
        n *= 2 if time.perf_counter() - started < 0.05 else 1
    for _ in range(_ROUNDS):
        started = time.perf_counter()
        outcomes = [trial() for _ in range(n)]
        best = min(best, time.perf_counter() - started)
    numbers = [float(x) for x in map(_first_number, outcomes) if x is not None]
    return best / n, numbers and (statistics.fmean(numbers), statistics.stdev(numbers) / n**0.5)


def _in_pypy():
    library = mock.MagicMock()
    sys.modules.update(dict.fromkeys(("numpy", "scipy", "pandas"), library))
    found = {}
    for name, trial in _all_trials().items():
        library.reset_mock()
        try:
            trial()
        except Exception:  # as it needs a library, or an argument from one
            continue
        if not library.mock_calls:
            found[name] = _timed(trial)
    print(json.dumps(found))


def main(pypy, results):
    import fastmc as mc
    from benchmarks.agreement import assert_agree
    from benchmarks.bench_trials import plain_loop, seconds_of, steady

    command = [pypy, "-m", "benchmarks.peers.in_pypy"]
    found = {}
    for name, (seconds, mean) in json.loads(subprocess.check_output(command)).items():
        trial = _all_trials()[name]
        ours, loop = seconds_of(steady(trial, "simd"), functools.partial(plain_loop, trial))
        found[name] = {"fastmc": ours, "CPython": loop, "PyPy": seconds}
        if mean:
            own = next(iter(mc.simulate(trial, 2**15, rng=0)._part.singles())).mean
            assert_agree("estimates", (own.value, own.stderr), mean)
    Path(results).write_text(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else _in_pypy()
