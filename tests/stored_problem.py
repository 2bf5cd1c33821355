"""The problem that test_checkpoints.py stores, and that tests/fixtures holds in each format."""

import random
import time

import numpy as np
from scipy import stats

import fastmc as mc
from fastmc import kernels as k

SCALES = np.array([1.0, 0.5])


def log_density(x):
    return -np.sum((x / SCALES) ** 2) / 2


def estimate(n=None, f=lambda x: (x[0] ** 2, x[1] > 0), **options):
    options = {"proposal": mc.Product(mc.StudentT(4), mc.Normal()), "rng": 7, **options}
    return mc.expect(f, log_density, n, **options)


def integral(n=None, **options):
    options = {"adapt": True, "rng": 7, **options}
    return mc.integrate(lambda x: np.exp(log_density(x)), [-np.inf, 0], [np.inf, 1], n, **options)


def _steps_to_leave(s):
    position, steps = 0.0, 0
    while abs(position) < 6:
        position, steps = position + k.normal(s), steps + 1
    return steps


def walk(n=None, **options):
    """The file of version 1 has one sampler on the scalar path, and one on lanes."""
    pair = mc.Product(mc.Custom(_steps_to_leave), mc.Custom(lambda s: k.normal(s) + k.gamma(s, 2)))
    return mc.expect(lambda x: x, pair, n, **{"rng": 7, **options})


def counts(n=None, **options):
    """This and the next two have samplers that draw other numbers than those of version 1 did."""
    return mc.expect(lambda x: x, mc.Poisson(100), n, **{"rng": 7, **options})


def twins(n=None, **options):
    laws = stats.laplace(1, 2), stats.binom(100, 0.3, loc=2), stats.rayleigh(), mc.Gamma(2)
    return mc.expect(
        lambda x: x.sum(), mc.Product(*laws), n, **{"rng": 7, "antithetic": True, **options}
    )


def wide(n=None, **options):
    options = {"adapt": True, "rng": 7, **options}
    return mc.integrate(lambda x: np.exp(-x / 500), 0, np.inf, n, **options)


CALLS = []


def _counted_trial():
    """Its list and its clock keep it in Python."""
    CALLS.append(time.time())
    return {"size": random.gauss(3, 1), "side": random.choice(["left", "right"])}


def in_python(n=None, **options):
    CALLS.clear()
    return mc.simulate(_counted_trial, n, **{"rng": 7, **options})


def bits(found):
    fields = (
        found.value,
        found.stderr,
        found.n,
        found.pareto_k,
        found.ess,
        found.log_normalizer,
        found.bias,
    )
    return repr([np.asarray(field).tolist() for field in fields])
