"""Calls as a simulation makes them, many times over and mostly small, each beside NumPy's way."""

import math

import numpy as np

import fastmc as mc
from fastmc import compat

from .cases import CASES, Case, direct, normals, rng, with_errors

OURS = compat.default_rng(0)
ROWS = np.random.default_rng(0).normal(size=(300, 5))
CLICKED = (ROWS @ np.linspace(-1, 1, 5) + np.random.default_rng(1).logistic(size=300) > 0) * 1.0
NORMAL, COEFFICIENTS = mc.Normal(), mc.Product(*(mc.Normal(x, 0.2) for x in np.linspace(-1, 1, 5)))


def log_likelihood(beta):
    scores = ROWS @ beta
    return np.sum(CLICKED * scores - np.logaddexp(0, scores))


def batched_log_likelihood(n):
    """In batches that fit the cache, and without `logaddexp`, which NumPy does not vectorise."""
    values, sums = np.empty(n), CLICKED @ ROWS
    for start in range(0, n, 128):
        beta = np.linspace(-1, 1, 5) + 0.2 * rng.standard_normal((min(128, n - start), 5))
        scores = beta @ ROWS.T
        terms = np.log1p(np.exp(scores, out=scores), out=scores)
        values[start : start + 128] = beta @ sums - terms.sum(1)
    return values.mean(), values.std() / n**0.5


def one_line(n):
    x = rng.standard_normal(n)
    values = np.exp(-x * x)
    return values.mean(), values.std() / n**0.5


def case(ours, baseline, result, data=lambda n: (n,)):
    return Case(data, direct(ours), direct(baseline), result)


WORK = CASES | {
    "Normal().sample": case(
        lambda n: NORMAL.sample(n, rng=rng), lambda n: rng.standard_normal(n), "draws"
    ),
    "compat gamma": case(
        lambda n: OURS.gamma(3.0, 2.0, n), lambda n: rng.gamma(3.0, 2.0, n), "draws"
    ),
    "Moments().update(x).var": case(
        lambda x: mc.Moments().update(x).var, lambda x: x.var(ddof=1), "numbers", normals()
    ),
    "expect of one line": case(
        lambda n: with_errors(mc.expect(lambda x: math.exp(-x * x), NORMAL, n, rng=rng)),
        one_line,
        "estimates",
    ),
    "logistic regression, 300 rows": case(
        lambda n: with_errors(mc.expect(log_likelihood, COEFFICIENTS, n, rng=rng)),
        batched_log_likelihood,
        "estimates",
    ),
}
SIZES = {
    "Normal().sample": (100, 1000, 10**4),
    "compat gamma": (100, 1000),
    "Moments().update(x).var": (100, 10**4, 10**6, 10**7),
    "expect of one line": (1000, 10**4, 10**5),
    "logsumexp": (100, 10**4),
    "softmax": (10**4,),
    "systematic resampling": (100, 10**4),
    "alias, 10^3 weights": (100,),
    "rejection": (10**4,),
    "self-normalised, cheap density": (10**4,),
    "logistic regression, 300 rows": (10**5,),
}
SMALL_CASES = {
    f"{name}, n = {n}": WORK[name]._replace(size=n) for name, sizes in SIZES.items() for n in sizes
}
