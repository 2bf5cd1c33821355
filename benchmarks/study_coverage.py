"""Questions about studies whose answers are known, and how often the intervals hold those.

`python -m benchmarks.study_coverage 200` prints the share of that many seeds, for each.
"""

import functools
import math
import random
import sys
import warnings

import numpy as np
from scipy import stats

import fastmc as mc

from .studies import newsvendor

DESIGNS = {"plain": {}, "pairs": {"antithetic": True}, "qmc": {"qmc": True}}


def call(rng, spot=100.0, vol=0.2):
    return max(spot * math.exp(vol * rng.normal(size=4).sum() / 2 - vol * vol / 2) - 100, 0.0)


def price(spot=100.0, vol=0.2):
    d = math.log(spot / 100) / vol + vol / 2
    return spot * stats.norm.cdf(d) - 100 * stats.norm.cdf(d - vol)


def loss(rng, share):
    return rng.normal() + share * rng.normal()


def claims(rng, rate):
    return rng.poisson(rate)


def waits(count):
    """It runs in Python, where two scenarios fall out of step."""
    id(np.nditer(np.zeros(1)))
    return sum(random.expovariate(1) for _ in range(count))


def rejects(rng, size):
    return rng.normal(0.3, 1, size).mean() * math.sqrt(size) > 1.96


def _holds(estimate, truth):
    low, high = estimate.interval()
    return low <= truth <= high


def _pair(trial, name, values, n=4096, **options):
    return mc.sweep(trial, n, {name: values}, **options)


def delta(**options):
    low, high = _pair(call, "spot", [99.0, 101.0], **options)
    return _holds((high - low).mean, price(101) - price(99))


def chance(**options):
    low, high = _pair(loss, "share", [0.5, 0.7], **options).map(lambda x: x > 1)
    return _holds((high - low).mean, np.diff(stats.norm.sf(1 / np.hypot(1, [0.5, 0.7])))[0])


def conditional(**options):
    run = mc.simulate(functools.partial(loss, share=0.75), 4096, **options)
    return _holds(run.where(lambda x: x > 0).mean, 1.25 * math.sqrt(2 / math.pi))


def quantiles(shares=(0.5, 1.0), **options):
    low, high = _pair(loss, "share", shares, **options)
    truth = stats.norm.ppf(0.9) * np.diff(np.hypot(1, shares))[0]
    return _holds(high.quantile(0.9) - low.quantile(0.9), truth)


def tail_means(**options):
    low, high = _pair(loss, "share", [0.5, 1.0], **options)
    truth = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1 * np.diff(np.hypot(1, [0.5, 1]))[0]
    return _holds(high.tail_mean(0.9) - low.tail_mean(0.9), truth)


def whole_quantiles(**options):
    low, high = _pair(claims, "rate", [30.0, 36.0], 1024, **options)
    truth = np.diff(stats.poisson.ppf(0.9, [30, 36]))[0]
    return _holds(high.quantile(0.9) - low.quantile(0.9), truth)


def in_python(**options):
    low, high = _pair(waits, "count", [3, 4], **options)
    return _holds((high - low).mean, 1)


def volatility(**options):
    return _holds(mc.solve(call, price(vol=0.27), {"vol": (0.05, 1.0)}, 4096, **options), 0.27)


def threshold(**options):
    found = mc.solve(lambda rng, x: rng.normal() > x, 0.1, {"x": (-3, 3)}, 4096, **options)
    return _holds(found, stats.norm.isf(0.1))


def sample_size(**options):
    truth = math.ceil(((1.96 + stats.norm.ppf(0.8)) / 0.3) ** 2)
    return _holds(mc.solve(rejects, 0.8, {"size": range(20, 200)}, 1024, **options), truth)


def best_order(**options):
    study = mc.sweep(newsvendor, 500, {"order": range(90, 116)}, **options)
    return {"order": stats.poisson.ppf(0.6, 100)} in study.best()


def best_of_equals(**options):
    """All have the same mean, which is the hardest case. The first counts as the best."""
    study = mc.sweep(lambda rng, k: rng.normal(size=20)[k], 1024, {"k": range(20)}, **options)
    return {"k": 0} in study.best()


QUESTIONS = {
    f"{question.__name__}, {design}": functools.partial(question, **options)
    for question in (delta, chance, conditional, quantiles, tail_means, volatility, best_of_equals)
    for design, options in DESIGNS.items()
}
QUESTIONS["close quantiles"] = functools.partial(quantiles, (0.5, 0.52))
QUESTIONS |= {
    x.__name__: x for x in (whole_quantiles, in_python, threshold, sample_size, best_order)
}


def coverage(name, seeds=200):
    with warnings.catch_warnings(action="ignore"):
        return float(np.mean([QUESTIONS[name](rng=seed) for seed in range(seeds)]))


if __name__ == "__main__":
    for each in sys.argv[2:] or QUESTIONS:
        print(f"{each}: {coverage(each, int(sys.argv[1])):.1%}", flush=True)
