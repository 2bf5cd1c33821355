"""A cloud of resampled points in, a mixture of Student's t that chains can follow out.

Each fit is a step of EM from the last. Other groupings of the points may challenge it, and
the one that best predicts a second set of points wins.
"""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.fitting.mixture import FREEDOM, LABEL, LOG_DENSITY, WEIGHT
from fastmc_kernels.runtime.arrays import Floats, Ints

from .._fitting.em import Em
from .._fitting.mixtures import Part
from . import groupings

_MOST_PARTS, _MOST_WORK, _FEWEST_POINTS = 32, 50_000, 10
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
    """`parts` is its mixture, as `Em` has them. At first it is a normal with these scales."""

    def __init__(self, centre: Floats, scales: Floats, rng: np.random.Generator) -> None:
        self._dim, self._em = len(centre), Em(len(centre), rng)
        self._rest = self._patience = 0
        self._atlas = np.empty((0, 0))
        self.parts = self._em.packed([Part(1.0, centre, np.diag(scales**2))])

    def components(self) -> list[Part]:
        """Those that were fitted, and not those of the atlas."""
        return self._em.components(self.parts[: len(self.parts) - len(self._atlas)])

    def remember(self, components: list[Part]) -> None:
        """Add them to every later fit."""
        self._atlas = self._em.packed(components)

    def log_density(self, points: Floats) -> Floats:
        return self._em.assign(self.parts, points)[LOG_DENSITY]  # type: ignore[no-any-return]

    def draw(self, size: int) -> tuple[Floats, Floats]:
        """(d, size) points, and the log density at them."""
        points = self._em.draw(self.parts, size)
        return points, self.log_density(points)

    def _labels(self, parts: Floats, points: Floats) -> Ints:
        if len(parts) == 1:
            return np.zeros(points.shape[1], np.int64)
        return np.array(self._em.assign(parts, points)[LABEL], np.int64)

    def _fitted(self, cloud: Cloud, labels: Ints, parents: Ints) -> Floats:
        """`parents` are the points' labels under the last guide. Tiny groups are dropped."""
        says = np.ones(len(labels))  # so the points with boosts shape their components too
        parts, kept = self._em.fitted(
            self.parts, cloud.points, says, labels, parents, _FEWEST_POINTS
        )
        masses = np.bincount(labels, cloud.weights)[kept]
        parts[:, WEIGHT] = (1 - _EVENNESS) * masses / masses.sum() + _EVENNESS / len(masses)
        return self._em.levelled(parts)

    def _calibrated(self, parts: Floats, held_out: Cloud) -> Floats:
        return self._em.calibrated(parts, held_out.points, held_out.weights, 2)

    def _tried(self, parts: Floats, held_out: Cloud) -> _Trial:
        price = 0.25 * math.log1p(len(parts) * (self._dim**2 + 60) / (40 * self._dim + 400))
        return _Trial(parts, self._em.assign(parts, held_out.points)[LOG_DENSITY], price)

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
            found = self._em.assign(best.parts, cloud.points)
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
            found = self._em.assign(parts, cloud.points)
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
            self._em.levelled(joined)
