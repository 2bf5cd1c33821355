"""Finding the value of a parameter at which a trial's mean meets a target."""

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._core import checks as check
from .._core.errors import warn_unreliable
from .._statistics.estimate import Estimate, describe, rounded, width_of
from .comparing import Comparison, require_number
from .crossing import Crossing
from .part import Part
from .running import Options
from .scenarios import named, require_fit, text_of
from .study import Study
from .summaries import failed_note
from .sweeping import Sweeping, arguments_from

_FIRST_POINTS, _USUAL_POINTS, _QUICK_ROUNDS, _MOST_ROUNDS = 9, 32, 2, 30
_FOR_SWEEPS = ("atol", "rtol", "level", "max_samples", "checkpoint")
_WANTED = 'one parameter and its values, such as {"size": range(4, 500)} or {"vol": (0.05, 1.0)}'


class _Domain:
    """A parameter takes any value between two ends, or one of some `values`, known by its place."""

    def __init__(self, over: Any) -> None:
        if not isinstance(over, Mapping) or len(over) != 1:
            raise TypeError(f"over must be a dict of {_WANTED}. Fix others with functools.partial")
        ((self.name, given),) = over.items()
        self.values: Sequence[Any] | None = None
        if isinstance(given, range):
            self.values = given if given.step > 0 else given[::-1]
        elif np.ndim(given) != 1 or not all(isinstance(x, numbers.Real) for x in given):
            raise TypeError(f"over must be a dict of {_WANTED}, not of {given!r}")
        elif len(array := check.finite_floats(f"over[{self.name!r}]", given)) == 2:
            self.low, self.high = array.tolist()
        else:
            self.values = np.unique(given).tolist()
        if self.values is not None:
            self.low, self.high = 0, len(self.values) - 1
        if not self.low < self.high:
            raise ValueError(f"over[{self.name!r}] must go from a lower value to a higher one")

    def value_at(self, place: float) -> Any:
        """Return the first value that is at or beyond a place."""
        is_exact = self.values is None or math.isinf(place)
        return place if is_exact or not self.values else self.values[math.ceil(place - 1e-9)]

    def first_places(self) -> list[float]:
        places = np.linspace(self.low, self.high, _FIRST_POINTS)
        return np.unique(places if self.values is None else places.round()).tolist()  # type: ignore[no-any-return]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Estimate):
    """The result of `solve`. Its interval need not be symmetric, and may be infinite.

    Attributes:
        value: The parameter at which the mean meets the target. Of a range or a list, it is the
            first value at which the mean has reached that.
        stderr: The width of the 95% interval, over 3.92.
        study: The simulations at all the values that were tried.
    """

    study: Study
    _crossing: Crossing
    _domain: _Domain

    def _ends(self, width: Any) -> tuple[Any, Any]:
        width = self._crossing.width_for_steps(width) if self._crossing.is_whole else width
        low, high = map(self._domain.value_at, self._crossing.ends(width))
        return low, high

    def __repr__(self) -> str:
        is_whole, doubt = self._crossing.is_whole, "" if self.reliable else ", unreliable"
        value, low, high = (
            f"{x:.7g}" if is_whole or not 0 < self.stderr < math.inf else rounded(x, self.stderr)[0]
            for x in (self.value, *self.interval())
        )
        return f"Solution({self._domain.name}={value}, 95% interval {low} to {high}{doubt})"


def _mean_text(part: Part) -> str:
    return f"{describe(part.mean)} at {text_of(part.record.parameters)}"


