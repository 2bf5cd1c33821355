"""Samples of the prior and a guide in, components for the modes that the guide lacks out.

A narrow mode has little mass while the likelihood's power is low, so it can lose all its particles.
It is looked for as `adapt` does, from samples that a valley separates from every known mode.
"""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._fitting.aim import Landscape
from .._fitting.mixtures import Fit, Part
from .._fitting.modes import with_other_modes
from .._fitting.search import Found, Search
from ..distributions._base import Distribution
from .space import Space

MOST_POINTS = 8192
_LEAST_MASS, _ROUNDS = 1e-4, 20


class _Posterior(Landscape):
    """The search strays far beyond the prior, where a model's NaN is taken to be no mass."""

    def __init__(self, space: Space) -> None:
        self._space, self.dim, self.evaluations = space, space.dim, 0
        self.low, self.high = np.full(space.dim, -np.inf), np.full(space.dim, np.inf)

    @np.errstate(all="ignore")
    def log_target(self, x: Floats) -> Floats:
        heights, space = np.full(len(x), -np.inf), self._space
        if space.lack:
            is_near = space.law.logpdf(x.reshape(-1, *space.law._event)) > -np.inf
        else:
            is_near = (x * x < 3 * space.leashes).all(axis=1)
        if is_near.any():
            heights[is_near] = space.unchecked(x[is_near]).sum(axis=1)
        self.evaluations += int(is_near.sum())
        return np.where(heights < np.inf, heights, -np.inf)

    def log_weights(self, x: Floats, proposal: Distribution) -> Floats:
        return self.log_target(x) - proposal.logpdf(x)  # type: ignore[no-any-return]


def missed_modes(
    space: Space, points: Floats, known: list[Part], log_evidence: float, rng: np.random.Generator
) -> tuple[list[Part], int]:
    """Also the evaluations that it took."""
    posterior, dim = _Posterior(space), space.dim
    log_mass = log_evidence + (0 if space.lack else dim * math.log(2 * math.pi) / 2)
    search = Search(posterior, max(8 * dim * (dim + 3), 512), rng)
    found = with_other_modes(
        Found(Fit(known, math.inf), log_mass, 1), posterior, search, points, _ROUNDS
    )
    others = found.fit.parts[len(known) :]
    return [part for part in others if part.weight > _LEAST_MASS], posterior.evaluations
