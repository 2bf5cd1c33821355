"""The generalised Pareto fit of Zhang and Stephens (2009), with the weak prior of PSIS."""

import math

from ..maths.exponential import exp, log, log1p
from ..runtime.arrays import WIDTH, Floats
from ..runtime.jit import helper, kernel
from ..simd.memory import load_until, store_until
from ..simd.operators import fma, splat, sum_of

FEWEST_EXCESSES = 5


@helper
def _mean_log1p(x: Floats, factor: float) -> float:
    """The mean of log(1 + factor x), for sorted x, with one logarithm for a run of products."""
    total, reach = splat(0.0), abs(log1p(factor * x[-1]))
    if not 1e-3 < reach < 300:  # products would lose digits, or overflow
        for i in range(0, x.size, WIDTH):
            total += log1p(factor * load_until(x, i, x.size, 0.0))
        return float(sum_of(total) / x.size)
    run = WIDTH * int(min(600 / reach, 64))
    for start in range(0, x.size, run):
        product = splat(1.0)
        for i in range(start, min(start + run, x.size), WIDTH):
            product *= fma(factor, load_until(x, i, x.size, 0.0), 1.0)
        total += log(product)
    return float(sum_of(total) / x.size)


@kernel
def fit(excesses: Floats) -> tuple[float, float]:
    """The shape and scale for at least `FEWEST_EXCESSES` sorted excesses over a threshold."""
    size = excesses.size
    points, quartile = 30 + int(math.sqrt(size)), excesses[int(size / 4 + 0.5) - 1]
    if not quartile > 1e-300 * excesses[-1]:
        return math.inf, math.nan
    # The posterior mean of theta = -shape / scale over a grid, with weights relative to the best.
    best, total, mean = -math.inf, 0.0, 0.0
    for j in range(points):
        theta = 1 / excesses[-1] + (1 - math.sqrt(points / (j + 0.5))) / (3 * quartile)
        shape = _mean_log1p(excesses, -theta)
        likelihood = size * (log(-theta / shape) - shape - 1)
        if likelihood > best:
            shrink = exp(best - likelihood)
            best, total, mean = likelihood, total * shrink + 1, mean * shrink + theta
        elif theta != 0:
            weight = exp(likelihood - best)
            total, mean = total + weight, mean + weight * theta
    theta = mean / total
    shape = _mean_log1p(excesses, -theta)
    return (size * shape + 5) / (size + 10), -shape / theta


@kernel
def excesses_from_logs(logs: Floats, threshold: float, top: float, out: Floats) -> None:
    """exp(logs) - exp(threshold), relative to exp(top)."""
    base = exp(threshold - top)
    for i in range(0, logs.size, WIDTH):
        store_until(out, i, logs.size, exp(load_until(logs, i, logs.size, top) - top) - base)
