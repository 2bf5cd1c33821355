"""The result of `sweep`, as the user sees it."""

import dataclasses
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks as check
from .._core.errors import each_warning_once
from .._estimators.quantiles import QuantileEstimate
from .._runs.findings import Judged, in_a_row
from .._statistics.axes import Axis
from .._statistics.estimate import Estimate
from .._statistics.halves import Halves
from . import derived, levels, saving, study_tables
from .comparing import Comparison, require_number
from .part import Part
from .scenarios import Scenario, is_same, named, names_in, text_of, text_of_value, texts_of
from .simulation import Simulation
from .sweeping import warn_of

T = TypeVar("T")


def _stacked(items: list[Estimate], scenarios: Axis, place: int) -> Estimate:
    """Join the estimates of the scenarios, along a new axis at some place."""
    first, shape = items[0], np.shape(items[0].value)
    if any(np.shape(x.value) != shape or x._axes != first._axes for x in items):
        raise ValueError("the scenarios' outcomes differ in their parts: take one, as study[0]")
    fields: dict[str, Any] = {
        "n": min(x.n for x in items),
        "seconds": sum(x.seconds for x in items),
        "path": next((x.path for x in items if x.path != "simd"), "simd"),
        "converged": first.converged and all(x.converged for x in items),
        "_axes": (*first._axes[:place], scenarios, *first._axes[place:]),
        "_items": () if shape else tuple(items),
    }
    if first._halves:
        arrays = zip(*(x._halves[1:] for x in items if x._halves), strict=True)
        fields["_halves"] = Halves(first._halves.draws, *map(np.concatenate, arrays))
    if isinstance(first, QuantileEstimate):
        fields["_table"] = np.concatenate([vars(x)["_table"] for x in items])
    found = dataclasses.replace(in_a_row(items, (len(items), *shape)), **fields)
    order = np.moveaxis(np.arange(found.value.size).reshape(found.value.shape), 0, place)
    return dataclasses.replace(found, **found._picked(order))


