"""The generalised Pareto fit of Zhang and Stephens (2009), with the weak prior of PSIS."""

import math

from ..maths import exponential
from ..runtime.arrays import WIDTH, Floats
from ..runtime.jit import helper, inline
from ..simd.memory import load_until, store_until
from ..simd.operators import (
    as_index,
    first_lanes,
    fma,
    lane_numbers,
    larger,
    max_of,
    smaller,
    splat,
    sqrt,
    sum_of,
    where,
)
from ..simd.trace import Lanes, outlined

FEWEST_EXCESSES = 5

exp, log, log1p = map(outlined, (exponential.exp, exponential.log, exponential.log1p))


@inline
def _each_mean_log1p(x: Floats, factors: Lanes) -> Lanes:
    """The mean of log(1 + factor x), for sorted x, with one logarithm for a run of products.

    Beside each product is its distance from 1, which keeps the digits of a small one.
    """
    total, reach = splat(0.0), max_of(abs(log1p(factors * x[-1])))
    run = as_index(smaller(600 / reach, 256)) if reach < 600 else 1
    for start in range(0, x.size, run):
        product, excess = splat(1.0), splat(0.0)
        for value in x[start : start + run]:
            step = factors * value
            product, excess = fma(product, step, product), fma(product, step, excess)
        total += where(abs(excess) < 0.5, log1p(excess), log(product))
    return total / x.size


@helper
def fit(excesses: Floats) -> tuple[float, float]:
    """The shape and scale for at least `FEWEST_EXCESSES` sorted excesses over a threshold."""
    size = excesses.size
    points, quartile = 30 + as_index(math.sqrt(size)), excesses[as_index(size / 4 + 0.5) - 1]
    if not quartile > 1e-300 * excesses[-1]:
        return math.inf, math.nan
    # The posterior mean of theta = -shape / scale over a grid, with weights relative to the best.
    best, total, mean = -math.inf, 0.0, 0.0
    for first in range(0, points, WIDTH):
        place = smaller(lane_numbers(first) + 0.5, points - 0.5)
        thetas = 1 / excesses[-1] + (1 - sqrt(points / place)) / (3 * quartile)
        shapes = _each_mean_log1p(excesses, -thetas)
        is_used = first_lanes(points - first) & (thetas != 0)
        likelihoods = where(is_used, size * (log(-thetas / shapes) - shapes - 1), -math.inf)
        before, best = best, larger(best, max_of(likelihoods))
        shrink, weights = exp(before - best), exp(likelihoods - best)
        total, mean = total * shrink + sum_of(weights), mean * shrink + sum_of(weights * thetas)
    theta = mean / total
    logs = splat(0.0)
    for i in range(0, size, WIDTH):
        logs += log1p(-theta * load_until(excesses, i, size, 0.0))
    shape = sum_of(logs) / size
    return (size * shape + 5) / (size + 10), -shape / theta


@helper
def excesses_from_logs(logs: Floats, threshold: float, top: float, out: Floats) -> None:
    """exp(logs) - exp(threshold), relative to exp(top)."""
    base = exp(threshold - top)
    for i in range(0, logs.size, WIDTH):
        store_until(out, i, logs.size, exp(load_until(logs, i, logs.size, top) - top) - base)
