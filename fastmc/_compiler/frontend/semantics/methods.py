"""This says what a method of a real list, tuple, deque, set, dict or string means: a result or a
`Call`.
"""

import collections
import operator
import types

from ...context.heap import CONTAINERS, outliving
from ...ir.tape import active
from ...registry import DECLINED, Function
from ...values.arrays import current, holds_traced
from ...values.kinds import Value
from ...values.store import Collection
from .. import prelude
from ..sandbox.guard import as_python_would, directly, is_immutable, natively
from ..sandbox.sizes import require_room, size_of
from ..sandbox.trust import is_users_class, users_method
from ..state import Arguments, Call, Options
from . import cases, collecting, strings, writes
from .iterables import is_lazy, taken_over
from .subclasses import lane_class

_READERS = {*dir(tuple), *dir(frozenset), *dir(types.MappingProxyType)} - {"__init__", "__ior__"}
"""A container's method changes nothing if the immutable containers have it too."""

_BLIND = {"append", "appendleft", "pop", "popleft", "insert"}
_BLIND |= {"clear", "copy", "keys", "values", "items"}
"""These methods of a list or a deque, and the last five of a dict, do not look at any item."""


def of_container(owner: Value, method: Function, arguments: Arguments, options: Options) -> Value:
    name = method.__name__
    if name in ("sort", "index") and (options or holds_traced([owner, arguments])):
        return Call(getattr(prelude, name), (owner, *arguments), options)
    if name == "count" and holds_traced([owner, arguments]):
        return Call(prelude.count_of, (owner, *arguments))
    if name == "get" and cases.is_open(arguments[0]):
        return cases.by_cases(method, lambda *x: of_container(owner, method, x, {}), *arguments)
    if name == "get" and holds_traced(arguments[0]):
        return collecting.looked_up(owner, *(*arguments, None)[:2])
    if lane_class(type(owner)) and collecting.outgrows(owner, name, arguments):
        if name in _READERS:
            return collecting.on_twin(owner, name, arguments, options)
        active.heap.promote(owner)
    if (
        name in ("extend", "extendleft", "update", "__init__")
        and arguments
        and is_lazy(arguments[0])
    ):
        return Call(prelude.collected, (method, *arguments), options)
    if name in ("__getitem__", "__setitem__") and not users_method(owner, name):
        return Call(getattr(operator, name), (owner, *arguments))
    if name not in _READERS and writes.is_users_container(owner):
        if not isinstance(owner, dict):
            raise outliving(owner)
        owner = writes.copied(owner)
    if isinstance(owner, CONTAINERS) and method.__self__ is not owner:  # type: ignore[attr-defined]
        method = getattr(owner, name)  # that of what stands for it
    if name not in _READERS:
        active.heap.touch(owner)
    if (
        name in ("extend", "__init__")
        and len(arguments) == 1
        and type(current(arguments[0])) in (list, tuple)
    ):
        require_room(size_of(arguments[0]), arguments[0])
        return directly(method, *arguments)
    if name in _BLIND and not (name == "pop" and arguments):
        return as_python_would(method, arguments, options, False, not holds_traced(arguments[:-1]))
    if name in ("get", "pop", "setdefault") and is_immutable(arguments[:1]):
        return directly(method, *arguments, **options)
    unbound = getattr(next(k for k in type(owner).__mro__ if not is_users_class(k)), name)
    result = natively(unbound, owner, *map(current, arguments), **options)
    require_room(size_of(owner if result is None else result))
    return taken_over(result, [owner])


def is_of_container(owner: Value, method: Value) -> bool:
    is_container = isinstance(owner, (*CONTAINERS, tuple, frozenset))
    return is_container and type(method) is not types.MethodType


def gathering(owner: Value, method: Function, arguments: Arguments, options: Options) -> Value:
    """Trace a method of a Counter or a string that goes through some items. Decline any other."""
    is_counting = type(owner) is collections.Counter and method.__name__ in ("update", "subtract")
    is_joining = type(owner) is str and method.__name__ == "join"
    if not ((is_counting or is_joining) and arguments):
        return DECLINED
    if is_lazy(items := current(arguments[0])) and not isinstance(items, Collection):
        return Call(prelude.collected, (method, *arguments), options)
    if collecting.has_traced_items(items):
        if is_joining:
            return strings.joined(owner, items)
        active.heap.promote(owner)
    return DECLINED
