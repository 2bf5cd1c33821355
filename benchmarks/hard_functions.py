"""Functions whose tracing would take any time or memory, if it had no budget."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy import special, stats

COLUMN = pd.Series(np.arange(5.0))


def reflected(x):
    return math.sin(x) + reflected(-x) if x > 0 else math.exp(x)


def forking(x, depth=0):
    return x if depth == 24 else forking(x + 1, depth + 1) + forking(x * 0.5, depth + 1)


def unrollable(step):
    """A loop that must be written out, as it keeps each value."""

    def f(x):
        history = [x]
        while len(history) < 10**6:
            history.append(step(history[-1], len(history)))
        return history[-1]

    return f


def writes_in_branches(x):
    cells = np.zeros(200_000)
    for k in range(7):
        for j in range(7):
            if x > k + j / 7:
                cells[1000 * k + j] = x
    return cells.sum()


def pulling(x):
    for a, b in itertools.product(range(3000), repeat=2):
        x = x + 1 if a + b < 0 else x
    return x


WORDS = [f"word {k}" for k in range(2000)]
HARD = {
    "reflection": reflected,
    "recursion": forking,
    "arithmetic": unrollable(lambda x, k: x * 0.5 + k),
    "branches": unrollable(lambda x, k: x - 1 if x > k else x + 2),
    "small arrays": unrollable(lambda x, k: np.sum(np.array([x, k]) ** 2)),
    "long arrays": unrollable(lambda x, k: np.sum(np.full(10**6, k / 2) * x)),
    "long lists": unrollable(lambda x, k: x + len([0] * 10**6)),
    "known arrays": unrollable(lambda x, k: x + np.linspace(0, k, 5).mean()),
    "known pandas": unrollable(lambda x, k: x + COLUMN.rolling(2).mean().sum()),
    "densities": unrollable(lambda x, k: stats.gamma.logpdf(x, k)),
    "special": unrollable(lambda x, k: special.logsumexp([x, k, 1.0])),
    "columns": unrollable(lambda x, k: (COLUMN * x).std()),
    "sorting": lambda x: np.sort(np.sin(x * np.arange(1000)))[7],
    "inverse": lambda x: np.linalg.inv(np.sin(x * np.arange(1600)).reshape(40, 40)).sum(),
    "choices": unrollable(lambda x, k: x + len(WORDS[int(x * k) % 2000].upper())),
    "sets": unrollable(lambda x, k: len(sorted({int(x * j) for j in range(k % 12)}))),
    "writes": writes_in_branches,
    "iterator": pulling,
    "rare range": lambda x: sum(range(10**10)) if x > 9 else x,
    "rare array": lambda x: np.ones((10**5, 10**4)).sum() if x > 9 else x,
}
