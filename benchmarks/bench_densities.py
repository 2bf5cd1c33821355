"""Users' log densities through `expect`, beside the same functions in a plain `prange` loop."""

import functools
import math
import types
import warnings

import numpy as np
from numba import njit, prange, vectorize

import fastmc as mc
import log_densities

from .timing import FAST_MATH, best_seconds, on_threads

fast = functools.partial(njit, fastmath=FAST_MATH, error_model="numpy")


def jitted(function):
    """As a user of Numba would have it: helpers jitted, and `math.lgamma` for SciPy's `gammaln`."""
    if isinstance(function, functools.partial):
        inner, data = jitted(function.func), tuple(function.keywords.values())
        return fast(lambda x: inner(x, *data))
    helpers = {
        "log_normal": fast(log_densities.log_normal),
        "gammaln": vectorize(lambda x: math.lgamma(x)),
    }
    return fast(types.FunctionType(function.__code__, function.__globals__ | helpers))


def plain_loop(log_density, proposal):
    """It finds only the log weights' sum, which is less than `expect` does."""
    function, parts = jitted(log_density), proposal.distributions
    centre, scale = np.array([(part.loc, part.scale) for part in parts]).T.copy()

    @fast(parallel=True)
    def loop(n):
        total = 0.0
        for _batch in prange(n // 1000):
            x = np.empty(len(centre))
            for _ in range(1000):
                log_weight = 0.0
                for j in range(len(x)):
                    z = np.random.standard_normal()  # noqa: NPY002
                    x[j], log_weight = centre[j] + scale[j] * z, log_weight + z * z / 2
                total += math.exp(log_weight + function(x))
        return total

    return loop


class Densities:
    timeout, params, param_names = 600, (list(log_densities.PROBLEMS),), ("density",)

    def setup_cache(self):
        warnings.simplefilter("ignore", mc.ReliabilityWarning)
        found = {}
        for name, (log_density, proposal) in log_densities.PROBLEMS.items():
            ours = functools.partial(mc.expect, lambda x: x[0], log_density, proposal=proposal)
            n, theirs = 10**5 if "rows" in name else 10**6, plain_loop(log_density, proposal)
            path, _ = ours(n).path, theirs(n)
            runs = (on_threads(2, functools.partial(run, n)) for run in (ours, theirs))
            ours_seconds, slow = best_seconds(*runs)
            found[name] = path, slow / ours_seconds
        return found

    def track_times_a_prange_loop(self, found, density):
        return round(found[density][1], 1)

    def track_takes_the_simd_path(self, found, density):
        return int(found[density][0] == "simd")

    track_times_a_prange_loop.unit, track_takes_the_simd_path.unit = "ratio", "yes or no"
