"""A sweep of 100 scenarios of 2,000 trials, beside one run of 200,000.

`python -m benchmarks.bench_studies` prints all the figures.
"""

import functools
import time
import warnings

import fastmc as mc

from .bench_process import ROOT, in_new_process
from .studies import GRIDS
from .timing import best_seconds

TRIALS = {trial.__name__: trial for trial in GRIDS}


def track_steady(name):
    """It is the time of the one run over that of the sweep."""
    warnings.simplefilter("ignore")
    trial = TRIALS[name]
    study = functools.partial(mc.sweep, trial, 2000, GRIDS[trial], rng=0)
    run, until = functools.partial(mc.simulate, trial, 200_000, rng=0), time.perf_counter() + 4
    while time.perf_counter() < until:  # which is enough for both to reach their last tier
        study(), run()
    ours, theirs = best_seconds(study, run)
    return round(theirs / ours, 2)


def _first(name, call):
    return in_new_process(f"""
        import os, random, sys, time, warnings
        os.environ["FASTMC_PROGRAM_CACHE_MB"] = "0"
        sys.path.append({str(ROOT)!r})
        import fastmc as mc
        from benchmarks.studies import GRIDS, {name} as trial
        warnings.simplefilter("ignore")
        started = time.perf_counter()
        mc.{call}
        print(time.perf_counter() - started)
    """)


def track_first_call(name):
    """It is the same ratio, for the first call in a new process."""
    run = _first(name, "simulate(trial, 200_000, rng=0)")
    return round(run / _first(name, "sweep(trial, 2000, GRIDS[trial], rng=0)"), 2)


for _track in track_steady, track_first_call:
    _track.params, _track.param_names = [*TRIALS], ["trial"]
    _track.unit, _track.timeout = "ratio", 300

if __name__ == "__main__":
    for each in TRIALS:
        print(f"{each}: steady {track_steady(each)}, first call {track_first_call(each)}")
