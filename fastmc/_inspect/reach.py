"""A function in; a record of all that it can change, out. Two records show what did change.

    before = Reach(trial)
    trial()
    before.changed_in(Reach(trial))      # ["catches"], if the trial appends to that list

A *place* is a variable, an attribute or a dict's string key, with all that it holds down to the
next such name. Unlike a `Fingerprint`, a record counts what no code reads, and it means something
only within one process. The states of generators and the growth of caches are left out.
"""

import array
import collections
import contextlib
import functools
import logging
import math
import operator
import sys
import types
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .code import imports_of, names_in
from .owners import is_installed, is_library, is_service, is_service_module, package_of
from .parts import PLAIN_IDS, Link, Parts, are_plain, globals_of, packed_plain
from .walk import Walk

GLANCE = 5000
"""A budget of so many objects takes about a hundredth of a second."""

_ITEMS_AN_OBJECT, _BYTES_AN_OBJECT, _MOST_KEYS = 32, 4096, 64
_SCALARS = PLAIN_IDS | set(map(id, np.sctypeDict.values())) - {id(np.void)}
_CODE = (types.FunctionType, type, types.ModuleType)


class Place(NamedTuple):
    """The parts of a copy are made afresh for each record, so they are compared by value."""

    holder: int
    name: str
    is_copy: bool = False


