"""A function in; the generators that it can reach, and the places that hold them, out.

    from random import gauss            # a global of the function's: an alias
    model.rng = default_rng(0)          # an attribute of something that it refers to

It follows a function's defaults, cells and the globals that its code names, and from those all
containers and attributes. Of a module, it takes the attributes that some code names.
"""

import collections
import contextlib
import functools
import gc
import random
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from numba.core.dispatcher import Dispatcher
from numpy.random import BitGenerator

from ..draws.roles import GENERATORS, GLOBALS, is_generator, role_of
from ..draws.stand_ins import original_of, stand_in_for
from ..python.trust import is_library, is_users, is_users_class
from ..references import globals_in, names_in
from ..tape.heap import attributes_of, content_of
from ..trials import TrialFunction
from ..values.traced import Value

_PLAIN = {bool, int, float, complex, str, bytes, type(None)}
_CONTAINERS = (dict, list, collections.deque)
_MOST_OBJECTS, _DEEPEST = 200_000, 100


class Swap(NamedTuple):
    put: Callable[[Value], object]
    original: Value
    stand_in: Value


class Search:
    """`generators` starts with the global ones, and has an order that is the same in any process.

    `may_draw` is False if nothing that it reaches has to do with random numbers.
    """

    def __init__(self, function: Value) -> None:
        self.generators: dict[int, Any] = {id(each): each for each in GLOBALS}
        self.swaps: list[Swap] = []
        self.may_draw = self.meets_numba = False
        self._seen: dict[int, tuple[Value, Value]] = {}
        self._names: set[str] = set()
        self._modules: list[tuple[types.ModuleType, set[str]]] = []
        self._depth = 0
        self.stand_in = self._swapped(function)
        while pending := [
            (module, done, name)
            for module, done in self._modules
            for name in sorted(self._names & vars(module).keys() - done)
        ]:
            for module, done, name in pending:
                done.add(name)
                self._held(vars(module), name)
        self.may_draw |= not self._names.isdisjoint(("random", "rvs"))

    def _place(self, put: Callable[[Value], object], value: Value) -> None:
        value = original_of(value)  # another thread may be replaying
        if (new := self._swapped(value)) is not value:
            self.swaps.append(Swap(put, value, new))

    def _held(self, holder: Any, key: Value) -> None:
        kind: Any = next(kind for kind in _CONTAINERS if isinstance(holder, kind))
        self._place(functools.partial(kind.__setitem__, holder, key), kind.__getitem__(holder, key))

    def _swapped(self, value: Value) -> Value:
        """What would take its place in a replay. What can be changed in place stays itself."""
        if type(value) in _PLAIN or len(self._seen) > _MOST_OBJECTS or self._depth > _DEEPEST:
            return value
        if id(value) not in self._seen:
            self._seen[id(value)], self._depth = (value, value), self._depth + 1
            self._seen[id(value)] = value, self._enter(original_of(value))
            self._depth -= 1
        return self._seen[id(value)][1]

    def _enter(self, value: Any) -> Value:
        role = role_of(value)
        generator = role.generator if role else value
        if isinstance(generator, (*GENERATORS, BitGenerator)):
            self.may_draw |= generator is not GLOBALS[1] or bool(role)  # SciPy's laws all hold that
            if not isinstance(generator, random.SystemRandom):
                self.generators.setdefault(id(generator), generator)
        if role or is_generator(value):
            self.may_draw |= bool(role)
            return stand_in_for(value)
        if isinstance(value, (tuple, functools.partial)):
            return self._rebuilt(value)
        if isinstance(value, staticmethod):
            inner = self._swapped(value.__func__)
            return value if inner is value.__func__ else inner
        if isinstance(value, types.FunctionType):
            self._function(value)
        elif isinstance(value, types.ModuleType):
            self.may_draw |= value.__name__.endswith("random")
            if not is_library(value.__name__) or value.__name__ == "fastmc.compat.random":
                self._modules.append((value, set()))
        elif isinstance(value, type):
            self._class(value)
        else:
            self._object(value)
        return value

    def _rebuilt(self, value: Any) -> Value:
        if isinstance(value, functools.partial):
            self._swapped(value.keywords)
            function, given = self._swapped(value.func), self._swapped(value.args)
            if function is value.func and given is value.args:
                return value
            rest, put = (value.keywords, vars(value)), getattr(value, "__setstate__")  # noqa: B009
            self.swaps.append(Swap(put, (value.func, value.args, *rest), (function, given, *rest)))
            return value
        if _PLAIN.issuperset(map(type, value)):
            return value
        parts = [self._swapped(part) for part in value]
        is_same = all(new is old for new, old in zip(parts, value, strict=True))
        return value if is_same else tuple.__new__(type(value), parts)

    def _function(self, function: types.FunctionType) -> None:
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # it is empty
                self._place(functools.partial(setattr, cell, "cell_contents"), cell.cell_contents)
        if is_users(function):
            self._names |= names_in(function.__code__)
            self._place(functools.partial(setattr, function, "__defaults__"), function.__defaults__)
            self._swapped(function.__kwdefaults__), self._swapped(vars(function) or None)
            for name in globals_in(function.__code__):
                if name in function.__globals__:
                    self._held(function.__globals__, name)

    def _class(self, kind: type) -> None:
        if is_users_class(kind):
            for name, member in list(vars(kind).items()):
                self._place(functools.partial(type.__setattr__, kind, name), member)
            self._swapped(kind.__bases__)

    def _object(self, value: Any) -> None:
        kind = type(value)
        self.meets_numba |= isinstance(value, Dispatcher)
        if isinstance(value, _CONTAINERS):
            items = list(dict.values(value) if isinstance(value, dict) else value)
            keys = list(dict.keys(value)) if isinstance(value, dict) else range(len(items))
            for key in () if _PLAIN.issuperset(map(type, items)) else keys:
                self._held(value, key)
        if is_users_class(kind) or isinstance(value, (types.SimpleNamespace, TrialFunction)):
            self._swapped(kind)
        elif not str(kind.__module__).startswith("scipy.stats"):
            for part in _wrapped_in(value):
                self._swapped(part)
            return
        self._swapped(attributes_of(value))
        for slot, item in () if isinstance(value, (*_CONTAINERS, set)) else content_of(value):
            if not isinstance(slot, str):
                self._place(functools.partial(slot.__set__, value), item)


def _wrapped_in(value: Any) -> list[Value]:
    """What one of a library's objects may call or draw from."""
    if isinstance(value, Iterator):
        return [x for x in gc.get_referents(value) if not isinstance(x, (dict, types.FrameType))]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget, value.fset]
    names = "__wrapped__", "func", "pyfunc", "py_func", "function"
    own = attributes_of(value) if callable(value) or hasattr(type(value), "__get__") else {}
    wrapped = [value.__func__] if isinstance(value, classmethod) else []
    return wrapped + [own[name] for name in names if name in own]
