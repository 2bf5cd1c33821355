"""Keeping a few heavy pilot samples from deciding a fit."""

import math

from fastmc_kernels.runtime.arrays import Floats

from .._logspace.sums import ess, softmax


def effective(weights: Floats) -> float:
    relative = weights / (weights.max() or 1.0)
    return float(relative.sum() ** 2 / ((relative * relative).sum() or 1.0))


def temper(logs: Floats, wanted: float) -> tuple[Floats, bool]:
    """The highest power of the weights, up to 1, that leaves `wanted` of them effective.

    Returns them normalised, and whether the power is below 1.
    """
    logs = logs - logs.max()
    if ess(logs) >= wanted:
        return softmax(logs), False
    low, high = -700.0, 0.0  # the logarithm of the power
    for _ in range(13):
        middle = (low + high) / 2
        low, high = (middle, high) if ess(logs * math.exp(middle)) >= wanted else (low, middle)
    return softmax(logs * math.exp(low)), True
