"""Models as people write them, through `expect`: beside NumPy, JAX and plain `prange` loops."""

import functools
import math
import statistics
import warnings
from pathlib import Path

import numpy as np
from numba import njit, prange

import fastmc as mc
import log_densities
import markov_chain
import poisson_groups
from fastmc import kernels as k

from .bench_process import in_new_process
from .models import MODELS
from .simulators import simulators
from .timing import FAST_MATH, best_seconds, on_threads

BATCH = 2048


def law_of(model):
    return mc.Product(*map(mc.Normal, model.centres, model.spreads))


def warmed(run):
    """Until its function has been compiled, if it ever will be."""
    best_seconds(run := on_threads(2, run), rounds=1, seconds=0.35)
    return run


def ours(model):
    """A run of about a tenth of a second, with its tracing, and the number of its samples."""
    warnings.simplefilter("ignore", mc.ReliabilityWarning)
    estimate = functools.partial(mc.expect, model.function, law_of(model), rng=0)
    (seconds,) = best_seconds(warmed(functools.partial(estimate, 2**18)), rounds=1, seconds=0.05)
    n = 2**18 * math.ceil(0.1 / seconds)
    return warmed(functools.partial(estimate, n)), n


def with_numpy(model, rng, batches):
    for _ in range(batches):
        values = model.batch(
            model.centres + model.spreads * rng.standard_normal((BATCH, len(model.centres)))
        )
        values.sum(), values @ values


class _Ratios:
    """`setup_cache` gives a ratio for each of `params`."""

    timeout, param_names = 900, ("model",)

    def track_speed(self, found, name):
        return round(statistics.median(found.values()) if name == "median" else found[name], 1)

    track_speed.unit = "ratio"


class OverNumpy(_Ratios):
    """Each draws its own inputs, and NumPy works on batches that fit the cache."""

    params = ([*MODELS, "median"],)

    def setup_cache(self):
        found, rng = {}, np.random.default_rng(0)
        for name, model in MODELS.items():
            assert mc.expect(model.function, law_of(model), 4096, rng=0).path == "simd"
            run, n = ours(model)
            fast, slow = best_seconds(run, functools.partial(with_numpy, model, rng, 64))
            found[name] = (slow / (64 * BATCH)) / (fast / n)
        return found


class OverJax(_Ratios):
    """JAX draws too, and takes the best of three batch sizes. It is left out if not installed."""

    params = (["line_fit", "mixture", "logistic", "asian", "epidemic", "median"],)

    def setup_cache(self):
        try:
            from .peers.models_in_jax import IN_JAX, estimator
        except ImportError:
            return dict.fromkeys(self.params[0], math.nan)
        found, sizes = {}, (2**11, 2**14, 2**17)
        for name in IN_JAX:
            run, n = ours(MODELS[name])
            fast, *slow = best_seconds(run, *(estimator(name, size) for size in sizes))
            found[name] = min(np.divide(slow, sizes)) / (fast / n)
        return found


def plain_loop(sample):
    @njit(parallel=True, fastmath=FAST_MATH)
    def loop(n):
        total = squares = 0.0
        for _ in prange(n):
            x = sample(0)
            total += x
            squares += x * x
        return total, squares

    return loop


class OverPrange(_Ratios):
    """The same simulators, drawing from Numba's own generator."""

    params = (list(simulators(None, None, None)),)

    def setup_cache(self):
        theirs = simulators(
            njit(lambda s: np.random.random()),  # noqa: NPY002
            njit(lambda s: np.random.standard_exponential()),  # noqa: NPY002
            njit(lambda s: np.random.standard_normal()),  # noqa: NPY002
        )
        found = {}
        for name, (sample, _) in simulators(k.uniform, k.exponential, k.normal).items():
            run = functools.partial(mc.expect, lambda x: x, mc.Custom(sample), 10**6, rng=0)
            loop = functools.partial(plain_loop(njit(theirs[name][0], fastmath=FAST_MATH)), 10**6)
            fast, slow = best_seconds(warmed(run), warmed(loop))
            found[name] = slow / fast
        return found


def whole_array(x, data):
    return np.sum(np.log1p((data - x) ** 2))


def python_loop(x, data):
    total = 0.0
    for y in data:
        total += math.log1p((y - x) ** 2)
    return total


def over_data(f, size):
    data = np.random.default_rng(0).normal(size=size)
    warnings.simplefilter("ignore", mc.ReliabilityWarning)
    return warmed(
        functools.partial(mc.expect, functools.partial(f, data=data), mc.Normal(), 128)
    ), data


def track_long_data_over_numpy():
    """128 samples of a sum over 10^6 data. NumPy works in place."""
    run, data = over_data(whole_array, 10**6)
    terms = np.empty_like(data)

    def with_numpy():
        for x in np.random.default_rng(0).normal(size=128):
            np.log1p(np.square(np.subtract(data, x, out=terms), out=terms), out=terms).sum()

    fast, slow = best_seconds(run, with_numpy)
    return round(slow / fast, 1)


def track_time_for_ten_times_the_data(form):
    runs = (
        over_data({"whole array": whole_array, "python loop": python_loop}[form], n)[0]
        for n in (10**5, 10**6)
    )
    short, long = best_seconds(*runs)
    return round(long / short, 1)


track_long_data_over_numpy.unit = track_time_for_ten_times_the_data.unit = "ratio"
track_time_for_ten_times_the_data.params = ["whole array", "python loop"]
track_long_data_over_numpy.timeout = track_time_for_ten_times_the_data.timeout = 300


def track_first_estimate_of_a_model():
    """The median over the models at n = 10^4, in a process that has run one other."""
    return in_new_process(f"""
        import statistics, sys, time, warnings, fastmc as mc
        sys.path.append({str(Path(__file__).parent)!r})
        from models import MODELS
        warnings.simplefilter("ignore")
        mc.expect(lambda x: x[0], mc.Product(mc.Normal(), mc.Normal()), 10**5)
        times = []
        for model in MODELS.values():
            law = mc.Product(*map(mc.Normal, model.centres, model.spreads))
            started = time.perf_counter()
            mc.expect(model.function, law, 10**4)
            times.append(time.perf_counter() - started)
        print(statistics.median(times))
    """)


track_first_estimate_of_a_model.unit, track_first_estimate_of_a_model.timeout = "seconds", 300


PROBLEMS = log_densities.PROBLEMS | {
    name: (problem.log_posterior, problem.PROPOSAL)
    for name, problem in {"poisson groups": poisson_groups, "markov chain": markov_chain}.items()
}


@functools.cache  # asv sets up before every repeat
def warm_estimate(density):
    warnings.simplefilter("ignore", mc.ReliabilityWarning)
    target, proposal = PROBLEMS[density]
    n = 10**5 if "rows" in density else 2 * 10**6
    return warmed(functools.partial(mc.expect, lambda x: x[0], target, n, proposal=proposal, rng=0))


class Time:
    """For comparing commits."""

    params, param_names = (list(PROBLEMS),), ("density",)
    timeout, rounds, repeat = 300, 1, (5, 20, 0.4)

    def setup(self, density):
        self.run = warm_estimate(density)

    def time_estimate(self, density):
        self.run()
