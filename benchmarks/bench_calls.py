"""Small calls beside their originals, and single draws beside NumPy's generator in `@njit`."""

import functools
import timeit
import warnings

import numpy as np
from numba import njit
from scipy import special
from scipy.stats import sampling

from fastmc import compat
from fastmc import kernels as k

from .timing import best_seconds

X = np.random.default_rng(0).standard_normal(100)
P = special.softmax(X)
SCHEMES = ["systematic", "stratified", "residual", "multinomial"]
CALLS = [
    *("logsumexp", "softmax", "log_softmax", "psislw", "DiscreteAliasUrn", "DiscreteAliasUrn.rvs"),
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


SINGLE_DRAWS = {  # fastmc's, a Generator's, and the legacy function's
    "normal": (
        lambda s, a: k.normal(s),
        lambda rng, a: rng.standard_normal(),
        lambda rng, a: np.random.standard_normal(),  # noqa: NPY002
    ),
    "exponential": (
        lambda s, a: k.exponential(s),
        lambda rng, a: rng.standard_exponential(),
        lambda rng, a: np.random.standard_exponential(),  # noqa: NPY002
    ),
    "gamma": (
        lambda s, a: k.gamma(s, a),
        lambda rng, a: rng.standard_gamma(a),
        lambda rng, a: np.random.standard_gamma(a),  # noqa: NPY002
    ),
}
THEIRS = ["a Generator", "np.random"]


def loop_of(draw, source):
    """Each draw has a parameter of its own, as in a simulation."""
    draw, source = njit(draw, forceinline=True), njit(source, inline="always")

    @njit
    def loop(rng, shapes):
        own, total = source(rng), 0.0
        for a in shapes:
            total += draw(own, a)
        return total

    rng = np.random.default_rng(0)
    return functools.partial(loop, rng, rng.uniform(2, 4, 10**5))


class SingleDraws:
    """On one thread, over NumPy's `Generator` passed into compiled code, and Numba's own draws."""

    timeout = 300

    def setup_cache(self):
        found = {}
        for name, (ours, *theirs) in SINGLE_DRAWS.items():
            loops = [loop_of(ours, lambda rng: k.stream(1, 2))]
            loops += [loop_of(draw, lambda rng: rng) for draw in theirs]
            fast, *slow = best_seconds(*loops, seconds=0.1)
            found[name] = dict(
                zip(THEIRS, np.round(np.divide(slow, fast), 2).tolist(), strict=True)
            )
        return found

    def track_speed(self, found, draw, over):
        return found[draw][over]

    track_speed.params, track_speed.unit = (list(SINGLE_DRAWS), THEIRS), "ratio"
