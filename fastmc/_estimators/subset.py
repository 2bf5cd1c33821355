"""Subset simulation (Au and Beck, 2001): a score and a threshold in, the chance of passing it out.

That is the product of the chances of passing rising levels, each given the last. The particles of
`smc` are moved within each level. A small pilot run counts the levels, to share out the budget.
"""

import math
import time
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._chains.population import FEWEST, ISLANDS, Population
from .._chains.space import Space
from .._fitting.weights import next_level
from .._statistics.estimate import Estimate
from .._statistics.islands import imbalance, log_mean

_SHARE, _LAST_SHARE = 0.2, 0.1
_MOST_NUMBERS, _STUCK = 2**24, 0.9


def cost_of(log_mass: float) -> float:
    """About the relative variance of one evaluation, for an event of that log probability."""
    return 8 * log_mass**2


def _inside(scores: Floats, level: float) -> Floats:
    return np.where(scores > level, 0.0, -np.inf)


class ProductEstimate(Estimate):
    """A product of many shares is nearer normal on the scale of its logarithm."""

    @np.errstate(over="ignore")
    def _ends(self, width: Any) -> tuple[Any, Any]:
        factor = float(np.exp(width * self.stderr / (self.value or 1)))
        return self.value / factor, min(self.value * factor, 1.0)


class Subsets:
    """Making one runs it, with at most `n` evaluations."""

    def __init__(self, space: Space, threshold: float, n: int, rng: np.random.Generator) -> None:
        self._space, self._threshold, self._rng = space, threshold, rng
        self._most_size = max(_MOST_NUMBERS // (space.dim + 1), 2**14)
        self._stickiness = list[float]()
        pilot = Population(space, min(max(n // 256, FEWEST), 1024), rng)
        self._started = time.perf_counter()  # the pilot may have compiled the score
        steps = self._count_steps(pilot, n // 4)
        self._population = self._climb(n - pilot.evaluations, steps)
        self.spent = pilot.evaluations + self._population.evaluations

    def _look_ahead(self, scores: Floats, level: float) -> tuple[float, bool]:
        """The next level, and whether the event is common enough within it to be the last."""
        higher = next_level(scores, _SHARE, self._threshold)
        if higher == self._threshold:
            return level, True
        beyond = np.count_nonzero(scores > self._threshold)
        return higher, bool(beyond >= _LAST_SHARE * np.count_nonzero(scores > higher))

    def _count_steps(self, pilot: Population, budget: int) -> int:
        size, level, steps = len(pilot.values), -math.inf, 2
        while pilot.evaluations + size <= budget:
            level, is_last = self._look_ahead(pilot.values, level)
            if is_last or not (pilot.values > level).any():
                return steps
            pilot.advance(_inside(pilot.values, level), 0.0, level, size, 1)
            steps += 1
        return 2 * steps

    def _climb(self, budget: int, steps: int) -> Population:
        first = min(max(budget // steps, FEWEST), self._most_size)
        population, level, is_last = Population(self._space, first, self._rng), -math.inf, False
        while not is_last and (left := budget - population.evaluations) >= FEWEST:
            level, is_last = self._look_ahead(population.values, level)
            if not (population.values > level).any():
                break
            steps -= 1
            spend = max(left // max(steps, 3), FEWEST)
            spend = left if is_last or left - spend < FEWEST else spend
            thinning = -(-spend // self._most_size)
            logs = _inside(population.values, level)
            population.advance(logs, 0.0, level, spend // thinning, thinning)
            self._stickiness.append(population.stickiness)
        self.has_arrived = is_last
        population.weigh(_inside(population.values, self._threshold))
        return population

    @np.errstate(all="ignore")
    def estimate(self, spent: int, seconds: float) -> tuple[Estimate, str | None]:
        """With the evaluations and the time that went before. Also any reason for doubt."""
        log_masses, n = self._population.log_masses, spent + self.spent
        log_value, error = log_mean(log_masses)
        value = math.exp(log_value)
        stderr, offsets = value * error if value else 0.0, np.exp(log_masses - log_value) - 1
        uneven = imbalance(log_masses)
        problem = uneven and f"{uneven} Raise n."
        if max(self._stickiness, default=0) > _STUCK:
            problem = "The chains did not mix within a level. Raise n, or use a smoother score."
        estimate = ProductEstimate(
            value=value,
            stderr=stderr,
            n=n,
            reliable=not problem,
            pareto_k=math.nan,
            path=self._space.linker.path,
            seconds=seconds + time.perf_counter() - self._started,
            variance_reduction=float(np.divide(value, stderr) * np.divide(1 - value, stderr) / n),
            _terms=ISLANDS,
            _powers=(float(np.sum(offsets**2)), float(np.sum(offsets**4))),
            _freedom=ISLANDS - 1,
        )
        return estimate, problem
