"""The stand-ins for `numpy.random`, over the originals, which take turns with them."""

import functools
import timeit

import numpy as np
from numba import njit, prange

from fastmc import compat

from .numpy_calls import VARIED, fixed, step_of_agents, varied
from .timing import best_seconds, on_threads, ratio

N = 10**6
SCALAR_DRAWS = {
    "random": lambda: lambda x: np.random.random(),
    "normal": lambda: lambda x: np.random.normal(x, 2.0),
    "exponential": lambda: lambda x: np.random.exponential(x),
    "randint": lambda: lambda x: np.random.randint(0, int(100 * x)),
    "gamma": lambda: lambda x: np.random.gamma(x, 2.0),
    "poisson": lambda: lambda x: np.random.poisson(x),
    "binomial": lambda: lambda x: np.random.binomial(20, x / 10),
}
SMALL_CALLS = {
    "random": (),
    "normal": (1.0, 2.0),
    "poisson": (3.0,),
    "integers": (0, 10**6),
    "choice": (np.arange(5),),
}


def methods(name, arguments):
    generators = compat.default_rng(0), np.random.default_rng(0)
    return (functools.partial(getattr(rng, name), *arguments) for rng in generators)


class Methods:
    unit, timeout = "ratio", 300

    def track_fixed_parameters(self, name):
        return ratio(*methods(name, fixed(N)[name]), seconds=0.05)

    track_fixed_parameters.params = (list(fixed(4)),)

    def track_a_parameter_for_each_draw(self, name):
        return ratio(*methods(name, varied(name, N)), seconds=0.05)

    track_a_parameter_for_each_draw.params = (VARIED,)


def track_a_step_of_agents():
    return ratio(step_of_agents(compat.random), step_of_agents(np.random))


def loop_of(make):
    draw = njit(make())

    @njit(parallel=True)
    def total(values):
        result = 0.0
        for i in prange(len(values)):
            result += draw(values[i])
        return result

    run = functools.partial(total, np.random.default_rng(0).uniform(2, 4, N))
    run()
    return on_threads(2, run)


class Compiled:
    params, param_names, unit, timeout = (list(SCALAR_DRAWS),), ("draw",), "ratio", 300

    def track_in_a_prange(self, name):
        with compat.install():
            ours = loop_of(SCALAR_DRAWS[name])
        return ratio(ours, loop_of(SCALAR_DRAWS[name]))


class Small:
    params = (list(SMALL_CALLS), ["Generator", "module"], [None, 10])
    param_names, unit = ("draw", "of", "size"), "microseconds"

    def track_more_than_numpy(self, name, of, size):
        if of == "module":
            name, owners = name.replace("integers", "randint"), (compat.random, np.random)
        else:
            owners = compat.default_rng(0), np.random.default_rng(0)
        given = SMALL_CALLS[name.replace("randint", "integers")]
        options = {"size": size} if size else {}
        calls = (functools.partial(getattr(x, name), *given, **options) for x in owners)
        batches = (functools.partial(timeit.Timer(call).timeit, 200) for call in calls)
        ours, theirs = best_seconds(*batches, seconds=0.04)
        return round((ours - theirs) / 200 * 1e6, 2)
