"""How the numbers that a function read led to its constants, so that new ones need no new trace.

    def profit():
        return (PRICE - COST) * random.random() if PRICE > 0 else 0.0

`PRICE` and `COST` are *parameters*: numbers that were read from the user's objects. So is their
difference, which a step of the recipe gives. The trace also relies on `PRICE > 0`, and so that is a
*guard*. `again` takes new numbers through those steps, and fails if a guard comes out otherwise.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._inspect.signature import NUMBERS, Place, Signature

_MOST_VALUES = 2000


class Slot(int):
    """This is the position of a parameter among a recipe's values."""


class Step(NamedTuple):
    """`result` is a new slot, or for a guard the value that must come out."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    result: Any


def may_be_parameter(value: Any) -> bool:
    """Return whether it is a finite number that lanes hold exactly."""
    limit = math.inf if issubclass(type(value), float) else 2**53
    return type(value) in NUMBERS and -limit < value < limit


def _itself(value: object) -> object:
    return value


def _text(value: object) -> tuple[object, str]:
    return type(value), repr(value)


class Recipe:
    """`exposed` has the user's objects that other code than the tracer's own reads has been given.

    Any number that can be reached from those may have gone into the trace unseen.
    """

    def __init__(self) -> None:
        self.values: list[Any] = []
        self.places: dict[Place, Slot] = {}
        self.exposed: dict[int, object] = {}
        self._steps: dict[Hashable, Step] = {}
        self._fixed: set[int] | None = None

    @property
    def is_full(self) -> bool:
        return len(self.values) >= _MOST_VALUES

    def _added(self, value: object) -> Slot:
        self.values.append(value)
        return Slot(len(self.values) - 1)

    def read(self, place: Place, value: object) -> Slot:
        if place not in self.places:
            self.places[place] = self._added(value)
        return self.places[place]

    def applied(self, function: Callable[..., Any], *arguments: object, pins: bool = False) -> Any:
        """Call a function of slots and other values. Return a slot, or else a result with a guard.

        If it raises an error, nothing is recorded.
        """
        if (key := (function, *map(_text, arguments))) not in self._steps:
            result = function(*(self.values[x] if type(x) is Slot else x for x in arguments))
            is_kept = may_be_parameter(result) and not (pins or self.is_full)
            self._steps[key] = Step(function, arguments, self._added(result) if is_kept else result)
        return self._steps[key].result

    def pinned(self, slot: Slot) -> Any:
        """Return a parameter's value. The trace then holds for that value alone."""
        return self.applied(_itself, slot, pins=True)

    def settle(self) -> None:
        """Find all that can be reached from the exposed objects, now that the trace is over."""
        exposed, self.exposed, walk = self.exposed, {}, Signature()
        walk.of(*exposed.values() if self.places else ())
        self._fixed = {*exposed, *walk.seen} if walk.is_whole else None

    def may_change(self, place: Place, holder: int) -> bool:
        """Return whether the trace has used the number there only as a parameter."""
        return place in self.places and self._fixed is not None and holder not in self._fixed

    @np.errstate(all="ignore")
    def again(self, numbers: Mapping[Place, object]) -> list[Any] | None:
        """Return the values for new numbers in some places, or None if the trace would differ."""
        values = self.values.copy()
        for place, number in numbers.items():
            values[self.places[place]] = number
        if not all(map(may_be_parameter, numbers.values())):
            return None
        for function, arguments, result in self._steps.values():
            try:
                found = function(*(values[x] if type(x) is Slot else x for x in arguments))
            except (ArithmeticError, TypeError, ValueError):
                return None
            if type(result) is not Slot:
                if _text(found) != _text(result):
                    return None
            elif type(found) is type(values[result]) and may_be_parameter(found):
                values[result] = found
            else:
                return None
        return values
