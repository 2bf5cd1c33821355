"""The error of a quasi-Monte Carlo run, from how its independent scramblings differ."""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.statistics.summary import LOG_SCALE, MEAN, MEAN_REST, TOTAL

from .summary import Summary
from .tails import Tails


class Replicates:
    def __init__(self, sums: Floats, pooled: Summary, paired: bool) -> None:
        self.count, self._pooled = len(sums), pooled
        self._outermost = self.count * (1 + paired)
        heads, rows, units = sums[:, 0], sums[:, 1:], pooled.count // (1 + paired)
        sizes = ((units - np.arange(self.count) - 1) // self.count + 1) / units
        scales = np.where(heads[:, TOTAL] > 0, heads[:, LOG_SCALE] - pooled.log_scale, -np.inf)
        self._weights = heads[:, TOTAL] * np.exp(2 * scales) / pooled.total
        self._surplus = self._weights - sizes
        self._offsets = (rows[..., MEAN] - pooled.mean) + (rows[..., MEAN_REST] - pooled.mean_rest)

    def errors(self, standard: bool) -> tuple[Floats, Floats]:
        """What each scrambling adds to each column's error, and the bias of a ratio.

        These are the delta method's terms, with a whole scrambling in place of a sample.
        """
        shares = self._weights[:, None] * self._offsets
        biases = -self._surplus @ shares
        if standard:
            root = np.exp(self._pooled.log_mean_weight / 2)
            shares = (shares + self._surplus[:, None] * self._pooled.mean) * root * root
        return shares, biases

    def weight_error(self) -> float:
        """The standard error of the log of the mean weight."""
        return math.sqrt(self._surplus @ self._surplus * self.count / (self.count - 1))

    def tail_error(self, tails: Tails, k: float, plain_error: Floats, normalised: bool) -> Floats:
        """The standard error that the scramblings' largest values must cause, under a long tail.

        Those are skewed however large n is, so the scramblings often understate their spread.
        Each scrambling puts one point in the outermost cell, or two with mirror images. A
        generalised Pareto law gives their variance, from the spacing of the values next below them.
        Where controls or normalising cancel some of that, twice its share of the plain error
        bounds it.
        """
        n, k = self._pooled.count, min(k, 0.4)
        if not k > 0.05:
            return np.zeros_like(plain_error)
        largest = tails.sorted(n)
        rank = min(self._outermost, (largest.shape[1] - 1) // 2)
        pairs = largest[:, [-1 - 2 * rank, -1 - rank]]
        if tails.weighted:
            spacings = np.diff(np.exp(pairs - normalised * self._pooled.log_mean_weight))[:, 0]
        else:
            spacings = np.hypot(*np.diff(pairs).reshape(-1, 2).T)
        deviations = (
            spacings[: len(plain_error)] * k / ((1 - 2**-k) * (1 - k) * math.sqrt(1 - 2 * k))
        )
        bound = 2 * plain_error * (n / self._outermost) ** (k - 0.5)
        errors: Floats = np.fmin(deviations * math.sqrt(self._outermost) / n, bound)
        return errors
