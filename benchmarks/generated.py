"""A seed in, an ordinary posterior with an exact answer out.

Given their one scale parameter, these models are normal and linear. So the rest is integrated in
closed form, and the scale on a grid.
"""

import math

import numpy as np
from scipy import special, stats

import fastmc as mc

from .posteriors import Posterior


def _between(rng, low, high, size=None):
    return np.exp(rng.uniform(math.log(low), math.log(high), size))


def _prior_of_scale(rng, true):
    """From about right, to a thousand times too wide."""
    wide = true * _between(rng, 2, 1000)
    laws = (
        mc.TruncatedNormal(0, wide, 0, np.inf),
        mc.Uniform(0, 2 * wide),
        mc.Exponential(wide),
        mc.LogNormal(math.log(wide) / 2 + math.log(true) / 2, 2),
    )
    return laws[rng.integers(len(laws))]


def _integrated(given_scale, prior, true):
    """`given_scale` has the log evidence and a posterior mean, for a column of scales."""
    logs, step = np.linspace(-25, 12, 20_001, retstep=True)
    scales = true * np.exp(logs)
    evidences, means = given_scale(scales[:, None])
    terms = evidences + prior.logpdf(scales) + np.log(scales * step)
    return special.logsumexp(terms), special.softmax(terms) @ means


def regression(rng):
    """With unknown noise, and up to 20 predictors that are correlated, uncentred and unscaled."""
    width = int(rng.integers(1, 21))
    rows = width + int(_between(rng, 15, 400))
    lags = np.abs(np.subtract.outer(range(width), range(width)))
    table = rng.normal(size=(rows, width)) @ np.linalg.cholesky(rng.uniform(0, 0.97) ** lags).T
    units = _between(rng, 0.01, 1000, width) ** rng.choice([0, 0.5, 1])
    table = (table + rng.uniform(0, 5) * rng.normal(size=width)) * units
    table[:, 0] = units[0] = 1
    noise, slopes = _between(rng, 0.1, 10), rng.normal(size=width) / units
    y, vagueness = table @ slopes + noise * rng.normal(size=rows), _between(rng, 100, 2000)

    def log_likelihood(p):
        return stats.norm.logpdf(y, table @ p[:-1], p[-1]).sum()

    axes, lengths, turn = np.linalg.svd(vagueness * table)
    along, spreads = axes.T @ y, np.pad(lengths, (0, rows - width))

    def given_noise(scales):
        variances = scales**2 + spreads**2
        means = vagueness * (along * spreads / variances)[:, :width] @ turn[:, 0]
        return stats.norm.logpdf(along, 0, np.sqrt(variances)).sum(axis=1), means

    of_noise = _prior_of_scale(rng, noise)
    prior = mc.Product(mc.Normal(np.zeros(width), vagueness), of_noise)
    return Posterior(log_likelihood, prior, *_integrated(given_noise, of_noise, noise))


def hierarchy(rng):
    """Groups' means, measured with known errors. Each is a centre plus a spread times a normal."""
    groups, spread = int(rng.integers(3, 25)), _between(rng, 0.01, 100)
    errors = spread * _between(rng, 0.1, 5) * _between(rng, 0.5, 2, groups)
    y = rng.normal(rng.normal(3 * spread, spread, groups), errors)
    vagueness = spread * _between(rng, 3, 1000)

    def log_likelihood(p):
        return stats.norm.logpdf(y, p[0] + p[1] * p[2:], errors).sum()

    def given_spread(scales):
        variances = scales**2 + errors**2
        precision, pull = (1 / variances).sum(axis=1) + vagueness**-2, (y / variances).sum(axis=1)
        apart = stats.norm.logpdf(y, 0, np.sqrt(variances)).sum(axis=1)
        return apart + (
            pull**2 / precision - np.log(precision * vagueness**2)
        ) / 2, pull / precision

    of_spread = _prior_of_scale(rng, spread)
    prior = mc.Product(mc.Normal(0, vagueness), of_spread, mc.Normal(np.zeros(groups), 1))
    return Posterior(log_likelihood, prior, *_integrated(given_spread, of_spread, spread))


KINDS = {"regressions": regression, "hierarchies": hierarchy}


def generated(kind, seed):
    return KINDS[kind](np.random.default_rng(seed))
