"""Samples of the prior and a population in, components for the modes that it has lost out.

A narrow mode has little mass while the likelihood's power is low, so it can lose all its particles.
It is looked for as `adapt` does, from samples that a valley separates from every known mode.
"""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._fitting.aim import Landscape
from .._fitting.mixtures import Fit, Part
from .._fitting.modes import is_within, with_other_modes
from .._fitting.search import Found, Search
from .._statistics.islands import log_mean
from ..distributions._base import Distribution
from .population import Population
from .space import Space

MOST_POINTS = 8192
_LEAST_MASS, _ROUNDS = 1e-3, 20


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


def missed_modes(population: Population, points: Floats, rng: np.random.Generator) -> list[Part]:
    """Those that hold much less of a finished population than their mass says that they should.

    A minor component of the guide does not count as known, as it may stand for a few stray chains.
    """
    space, parts = population.space, population.guides[0].components()
    known = [part for part in parts if part.weight > 0.45 * np.mean([x.weight for x in parts])]
    log_mass, posterior = log_mean(population.log_masses)[0], _Posterior(space)
    log_mass += 0 if space.lack else space.dim * math.log(2 * math.pi) / 2
    search = Search(posterior, max(8 * space.dim * (space.dim + 3), 512), rng)
    start = Found(Fit(known, math.inf), log_mass, 1)
    found = with_other_modes(start, posterior, search, points, _ROUNDS).fit.parts[len(known) :]
    population.evaluations += posterior.evaluations
    particles = population.points[:: len(population.values) // MOST_POINTS | 1].T
    return [
        part
        for part in found
        if part.weight > _LEAST_MASS and is_within(part, particles).mean() < 0.6 * part.weight
    ]
