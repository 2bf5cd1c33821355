"""An attribute in; the condition on which some code could read it, out.

    class Model:
        def __init__(self):
            self.rate, self.made = 2.0, time.time()

If the code that a function reaches names `rate` and not `made`, only `rate` can affect its results.
That no longer holds once some code calls `getattr`, or if a library's base class could read either.
"""

import collections
import dataclasses
import enum
import functools
import types
from collections.abc import Callable, Container, Hashable
from typing import Any

from .owners import is_installed

REFLECTIVE = {"getattr", "vars", "__dict__", "asdict", "astuple", "attrgetter", "getmembers"}
_REMAKING = ("type", "__class__", "replace")
_CONSTRUCTORS = ("__init__", "__post_init__", "__new__")
_FOR_PICKLING = ("__getstate__", "__setstate__", "__reduce__", "__reduce_ex__", "__del__")
_OF_ENUMS = ("_value_", "_name_", "_member_map_")
_BLANK = ("object", "ABC", "Generic", "Protocol", "SimpleNamespace", "_local", "module", "function")
"""These classes of libraries read no attribute of their instances."""

Condition = tuple[Callable[[Any], object], Hashable]
"""This is a test, and the argument to give it."""

_ALWAYS: Condition = bool, True


def is_foreign(owner: object) -> bool:
    """Return whether an object's attributes are the private affair of an installed package."""
    kind = type(owner)
    return is_installed(kind.__module__) and not (kind.__name__ in _BLANK or issubclass(kind, type))


class Readability:
    """`names` are those that the code met so far uses. The rest is filled in by the walk.

    `made` has the classes that the code holds, and so may make instances of. `opened` has the
    modules that are held by a function which uses reflection. Each is by identity.
    """

    def __init__(self, names: Container[str]) -> None:
        self._names, self.made, self.opened = names, set[int](), set[int]()
        self.instances = collections.Counter[int]()
        self._of_instances: dict[tuple[int, str], Condition | None] = {}

    def _is_named(self, name: str) -> bool:
        return name in self._names

    def _may_be_named(self, name: str) -> bool:
        return any(map(self._is_named, (name, *REFLECTIVE)))

    def _is_in_reach(self, place: tuple[int, str]) -> bool:
        return place[0] in self.opened or self._is_named(place[1])

    def _may_be_made(self, kind: int) -> bool:
        return kind in self.made or any(map(self._is_named, _REMAKING))

    def _may_be_compared(self, kind: int) -> bool:
        return self.instances[kind] > 1 or kind in self.made

    def _of_special_method(self, kind: type, name: str) -> Condition | None:
        """Python calls these without naming them. A dataclass's `==` would name all its fields."""
        if name in _CONSTRUCTORS:
            return self._may_be_made, id(kind)
        if name in ("__eq__", "__hash__"):
            is_record = dataclasses.is_dataclass(kind) and vars(kind).get("__hash__") is None
            return None if is_record else (self._may_be_compared, id(kind))
        if name == "__repr__" or name in _FOR_PICKLING:
            return self._is_named, "repr" if name == "__repr__" else name
        return _ALWAYS

    def condition(self, owner: Any, name: str, value: object) -> Condition | None:
        """Return None for what never counts, such as a cache."""
        if issubclass(type(owner), (type, types.ModuleType, types.FunctionType)):
            return self._condition(owner, name, value)
        if (key := (id(type(owner)), name)) not in self._of_instances:
            self._of_instances[key] = self._condition(owner, name, value)
        return self._of_instances[key]

    def _condition(self, owner: Any, name: str, value: object) -> Condition | None:
        kind = owner if (is_class := issubclass(type(owner), type)) else type(owner)
        members = (vars(base).get(name) for base in kind.__mro__)
        if not is_class and functools.cached_property in map(type, members):
            return None
        if name[:2] == name[-2:] == "__":
            is_method = is_class and (callable(value) or hasattr(type(value), "__get__"))
            return self._of_special_method(kind, name) if is_method else (self._is_named, name)
        if issubclass(kind, (types.ModuleType, types.FunctionType)):
            return self._is_in_reach, (id(owner), name)
        if issubclass(kind, enum.Enum) and (name[-1] == "_" or name in kind._member_map_):
            return _ALWAYS if name in _OF_ENUMS else None
        if any(is_installed(x.__module__) and x.__name__ not in _BLANK for x in kind.__mro__):
            is_cache = name[0] == "_" and "cache" in name
            return (self._is_named, name) if is_cache else _ALWAYS
        return self._may_be_named, name
