"""A user's subclass of one of Python's collections in; its twin for lane memory, out.

    class Hand(list):
        def total(self): ...

The twin is a subclass of the prelude's list, with the same methods as the user's. The user's class
may replace a method that adds or removes items. One that replaces any other has no twin, since the
rules read a collection's items without calling its methods.
"""

import functools
from typing import Any

from ..prelude import lists, shielded, tables
from ..sandbox.trust import is_users_class

ON_LANES: dict[type, type] = {
    kind.stands_for: kind
    for kind in (
        *(lists.List, lists.Deque, tables.Set, tables.Frozen),
        *(tables.Dict, tables.OrderedDict, tables.DefaultDict, tables.Counter),
    )
}
_LEFT_OUT = {"__dict__", "__weakref__", "__slots__", "__module__", "__doc__", "__repr__", "__str__"}
_HARMLESS = {"__init__", "__annotations__", "__firstlineno__", "__static_attributes__"}
_HARMLESS |= {"__parameters__", "__orig_bases__", "__annotate_func__", "__missing__"}
_REPLACEABLE = {
    *("append", "appendleft", "extend", "extendleft", "insert", "add", "update", "setdefault"),
    *("pop", "popleft", "popitem", "remove", "discard", "clear", "__setitem__", "__delitem__"),
}
_CHANGING = {
    *("__init__", "sort", "reverse", "rotate", "intersection_update", "difference_update"),
    *("__iadd__", "__imul__", "__ior__", "__iand__", "__isub__", "__ixor__", *_REPLACEABLE),
}
_CALLING_BACK = (tables.Counter, tables.OrderedDict)
"""Python's own versions of these do call the methods that a subclass has replaced."""


def lane_class(kind: Any) -> Any:
    """Return the class whose instances stand for those of another in lane memory, or None."""
    if kind in ON_LANES or not is_users_class(kind) or type(kind) is not type:
        return ON_LANES.get(kind)
    return _twin_class(kind)


def root_of(kind: type) -> Any:
    """Return the prelude's class from which a twin is derived."""
    return next(x for x in kind.__mro__ if x in ON_LANES.values())


@functools.cache
def base_for_twins(root: Any) -> Any:
    """The prelude's methods call each other where Python's do not. These call no user's method."""
    methods = {name: shielded(root, name) for name in _CHANGING if hasattr(root, name)}
    return type(root.__name__, (root,), {**methods, "is_twin": True, "__module__": root.__module__})


@functools.lru_cache(maxsize=256)
def _twin_class(kind: Any) -> Any:
    if len(kind.__bases__) != 1 or not (base := lane_class(kind.__bases__[0])):
        return None
    own = {name: x for name, x in vars(kind).items() if name not in _LEFT_OUT}
    root = root_of(base)
    allowed = _HARMLESS if root in _CALLING_BACK else _HARMLESS | _REPLACEABLE
    taken = {*dir(root), *dir(root.stands_for), *root.parts} - allowed
    if root is tables.Frozen or taken & own.keys():
        return None
    own |= {"_missing": own["__missing__"]} if "__missing__" in own else {}
    base = base_for_twins(root) if base is root else base
    return type(kind.__name__, (base,), {**own, "stands_for": kind})
