"""A choice among some of the user's objects in; the same with all that they link to, out.

    while band.above and amount > band.floor:
        band = band.above

Each turn of this shows one more band, so a loop or a recursion would be traced once for each.
"""

import dataclasses
from typing import Any

from ...._inspect.parts import attributes_of
from ...ir.tape import active
from ...values.chosen import Schema, code_of
from ...values.parameters import expose
from ..sandbox.trust import is_made_of_users_classes

_MOST_LINKED, _LONGEST_LIST = 4096, 64


def is_users_instance(item: object) -> bool:
    """Return whether it is a plain object that the function did not make."""
    is_plain = type(item).__new__ is object.__new__ and is_made_of_users_classes(type(item))
    return is_plain and active.heap.birth(item) is None


def with_linked(schema: Schema) -> Schema:
    """Add the objects of the same classes that its options hold, alone or in short lists."""
    todo: list[Any] = [*filter(is_users_instance, schema.options)] if not schema.holder else []
    kinds, seen = {*map(type, todo)}, {*map(id, todo)}
    for item in todo:
        expose(item)
        active.tape.budget.spend(1)
        for part in attributes_of(item).values():
            is_short = (
                isinstance(part, (list, tuple))
                and type(part) in (list, tuple)
                and len(part) <= _LONGEST_LIST
            )
            new = {id(x): x for x in (part if is_short else [part]) if type(x) in kinds}  # type: ignore[attr-defined]
            todo += (x for key, x in new.items() if key not in seen)
            seen |= new.keys()
        if len(todo) > _MOST_LINKED:
            return schema
    return dataclasses.replace(schema, codes=schema.codes.union(map(code_of, todo)))
