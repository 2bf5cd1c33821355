"""What a traced function returns in; the same with no collection of the prelude's in it, out."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from ..context.heap import content_of, restore
from ..context.refusal import Refusal
from ..ir.tape import active
from ..values.arrays import current
from ..values.chosen import Chosen
from ..values.kinds import Value
from ..values.store import Collection
from . import primitives
from .semantics import cases, collecting
from .state import State


def _undecided(value: Any) -> Chosen | None:
    if isinstance(value, tuple):
        return next((x for x in map(_undecided, value) if x is not None), None)
    return value if cases.is_open(value) and not primitives.is_label(value) else None


def _with(value: Value, old: Value, new: Value) -> Value:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [_with(x, old, new) for x in value])
    return new if value is old else value


def settled(state: State) -> Iterator[State]:
    """Return the states into which one parts, so that in each the result has one form."""
    if (chosen := _undecided(state.result)) is None:
        yield state
        return
    state.enter()
    test, *halves = chosen.halves()
    parts = [state.forked(branch) for branch in active.tape.split(test)]
    for part, half in zip(parts, halves, strict=True):
        part.result = _with(state.result, chosen, half)
        yield from settled(part)


def as_result(value: Any, depth: int = 0) -> Value:
    value = primitives.as_real(current(value))
    if isinstance(value, Collection):
        if value.stands_for is str:
            return primitives.as_key(value)
        if not collecting.is_list(value) or (value := collecting.real_items(value)) is None:
            raise Refusal("the number of its results depends on the sample")
    if type(value) is Chosen and not primitives.is_label(value):
        raise Refusal("it returns an object that the sample has chosen. Return its numbers")
    if depth > 8:
        return value
    if type(value) in (list, dict) or isinstance(value, tuple):
        members = value.values() if type(value) is dict else value
        items = [as_result(x, depth + 1) for x in members]
        if type(value) is dict:
            return dict(zip(value, items, strict=True))
        return items if type(value) is list else tuple.__new__(type(value), items)
    if dataclasses.is_dataclass(type(value)):
        fields = tuple((key, as_result(x, depth + 1)) for key, x in content_of(value))
        restore(value := object.__new__(type(value)), fields)
    return value
