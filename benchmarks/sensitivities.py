"""Trials whose Sobol indices are known exactly, with the options that each needs."""

import math

import numpy as np

WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99])


def ishigami(rng):
    x1 = rng.uniform(-math.pi, math.pi)
    x2 = rng.uniform(-math.pi, math.pi)
    x3 = rng.uniform(-math.pi, math.pi)
    return math.sin(x1) + 7 * math.sin(x2) ** 2 + 0.1 * x3**4 * math.sin(x1)


def ishigami_of_batches(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def g_function(rng):
    x = rng.random(len(WEIGHTS))
    return np.prod((abs(4 * x - 2) + WEIGHTS) / (1 + WEIGHTS))


def g_of_batches(x):
    return np.prod((abs(4 * x.T - 2) + WEIGHTS) / (1 + WEIGHTS), axis=1)


def compound_poisson(rng):
    count = rng.poisson(5)
    sizes = rng.exponential(2, count)
    return sizes.sum()


def _of_ishigami():
    alone = np.array([(1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    joint = 0.01 * math.pi**8 * 8 / 225
    return np.array([alone, alone + joint * np.array([1, 0, 1])]) / (alone.sum() + joint)


def _of_g():
    alone = 1 / 3 / (1 + WEIGHTS) ** 2
    return np.array([alone, alone * np.prod(1 + alone) / (1 + alone)]) / (np.prod(1 + alone) - 1)


def _of_compound():
    """Given the sizes, the mean is the sum of each times the chance that the count reaches it."""
    from scipy import stats

    of_sizes = np.sum(stats.poisson.sf(np.arange(99), 5) ** 2) / 10
    return np.array([[0.5, of_sizes], [1 - of_sizes, 0.5]])


KNOWN = {
    "ishigami": (ishigami, {}, _of_ishigami),
    "g_function": (g_function, {"split": "x"}, _of_g),
    "compound_poisson": (compound_poisson, {}, _of_compound),
}
"""The last of each gives a row of first-order indices and a row of total ones."""