class Study:
    """A simulation for each of some scenarios. `study["profit"]` is the same for one part of them.

    Iterating over it gives the simulations, in the order of `scenarios`. Its estimates have an
    axis for the scenarios, which comes after any levels and before any parts.

    >>> study = mc.sweep(lambda rng, size: rng.random(size).max(), 10**5, {"size": [1, 3]}, rng=0)
    >>> len(study), study.mean.value.round(2), round(study.at(size=3).mean.value, 2)
    (2, array([0.5 , 0.75]), 0.75)

    Attributes:
        seed: The whole number that gives this study again as `rng`, if that is known.
        version: The release of fastmc that made the study.
    """

    def __init__(self, parts: list[Part]) -> None:
        self._parts, origin = parts, parts[0].record.origin
        self.seed, self.version = origin.seed, origin.version

    @property
    def scenarios(self) -> list[Scenario]:
        """The parameters of each scenario, as a list of dicts."""
        return [{**part.record.parameters} for part in self._parts]

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[Simulation]:
        return map(Simulation, self._parts)

    def _each(self, make: Callable[[Part], T]) -> list[T]:
        found = []
        with each_warning_once(set()):
            for part in self._parts:
                with named(part.record.parameters):
                    found.append(make(part))
        return found

    def __getitem__(self, key: Any) -> "Study":
        return Study(self._each(lambda part: part[key]))

    def at(self, /, **parameters: Any) -> Simulation:
        """Return the simulation of one scenario. Give enough parameters to tell which."""
        parts, names = self._parts, names_in(self.scenarios)
        for name, wanted in parameters.items():
            if name not in names:
                raise KeyError(f"the study has no parameter {name!r}, only {', '.join(names)}")
            pairs = [(x, x.record.parameters[name]) for x in parts if name in x.record.parameters]
            parts = [
                part
                for part, value in pairs
                if type(value) is type(wanted) is float and value == wanted
            ]
            if not (parts := parts or [part for part, value in pairs if is_same(value, wanted)]):
                values = ", ".join([*dict.fromkeys(text_of_value(x) for _, x in pairs)][:12])
                raise KeyError(
                    f"no scenario has {text_of(parameters)}. Some values of {name}: {values}"
                )
        parts = [x for x in parts if x.record.parameters.keys() == parameters.keys()][:1] or parts
        if len(parts) > 1:
            others = ", ".join(name for name in names if name not in parameters)
            raise ValueError(f"{len(parts):,} scenarios fit those parameters: give {others} too")
        return Simulation(parts[0])

    def _warned(self, found: list[tuple[T, str | None]]) -> list[T]:
        warn_of([(x, problem) for x, (_, problem) in zip(self.scenarios, found, strict=True)])
        return [x for x, _ in found]

    def _joined(self, items: list[Estimate], place: int = 0) -> Estimate:
        return _stacked(items, Axis("", tuple(map(text_of, texts_of(self.scenarios)))), place)

    def _at_levels(self, estimate: Callable[[Part, Any], Judged], given: Any) -> Estimate:
        items = self._warned(self._each(lambda part: estimate(part, given)))
        return self._joined(items, np.ndim(given))

    @property
    def mean(self) -> Estimate:
        """The mean of each scenario, over all its trials."""
        return self._joined(self._each(lambda part: part.mean))

    def quantile(self, q: ArrayLike) -> Estimate:
        """Do as `Simulation.quantile` does, for each scenario."""
        return self._at_levels(levels.quantile, q)

    def tail_mean(self, q: ArrayLike) -> Estimate:
        """Do as `Simulation.tail_mean` does, for each scenario."""
        return self._at_levels(levels.tail_mean, q)

    def cdf(self, x: ArrayLike) -> Estimate:
        """Do as `Simulation.cdf` does, for each scenario."""
        return self._at_levels(levels.cdf, x)

    def map(self, f: Callable[[Any], Any]) -> "Study":
        """Do as `Simulation.map` does, for each scenario."""
        return Study(self._warned([*self._each(lambda part: derived.mapped(part, f))]))

    def where(self, f: Callable[[Any], Any]) -> "Study":
        """Do as `Simulation.where` does, for each scenario."""
        return Study(self._warned([*self._each(lambda part: derived.chosen(part, f))]))

    def __sub__(self, other: Simulation) -> "Study":
        """Return the paired differences of each scenario from one run, such as a baseline."""
        if not isinstance(other, Simulation):
            return NotImplemented
        return Study(self._warned([*self._each(lambda x: derived.difference(x, other._part))]))

    def best(self, smallest: bool = False, level: float = 0.95) -> list[Scenario]:
        """Return the scenarios whose means cannot be told from the best, with the best first.

        The list holds the truly best scenario with a chance of at least `level`, however many there
        are. More trials shorten it. A scenario that has no outcomes is left out.

        Args:
            smallest: Whether the smallest mean is the best, as for a cost.
            level: The confidence level.

        Warns:
            ReliabilityWarning: If the error bar of one of them should not be trusted.
        """
        smallest, level = check.flag("smallest", smallest), check.confidence(level)
        for part in self._parts:
            require_number(part, "best")
        parts = [self._parts[k] for k in Comparison(self._parts).contenders(smallest, level)]
        warn_of([(part.record.parameters, part.judged[1]) for part in parts])
        return [{**part.record.parameters} for part in parts]

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each scenario and each number or label of its outcome.

        The columns are the parameters, the `outcome`'s name, its `mean`, `error`, `sd` and
        percentiles, the number of `trials` that had it, how many of those were `kept`, and whether
        the error is `reliable`.
        """
        return study_tables.frame_of(self._parts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Do as `Simulation.save` does, for all the scenarios in one file."""
        saving.save(path, "study", self._parts)

    def __repr__(self) -> str:
        return study_tables.table_of(self._parts).text()

    def _repr_html_(self) -> str:
        return study_tables.table_of(self._parts).html()
