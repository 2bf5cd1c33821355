"""A space and a size in, a population that has been led from the prior to the posterior out.

Each step raises the power of the likelihood as far as leaves half of the particles effective.
"""

import math
from collections.abc import Callable

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._fitting.weights import power_for
from .._logspace.sums import ess
from .._statistics.bridge import Mass
from .._statistics.islands import imbalance, log_mean
from . import scout
from .population import ISLANDS, LENGTH, Population
from .space import Space

_KEPT_ESS, _MOST_STEPS, _MOST_THINNING, _USUAL_SIZE = 0.5, 2000, 32, 10_000
_AIM, _REDONE = 0.2, 0.4
"""Stickiness: what thinning aims at, and what is run again."""

_FLOOR = -20.0
"""A log likelihood that is the same everywhere, and below this, probably stands for -inf."""

Report = Callable[["Annealing", Mass], None]
"""It is given the log evidence so far."""


def thinning_for(last: int, stickiness: float, aim: float) -> int:
    """That which would bring the stickiness from what it was at the `last` one to the `aim`."""
    excess = math.log(max(1 - stickiness, 0.02)) / math.log(1 - aim)
    return min(max(round(last * excess), 1), _MOST_THINNING)


def _share_for(logs: Floats) -> float:
    """The power of these weights to take. A few of them usually settle it."""

    def wanted(some: Floats) -> float:
        return _KEPT_ESS * int(np.count_nonzero(some > -np.inf))

    if wanted(some := logs[:: len(logs) // 4096 | 1].copy()) > 256:
        share = power_for(some, wanted(some))
        if ess(logs * share) > 0.8 * wanted(logs):
            return share
    return power_for(logs, wanted(logs))


class Annealing:
    """Making one runs it. `report` is called after every pass of the chains.

    Attributes:
        first_points: Some samples of the prior.
        prior_mass: The integral of the density that the chains use for the prior.
        problem: A reason for doubt, which nothing that is done later can remove.
    """

    def __init__(
        self,
        space: Space,
        size: int,
        rng: np.random.Generator,
        report: Report,
    ) -> None:
        self._size, self._report = size, report
        length = LENGTH * math.sqrt(max(size / _USUAL_SIZE, 1))  # more chains, and longer ones
        self.population = population = Population(space, size, rng, length)
        if population.values.max() == -np.inf:
            raise ValueError(
                f"log_likelihood is -inf at all {size} samples of prior, so the likelihood "
                "seems to be zero everywhere. Check it, or use a prior that is nearer its support"
            )
        self.first_points = population.points[: scout.MOST_POINTS].copy()
        self.prior_mass = population.prior_mass()
        self.power, self.thinning = 0.0, 1
        least, most = population.values.min(), population.values.max()
        self._step()
        uneven = imbalance(population.log_masses)  # if few began in the likelihood's support
        self.problem, steps = uneven and f"{uneven} Raise size.", 1
        if least == most < _FLOOR:
            self.problem = (
                f"log_likelihood is {most:g} at all {size} samples of prior. If that stands for "
                "-inf, none was in its support. Raise size, or use a prior that is nearer to it."
            )
        while self.power < 1:
            self._step(is_last := (steps := steps + 1) == _MOST_STEPS)
            if is_last:
                self.problem = (
                    f"{steps} steps did not reach the posterior. Check that it is integrable."
                )

    @property
    def evidence(self) -> Mass:
        return Mass(*log_mean(self.population.log_masses))

    def _step(self, is_last: bool = False) -> None:
        population, left = self.population, 1 - self.power
        with np.errstate(over="ignore"):
            gaps = (population.values - (top := population.values.max())) * left
        share = 1.0 if is_last else _share_for(gaps)
        self.power = self.power + share * left if share < 1 else 1.0
        population.log_masses += top * share * left
        self._mix(gaps * share)

    def _mix(self, logs: Floats) -> None:
        """Weigh the particles, and move them until they mix or the thinning is at its most."""
        population, aim = self.population, max(_AIM, 2 * ISLANDS / self._size)
        while True:
            population.advance(logs, self.power, -math.inf, self._size, thinning := self.thinning)
            self._report(self, self.evidence)
            self.thinning = thinning_for(thinning, population.stickiness, aim)
            if population.stickiness < _REDONE or thinning == _MOST_THINNING:
                return
            logs = np.zeros(self._size)
