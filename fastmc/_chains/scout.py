"""Samples of the prior and a population in, components for the modes that it has lost out.

A narrow mode has little mass while the likelihood's power is low, so it can lose all its particles.
It is looked for as `adapt` does, from samples that a valley separates from every known mode.
"""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._fitting.mixtures import Fit, Part
from .._fitting.modes import is_within, with_other_modes
from .._fitting.search import Found, Search
from .population import Population
from .space import Posterior

MOST_POINTS = 8192
_LEAST_MASS, _ROUNDS = 1e-3, 20


def missed_modes(population: Population, points: Floats, log_mass: float) -> list[Part]:
    """Those that hold much less of a finished population than their mass says that they should.

    A minor component of the guide does not count as known, as it may stand for a few stray chains.
    """
    space, parts = population.space, population.guides[0].components()
    known = [part for part in parts if part.weight > 0.45 * np.mean([x.weight for x in parts])]
    posterior = Posterior(space, population.points)
    search = Search(posterior, max(8 * space.dim * (space.dim + 3), 512), population.rng)
    start = Found(Fit(known, math.inf), log_mass, 1)
    found = with_other_modes(start, posterior, search, points, _ROUNDS).fit.parts[len(known) :]
    population.evaluations += posterior.evaluations
    particles = population.points[:: len(population.values) // MOST_POINTS | 1].T
    return [
        part
        for part in found
        if part.weight > _LEAST_MASS and is_within(part, particles).mean() < 0.6 * part.weight
    ]
