"""Small calls beside their originals, and single draws beside Numba's."""

# ruff: noqa: NPY002  (Numba's own draws are the baseline)

import timeit
import warnings

import numpy as np
from numba import njit
from scipy import special
from scipy.stats import sampling

import fastmc as mc
from fastmc import compat
from fastmc import kernels as k

from .timing import best_seconds

X = np.random.default_rng(0).standard_normal(100)
P = special.softmax(X)
SCHEMES = ["systematic", "stratified", "residual", "multinomial"]
METHODS = {
    "random": (100,),
    "uniform": (0, 2, 100),
    "standard_normal": (100,),
    "normal": (0, 2, 100),
    "exponential": (2, 100),
    "gamma": (2, 2, 100),
    "beta": (2, 2, 100),
    "standard_t": (4, 100),
    "choice": (100, 100, True, P),
}
CALLS = [
    *("logsumexp", "softmax", "log_softmax", "psislw", "DiscreteAliasUrn", "DiscreteAliasUrn.rvs"),
    *(f"Generator.{name}" for name in METHODS),
    *(f"{name}_resample" for name in SCHEMES),
    *(f"particles.{name}" for name in [*SCHEMES, "ssp"]),
]


def pair_for(call):
    """fastmc's function, the original, and their arguments."""
    with warnings.catch_warnings(action="ignore"):
        import arviz
        from filterpy import monte_carlo
        from particles import resampling
    owner, _, name = call.rpartition(".")
    if owner == "Generator":
        return *(getattr(m.default_rng(0), name) for m in (compat, np.random)), METHODS[name]
    if owner == "particles":
        compat.particles.register()
        return resampling.rs_funcs[f"fastmc_{name}"], resampling.rs_funcs[name], (P,)
    if owner:
        return compat.DiscreteAliasUrn(P).rvs, sampling.DiscreteAliasUrn(P).rvs, (100,)
    module = next(m for m in (special, sampling, monte_carlo, arviz) if hasattr(m, name))
    return getattr(compat, name), getattr(module, name), (X if module in (special, arviz) else P,)


class SmallCalls:
    """At n = 100."""

    timeout = 600

    def setup_cache(self):
        times = {}
        for call in CALLS:
            *functions, arguments = pair_for(call)
            timers = [timeit.Timer(lambda f=f, given=arguments: f(*given)) for f in functions]
            runs = [lambda timer=timer: timer.timeit(100) for timer in timers]
            times[call] = [round(1e4 * t, 1) for t in best_seconds(*runs, seconds=0.05)]
        return times

    def track_microseconds(self, times, call, code):
        return times[call][code == "original"]

    track_microseconds.params = (CALLS, ["fastmc", "original"])
    track_microseconds.unit = "microseconds"


def loop_of(draw):
    @njit
    def loop(table):
        s, total = k.stream(1, 2), 0.0
        for _ in range(10**6):
            total += draw(s, table)
        return total

    return loop


def track_single_draws_over_numbas(kind):
    """Numba has no weighted draw, so its categorical is the uniform `randint`."""
    ours, theirs = {
        "normal": (lambda s, table: k.normal(s), lambda s, table: np.random.standard_normal()),
        "categorical": (
            lambda s, table: k.categorical(s, table),
            lambda s, table: np.random.randint(100),
        ),
    }[kind]
    table = mc.AliasTable(P)
    loops = [loop_of(njit(draw, forceinline=True)) for draw in (ours, theirs)]
    fast, slow = best_seconds(*(lambda loop=loop: loop(table) for loop in loops))
    return round(slow / fast, 1)


track_single_draws_over_numbas.params = ["normal", "categorical"]
track_single_draws_over_numbas.unit = "ratio"
