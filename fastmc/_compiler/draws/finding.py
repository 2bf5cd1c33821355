"""A function in; the generators that it can reach, and the places that hold them, out.

    from random import gauss            # a global of the function's: an alias
    model.rng = default_rng(0)          # an attribute of something that it refers to

The search follows the globals that a function's code names, and all that any object holds. Of a
module, it takes the attributes that some code names. What it finds in the code of installed
packages is remembered between calls, for as long as nothing there has changed.
"""

import contextlib
import functools
import gc
import itertools
import operator
import random
import sys
import types
from collections.abc import Callable
from typing import NamedTuple

from numba.core.dispatcher import Dispatcher
from numpy.random import BitGenerator

from ..._inspect.code import imports_of, names_in
from ..._inspect.owners import is_installed, is_library, is_service, is_service_module, is_users
from ..._inspect.parts import PLAIN_IDS, Link, Parts, are_plain, globals_of
from ..._inspect.walk import Walk
from .roles import GENERATORS, GLOBALS, RandomGenerator, is_generator, role_of
from .stand_ins import stand_in_for

_CONTAINERS = {*map(id, [dict, list, tuple, set, frozenset])}
_PLAIN_DATA = {*_CONTAINERS, *PLAIN_IDS}
_CODE = (types.FunctionType, type, types.ModuleType)
_MOST_REMEMBERED, _MOST_SKIPPED = 16, 10**7


class Swap(NamedTuple):
    put: Callable[[object], object]
    original: object
    stand_in: object


class Place(NamedTuple):
    """An object is at this `position` among some `parts` of its `holder`."""

    holder: object
    parts: Parts
    position: int


def _is_plain_data(container: object) -> bool:
    """Return whether it holds only numbers and strings, a few levels down. This is quick."""
    level = [container]
    for _ in range(5):
        kinds = [*map(id, map(type, level := gc.get_referents(*level)))]
        if not _PLAIN_DATA.issuperset(kinds) or len(level) > _MOST_SKIPPED:
            return False
        inner = itertools.compress(level, map(_CONTAINERS.__contains__, kinds))
        if not (level := [*{id(x): x for x in inner}.values()]):
            return True
    return False


def _home_of(code: object) -> object:
    if type(code) is types.FunctionType:
        return code.__globals__.get("__name__")
    return code.__module__ if issubclass(type(code), type) else vars(code).get("__name__")


