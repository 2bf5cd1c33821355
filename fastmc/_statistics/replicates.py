"""How the independent scramblings of a quasi-Monte Carlo run differ from their pooled result."""

import math

import numpy as np

from fastmc_kernels.arrays import Floats
from fastmc_kernels.sums.summary import LOG_SCALE, MEAN, MEAN_REST, TOTAL

from .summary import Summary


class Replicates:
    def __init__(self, sums: Floats, pooled: Summary, paired: bool) -> None:
        self.count, self._pooled = len(sums), pooled
        heads, rows, units = sums[:, 0], sums[:, 1:], pooled.count // (1 + paired)
        self._sizes = (units - np.arange(self.count) - 1) // self.count + 1
        self._sizes = self._sizes / units
        scales = np.where(heads[:, TOTAL] > 0, heads[:, LOG_SCALE] - pooled.log_scale, -np.inf)
        self._weights = heads[:, TOTAL] * np.exp(2 * scales) / pooled.total
        self._offsets = (rows[..., MEAN] - pooled.mean) + (rows[..., MEAN_REST] - pooled.mean_rest)

    def errors(self, standard: bool) -> tuple[Floats, Floats]:
        """What each scrambling adds to each column's error, and the bias of a ratio.

        These are the delta method's terms, with a whole scrambling in place of a sample.
        """
        shares = self._weights[:, None] * self._offsets
        biases = -(self._weights - self._sizes) @ shares
        if standard:
            root = np.exp(self._pooled.log_mean_weight / 2)
            shares += (self._weights - self._sizes)[:, None] * self._pooled.mean
            shares = shares * root * root
        return shares, biases

    def weight_error(self) -> float:
        """The standard error of the log of the mean weight."""
        squares = np.sum((self._weights - self._sizes) ** 2)
        return math.sqrt(squares * self.count / (self.count - 1))