class Reach(Walk[Place]):
    """The walk stops after `budget` objects, and is then not `is_whole`. It also lists:

    functions   the user's own, nearest first
    modules     the names of the user's modules that it met, and `imported` those imported in a call
    packages    the installed packages that it met
    iterators   the places that hold one, with its class. What it has given cannot be seen
    opaque      the same for objects that may stand for something outside, such as a connection
    """

    def __init__(self, root: object, budget: float = math.inf) -> None:
        super().__init__()
        self.functions: list[types.FunctionType] = []
        self.modules, self.imported, self.packages = set[str](), set[str](), set[str]()
        self.iterators, self.opaque = dict[str, type](), dict[str, type]()
        self.has_caches, self.budget = False, budget
        self._sums: dict[tuple[int, str], int] = collections.defaultdict(int)
        self._tables: dict[tuple[int, str], list[object]] = {}  # the values of larger dicts
        self._alive: list[object] = []  # so that no later object takes the identity of one
        self.todo.append((root, Place(0, "")))
        self.run()
        del self._waiting, self._readers

    @property
    def is_whole(self) -> bool:
        return self.budget >= 0

    def _note(self, place: Place, content: Any) -> None:
        self._sums[place[:2]] = zlib.crc32(content, self._sums[place[:2]])

    def _hold(self, place: Place, values: Sequence[object], is_followed: bool = True) -> None:
        self.budget -= len(values) // _ITEMS_AN_OBJECT
        if are_plain(values):
            return self._note(place, packed_plain([*values]))
        if place.is_copy:
            self._note(place, packed_plain([x if are_plain([x]) else ... for x in values]))
        elif len(values) <= _MOST_KEYS:  # among which may be a name that was made just now
            self._note(place, packed_plain([x if are_plain([x]) else [id(x)] for x in values]))
        else:
            self._note(place, array.array("Q", map(id, values)))
        self._alive.append(values)
        if is_followed and (place.is_copy or not _SCALARS.issuperset(map(id, map(type, values)))):
            self.todo += [(x, place) for x in values if id(type(x)) not in PLAIN_IDS]
        return None

    def _hold_by_name(self, holder: object, parts: Parts, place: Place) -> None:
        if place.is_copy:
            return self._hold(place, parts.values)
        self._hold(place, [*map(str, parts.keys)])
        for name, value in zip(parts.keys, parts.values, strict=True):
            self._hold(Place(id(holder), str(name)), [value])
        return None

    def is_opaque(self, where: Place) -> None:
        self.opaque.setdefault(where.name, object)

    def visit(self, value: object, where: Place) -> None:
        self.budget -= 1
        if not self.is_whole:
            return self.todo.clear()
        if not (self.is_new(value) or (where.is_copy and issubclass(type(value), np.generic))):
            return None
        if issubclass(kind := type(value), _CODE):
            return self._code(value, where._replace(is_copy=False))
        if issubclass(kind, (np.ndarray, np.generic)):
            self._array(np.asarray(value), where)
            if issubclass(kind, np.memmap) and value.flags.writeable:  # type: ignore[attr-defined]
                self.opaque.setdefault(where.name, kind)
        elif kind is np.random.SeedSequence:
            self._hold(where, [value.n_children_spawned])  # type: ignore[attr-defined]
        elif hasattr(kind, "__next__") and is_installed(kind.__module__):
            self.iterators.setdefault(where.name, kind)
            return None
        elif is_service(kind):
            if not issubclass(kind, (logging.Logger, logging.LoggerAdapter)):
                self.opaque.setdefault(where.name, kind)
            return None
        if not issubclass(kind, (np.generic, np.dtype)) and kind is not types.CodeType:
            self._object(value, where)
        return None

    def _array(self, values: np.ndarray[Any, Any], place: Place) -> None:
        """One that is too large for the budget is sampled."""
        if values.dtype.hasobject or values.dtype.kind == "T":
            return
        if (cost := values.nbytes // _BYTES_AN_OBJECT) > self.budget:
            values, cost = values.flat[:: values.size // 1000 + 1], math.ceil(self.budget) + 1
        self.budget -= cost
        self._note(place, values.ravel("K").view(np.uint8) if values.nbytes else b"")

    def _object(self, value: object, place: Place) -> None:
        for parts in self.parts_of(value, is_installed):
            is_table = parts.link is Link.ITEM and issubclass(type(value), dict)
            is_record = (
                is_table and len(parts.keys) <= _MOST_KEYS and {*map(type, parts.keys)} == {str}
            )
            if is_table:
                self._tables.setdefault(place[:2], [*parts.values])
            if is_record or parts.link in (Link.ATTRIBUTE, Link.VARIABLE):
                self._hold_by_name(value, parts, place)
            elif parts.link is Link.HIDDEN and type(value) is not object:
                self.opaque.setdefault(place.name, type(value))
            elif parts.link is Link.CACHE:
                self._remembered(parts.values, place.name)
            else:
                is_copy = place.is_copy or parts.link in (Link.COPY, Link.PICKLE)
                self._hold(place._replace(is_copy=is_copy), parts.values)

    def _remembered(self, held: Sequence[Any], name: str) -> None:
        """A cache may grow, but the results in it must not change. Its own table comes last."""
        self.has_caches, table = True, [x for x in held if type(x) is dict][-1]
        for each in (*held, *table.values()):
            if each is not table and type(each).__name__ != "_lru_list_elem":
                self.todo.append((each, Place(id(each), name)))

    def _code(self, code: Any, place: Place) -> None:
        is_function, is_module = type(code) is types.FunctionType, not callable(code)
        scope = code.__globals__ if is_function else vars(code)
        home = str(scope.get("__name__") if is_function or is_module else code.__module__)
        if not (is_theirs := is_installed(home)):
            self.modules.add(home)
        elif not is_library(home) or package_of(home) == "ctypes":
            self.packages.add(package_of(home))
        if is_module and not (is_library(home) or is_service_module(home)):
            for name, value in [*scope.items()]:
                self._when_named(name, value, Place(id(code), name), not is_theirs)
        elif is_function and not is_theirs:
            self._users_function(code, place)
        elif not (is_module or is_theirs) or (is_function and "<locals>" in code.__qualname__):
            self._object(code, place)

    def _when_named(self, name: str, value: object, place: Place, is_users: bool) -> None:
        """Of a module, only what some code names is followed."""
        if is_users and not name.startswith("__"):
            self._hold(Place(place.holder, ""), [name])
            self.when(self._is_named, "getattr", functools.partial(self._hold, place, [value]))
        self.when(self._is_named, name, functools.partial(self._hold, place, [value]))

    def _is_named(self, name: str) -> bool:
        return name in self.names

    def _users_function(self, function: types.FunctionType, place: Place) -> None:
        code, scope = function.__code__, function.__globals__
        self.functions.append(function)
        self.names |= dict.fromkeys(names_in(code).every, 0)
        read = globals_of(function).keys
        for name in names_in(code).every:  # among which are the globals that it only sets
            self._hold(Place(id(scope), name), [scope.get(name)], name in read)
        parameters = reversed(code.co_varnames[: code.co_argcount])
        for name, value in zip(parameters, reversed(function.__defaults__ or ()), strict=False):
            self._hold(Place(id(function), name), [value])
        self._object(function, place)
        for name in filter(sys.modules.__contains__, imports_of(function)):
            self.todo.append((sys.modules[name], place))
            self.imported.update([] if is_installed(name) else [name])

    def changed_in(self, later: "Reach", counts_growth: bool = True) -> list[str]:
        """Return the names of the places that have changed. One that has no name is "".

        Without `counts_growth`, a dict may gain keys, as a table of known results does.
        """
        places = [x for x, was in self._sums.items() if later._sums.get(x, was) != was]
        return [*{x[1]: None for x in places if counts_growth or not self._has_grown(x, later)}]

    def _has_grown(self, place: tuple[int, str], later: "Reach") -> bool:
        with contextlib.suppress(KeyError):
            old, new = self._tables[place], later._tables[place]
            return len(new) > len(old) and all(map(operator.is_, old, new))
        return False