class Search(Walk[Place | None]):
    """`generators` starts with the global ones, and has an order that is the same in any process.

    `may_draw` is False if nothing that it reaches has to do with random numbers. `stand_in` is what
    takes the place of the function itself in a replay.
    """

    is_depth_first = True

    def __init__(self, function: object, names: frozenset[str] | None = None) -> None:
        """With `names`, this searches a tuple of packages' code, for a caller that uses those."""
        super().__init__()
        self.generators: dict[int, RandomGenerator] = {id(each): each for each in GLOBALS}
        self.may_draw = self.meets_numba = False
        self.stand_in, self.names = function, dict.fromkeys(names or (), 0)
        self._is_of_packages, self._of_packages = names is not None, list[object]()
        self._places: dict[int, list[Place | None]] = {}  # of what may have to be replaced
        self._drawing: list[object] = []
        self.todo.append((function, None))
        self.run()
        self.swaps: list[Swap] = self._add_packages() + self._swaps()
        self.may_draw |= not self.names.keys().isdisjoint(("random", "rvs"))

    def _add_packages(self) -> list[Swap]:
        """The names in a package's code may lead to more of the user's, and so to more packages."""
        found, count = None, 0
        while count < (count := len(self._of_packages)):
            found = _search_packages(tuple(self._of_packages), frozenset(self.names))
            self.names |= found.names
            self.run()
        if found:
            self.generators |= found.generators
            self.may_draw |= found.may_draw
            self.meets_numba |= found.meets_numba
        return found.swaps if found else []

    def visit(self, value: object, where: Place | None) -> None:
        if id(kind := type(value)) in PLAIN_IDS:
            return
        role = role_of(value)
        if role or is_generator(value) or issubclass(kind, (tuple, staticmethod)):
            self._places.setdefault(id(value), []).append(where)
        if not self.is_new(value):
            return
        generator = role.generator if role else value
        if issubclass(type(generator), (*GENERATORS, BitGenerator)):
            self.may_draw |= generator is not GLOBALS[1]  # which all of SciPy's laws hold
            if not issubclass(type(generator), random.SystemRandom):
                self.generators.setdefault(id(generator), generator)  # type: ignore[arg-type]
        self.may_draw |= bool(role)
        self.meets_numba |= issubclass(kind, Dispatcher)
        if role or is_generator(value):
            self._drawing.append(value)
        elif issubclass(kind, _CODE):
            self._code(value, _home_of(value))
        elif id(kind) in _CONTAINERS and not self._is_of_packages and _is_plain_data(value):
            return
        elif id(kind) in _CONTAINERS or not is_service(kind):
            self._follow(value, self.parts_of(value, _trusts_none))

    def _code(self, code: object, home: object) -> None:
        if is_service_module(home) and is_installed(home):
            return None
        if is_installed(home) and not (is_library(home) or self._is_of_packages):
            return self._of_packages.append(code)
        is_module = issubclass(type(code), types.ModuleType)
        self.may_draw |= is_module and str(home).endswith("random")
        if is_module and is_library(home) and home != "fastmc.compat.random":
            return None
        found = self.parts_of(code, _trusts_none)
        if is_module:
            parts = next(x for x in found if x.link is Link.ATTRIBUTE)
            for k, name in sorted(enumerate(parts.keys), key=lambda x: str(x[1])):
                step = parts.values[k], Place(code, parts, k)
                self.when(self._is_named, name, functools.partial(self.todo.appendleft, step))
            return None
        if is_users(code):
            self.names |= dict.fromkeys(names_in(code.__code__).every, 0)
            modules = [sys.modules.get(name) for name in imports_of(code)]
            found += globals_of(code), Parts(Link.PART, modules, modules)
        return self._follow(code, found)

    def _is_named(self, name: object) -> bool:
        return name in self.names

    def _follow(self, holder: object, found: list[Parts]) -> None:
        for parts in reversed(found):
            for k in () if are_plain(parts.values) else reversed(range(len(parts.values))):
                if not (parts.link is Link.HIDDEN and _is_scope(parts.values[k])):
                    self.todo.append((parts.values[k], Place(holder, parts, k)))

    def _swaps(self) -> list[Swap]:
        """A tuple cannot be changed, so one that holds a generator is itself replaced."""
        swaps, tuples = dict[tuple[int, int], Swap](), dict[int, list[object]]()
        todo: list[tuple[object, object]] = [(x, stand_in_for(x)) for x in self._drawing]
        for old, new in todo:
            for place in self._places.get(id(old), ()):
                if place is None:
                    self.stand_in = new
                    continue
                holder, parts, k = place
                if parts.put:
                    put_there = functools.partial(parts.put, parts.keys[k])
                    swaps[id(parts), k] = Swap(put_there, old, new)
                elif type(holder) is staticmethod:
                    todo.append((holder, new))
                elif parts.link is Link.ITEM and isinstance(holder, tuple):
                    (items := tuples.setdefault(id(holder), [*parts.values]))[k] = new
                    with contextlib.suppress(TypeError):  # a compiled subclass may refuse
                        todo.append((holder, tuple.__new__(type(holder), items)))
        return [*swaps.values()]


def _trusts_none(_: object) -> bool:
    return False


def _is_scope(value: object) -> bool:
    """Return whether it is a frame or a module's globals, which lead to far more than is named."""
    return type(value) is types.FrameType or (type(value) is dict and "__builtins__" in value)


def _is_followed(value: object) -> bool:
    """A search stops at generators and at libraries' namespaces, which a run itself changes."""
    if issubclass(type(value), (type, types.ModuleType)):
        return not is_library(_home_of(value))
    is_scope = type(value) is dict and _is_scope(value)
    return not (is_library(value.get("__name__")) if is_scope else is_generator(value))  # type: ignore[attr-defined]


_remembered: dict[object, tuple[Search, list[object], list[object]]] = {}


def _search_packages(code: tuple[object, ...], names: frozenset[str]) -> Search:
    """A search holds while every object that it met still refers to just what it did."""
    key = (*map(id, code), names)
    if known := _remembered.pop(key, None):
        now = gc.get_referents(*known[1])
        is_same = len(now) == len(known[2]) and all(map(operator.is_, now, known[2]))
        known = known if is_same else None
    if not known:
        holders = [*filter(_is_followed, (search := Search(code, names)).seen.values())]
        dicts = {id(x): x for x in gc.get_referents(*holders) if type(x) is dict}
        holders += filter(_is_followed, dicts.values())
        known = search, holders, gc.get_referents(*holders)
    _remembered[key] = known
    for oldest in [*_remembered][:-_MOST_REMEMBERED]:
        _remembered.pop(oldest, None)
    return known[0]
