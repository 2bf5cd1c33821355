"""Trials through `simulate`: beside the plain Python loop, and `prange` loops written by hand."""

# ruff: noqa: NPY002

import functools
import heapq
import inspect
import math
import random
import time
import warnings
from pathlib import Path

import numpy as np
from numba import njit, prange

import fastmc as mc

from .bench_models import _Ratios, warmed
from .bench_process import in_new_process
from .everyday import HABITS, OUTCOMES, STATE
from .fields import FIELDS
from .large import LARGE
from .timing import FAST_MATH, best_seconds
from .trials import ARRAYS, COLLECTIONS, NUMBERS, TRIALS

TALLY = [0, 0]


def tallying():
    """About the least that a trial with an effect can do."""
    TALLY[hit := random.random() ** 2 + random.random() ** 2 < 1] += 1
    return hit


def plain_loop(trial, n):
    names = inspect.signature(trial).parameters
    if "seed" in names:
        return [trial(seed) for seed in range(n)]
    if "rng" in names:
        rng = np.random.default_rng(0)
        return [trial(rng) for _ in range(n)]
    return [trial() for _ in range(n)]


def lasting(run, seconds):
    """The n for which `run(n)` takes about that long. It runs twice, as one run may compile."""
    n, taken = 64, 0.0
    while taken < seconds / 2:
        n *= 4 if taken < seconds / 8 else 2
        taken = min(best_seconds(*[functools.partial(run, n)] * 2, rounds=1, seconds=0.01))
    return n


def seconds_of(ours, rival):
    """Return a sample's time in each. They are functions of n, and run for tenths of a second."""
    n, m = lasting(ours, 0.4), lasting(rival, 0.2)
    fast, slow = best_seconds(
        warmed(functools.partial(ours, n)), warmed(functools.partial(rival, m))
    )
    return fast / n, slow / m


def per_sample_ratio(ours, rival):
    fast, slow = seconds_of(ours, rival)
    return slow / fast


def steady(trial, path):
    """Return its run as a function of n, once that has had time to reach its last tier."""
    warnings.simplefilter("ignore")
    ours = functools.partial(mc.simulate, trial, rng=0)
    assert ours(2**15).path == path
    until = time.perf_counter() + 2 * (path == "simd")
    while time.perf_counter() < until:
        ours(2**17)
    return ours


def speed(trial, path, rival):
    """Ours keeps its outcomes, as by default."""
    return per_sample_ratio(steady(trial, path), rival)


def over_a_plain_loop(trials, path):
    return {name: speed(f, path, functools.partial(plain_loop, f)) for name, f in trials.items()}


class _OfTrials(_Ratios):
    param_names = ("trial",)


class Numbers(_OfTrials):
    params = ([*NUMBERS, "median"],)

    def setup_cache(self):
        return over_a_plain_loop(NUMBERS, "simd")


class Arrays(_OfTrials):
    params = ([*ARRAYS, "median"],)

    def setup_cache(self):
        return over_a_plain_loop(ARRAYS, "simd")


class Collections(_OfTrials):
    params = ([*COLLECTIONS, "median"],)

    def setup_cache(self):
        return over_a_plain_loop(COLLECTIONS, "simd")


class Outcomes(_OfTrials):
    params = ([*OUTCOMES, "median"],)

    def setup_cache(self):
        return over_a_plain_loop(OUTCOMES, "simd")


class State(_OfTrials):
    params = ([*STATE, "median"],)

    def setup_cache(self):
        return over_a_plain_loop(STATE, "simd")


class Habits(_OfTrials):
    params = ([*HABITS, "median"],)

    def setup_cache(self):
        return over_a_plain_loop(HABITS, "simd")


class Fields(_OfTrials):
    params = ([*FIELDS, "median"],)

    def setup_cache(self):
        for trial in FIELDS.values():  # their long programs take more work before they are compiled
            mc.simulate(trial, 2**19)
        return over_a_plain_loop(FIELDS, "simd")


class Large(_OfTrials):
    params = ([*LARGE, "median"],)

    def setup_cache(self):
        for trial in LARGE.values():
            mc.simulate(trial, 2**18)
        return over_a_plain_loop(LARGE, "simd")


