"""Small calls, and calls that come straight after another library's."""

import functools
import math
import statistics
import time
import timeit
import warnings

import numpy as np

import fastmc as mc

from .cases import CASES
from .small_cases import SMALL_CASES
from .timing import best_seconds, on_threads


def warmed(name):
    """fastmc's call and NumPy's, once any function of the first has been compiled."""
    warnings.simplefilter("ignore", mc.ReliabilityWarning)
    case = SMALL_CASES[name]
    ours, theirs = case.runs()
    on_threads(2, ours)(), theirs()
    best_seconds(ours, rounds=1, seconds=0.5 if case.result == "estimates" else 0.02)
    return ours, theirs


class Small:
    params, param_names, timeout = (list(SMALL_CASES),), ("call",), 300

    def setup_cache(self):
        found = {}
        for name, case in SMALL_CASES.items():
            number = math.ceil(5000 / case.size)  # so that the clock's own time does not count
            batches = (functools.partial(timeit.Timer(run).timeit, number) for run in warmed(name))
            ours, theirs = best_seconds(*batches, rounds=8, seconds=0.05)
            found[name] = round(theirs / ours, 2)
        return found

    def track_over_numpy(self, found, name):
        return found[name]

    track_over_numpy.unit = "ratio"


class Time:
    """For comparing commits."""

    params, param_names, timeout = (list(SMALL_CASES),), ("call",), 300
    rounds, repeat, sample_time = 1, (5, 20, 0.3), 0.005

    def setup(self, name):
        self.run = warm_run(name)

    def time_call(self, name):
        self.run()


@functools.cache  # asv sets up before every repeat
def warm_run(name):
    return warmed(name)[0]


def track_two_threads_over_one_after_blas(case, size):
    """BLAS's idle threads spin for a while. It takes medians, as best times hide that."""
    run, matrix = CASES[case].runs(size)[0], np.ones((300, 300))
    times = {1: [], 2: []}
    run()
    for threads in [1, 2] * 6:
        timed = on_threads(threads, run)
        for _ in range(10):
            matrix @ matrix
            started = time.perf_counter()
            timed()
            times[threads].append(time.perf_counter() - started)
    return round(statistics.median(times[1]) / statistics.median(times[2]), 2)


track_two_threads_over_one_after_blas.params = (["normal", "logsumexp", "plain"], [10**6, 10**7])
track_two_threads_over_one_after_blas.param_names = ("case", "size")
track_two_threads_over_one_after_blas.unit = "ratio"
track_two_threads_over_one_after_blas.timeout = 300
