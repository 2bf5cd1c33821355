"""The habits of library code, and SciPy's solvers: `expect` beside the plain Python loop."""

import functools
import warnings
from pathlib import Path

import numpy as np

import fastmc as mc

from .bench_models import _Ratios
from .bench_process import in_new_process
from .bench_trials import per_sample_ratio
from .libraries import HABITS, SOLVERS

LAW = mc.Uniform(0.1, 1)


def speed(function):
    warnings.simplefilter("ignore")
    ours = functools.partial(mc.expect, function, LAW, rng=0)
    assert ours(2**18).path == "simd"  # which is enough for it to be compiled
    return per_sample_ratio(
        ours, lambda n: np.mean([function(x) for x in LAW.sample(n, rng=0).tolist()])
    )


class Habits(_Ratios):
    params = ([*HABITS, "median"],)

    def setup_cache(self):
        return {name: speed(function) for name, function in HABITS.items()}


class Solvers(_Ratios):
    params = ([*SOLVERS, "median"],)

    def setup_cache(self):
        return {name: speed(function) for name, function in SOLVERS.items()}


def track_first_call(name):
    """In a new process that has the kernels in its cache."""
    source = f"""
        import sys, time
        sys.path.append({str(Path(__file__).parent)!r})
        import fastmc as mc, libraries
        function, start = (libraries.HABITS | libraries.SOLVERS)[{name!r}], time.perf_counter()
        assert mc.expect(function, mc.Uniform(0.1, 1), 1000, rng=0).path == "simd"
        print(time.perf_counter() - start)
    """
    return round(in_new_process(source, runs=2), 2)


track_first_call.params, track_first_call.unit = [*HABITS, *SOLVERS], "seconds"