def shuffling(size):
    random.shuffle(items := list(range(size)))
    return sum(place == item for place, item in enumerate(items))


def queueing(size):
    servers, clock, waits = [0.0] * 3, 0.0, []
    while len(waits) < size:
        clock += random.expovariate(1)
        start = max(clock, heapq.heappop(servers))
        heapq.heappush(servers, start + random.expovariate(0.4))
        waits.append(start - clock)
    return sum(waits) / size


def track_tenfold(name):
    """The time for a size of 10^4, over that for 10^3."""
    warnings.simplefilter("ignore")
    trials = [functools.partial(globals()[name], size) for size in (1000, 10_000)]
    small, large = best_seconds(
        *(warmed(functools.partial(mc.simulate, f, 8192, rng=0)) for f in trials)
    )
    return round(large / small, 1)


track_tenfold.params, track_tenfold.param_names = ["shuffling", "queueing"], ["trial"]
track_tenfold.unit, track_tenfold.timeout = "ratio", 300


def in_set_order():
    seen = {random.randrange(100) for _ in range(20)}
    return sum(place * item for place, item in enumerate(seen))


class InPython(_OfTrials):
    params = (["tallying", "in_set_order"],)

    def setup_cache(self):
        return over_a_plain_loop({name: globals()[name] for name in self.params[0]}, "python")

    def track_speed(self, found, name):
        return round(found[name], 2)

    track_speed.unit = "ratio"


def dart():
    x, y = np.random.uniform(-1, 1), np.random.uniform(-1, 1)
    return x * x + y * y <= 1


def craps():
    point = np.random.randint(1, 7) + np.random.randint(1, 7)
    if point == 7 or point == 11:
        return True
    if point <= 3 or point == 12:
        return False
    while True:
        total = np.random.randint(1, 7) + np.random.randint(1, 7)
        if total == point or total == 7:
            return total == point


def doubling_bettor():
    funds, wager = 1000, 10
    for _ in range(200):
        if np.random.random() < 18 / 37:
            funds, wager = funds + wager, 10
        else:
            funds -= wager
            wager = min(2 * wager, funds)
        if funds <= 0:
            break
    return funds


def retirement():
    balance, spending = 1_000_000.0, 45_000.0
    for year in range(30):
        balance = balance * (1 + np.random.normal(0.06, 0.12)) - spending
        spending *= 1 + np.random.normal(0.025, 0.01)
        if balance <= 0:
            return 0.0 + year
    return balance


def asian_option():
    level = total = 0.0
    for _ in range(252):
        level += 0.01 / 252 + 0.2 / math.sqrt(252) * np.random.standard_normal()
        total += 100 * math.exp(level)
    return math.exp(-0.03) * max(total / 252 - 100, 0)


BY_HAND = {f.__name__: f for f in (dart, craps, doubling_bettor, retirement, asian_option)}


def in_prange(trial):
    """It keeps only two sums."""
    compiled = njit(trial, fastmath=FAST_MATH)

    @njit(parallel=True, fastmath=FAST_MATH)
    def loop(n):
        total = squares = 0.0
        for _ in prange(n):
            x = compiled()
            total += x
            squares += x * x
        return total, squares

    loop(1)
    return loop


class OverPrange(_OfTrials):
    params = (list(BY_HAND),)

    def setup_cache(self):
        return {name: speed(TRIALS[name], "simd", in_prange(f)) for name, f in BY_HAND.items()}


def track_first_call(module, summary):
    """Over all of a module's trials, at n = 10^4, in a process that has run one."""
    return in_new_process(f"""
        import random, sys, time, warnings, fastmc as mc
        from statistics import median
        sys.path.append({str(Path(__file__).parent)!r})
        from {module} import {module.upper()} as TRIALS
        warnings.simplefilter("ignore")
        mc.simulate(random.random, 10**5)
        times = []
        for trial in TRIALS.values():
            started = time.perf_counter()
            mc.simulate(trial, 10**4)
            times.append(time.perf_counter() - started)
        print({summary}(times))
    """)


track_first_call.params = ["trials", "everyday"], ["median", "max"]
track_first_call.param_names = "module", "summary"
track_first_call.unit, track_first_call.timeout = "seconds", 300