class _Search:
    """`parts` are the runs so far, by their places in the domain and in order."""

    def __init__(self, sweeping: Sweeping, domain: _Domain, target: float) -> None:
        self._sweeping, self._domain, self._target = sweeping, domain, target
        self.parts: dict[float, Part] = {}

    def add(self, places: list[float]) -> None:
        scenarios = [{self._domain.name: self._domain.value_at(x)} for x in places]
        parts = [Part(x.record) for x in self._sweeping.run(scenarios)]
        for part in parts:
            with named(part.record.parameters):
                require_number(part, "solve")
                if part.had < 2:
                    raise ValueError("fewer than two trials had an outcome, so there is no mean")
        self.parts = dict(sorted((self.parts | dict(zip(places, parts, strict=True))).items()))
        self.comparison = found = Comparison([*self.parts.values()])
        gaps, lines = found.values - self._target, np.arange(len(self.parts) - 1)
        sign = -np.sign(gaps[0]) or np.sign(gaps[-1]) or 1
        together = np.nan_to_num(found.correlations(lines, lines + 1), nan=1)
        is_whole = self._domain.values is not None
        self.crossing = Crossing(
            np.array([*self.parts]), sign * gaps, found.errors, together, is_whole
        )

    def require_bracket(self) -> None:
        if self.crossing.gaps.max() < 0:
            parts, gaps = [*self.parts.values()], self.crossing.gaps
            shown = ", and ".join(
                _mean_text(parts[k]) for k in sorted({0, int(gaps.argmax()), len(gaps) - 1})
            )
            raise ValueError(
                f"the target, {self._target:g}, is not bracketed: the mean is {shown}. Widen "
                "the range"
            )

    def problem(self, low: float, high: float) -> str | None:
        """The interval goes from one place to another."""
        parts, places = [*self.parts.values()], self.crossing.places
        errors = np.array([*map(self.comparison.errors_beside, range(len(parts)))])
        if fall := self.crossing.fall(errors):
            shown = ", ".join(_mean_text(parts[k]) for k in sorted({0, *fall, len(parts) - 1}))
            return (
                f"The mean does not look monotone: it is {shown}. So it may meet the target more "
                "than once. Narrow the range."
            )
        if math.isinf(high - low):
            return (
                "The target cannot be told from the mean at an end of the range. Widen the range."
            )
        k = int(np.clip(places.searchsorted(self.crossing.root), 1, len(parts) - 1))
        for part in parts[k - 1 : k + 1]:
            gaps = part.findings.gaps
            if problem := part.judged[1] or (gaps and failed_note(gaps.failures, part.findings.n)):
                return f"At {text_of(part.record.parameters)}: {problem}"
        return None


def solve(
    trial: Callable[..., Any], target: float, over: Mapping[str, Any], n: float, **options: Any
) -> Solution:
    """Find the value of a parameter at which the mean of a trial meets a target.

    It simulates at nine values across the range, and then at a few more near the answer. All of
    those have the same random numbers. The mean must rise or fall steadily with the parameter.

    >>> def is_late(rng, slack):
    ...     return rng.normal() > slack
    >>> found = mc.solve(is_late, 0.05, {"slack": (0.0, 5.0)}, 10**6, rng=0)
    >>> round(found.value, 1), found.reliable
    (1.6, True)

    Args:
        trial: As for `sweep`. It must return one number, or a bool.
        target: What the mean is to be.
        over: A dict of one parameter's name and its values. Two numbers are the ends of an
            interval. A `range`, or a longer list, has the only values that it may take.
        n: The number of trials at each value.
        **options: Those of `simulate`, except for a tolerance and a checkpoint.

    Raises:
        ValueError: If the target is not bracketed, as the mean is on one side of it throughout.

    Warns:
        ReliabilityWarning: If the mean does not look monotone, if the interval reaches an end of
            the range, or if the error bars near the answer should not be trusted.
    """
    if refused := [name for name in options if name in _FOR_SWEEPS]:
        raise TypeError(f"solve has no option {refused[0]!r}: it runs n trials at each value")
    given, target = arguments_from("solve", trial, n, options), check.number("target", target)
    domain, checked = _Domain(over), Options.checked(given)
    require_fit(trial, [{domain.name: domain.low}])
    sweeping = Sweeping(trial, checked.seeded(given["rng"], None), _USUAL_POINTS, is_known=False)
    with contextlib.closing(sweeping):
        (search := _Search(sweeping, domain, target)).add(domain.first_places())
        search.require_bracket()
        for done in range(_MOST_ROUNDS):
            if not (places := search.crossing.wanted(done >= _QUICK_ROUNDS)):
                break
            search.add(places)
    crossing, freedom = search.crossing, search.comparison.freedom
    low, high = crossing.ends(width_of(0.025, freedom))
    if problem := search.problem(low, high):
        warn_unreliable(problem)
    mean = (study := Study([*search.parts.values()])).mean
    return Solution(
        value=domain.value_at(crossing.root),
        stderr=(domain.value_at(high) - domain.value_at(low)) / 3.92,
        n=mean.n,
        reliable=not problem,
        pareto_k=mean.pareto_k,
        path=mean.path,
        seconds=mean.seconds,
        study=study,
        _terms=mean.n,
        _freedom=freedom,
        _crossing=crossing,
        _domain=domain,
    )
