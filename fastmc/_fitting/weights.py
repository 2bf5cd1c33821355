"""How far the next step may go, so that a few heavy samples do not decide it."""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._logspace.sums import ess, softmax


def effective(weights: Floats) -> float:
    relative = weights / (weights.max() or 1.0)
    return float(relative.sum() ** 2 / ((relative * relative).sum() or 1.0))


def power_for(logs: Floats, wanted: float) -> float:
    """The highest power of the weights, up to 1, that leaves `wanted` of them effective."""
    if ess(logs) >= wanted:
        return 1.0
    low, high = -700.0, 0.0  # the logarithm of the power
    for _ in range(13):
        middle = (low + high) / 2
        low, high = (middle, high) if ess(logs * math.exp(middle)) >= wanted else (low, middle)
    return math.exp(low)


def temper(logs: Floats, wanted: float) -> tuple[Floats, bool]:
    """The weights to that power, normalised, and whether it is below 1."""
    logs = logs - logs.max()
    power = power_for(logs, wanted)
    return softmax(logs * power), power < 1


def next_level(scores: Floats, share: float, threshold: float) -> float:
    """What about that `share` of the scores exceed, and some do. It is at most the threshold."""
    rank = int(len(scores) * (1 - share))
    level = min(float(np.partition(scores, rank)[rank]), threshold)
    return level if scores.max() > level else math.nextafter(level, -math.inf)
