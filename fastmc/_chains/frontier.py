"""Watching the highest likelihoods: a population's values in, caution and attention out.

A posterior usually has a short upper tail of log likelihoods. A long one means that a few particles
have begun to find somewhere small and high, such as the neck of a funnel. It may hold most of the
mass later, so the guide must cover it early, and the steps must be short enough to explore it.
"""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

_OPENS, _CLOSES = 1.75, 0.9
"""For the tail's length over the bulk's. It is 1.41 for a normal, and less for most posteriors."""

_SHARE, _FEWEST, _MOST_RISE = 0.1, 32, 1.5


class Frontier:
    """While it `is_open`, the step in the power should be at most `longest_step`."""

    def __init__(self) -> None:
        self.is_open, self.longest_step = False, math.inf

    @np.errstate(all="ignore")
    def watch(self, values: Floats) -> None:
        some = np.sort(values[:: len(values) // 2**14 | 1])
        some = some[some > -np.inf]
        self.longest_step = math.inf
        if len(some) < 4 * _FEWEST:
            return
        middle, high, top = some[
            [len(some) // 2, len(some) * 9 // 10, -1 - max(len(some) // 1000, 3)]
        ]
        self.is_open = bool(
            top - high > (_CLOSES if self.is_open else _OPENS) * (high - middle) > 0
        )
        if self.is_open:
            self.longest_step = _MOST_RISE / (top - middle)

    def log_boosts(self, values: Floats) -> Floats:
        """They give each factor of e in rank, among the highest, the same say."""
        boosts, count = np.zeros(len(values)), int(_SHARE * len(values))
        if self.is_open:
            highest = np.flatnonzero(values > np.partition(values, -count)[-count])
            ranks = np.maximum(np.arange(len(highest), 0, -1), min(_FEWEST, count))
            boosts[highest[np.argsort(values[highest], kind="stable")]] = np.log(count / ranks)
        return boosts


def evidence_of_gain(expected: Floats, found: Floats) -> float:
    """Student's t for a rise in some independent shares, or 0 if that is under 60%.

    Chains that start in their target stay in it. If they rise, the particles had missed part of it.
    """
    is_known = ~np.isnan(expected)
    gains = (found - expected)[is_known]
    if len(gains) < 4 or gains.sum() <= 0.6 * expected[is_known].sum():
        return 0.0
    return float(gains.mean() / (gains.std() + 1e-9) * math.sqrt(len(gains) - 1))
