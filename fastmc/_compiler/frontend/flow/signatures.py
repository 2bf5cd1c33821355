"""The slots of some calls in; the least that a routine must take for all of them, out.

A *spec* says what a slot may hold. It starts as narrow as the first call allows, so that a size or
a name which is the same in every call stays known:

    f(10, x)    Known(10), a float
    f(10, y)    which fits
    f(12, y)    a whole number, a float: the function is traced once more
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...ir.nodes import Term
from ...ir.tape import active
from ...values.chosen import Chosen, Schema, built, split
from ...values.kinds import Number, Value
from ...values.parameters import is_parameter
from ...values.store import ItemFacts, is_pooled
from .linked import is_users_instance, with_linked


class Known:
    """This is one value that does not depend on the sample."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._key: object = id(value)
        if not is_users_instance(value):
            self._key = (
                (value.term, value.kinds) if type(value) is Number else (type(value), repr(value))
            )

    def __eq__(self, other: object) -> bool:
        return type(other) is Known and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


class Unchanged(NamedTuple):
    """At the end of a call, this is what the slot of that number held at its start."""

    slot: int


Spec = Known | Schema | ItemFacts


def spec_of(value: Value | ItemFacts) -> Spec:
    if isinstance(value, ItemFacts):
        return value
    is_traced = type(value) in (Number, Chosen) or is_pooled(value)
    return split(value)[0] if is_traced and not is_parameter(value) else Known(value)


def value_for(spec: Spec, terms: Iterator[Term]) -> Any:
    """Return a value of a spec, which takes as many terms as it needs."""
    if isinstance(spec, Schema):
        return built(spec, [next(terms) for _ in spec.leaves])
    return spec.value if isinstance(spec, Known) else dataclasses.replace(spec)


def _schema_of(spec: Any) -> Schema:
    return split(spec.value)[0] if type(spec) is Known else spec


def widened(spec: Spec, other: Spec) -> Spec:
    """Return what serves for both. Raise `Unencodable` if nothing does."""
    if spec == other:
        return spec
    if not (isinstance(spec, ItemFacts) and isinstance(other, ItemFacts)):
        joined = _schema_of(spec) | _schema_of(other)
        return joined if joined == spec else with_linked(joined)
    both, room = spec | other, active.heap.plan.room
    return dataclasses.replace(both, most=max(room, both.most)) if both.most > spec.most else both


def identity_of(value: Any) -> Any:
    """Return what is equal for two slots just if they are sure to hold the same."""
    if type(spec_of(value)) is not Schema:
        return id(value) if isinstance(value, ItemFacts) else None
    schema, terms = split(value)
    return schema, *terms
