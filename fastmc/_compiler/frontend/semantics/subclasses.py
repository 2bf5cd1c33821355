"""A user's subclass of list, dict, set or deque in; its twin for lane memory, out.

    class Hand(list):
        def total(self): ...

The twin is a subclass of the prelude's list, with the same methods as the user's. The prelude's
methods call each other where Python's do not, so there is no twin for a class that replaces one.
"""

import functools
from typing import Any

from ..prelude import lists, tables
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
_HARMLESS |= {"__parameters__", "__orig_bases__", "__annotate_func__"}


def lane_class(kind: Any) -> Any:
    """Return the class whose instances stand for those of another in lane memory, or None."""
    if kind in ON_LANES or not is_users_class(kind) or type(kind) is not type:
        return ON_LANES.get(kind)
    return _twin_class(kind)


@functools.lru_cache(maxsize=256)
def _twin_class(kind: Any) -> Any:
    if len(kind.__bases__) != 1 or not (base := lane_class(kind.__bases__[0])):
        return None
    own = {name: x for name, x in vars(kind).items() if name not in _LEFT_OUT}
    root = next(x for x in base.__mro__ if x in ON_LANES.values())
    taken = {*dir(root), *dir(root.stands_for), *root.parts} - _HARMLESS - {"__missing__"}
    if root not in (lists.List, tables.Dict, tables.Set) or taken & own.keys():
        return None
    own |= {"_missing": own["__missing__"]} if "__missing__" in own else {}
    return type(kind.__name__, (base,), {**own, "stands_for": kind, "is_twin": True})
