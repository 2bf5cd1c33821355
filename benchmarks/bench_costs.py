"""What the diagnostics cost, and how time and memory grow with size."""

import functools
import types
from unittest import mock

from numba import njit

from fastmc._statistics import report, tails
from fastmc_kernels.engines import expectation
from fastmc_kernels.runtime.threads import Threaded

from .cases import CASES
from .timing import best_seconds, on_threads, peak_bytes, ratio

ENGINE_FOR = expectation.engine_for


def ignore(*arguments):
    pass


def no_diagnosis(*arguments):
    return 0, None


@functools.cache
def engine_without_tails(*mode):
    nothing, source = njit(ignore), ENGINE_FOR(*mode)._work.py_func
    scope = {**source.__globals__, "collect_weighted": nothing, "collect_extremes": nothing}
    copy = types.FunctionType(source.__code__, scope, closure=source.__closure__)
    copy.__qualname__ = f"{source.__qualname__}_without_tails"
    return Threaded(copy)


def track_cost_of_diagnostics(case):
    """Against an engine that collects no tails and fits none."""
    whole = on_threads(2, CASES[case].runs()[0])

    def bare():
        with (
            mock.patch.object(expectation, "engine_for", engine_without_tails),
            mock.patch.object(tails.Tails, "joined", lambda self, *_: self),
            mock.patch.object(report, "diagnose", no_diagnosis),
        ):
            whole()

    whole(), bare()
    with_them, without = best_seconds(whole, bare, rounds=6)
    return round(100 * (with_them / without - 1), 1)


track_cost_of_diagnostics.params = ["plain", "self-normalised, cheap density", "poisson groups"]
track_cost_of_diagnostics.unit = "percent"
track_cost_of_diagnostics.timeout = 300


def track_lean_moments_over_prange(size):
    from .peers.with_prange import mean_and_variance

    lean = CASES["mean and variance, lean"]
    (x,) = lean.data(size)
    return ratio(lean.ours(x), functools.partial(mean_and_variance, x), 0.5)


track_lean_moments_over_prange.params = [10**6, 10**7]
track_lean_moments_over_prange.unit, track_lean_moments_over_prange.timeout = "ratio", 300


def track_growth_at_ten_times_the_size(case, resource):
    case = CASES[case]
    runs = [on_threads(2, case.runs(n)[0]) for n in (case.size // 10, case.size)]
    runs[0]()
    small, large = best_seconds(*runs) if resource == "time" else map(peak_bytes, runs)
    return round(large / small, 1)


track_growth_at_ten_times_the_size.params = (
    [
        "gamma",
        "beta",
        "student t",
        "truncated normal",
        "systematic resampling",
        "psis, rows of 4000",
        "alias build",
        "self-normalised, cheap density",
    ],
    ["time", "memory"],
)
track_growth_at_ten_times_the_size.unit = "ratio"
track_growth_at_ten_times_the_size.timeout = 300
