"""The cases as plain Numba `prange` loops, and the limits that memory sets."""

import math

import numpy as np
from numba import njit, prange

import markov_chain
import poisson_groups as groups
from benchmarks.cases import cheap_density, direct
from benchmarks.timing import FAST_MATH
from fastmc._discrete.alias import AliasTable

parallel = njit(parallel=True, fastmath=FAST_MATH)


def filling(draw, dtype=np.float64):
    draw = njit(draw)

    @parallel
    def fill(n):
        out = np.empty(n, dtype)
        for i in prange(n):
            out[i] = draw()
        return out

    return fill


@parallel
def total(x):
    result = 0.0
    for i in prange(x.size):
        result += x[i]
    return result


@parallel
def shifted_sums(x):
    peak, first, second = -np.inf, 0.0, 0.0
    for i in prange(x.size):
        peak = max(peak, x[i])
    for i in prange(x.size):
        term = math.exp(x[i] - peak)
        first += term
        second += term * term
    return peak + math.log(first), first * first / second


@parallel
def normalise(x, in_logs):
    shift, out = shifted_sums(x)[0], np.empty_like(x)
    for i in prange(x.size):
        out[i] = x[i] - shift if in_logs else math.exp(x[i] - shift)
    return out


@parallel
def mean_and_variance(x):
    mean, squares = total(x) / x.size, 0.0
    for i in prange(x.size):
        squares += (x[i] - mean) ** 2
    return mean, squares / (x.size - 1)


@parallel
def accept(x):
    out = np.empty(x.size, np.bool_)
    for i in prange(x.size):
        out[i] = math.log(np.random.random()) < x[i]
    return out


@parallel
def from_alias_table(thresholds, aliases, n):
    out = np.empty(n, np.int64)
    for i in prange(n):
        u = np.random.random() * thresholds.size
        out[i] = int(u) if u - int(u) < thresholds[int(u)] else aliases[int(u)]
    return out


def alias_draws(p, n):
    """From fastmc's table, unpacked: only the draws are timed."""
    table = AliasTable(p)._table
    bits = len(table).bit_length() - 1
    thresholds, aliases = (table >> bits) / 2.0 ** (62 - bits), table % len(table)
    return lambda: from_alias_table(thresholds, aliases, n)


@parallel
def categorical(rows):
    out = np.empty(len(rows), np.int64)
    for i in prange(len(rows)):
        left, k = np.random.random() * rows[i].sum() - rows[i, 0], 0
        while left > 0 and k < rows.shape[1] - 1:
            k += 1
            left -= rows[i, k]
        out[i] = k
    return out


def by_rejection():
    while True:
        x = np.random.random()
        if 2.4 * np.random.random() < 105 * x**2 * (1 - x) ** 4:
            return x


def self_normalised(sample):
    """`sample(i, *data)` gives a value and its log weight, which must not need a shift."""
    sample = njit(sample)

    @parallel
    def estimate(n, *data):
        w1 = w2 = wf = w2f = w2ff = 0.0
        for i in prange(n):
            value, log_weight = sample(i, *data)
            w = math.exp(log_weight)
            w1 += w
            w2 += w * w
            wf += w * value
            w2f += w * w * value
            w2ff += (w * value) ** 2
        mean = wf / w1
        return mean, math.sqrt(w2ff - 2 * mean * w2f + mean * mean * w2) / w1

    return estimate


cheap, posterior = njit(cheap_density), njit(groups.log_posterior)
UNLABELLED, A, B, RATE = groups.UNLABELLED, groups.A, groups.B, groups.RATE
M11, M12, M21, M22 = markov_chain.M11, markov_chain.M12, markov_chain.M21, markov_chain.M22


def cheap_sample(i):
    x = 1.5 * np.random.standard_normal()
    return x, cheap(x) + 0.5 * (x / 1.5) ** 2


def groups_sample(i):
    a, b = np.random.gamma(A, 1 / RATE), np.random.gamma(B, 1 / RATE)
    return a, posterior((a, b)) - (A - 1) * math.log(a) - (B - 1) * math.log(b) + RATE * (a + b)


def chain_sample(i):
    a, b = np.random.beta(M11 + 1, M12 + 1), np.random.beta(M22 + 1, M21 + 1)
    return a, 0.0 if a + b <= 1 else -np.inf


@parallel
def plain(n):
    first = second = 0.0
    for _ in prange(n):
        value = math.exp(np.random.standard_normal())
        first += value
        second += value * value
    return first / n, math.sqrt(second - first * first / n) / n


weighted = self_normalised(lambda i, x, logs: (x[i], logs[i]))
WAYS = {
    name: direct(function)
    for name, function in {
        "uniform": filling(lambda: np.random.random()),
        "normal": filling(lambda: np.random.standard_normal()),
        "exponential": filling(lambda: np.random.standard_exponential()),
        "cauchy": filling(lambda: np.random.standard_cauchy()),
        "gamma": filling(lambda: np.random.standard_gamma(3.0)),
        "beta": filling(lambda: np.random.beta(3.0, 5.0)),
        "student t": filling(lambda: np.random.standard_t(5.0)),
        "lognormal": filling(lambda: np.random.lognormal()),
        "bernoulli": filling(lambda: np.random.random() < 0.3, np.int64),
        "poisson, rate 4": filling(lambda: np.random.poisson(4.0), np.int64),
        "poisson, rate 100": filling(lambda: np.random.poisson(100.0), np.int64),
        "binomial": filling(lambda: np.random.binomial(100, 0.3), np.int64),
        "categorical, rows of 10": categorical,
        "logsumexp": lambda x: shifted_sums(x)[0],
        "softmax": lambda x: normalise(x, False),
        "log_softmax": lambda x: normalise(x, True),
        "ess": lambda x: shifted_sums(x)[1],
        "mean and variance": mean_and_variance,
        "mean and variance, lean": mean_and_variance,
        "weighted moments": lambda x, logs: weighted(len(x), x, logs),
        "accept": accept,
        "rejection": filling(by_rejection),
        "plain": plain,
        "self-normalised, cheap density": self_normalised(cheap_sample),
        "poisson groups": self_normalised(groups_sample),
        "markov chain": self_normalised(chain_sample),
    }.items()
} | {"alias, 10^3 weights": alias_draws, "alias, 10^6 weights": alias_draws}

fill = filling(lambda: 0.5)
