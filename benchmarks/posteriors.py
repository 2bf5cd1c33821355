"""Hard posteriors with known evidence. Each likelihood takes one sample, or a batch of rows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

import fastmc as mc

HALF_LOG_2_PI = math.log(2 * math.pi) / 2


class Posterior(NamedTuple):
    log_likelihood: Callable
    prior: mc.Distribution
    log_evidence: float
    first_mean: float  # of the first coordinate


def box(dim, reach):
    return mc.Uniform(np.full(dim, -reach), reach)


def shells(dim):
    """Two thin spheres, as in Feroz, Hobson and Bridges (2009)."""

    def log_likelihood(x):
        rest = np.sum(x[..., 1:] ** 2, axis=-1)
        left, right = (np.sqrt((x[..., 0] - centre) ** 2 + rest) - 2 for centre in (-3.5, 3.5))
        return np.logaddexp(-50 * left**2, -50 * right**2) + math.log(10) - HALF_LOG_2_PI

    area = math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)
    mass = math.log(2 * stats.norm(2, 0.1).moment(dim - 1)) + area
    return Posterior(log_likelihood, box(dim, 6), mass - dim * math.log(12), 0)


def egg_box():
    """18 narrow modes, from the same paper."""

    def log_likelihood(x):
        return (2 + np.cos(x[..., 0] / 2) * np.cos(x[..., 1] / 2)) ** 5

    middles = (np.arange(500) + 0.5) / 500 * 10 * math.pi
    mean = special.logsumexp(log_likelihood(np.stack(np.meshgrid(middles, middles), -1)))
    prior = mc.Uniform([0, 0], 10 * math.pi)
    return Posterior(log_likelihood, prior, mean - 2 * math.log(500), 5 * math.pi)


def funnel(dim):
    """Neal's: the first coordinate is the log variance of the others."""

    def log_likelihood(x):
        v, squares = x[..., 0], np.sum(x[..., 1:] ** 2, axis=-1)
        return -v * v / 18 - (dim - 1) * v / 2 - squares * np.exp(-v) / 2 - dim * HALF_LOG_2_PI

    def inside(v, power):
        return (
            v**power
            * 3
            * stats.norm.pdf(v, 0, 3)
            * math.erf(30 / math.sqrt(2 * math.exp(v))) ** (dim - 1)
        )

    mass, moment = (integrate.quad(inside, -30, 30, (power,))[0] for power in (0, 1))
    return Posterior(log_likelihood, box(dim, 30), math.log(mass / 60**dim), moment / mass)


def correlated(dim):
    centre = np.linspace(-5, 5, dim)
    covariance = 0.9 ** np.abs(np.subtract.outer(range(dim), range(dim)))
    precision = np.linalg.inv(covariance)
    level = -np.linalg.slogdet(covariance)[1] / 2 - dim * HALF_LOG_2_PI

    def log_likelihood(x):
        return level - np.sum((x - centre) @ precision * (x - centre), axis=-1) / 2

    total = covariance + 100 * np.eye(dim)
    evidence = stats.multivariate_normal(cov=total).logpdf(centre)
    mean = 100 * np.linalg.solve(total, centre)[0]
    return Posterior(log_likelihood, mc.Normal(np.zeros(dim), 10), evidence, mean)


def skewed(dim):
    """The logarithms of exponential variables."""

    def log_likelihood(x):
        return np.sum(x - np.exp(x), axis=-1)

    return Posterior(log_likelihood, box(dim, 25), -dim * math.log(50), -np.euler_gamma)


def banana(dim):
    """Each odd coordinate follows the square of the one before."""

    def log_likelihood(x):
        a, b = x[..., ::2], x[..., 1::2]
        return -np.sum(a * a / 2 + 2 * (b - a * a + 1) ** 2, axis=-1)

    return Posterior(log_likelihood, box(dim, 30), dim / 2 * math.log(math.pi / 3600), 0)


def modes(centres, scales, weights):
    centres, scales, weights = map(np.array, (centres, scales, weights))
    dim = centres.shape[1]
    heights = np.log(weights) - dim * (np.log(scales) + HALF_LOG_2_PI)

    def log_likelihood(x):
        distances = np.sum((x[..., None, :] - centres) ** 2, axis=-1) / scales**2
        terms = heights - distances / 2
        top = np.max(terms, axis=-1)
        return top + np.log(np.sum(np.exp(terms.T - top), axis=0))

    return Posterior(log_likelihood, box(dim, 12), -dim * math.log(24), weights @ centres[:, 0])


POSTERIORS = {
    "shells in 10": lambda: shells(10),
    "shells in 30": lambda: shells(30),
    "egg-box": egg_box,
    "funnel in 10": lambda: funnel(10),
    "correlated in 2": lambda: correlated(2),
    "correlated in 50": lambda: correlated(50),
    "correlated in 100": lambda: correlated(100),
    "skewed in 30": lambda: skewed(30),
    "bananas in 8": lambda: banana(8),
    "3 uneven modes in 10": lambda: modes(
        [[-5] * 10, [5] * 10, [5, -5] * 5], [1, 0.6, 0.8], [0.6, 0.3, 0.1]
    ),
    "20 modes in 5": lambda: modes(
        np.random.default_rng(0).uniform(-9, 9, (20, 5)), [0.3] * 20, np.arange(1, 21) / 210
    ),
}
