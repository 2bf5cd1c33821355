"""A cloud of resampled points in, a mixture of Student's t that chains can follow out.

Each fit starts from the last, by stochastic EM. Other groupings of the points may challenge it, and
the one that best predicts a second set of points wins.
"""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.chains import guide as kernels
from fastmc_kernels.chains import shapes
from fastmc_kernels.chains.guide import (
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
from .._fitting.mixtures import Part
from ..distributions._elliptical import log_level
from . import groupings

_MOST_PARTS, _MOST_WORK, _FEWEST_POINTS = 32, 50_000, 10
_NORMAL = 1e4  # degrees of freedom
_EVENNESS = 0.2
"""This share of the weight is spread evenly, so that minor modes are proposed often enough."""

_LONGEST_REST, _PATCHES, _ATLAS_SHARE = 4, 2, 0.3


class Cloud(NamedTuple):
    """(d, n) points, the target's log density at them, and weights that make them its sample."""

    points: Floats
    log_densities: Floats
    weights: Floats

    def thinned(self, size: int) -> "Cloud":
        step = max(len(self.weights) // size, 1)
        return Cloud(*(x[..., ::step].copy() for x in self))


def surprises(log_ratios: Floats) -> Floats:
    """How far each log of target / guide exceeds those that are usual, if it does."""
    some = np.sort(log_ratios[:: len(log_ratios) // 1024 | 1])
    middle, high = some[len(some) // 2], some[len(some) * 3 // 4]
    return np.maximum(log_ratios - (middle + max(4 * (high - middle), 1.5)), 0)  # type: ignore[no-any-return]


class _Trial(NamedTuple):
    parts: Floats
    log_densities: Floats  # of the points that were held out
    price: float  # in log density, for the time that its components take

    def lead_over(self, other: "_Trial") -> float:
        """No one point has a large say."""
        gains = np.clip(self.log_densities - other.log_densities, -20, 20)
        return float(gains.mean()) - self.price + other.price


class Guide:
    """`parts` is as in `fastmc_kernels.chains.guide`. At first it is a normal with these scales."""

    def __init__(self, centre: Floats, scales: Floats, rng: np.random.Generator) -> None:
        self._dim, self._rng = len(centre), rng
        self._space = aligned(2 * self._dim + 3, ROW)
        self._matrices = np.zeros((shapes.MATRICES, self._dim**2))
        self._rest = self._patience = 0
        self._atlas = np.empty((0, 0))
        self.parts = self._packed([Part(1.0, centre, np.diag(scales**2))])

    def _levelled(self, parts: Floats) -> Floats:
        """Fill in the heights."""
        dim = self._dim
        diagonals = parts[:, CENTRE + dim : CENTRE + dim + dim * dim : dim + 1]
        volumes = np.log(diagonals).sum(axis=1)
        parts[:, HEIGHT] = np.log(parts[:, WEIGHT]) - volumes + log_level(parts[0, FREEDOM], dim)
        return parts

    def components(self) -> list[Part]:
        """Those that were fitted, and not those of the atlas."""
        dim, own = self._dim, self.parts[: len(self.parts) - len(self._atlas)]
        factors = own[:, CENTRE + dim : CENTRE + dim + dim * dim].reshape(-1, dim, dim)
        shapes = np.einsum("kij,klj->kil", factors, factors)
        return list(map(Part, own[:, WEIGHT], own[:, CENTRE : CENTRE + dim], shapes))

    def remember(self, components: list[Part]) -> None:
        """Add them to every later fit."""
        self._atlas = self._packed(components)

    def _packed(self, components: list[Part]) -> Floats:
        dim = self._dim
        parts = np.zeros((len(components), CENTRE + dim + 2 * dim * dim))
        for row, part in zip(parts, components, strict=True):
            row[: CENTRE + dim] = _NORMAL, part.weight, 0, *part.centre
            row[CENTRE + dim :] = np.ravel(part.factors())
        return self._levelled(parts)

    def _assign(self, parts: Floats, points: Floats) -> Floats:
        found = np.empty((3, points.shape[1]))
        kernels.assign_all(parts, check.key_from(self._rng), points, self._space, found)
        return found

    def log_density(self, points: Floats) -> Floats:
        return self._assign(self.parts, points)[LOG_DENSITY]  # type: ignore[no-any-return]

    def draw(self, size: int) -> tuple[Floats, Floats]:
        """(d, size) points, and the log density at them."""
        points = np.empty((self._dim, size))
        kernels.draw_all(self.parts, check.key_from(self._rng), self._space, points)
        return points, self.log_density(points)

    def _labels(self, parts: Floats, points: Floats) -> Ints:
        if len(parts) == 1:
            return np.zeros(points.shape[1], np.int64)
        return np.array(self._assign(parts, points)[LABEL], np.int64)

    def _fitted(self, cloud: Cloud, labels: Ints, parents: Ints) -> Floats:
        """`parents` are the points' labels under the last guide. Tiny groups are dropped."""
        order, counts = np.argsort(labels.astype(np.uint8), kind="stable"), np.bincount(labels)
        is_kept = counts >= min(_FEWEST_POINTS, counts.max())
        ends, counts = counts.cumsum()[is_kept], counts[is_kept]
        spans = np.stack([ends - counts, ends, parents[order[ends - (counts + 1) // 2]]], axis=1)
        parts, rows = np.empty((len(counts), self.parts.shape[1])), self._space[: self._dim]
        shapes.fit(cloud.points, order, spans, self.parts, rows, self._matrices, parts)
        masses = np.bincount(labels, cloud.weights)[is_kept]
        parts[:, FREEDOM] = self.parts[0, FREEDOM]
        parts[:, WEIGHT] = (1 - _EVENNESS) * masses / masses.sum() + _EVENNESS / len(masses)
        return self._levelled(parts)

    def _calibrated(self, parts: Floats, held_out: Cloud) -> Floats:
        """Match the degrees of freedom and the scale to the mean and variance of log distances."""
        from scipy.special import digamma, zeta

        dim, weights = self._dim, held_out.weights / held_out.weights.sum()
        logs = np.log(self._assign(parts, held_out.points)[DISTANCE] + 1e-300)
        mean = np.sum(weights * logs)
        usual = zeta(2, dim / 2) * (1 + 2 / math.sqrt(len(logs)))  # for a normal, with some noise
        excess = np.sum(weights * (logs - mean) ** 2) - usual
        freedom = min(max(1 + 2 / max(excess, 1e-9), 2), 10 * dim + 10)
        expected = digamma(dim / 2) - digamma(freedom / 2) + math.log(freedom)
        scale = math.exp(min(max(mean - expected, -6), 6) / 2)
        parts[:, FREEDOM] = freedom
        parts[:, CENTRE + dim : CENTRE + dim + dim * dim] *= scale
        parts[:, CENTRE + dim + dim * dim :] /= scale
        return self._levelled(parts)

    def _tried(self, parts: Floats, held_out: Cloud) -> _Trial:
        price = 0.25 * math.log1p(len(parts) * (self._dim**2 + 60) / (40 * self._dim + 400))
        return _Trial(parts, self._assign(parts, held_out.points)[LOG_DENSITY], price)

    def _improved(self, cloud: Cloud, held_out: Cloud, labels: Ints, parents: Ints) -> Floats:
        parts = self._fitted(cloud, labels, parents)
        if len(parts) > 1:
            parts = self._fitted(cloud, self._labels(parts, cloud.points), parents)
        return self._calibrated(parts, held_out)

    def _challenged(self, parts: Floats, cloud: Cloud, held_out: Cloud, parents: Ints) -> Floats:
        best, most = self._tried(parts, held_out), self._most_parts(cloud)

        def consider(labels: Ints) -> bool:
            nonlocal best
            if np.count_nonzero(np.bincount(labels)) > most:
                return False
            trial = self._tried(self._improved(cloud, held_out, labels, parents), held_out)
            if is_better := trial.lead_over(best) > 0:
                best = trial
            return is_better

        for labels in groupings.fresh(cloud.points, most):
            consider(labels)
        for _ in range(most.bit_length()):
            found = self._assign(best.parts, cloud.points)
            ways = groupings.splits(
                cloud.points, found[LABEL].astype(np.int64), cloud.log_densities
            )
            if not sum(map(consider, ways)):
                break
        return best.parts

    def _most_parts(self, cloud: Cloud) -> int:
        dim, size = cloud.points.shape
        return max(min(_MOST_PARTS, max(_MOST_WORK // dim**2, 2), size // (8 * dim + 24)), 1)

    def _patched(self, parts: Floats, cloud: Cloud, held_out: Cloud, parents: Ints) -> Floats:
        """With a component for the points that it neglects, where chains would stick.

        They may be the first of a mode, or of the neck of a funnel, so no other points need agree.
        """
        for _ in range(_PATCHES):
            found = self._assign(parts, cloud.points)
            is_neglected = surprises(cloud.log_densities - found[LOG_DENSITY]) > 2
            if (
                is_neglected.sum() < _FEWEST_POINTS
                or len(parts) >= self._most_parts(cloud) + _PATCHES
            ):
                break
            labels = np.where(is_neglected, len(parts), found[LABEL].astype(np.int64))
            parts = self._calibrated(self._fitted(cloud, labels, parents), held_out)
        return parts

    def surround(self, cloud: Cloud) -> None:
        """For a target that is cut off at a level: one component, with heavy tails.

        A close fit would be too narrow across the level, and the chains would not climb.
        """
        together = np.zeros(len(cloud.weights), np.int64)
        self.parts = self._fitted(cloud, together, together)
        self.parts[:, FREEDOM] = 3

    def follow(self, cloud: Cloud, held_out: Cloud, is_poor: bool) -> None:
        """If the last guide `is_poor` it is challenged, but less often while that is in vain."""
        labels = parents = self._labels(self.parts, cloud.points)
        if len(self.parts) > (most := self._most_parts(cloud)):
            largest = np.argsort(-np.bincount(parents), kind="stable")[:most]
            labels = self._labels(self.parts[largest], cloud.points)
        parts = self._improved(cloud, held_out, labels, parents)
        self._rest -= 1
        if is_poor and self._rest < 0:
            before, parts = len(parts), self._challenged(parts, cloud, held_out, parents)
            in_vain = len(parts) == before
            self._rest = self._patience = min(self._patience + 1, _LONGEST_REST) * in_vain
        self.parts = self._patched(parts, cloud, held_out, parents)
        if len(self._atlas):
            self.parts = joined = np.vstack([self.parts, self._atlas])
            joined[:, FREEDOM] = joined[0, FREEDOM]
            joined[: -len(self._atlas), WEIGHT] *= 1 - _ATLAS_SHARE
            joined[-len(self._atlas) :, WEIGHT] = _ATLAS_SHARE / len(self._atlas)
            self._levelled(joined)
