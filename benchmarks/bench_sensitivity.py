"""`sensitivity` beside SciPy's `sobol_indices`, and how often its intervals hold the exact indices.

`python -m benchmarks.bench_sensitivity` prints all the figures.
"""

import functools
import math
import time
import tracemalloc
import warnings

import numpy as np
from scipy import stats

import fastmc as mc

from . import sensitivities
from .bench_process import ROOT, in_new_process
from .sensitivities import KNOWN
from .timing import best_seconds

N = 2**18
TWINS = {
    "ishigami": (sensitivities.ishigami_of_batches, [stats.uniform(-math.pi, 2 * math.pi)] * 3),
    "g_function": (sensitivities.g_of_batches, [stats.uniform()] * len(sensitivities.WEIGHTS)),
}


def _ours(name, n=N, **options):
    trial, own, _ = KNOWN[name]
    return functools.partial(mc.sensitivity, trial, n, **{"rng": 0} | own | options)


def track_over_scipy(name, qmc):
    ours, until = _ours(name, qmc=qmc), time.perf_counter() + 4
    while time.perf_counter() < until:  # which is enough for it to reach its last tier
        ours()
    func, dists = TWINS[name]
    theirs = functools.partial(stats.sobol_indices, func=func, n=N, dists=dists, rng=0)
    fast, slow = best_seconds(ours, theirs)
    return round(slow / fast, 1)


track_over_scipy.params, track_over_scipy.param_names = [[*TWINS], [False, True]], ["trial", "qmc"]
track_over_scipy.unit, track_over_scipy.timeout = "ratio", 300


def track_first_call():
    return in_new_process(f"""
        import os, sys, time
        os.environ["FASTMC_PROGRAM_CACHE_MB"] = "0"
        sys.path.append({str(ROOT)!r})
        import fastmc as mc
        from benchmarks.sensitivities import ishigami
        started = time.perf_counter()
        mc.sensitivity(ishigami, {N}, rng=0)
        print(time.perf_counter() - started)
    """)


def track_memory_growth():
    """It is the peak at n = 2**24, over that at 2**20."""
    peaks = []
    for n in (2**24, 2**20, 2**24):
        tracemalloc.start()
        _ours("ishigami", n)()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return round(peaks[2] / peaks[1], 2)


track_first_call.unit, track_memory_growth.unit = "seconds", "ratio"


def coverage(name, qmc, seeds=200, n=4096):
    """Return the share of seeds for each index: a row of first-order ones and a row of totals."""
    truth, held = KNOWN[name][2](), []
    for seed in range(seeds):
        with warnings.catch_warnings(action="ignore"):
            found = _ours(name, n, qmc=qmc, rng=seed)()
        low, high = np.stack([found.first.interval(), found.total.interval()], axis=1)
        held.append((low <= truth) & (truth <= high))
    return np.mean(held, axis=0)


if __name__ == "__main__":
    for is_qmc in (False, True):
        print({name: track_over_scipy(name, is_qmc) for name in TWINS}, f"over SciPy, qmc={is_qmc}")
    print(f"first call {track_first_call():.2f} s, memory grows {track_memory_growth()} times")
    for each, is_qmc in ((x, y) for x in KNOWN for y in (False, True)):
        shares = coverage(each, is_qmc)
        print(
            f"{each}, qmc={is_qmc}: {shares.mean():.1%}, {shares.min():.1%} to {shares.max():.1%}"
        )
