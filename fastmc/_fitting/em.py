"""Weighted points in, a mixture of Student's t out, by stochastic EM.

`adapt`'s proposals and the guide of `smc` are both fitted here. A step draws each point's
component, gives each component the shrunken covariance of its points, and then matches the shared
degrees of freedom and the scale to the points' distances.
"""

import math

import numpy as np

from fastmc_kernels.fitting import mixture as kernels
from fastmc_kernels.fitting import shapes
from fastmc_kernels.fitting.mixture import (
    CENTRE,
    DISTANCE,
    FREEDOM,
    HEIGHT,
    LABEL,
    LOG_DENSITY,
    WEIGHT,
)
from fastmc_kernels.runtime.arrays import ROW, Floats, Ints, aligned

from .._core import checks as check
from ..distributions._elliptical import log_level
from .mixtures import Fit, Part
from .weights import effective

_NORMAL = 1e4  # degrees of freedom
_MOST_STEPS, _SMALL_GAIN, _ENOUGH_TO_CALIBRATE = 12, 2e-3, 4096


class Em:
    """`parts` are as in `fastmc_kernels.fitting.mixture`, and points are (d, n)."""

    def __init__(self, dim: int, rng: np.random.Generator) -> None:
        self._dim, self._rng = dim, rng
        self._space = aligned(2 * dim + 3, ROW)
        self._matrices = np.zeros((shapes.MATRICES, dim**2))

    def levelled(self, parts: Floats) -> Floats:
        """Fill in the heights."""
        dim = self._dim
        diagonals = parts[:, CENTRE + dim : CENTRE + dim + dim * dim : dim + 1]
        volumes = np.log(diagonals).sum(axis=1)
        parts[:, HEIGHT] = np.log(parts[:, WEIGHT]) - volumes + log_level(parts[0, FREEDOM], dim)
        return parts

    def packed(self, components: list[Part], df: float = math.inf) -> Floats:
        dim = self._dim
        parts = np.zeros((len(components), CENTRE + dim + 2 * dim * dim))
        for row, part in zip(parts, components, strict=True):
            row[: CENTRE + dim] = min(df, _NORMAL), part.weight, 0, *part.centre
            row[CENTRE + dim :] = np.ravel(part.factors())
        return self.levelled(parts)

    def components(self, parts: Floats) -> list[Part]:
        dim = self._dim
        factors = parts[:, CENTRE + dim : CENTRE + dim + dim * dim].reshape(-1, dim, dim)
        squares = np.einsum("kij,klj->kil", factors, factors)
        return list(map(Part, parts[:, WEIGHT], parts[:, CENTRE : CENTRE + dim], squares))

    def draw(self, parts: Floats, size: int) -> Floats:
        points = np.empty((self._dim, size))
        kernels.draw_all(parts, check.key_from(self._rng), self._space, points)
        return points

    def assign(self, parts: Floats, points: Floats) -> Floats:
        """The E step: rows of log densities, labels and distances."""
        found = np.empty((3, points.shape[1]))
        kernels.assign_all(parts, check.key_from(self._rng), points, self._space, found)
        return found

    def fitted(
        self, last: Floats, points: Floats, says: Floats, labels: Ints, parents: Ints, fewest: int
    ) -> tuple[Floats, Ints]:
        """The M step, without the weights. Also the labels of the groups that were kept.

        Those have `fewest` effective points, or the most. `says` weigh the points, and `parents`
        are their labels in the `last` mixture.
        """
        order, counts = np.argsort(labels.astype(np.uint8), kind="stable"), np.bincount(labels)
        worths = np.bincount(labels, says) ** 2 / (np.bincount(labels, says * says) + 1e-300)
        kept = np.flatnonzero(worths >= min(fewest, worths.max()))
        ends, counts = counts.cumsum()[kept], counts[kept]
        middles = parents[order[ends - (counts + 1) // 2]]
        spans = np.stack([ends - counts, ends, middles, worths[kept].round().astype(int)], axis=1)
        parts, rows = np.empty((len(kept), last.shape[1])), self._space[: self._dim]
        shapes.fit(points, np.sqrt(says), order, spans, last, rows, self._matrices, parts)
        parts[:, FREEDOM] = last[0, FREEDOM]
        return parts, kept

    def calibrated(self, parts: Floats, points: Floats, weights: Floats, least: float) -> Floats:
        """Match the scale, and `least` or more degrees of freedom, to the log distances."""
        from scipy.special import digamma, zeta

        dim, shares = self._dim, weights / weights.sum()
        logs = np.log(self.assign(parts, points)[DISTANCE] + 1e-300)
        mean = np.sum(shares * logs)
        usual = zeta(2, dim / 2) * (1 + 2 / math.sqrt(effective(shares)))  # a normal's, with noise
        excess = np.sum(shares * (logs - mean) ** 2) - usual
        freedom = min(max(1 + 2 / max(excess, 1e-9), least), self._most_freedom)
        expected = digamma(dim / 2) - digamma(freedom / 2) + math.log(freedom)
        scale = math.exp(min(max(mean - expected, -6), 6) / 2)
        parts[:, FREEDOM] = freedom
        parts[:, CENTRE + dim : CENTRE + dim + dim * dim] *= scale
        parts[:, CENTRE + dim + dim * dim :] /= scale
        return self.levelled(parts)

    @property
    def _most_freedom(self) -> float:
        return 10 * self._dim + 10

    def improved(self, start: Fit, points: Floats, weights: Floats) -> Fit:
        """Steps from `start` until they gain little, for weights that sum to 1."""
        parts, score = self.packed(start.parts, start.df), -math.inf
        gap = max(int(effective(weights)) // _ENOUGH_TO_CALIBRATE, 1)
        some = points[:, ::gap].copy(), weights[::gap]
        for step in range(_MOST_STEPS + 1):
            found = self.assign(parts, points)
            last, score = score, float(np.sum(found[LOG_DENSITY] * weights))
            is_done = score < last + _SMALL_GAIN * max(self._dim**2 / 100, 1)
            is_done &= step > 2 or len(parts) == 1  # drawn labels make a gain noisy
            if is_done or step == _MOST_STEPS:
                break
            labels = found[LABEL].astype(np.int64)
            says = weights / (1 + found[DISTANCE] / parts[0, FREEDOM])  # a t's far points have less
            parts, kept = self.fitted(
                parts, points, says / says.max(), labels, labels, self._dim + 2
            )
            masses = np.bincount(labels, weights)[kept]
            parts[:, WEIGHT] = masses / masses.sum()
            parts = self.calibrated(self.levelled(parts), *some, 1)
        df = parts[0, FREEDOM]
        return Fit(self.components(parts), df if df < self._most_freedom else math.inf, score)
