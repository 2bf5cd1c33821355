"""A space and a size in, a population that has been led from the prior to the posterior out.

Particles can lag behind their target, when its mass moves to somewhere that none has been. All the
islands then agree on a wrong answer. So on any sign of that, the chains go on in the posterior
until they find nothing higher, and the run is repeated with a guide that knows what they found. The
same follows if a search finds a mode that was lost.
"""

import math
from collections.abc import Callable

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._fitting.weights import power_for
from .._logspace.sums import ess
from .._statistics.islands import imbalance
from . import scout
from .population import FEWEST, ISLANDS, Population
from .space import Space

_KEPT_ESS, _MOST_STEPS, _MOST_THINNING = 0.5, 2000, 32
_AIM, _REDONE, _STUCK = 0.2, 0.4, 0.6
"""Stickiness: what thinning aims at, what is run again, and what is flagged in the end."""

_SUSPECT, _CERTAIN = 3.0, 5.0  # for `Population.gain`
_RUNS, _MOST_PASSES, _PATIENCE = 4, 60, 4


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
    """`report` is called after every pass of the chains."""

    def __init__(
        self,
        space: Space,
        size: int,
        rng: np.random.Generator,
        report: Callable[["Annealing"], None],
    ) -> None:
        self._size, self._report = size, report
        self.population = Population(space, size, rng)
        points = self.population.points[: scout.MOST_POINTS].copy()
        for run in range(_RUNS):
            self._anneal()
            old, is_suspect = self.population, self._gain > _SUSPECT or self._had_frontier
            has_risen = (is_suspect and self._finds_more()) or self._gain > _CERTAIN
            modes = [] if self._stuck_at else scout.missed_modes(old, points, rng)
            self._has_lagged = has_risen or bool(modes) or (is_suspect and not run)
            if not self._has_lagged or self._stuck_at or run == _RUNS - 1:
                break
            self.population = Population(space, size, rng)
            self.population.evaluations += old.evaluations
            # At a lower power a mode is wider.
            widened = [part._replace(shape=part.shape * k) for part in modes for k in (1, 2, 4)]
            for guide, before in zip(self.population.guides, old.guides, strict=True):
                guide.remember(widened + before.components())

    def _anneal(self) -> None:
        population = self.population
        if population.values.max() == -np.inf:
            raise ValueError(
                f"log_likelihood is -inf at all {self._size} samples of prior, so the likelihood "
                "seems to be zero everywhere. Check it, or use a prior that is nearer its support"
            )
        self.power, self._thinning, self._steps, self._gain = 0.0, 1, 0, 0.0
        self._had_frontier, self._stuck_at = False, list[float]()
        while (left := 1 - self.power) > 0:
            values, frontier = population.values, population.frontier
            with np.errstate(over="ignore"):
                gaps = (values - (top := values.max())) * left
            frontier.watch(values)
            share = _share_for(gaps)
            self._steps += 1
            share = min(share, frontier.longest_step / left) if self._steps < _MOST_STEPS else 1.0
            self._had_frontier |= frontier.is_open
            self.power = self.power + share * left if share < 1 else 1.0
            population.log_masses += top * share * left
            self._mix(gaps * share)

    def _pass(self, logs: Floats, thinning: int) -> None:
        self.population.advance(logs, self.power, -math.inf, self._size, thinning)
        self._report(self)

    def _mix(self, logs: Floats) -> None:
        """Weigh the particles, and move them until they mix or the thinning is at its most."""
        population, aim = self.population, max(_AIM, 2 * ISLANDS / self._size)
        while True:
            self._pass(logs, thinning := self._thinning)
            self._gain = max(self._gain, population.gain)
            excess = math.log(max(1 - population.stickiness, 0.02)) / math.log(1 - aim)
            self._thinning = min(max(round(thinning * excess), 1), _MOST_THINNING)
            if population.stickiness < _REDONE or thinning == _MOST_THINNING:
                break
            logs = np.zeros(self._size)
        if population.stickiness > _STUCK:
            self._stuck_at.append(self.power)

    def _finds_more(self) -> bool:
        """Move on until the highest values stop rising. Returns whether they had far to go."""
        population, count = self.population, max(self._size // 400, min(64, self._size // 16))
        population.frontier.is_open = True
        levels = list[float]()

        def growth(since: int) -> float:
            return np.count_nonzero(population.values > levels[since]) / count

        while len(levels) < _MOST_PASSES and (len(levels) < _PATIENCE or growth(-_PATIENCE) > 1.3):
            levels.append(np.partition(population.values, -count)[-count])
            self._pass(np.zeros(self._size), max(self._thinning, 2))
        return growth(0) > 1.5 + 12 / math.sqrt(count)

    def problem(self) -> str | None:
        """A reason to doubt the result."""
        population = self.population
        advice = "Raise size, or use variables in which the posterior is nearer normal."
        if self._steps >= _MOST_STEPS:
            return f"{_MOST_STEPS} steps did not reach the posterior. Check that it is integrable."
        if population.space.is_unresolved(population.points[:: self._size // FEWEST]):
            return "The posterior lies further out in the prior's tail than floats can resolve."
        if self._stuck_at:
            return f"The chains did not mix, from a power of {self._stuck_at[0]:.2g}. {advice}"
        if self._has_lagged:
            return f"The chains kept finding mass that the particles had missed. {advice}"
        uneven = imbalance(population.log_masses)
        return uneven and f"{uneven} Raise size."
