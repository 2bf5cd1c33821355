"""Trials whose answers are known, for pairs, Sobol points, rare events and priors."""

# ruff: noqa: NPY002

import math
import random

import numpy as np
from scipy import optimize, stats


def smooth():
    growth = math.exp(0.3 * random.gauss(0, 1) + random.random())
    return growth * math.sqrt(random.expovariate(1)) + 0.1 * random.gammavariate(3, 1)


def weather():
    clouds = random.gauss(0, 1) + random.gauss(0, 1)
    return "rain" if clouds > 1 else random.choice(["sun", "wind"])


def claims():
    return np.random.exponential(size=np.random.poisson(5)).sum()


def lifetime():
    return random.expovariate(1)


def dice():
    return random.randint(1, 6) + random.randint(1, 6)


def claims_above(total, power=0):
    """E[X^power; X > total], for a power of 0 or 1."""
    counts = np.arange(1, 200)
    return stats.poisson.pmf(counts, 5) @ (counts**power * stats.gamma.sf(total, counts + power))


_CUT = optimize.brentq(lambda total: claims_above(total) - 0.1, 0, 50)
KNOWN = {
    "a smooth mean": (
        smooth,
        lambda run: run.mean,
        math.exp(0.045) * (math.e - 1) * math.gamma(1.5) + 0.3,
    ),
    "the mean of claims": (claims, lambda run: run.mean, 5),
    "a label's share": (weather, lambda run: run.frequencies["rain"], stats.norm.sf(0.5**0.5)),
    "a number's share": (dice, lambda run: run.frequencies[7], 1 / 6),
    "a quantile of claims": (claims, lambda run: run.quantile(0.9), _CUT),
    "a quantile of one draw": (lifetime, lambda run: run.quantile(0.3), -math.log(0.7)),
    "a tail of claims": (claims, lambda run: run.tail_mean(0.9), 10 * claims_above(_CUT, 1)),
    "a tail of one draw": (lifetime, lambda run: run.tail_mean(0.9), 1 + math.log(10)),
}
"""Each has a trial, what to read from its run, and the truth."""

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
"""Rubin's (1981) eight schools."""


def schools_prior():
    mu, tau = np.random.normal(0, 5), stats.halfcauchy.rvs(scale=5)
    return {"mu": mu, "tau": tau, "theta": np.random.normal(mu, tau, 8)}


def schools_likelihood(given):
    return stats.norm.logpdf(EFFECTS, given["theta"], ERRORS).sum()


def schools_truth():
    """The log evidence, and the means of mu and tau, by quadrature."""
    mu = np.linspace(-30, 30, 301)[:, None]
    tau = stats.halfcauchy.ppf((np.arange(2000) + 0.5) / 2000, scale=5)
    logs = stats.norm.logpdf(EFFECTS, mu[..., None], np.hypot(ERRORS, tau[:, None])).sum(-1)
    weights = np.exp(logs) * stats.norm.pdf(mu, 0, 5) * 0.2 / 2000
    total = weights.sum()
    return math.log(total), np.sum(weights * mu) / total, np.sum(weights * tau) / total
