"""Items whose number differs by lane in; a call or an unpacking for each number, out.

now, action, arguments = heapq.heappop(calendar)
action(now, *arguments)
"""

import inspect
import types
from typing import Any

from ...context.refusal import Inherent
from ...ir.nodes import Node
from ...ir.tape import active
from ...registry import Internal
from ...values.chosen import Chosen, class_of
from ...values.kinds import Value
from ...values.sequences import rows_of, store_of
from ...values.store import Collection
from .. import prelude, primitives
from ..sandbox.trust import is_made_of_users_classes
from ..state import Call, Options, Raised
from . import cases


class Starred(Internal):
    """This is the last arguments of a call, or its keywords, which are yet to be unpacked."""

    def __init__(self, items: Any) -> None:
        self.items = items


def is_uncounted(items: Value) -> bool:
    is_choice = cases.is_open(items) and not is_made_of_users_classes(class_of(items))
    if is_choice and (is_of_tuples(items) or not primitives.has_rows(items)):
        return True
    is_sequence = is_choice or (isinstance(items, Collection) and store_of(items))
    return bool(is_sequence) and isinstance(rows_of(items).length, Node)


def is_of_tuples(items: Value) -> bool:
    """Return whether it is a choice of which some cases are tuples."""
    if type(items) is not Chosen or not cases.is_open(items):
        return False
    return bool(items.schema.holder) or any(issubclass(x, tuple) for x in items.schema.classes)


def _counts_for(function: Any, given: int, options: Options) -> range:
    """Return how many more arguments a function may take, after so many."""
    if type(function) is types.MethodType:
        function, given = function.__func__, given + 1
    if type(function) is not types.FunctionType or function.__code__.co_flags & inspect.CO_VARARGS:
        return range(prelude.MOST_LENGTHS + 1)
    most = function.__code__.co_argcount - given
    return range(max(most - len(function.__defaults__ or ()) - len(options), 0), most + 1)


def spread(function: Value, head: tuple[Value, ...], rest: Value, options: Options) -> Call:
    """Return what `function(*head, *rest, **options)` comes to."""
    given = function, head, rest, active.heap.adopt(dict(options))
    if cases.is_open(function) or cases.is_open(rest):
        return cases.parted(prelude.spread, given)
    if not (counts := _counts_for(function, len(head), options)):
        raise Raised(TypeError("the call has too many arguments"))
    return Call(prelude.spread, (*given, *counts))


def with_length(items: Value, count: int) -> tuple[Value, ...]:
    """Return a function and its arguments, which give a choice's items as one tuple."""

    def checked(case: Any) -> Value:
        if not isinstance(case, tuple) or len(case) != count:
            raise Inherent("the number of values to unpack is wrong")
        return tuple(case)

    is_plain = type(items) is Chosen and all(
        issubclass(x, tuple) or x is type(None) for x in items.schema.classes
    )
    found = cases.by_cases(tuple, checked, items) if is_plain else items
    return (found.function, *found.arguments) if type(found) is Call else (prelude.itself, found)
