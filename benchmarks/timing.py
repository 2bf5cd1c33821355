"""Measuring on a noisy machine."""

import math
import time
import tracemalloc

import numba

FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
"""What every plain Numba loop is given: all that leaves infinities and NaN their meaning."""


def on_threads(count, function):
    def run():
        numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
        function()

    return run


def peak_bytes(run):
    """Kernels allocate nothing, so tracemalloc sees all that a call needs."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def best_seconds(*functions, rounds=3, seconds=0.12):
    """The least time of each function. They take turns, so that noise falls on all alike.

    One that takes over a second is timed once.
    """
    best = [math.inf] * len(functions)
    for _ in range(rounds):
        for index, function in enumerate(functions):
            until = time.perf_counter() + seconds * (not 1 < best[index] < math.inf)
            while (started := time.perf_counter()) < until:
                function()
                best[index] = min(best[index], time.perf_counter() - started)
    return best


def ratio(ours, theirs, seconds=0.15):
    """The speed of the first, warm and on two threads, over that of the second."""
    ours = on_threads(2, ours)
    ours(), theirs()
    mine, other = best_seconds(ours, theirs, seconds=seconds)
    return round(other / mine, 2)
