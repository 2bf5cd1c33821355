"""An annealed population in, one that has settled in the posterior and its evidence out.

Particles can lag behind their target, when its mass moves to somewhere that none has been. All the
islands then agree on too low an evidence, and may lack a tail. So the chains go on in the posterior
until each has crossed it many times in every coordinate. Bridge sampling from the guide then gives
the mass of what they have explored, whatever happened on the way. If that is still rising, they go
on again.
"""

import math

from .._statistics.bridge import Mass
from . import scout
from .annealing import Annealing, Report, thinning_for
from .population import FEWEST, LENGTH

_CROSSINGS, _AIM = 60, 0.15
"""How many independent samples each chain is to be worth, and the stickiness of one pass."""

_FEWEST_AGAIN, _MOST_PASSES, _MOST_IN_ALL = 8, 24, 64
_RISEN, _DISAGREES, _USABLE_K = 2.5, 4.5, 0.7

_ADVICE = "Raise size, or use variables in which the posterior is nearer normal."


class Settling:
    """Making one runs it. `report` is called after every pass of the chains."""

    def __init__(self, annealing: Annealing, report: Report) -> None:
        self._annealing, self._report, self._thinning = annealing, report, annealing.thinning
        self.population = population = annealing.population
        self._annealed = annealing.evidence
        self._bridged = population.mass()
        if modes := scout.missed_modes(population, annealing.first_points, self._bridged.log):
            for guide in population.guides:
                guide.remember(modes)
        self._passes = 0
        self._round()
        while self._has_mixed and self._is_rising and self._passes < _MOST_IN_ALL:
            self._round()
            if not self._is_rising:  # a tail can still be growing, by too little to show
                self._round()

    def _round(self) -> None:
        """It has at least as many passes as all before it."""
        population, crossings, before = self.population, 0.0, self._passes
        length = len(population.values) / population.chains
        fewest = before and max(before, _FEWEST_AGAIN)
        while (made := self._passes - before) < fewest or (
            crossings < _CROSSINGS and made < _MOST_PASSES
        ):
            population.carry_on(self._thinning)
            self._passes += 1
            self._report(self._annealing, self.evidence)
            # In a pass that may be the last, long chains are thinned as much as short ones are.
            aim = _AIM * (min(LENGTH / length, 1) if made + 2 >= fewest else 1)
            self._thinning = thinning_for(self._thinning, population.stickiness, aim)
            crossings += length / population.correlation_time
        last, self._bridged = self._bridged, population.mass()
        self._has_mixed = crossings >= _CROSSINGS
        is_unknown = math.inf in (last.stderr, self._bridged.stderr)
        self._is_rising = is_unknown or not self._bridged.lead_over(last) < _RISEN

    @property
    def _estimates(self) -> tuple[Mass, Mass]:
        """Of the evidence: the annealing's, and the bridge's."""
        return self._annealed, self._bridged.over(self._annealing.prior_mass)

    @property
    def evidence(self) -> Mass:
        """The bridge's, unless the annealing's agrees and is more exact by more than luck."""
        annealed, bridged = self._estimates
        agrees = abs(annealed.lead_over(bridged)) < _DISAGREES
        return annealed if agrees and 2 * annealed.stderr < bridged.stderr else bridged

    def problem(self) -> str | None:
        """A reason to doubt the result."""
        population, values = self.population, self.population.values
        if problem := self._annealing.problem:
            return problem
        if population.space.is_unresolved(population.points[:: len(values) // (8 * FEWEST) | 1]):
            return "The posterior lies further out in the prior's tail than floats can resolve."
        if not self._has_mixed:
            return f"The chains did not mix in the posterior. {_ADVICE}"
        if self._is_rising:
            return f"The chains kept finding mass that the particles had missed. {_ADVICE}"
        annealed, bridged = self._estimates
        lead = bridged.lead_over(annealed)
        # Lagging explains why the annealing is lower, if sound weights show that it is.
        if lead < -_DISAGREES or (lead > _DISAGREES and not bridged.pareto_k < _USABLE_K):
            return (
                f"Two estimates of the log evidence disagree: {annealed.log:.2f} from the "
                f"annealing, and {bridged.log:.2f} from the posterior. {_ADVICE}"
            )
        return None
