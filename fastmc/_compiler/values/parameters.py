"""A number of the user's in; a traced number that stands for any value of it, out.

Such a *parameter* is a `Number` whose value is in the tape's `Recipe`. Only arithmetic, draws and
the user's own variables take one as it is. Anything else gets it through `plain`, as the real
number, and so the trace then holds for that value alone.

The same goes for the objects that hold those numbers. `expose` notes that other code has been given
one, and may have read any number in it.
"""

import types
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ..._inspect.signature import MOST_NUMBERED, NUMBERS
from ..context.heap import Mutable
from ..ir.recipe import Slot, may_be_parameter
from ..ir.tape import active
from ..registry import DECLINED, Internal
from .kinds import Number, Traced, Value, only

_SIMPLE = {bool, int, float, np.float64, np.int64}
_EMPTY = {*map(id, [*_SIMPLE, str, type(None), object, range, types.CellType])}
_METHODS = types.MethodType, types.BuiltinMethodType, types.MethodWrapperType


def _number(slot: Slot) -> Number:
    return Number(active.tape.parameter(slot), only(type(active.tape.recipe.values[slot])))


def read(holder: object, key: Hashable, value: Value) -> Value:
    """Return what the user's code gets for a value that it has read from one of its objects."""
    if not may_be_parameter(value) or not active.heap.plan.is_allowed:
        return value
    recipe, place = active.tape.recipe, (id(holder), key)
    if active.heap.birth(holder) is not None or (recipe.is_full and place not in recipe.places):
        return value
    active.tape.kept.append(holder)
    slot = recipe.read(place, value)
    return _number(slot) if recipe.values[slot] is value else value


def is_parameter(value: Value) -> bool:
    if type(value) is not Number or getattr(value.term, "name", "") != "parameter":
        return False
    return len(value.kinds) == 1 and value.kinds.issubset(NUMBERS)


def _slot_of(value: Any) -> Any:
    """A rule may have given the number another type. Its value then takes one more step."""
    slot, recipe, (kind,) = active.tape.slots[value.term], active.tape.recipe, value.kinds
    return slot if type(recipe.values[slot]) is kind else recipe.applied(kind, slot)


def expose(value: Any) -> None:
    """What the trace has made can hold only such objects of the user's as were exposed before."""
    if id(kind := type(value)) in _EMPTY or issubclass(kind, (Traced, Mutable, Internal)):
        return
    if issubclass(kind, _METHODS):
        expose(value.__self__)
    elif kind is tuple and len(value) <= MOST_NUMBERED:
        active.tape.recipe.exposed[id(value)] = None  # as it may hold the tracer's own objects
        for item in value:
            expose(item)
    elif active.heap.birth(value) is None and not (kind is np.ndarray and value.dtype != object):
        active.tape.recipe.exposed[id(value)] = value


def known_value(value: Value) -> Any:
    """Return the real number for a parameter, and anything else as it is."""
    if not is_parameter(value):
        return value
    return active.tape.recipe.pinned(slot) if type(slot := _slot_of(value)) is Slot else slot


def plain(value: Value) -> Any:
    """Return a value for code that knows nothing of parameters."""
    expose(value)
    return known_value(value)


def computed(function: Callable[..., Any], *numbers: Value) -> Value:
    """Run a function for real, on parameters and plain numbers. Decline others, and any error."""
    if not all(type(x) in _SIMPLE or is_parameter(x) for x in numbers):
        return DECLINED
    given = [_slot_of(x) if type(x) is Number else x for x in numbers]
    try:
        result = active.tape.recipe.applied(function, *given)
    except (ArithmeticError, TypeError, ValueError):
        return DECLINED
    return _number(result) if type(result) is Slot else result
