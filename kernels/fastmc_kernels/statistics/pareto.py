"""The generalised Pareto fit of Zhang and Stephens (2009), with the weak prior of PSIS."""

import math

from ..maths.exponential import exp, log, log1p
from ..runtime.arrays import WIDTH, Floats
from ..runtime.jit import helper, inline
from ..simd.memory import load_until, store_until
from ..simd.operators import (
    first_lanes,
    fma,
    lane_numbers,
    max_of,
    smaller,
    splat,
    sqrt,
    sum_of,
    where,
)
from ..simd.trace import Lanes

FEWEST_EXCESSES = 5


@inline
def _each_mean_log1p(x: Floats, factors: Lanes) -> Lanes:
    """The mean of log(1 + factor x), for sorted x, with one logarithm for a run of products.

    Beside each product is its distance from 1, which keeps the digits of a small one.
    """
    total, reach = splat(0.0), max_of(abs(log1p(factors * x[-1])))
    run = int(min(600 / reach, 256)) if reach < 600 else 1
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
    points, quartile = 30 + int(math.sqrt(size)), excesses[int(size / 4 + 0.5) - 1]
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
        before, best = best, max(best, max_of(likelihoods))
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
