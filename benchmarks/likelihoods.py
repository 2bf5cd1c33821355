"""Four likelihoods of 300 rows, as people write them and as rearranged by hand for speed.

Each takes (location, slope or second location, log scale).
"""

import math

import numpy as np
from scipy import special, stats

import fastmc as mc

ROWS, GROUP, DF = 300, 15, 4.0
rng = np.random.default_rng(0)
x = rng.normal(size=ROWS)
y = 1 + 0.5 * x + rng.standard_t(DF, ROWS)
hit = (1 + 0.5 * x + rng.logistic(size=ROWS) > 0) * 1.0
sign = 1 - 2 * hit
signed_x = sign * x
CENTRES, SPREAD = np.array([1.0, 0.5, 0.1]), 0.1
LAW = mc.Normal(CENTRES, SPREAD)
LOG_ROOT = 0.5 * math.log(2 * math.pi)
T_LEVEL = math.lgamma((DF + 1) / 2) - math.lgamma(DF / 2) - 0.5 * math.log(DF * math.pi)


def sum_of_logs(terms, xp=np):
    return xp.log(terms.reshape(-1, GROUP).prod(axis=1)).sum()


def normal_by_hand(theta, xp=np):
    r = y - (theta[0] + theta[1] * x)
    return -0.5 * xp.exp(-2 * theta[2]) * (r * r).sum() - ROWS * (theta[2] + LOG_ROOT)


def normal_as_array(theta, xp=np):
    sigma = xp.exp(theta[2])
    z = (y - (theta[0] + theta[1] * x)) / sigma
    return xp.sum(-0.5 * z**2 - xp.log(sigma) - 0.5 * np.log(2 * np.pi))


def normal_as_loop(theta):
    a, b, sigma, total = theta[0], theta[1], math.exp(theta[2]), 0.0
    for xi, yi in zip(x, y, strict=True):
        total -= (yi - (a + b * xi)) ** 2 / (2 * sigma**2) + math.log(sigma * math.sqrt(math.tau))
    return total


def normal_in_scipy(theta):
    return stats.norm.logpdf(y, theta[0] + theta[1] * x, np.exp(theta[2])).sum()


def logistic_by_hand(theta, xp=np):
    return -sum_of_logs(1 + xp.exp(theta[0] * sign + theta[1] * signed_x), xp)


def logistic_as_array(theta, xp=np):
    score = theta[0] + theta[1] * x
    return xp.sum(hit * score - xp.log1p(xp.exp(score)))


def logistic_as_loop(theta):
    total = 0.0
    for xi, is_hit in zip(x, hit, strict=True):
        p = 1 / (1 + math.exp(-(theta[0] + theta[1] * xi)))
        total += is_hit * math.log(p) + (1 - is_hit) * math.log(1 - p)
    return total


def logistic_in_scipy(theta):
    return stats.bernoulli.logpmf(hit, special.expit(theta[0] + theta[1] * x)).sum()


def student_by_hand(theta, xp=np):
    r, factor = y - (theta[0] + theta[1] * x), xp.exp(-2 * theta[2]) / DF
    return ROWS * (T_LEVEL - theta[2]) - (DF + 1) / 2 * sum_of_logs(1 + factor * (r * r), xp)


def student_as_array(theta, xp=np):
    sigma = xp.exp(theta[2])
    z = (y - (theta[0] + theta[1] * x)) / sigma
    return xp.sum(T_LEVEL - xp.log(sigma) - (DF + 1) / 2 * xp.log1p(z**2 / DF))


def student_as_loop(theta):
    sigma, total = math.exp(theta[2]), 0.0
    for i in range(ROWS):
        z = (y[i] - (theta[0] + theta[1] * x[i])) / sigma
        total += T_LEVEL - math.log(sigma) - 0.5 * (DF + 1) * math.log(1 + z * z / DF)
    return total


def student_in_scipy(theta):
    return stats.t.logpdf(y, DF, theta[0] + theta[1] * x, np.exp(theta[2])).sum()


def mixture_by_hand(theta, xp=np):
    factor, first, second = -0.5 * xp.exp(-2 * theta[2]), y - theta[0], y - theta[1]
    terms = xp.exp(factor * (first * first)) + 7 / 3 * xp.exp(factor * (second * second))
    return sum_of_logs(terms, xp) + ROWS * (math.log(0.3) - theta[2] - LOG_ROOT)


def mixture_as_array(theta, xp=np):
    sigma = xp.exp(theta[2])
    first, second = (
        xp.exp(-0.5 * ((y - centre) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
        for centre in theta[:2]
    )
    return xp.sum(xp.log(0.3 * first + 0.7 * second))


def mixture_as_loop(theta):
    sigma = math.exp(theta[2])

    def density(value, centre):
        return math.exp(-((value - centre) ** 2) / (2 * sigma**2)) / math.sqrt(math.tau) / sigma

    return sum(math.log(0.3 * density(yi, theta[0]) + 0.7 * density(yi, theta[1])) for yi in y)


def mixture_in_scipy(theta):
    first, second = (stats.norm.pdf(y, centre, np.exp(theta[2])) for centre in theta[:2])
    return np.log(0.3 * first + 0.7 * second).sum()


KINDS, WRITINGS = ["normal", "logistic", "student", "mixture"], ["as_array", "as_loop", "in_scipy"]


def likelihood(kind, writing):
    return globals()[f"{kind}_{writing}"]
