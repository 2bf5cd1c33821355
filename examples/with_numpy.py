"""The demo's posteriors in vectorised NumPy, as the baseline for its speeds.

The first two take a shortcut that fastmc is not given: the proposal's density is cancelled by hand.
"""

import numpy as np

import decay as decaying
import markov_chain as chain
import poisson_groups as groups


def self_normalised(columns, log_weights):
    """The means, their standard errors, and the effective sample size."""
    weights = log_weights - log_weights.max()
    np.exp(weights, out=weights)
    weights /= weights.sum()
    squared = weights * weights
    means = [np.einsum("i,i", weights, column) for column in columns]
    deviations = (column - mean for column, mean in zip(columns, means, strict=True))
    errors = [np.sqrt(np.einsum("i,i,i", squared, d, d)) for d in deviations]
    return means, errors, 1 / squared.sum()


def poisson_groups(n, rng):
    a, b = rng.gamma(groups.A, 1 / groups.RATE, n), rng.gamma(groups.B, 1 / groups.RATE, n)
    log_a, log_b, log_weights = np.log(a), np.log(b), np.zeros(n)
    for count in groups.UNLABELLED:
        log_weights += np.log(np.exp(count * log_a - a) + np.exp(count * log_b - b))
    return self_normalised([a, b], log_weights)


def markov_chain(n, rng):
    a, b = rng.beta(chain.M11 + 1, chain.M12 + 1, n), rng.beta(chain.M22 + 1, chain.M21 + 1, n)
    odds_a, odds_b = a / (1 - a), b / (1 - b)
    columns = [a, b, odds_a, odds_b, np.log(odds_a / odds_b)]
    return self_normalised(columns, np.where(a + b <= 1, 0.0, -np.inf))


def decay(n, rng):
    """In batches that fit the cache."""
    law, model, columns, logs = decaying.PROPOSAL, decaying.MODEL, np.empty((2, n)), np.empty(n)
    for start in range(0, n, 2048):
        part = slice(start, min(start + 2048, n))
        z = rng.standard_normal((2, part.stop - start))
        z /= np.sqrt(rng.chisquare(law.df, z.shape[1]) / law.df)
        columns[:, part] = theta = law.loc[:, None] + np.linalg.cholesky(law.shape) @ z
        height, lifetime = np.maximum(theta, 1e-9)
        rates = model.rates(height[:, None], lifetime[:, None])
        logs[part] = np.log(rates) @ model.counts - rates.sum(1) + np.log(height * lifetime)
        logs[part] += (
            (law.df / 2 + 1) * np.log1p((z * z).sum(0) / law.df) - height / 20 - lifetime / 2
        )
    return self_normalised(columns, logs)
