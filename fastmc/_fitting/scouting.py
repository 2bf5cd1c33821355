"""A score and a threshold in; the nearest points of the event's regions, as far as found, out.

Fitting a proposal to samples can lose a whole region, and no later sample need show that. So from
each of some high samples, this follows the score's slope along a ray from the origin, to where it
passes the threshold. That is the *design point* of the first-order reliability method. Points are
rows, in the space of standard normals.
"""

from collections.abc import Callable

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

Score = Callable[[Floats], Floats]
_STEPS, _HALVINGS, _ALIKE = (0.05, 0.7), 8, 0.95


def _units(vectors: Floats) -> Floats:
    scaled = vectors / np.abs(vectors).max(axis=1, keepdims=True, initial=0)
    return scaled / np.linalg.norm(scaled, axis=1, keepdims=True)  # type: ignore[no-any-return]


def _slopes(score: Score, points: Floats) -> Floats:
    """Return the unit vectors up the slope at some points. They are NaN where it is flat.

    A score of whole numbers is flat close by, so a longer step is tried too.
    """
    slopes, dim = np.zeros(points.shape), points.shape[1]
    for step in _STEPS:
        if (is_flat := ~slopes.any(axis=1)).any():
            around = points[is_flat, None] + step * np.eye(dim + 1, dim, -1)
            values = score(around.reshape(-1, dim)).reshape(-1, dim + 1)
            slopes[is_flat] = values[:, 1:] - values[:, :1]
    return _units(slopes)


def _crossings(score: Score, threshold: float, rays: Floats) -> Floats:
    """Return where the rays from the origin to some points enter the event, or NaN."""
    is_inside = np.asarray(np.isfinite(rays).all(axis=1))
    if is_inside.any():
        is_inside[is_inside] = score(rays[is_inside]) > threshold
    found, shares = np.full(rays.shape, np.nan), np.ones((is_inside.sum(), 1))
    for step in 2.0 ** -np.arange(1, _HALVINGS + 1) if len(shares) else ():
        shares -= step * (score(rays[is_inside] * (shares - step)) > threshold)[:, None]
    found[is_inside] = rays[is_inside] * shares
    return found


class Scouts:
    """These look for design points within some distance of the origin, from batches of starts.

    Attributes:
        points: The design points that have been found.
        visits: For each of those, how many starts led to it.
    """

    def __init__(self, score: Score, threshold: float, dim: int, furthest: float) -> None:
        self._score, self._threshold, self._furthest = score, threshold, furthest
        self.points, self.visits = np.empty((0, dim)), np.empty(0)
        self.most_a_start = 2 * (
            len(_STEPS) * (dim + 1) + 1 + _HALVINGS
        )  # evaluations of the score

    def _new_among(self, rays: Floats, visits: Floats) -> tuple[Floats, Floats]:
        """Count the visits along known rays. Return the other rays once each, with theirs."""
        is_real, known = np.isfinite(rays).all(axis=1), len(self.points)
        every = np.vstack([self.points, rays[is_real]])
        firsts = (_units(every) @ _units(every).T > _ALIKE).argmax(axis=1) if len(every) else []
        totals = np.bincount(firsts, np.r_[self.visits, visits[is_real]], len(every))
        self.visits, later = np.split(totals.astype(float), [known])
        return every[known:][later > 0], later[later > 0]

    @np.errstate(all="ignore")
    def start_from(self, points: Floats) -> None:
        """The slope is taken again at the first crossing, in case the region is curved."""
        visits = np.ones(len(points))
        for _ in range(2):
            if len(points):
                rays, visits = self._new_among(_slopes(self._score, points), visits)
                points = _crossings(self._score, self._threshold, self._furthest * rays)
                points, visits = self._new_among(points, visits)
        self.points, self.visits = np.vstack([self.points, points]), np.r_[self.visits, visits]
