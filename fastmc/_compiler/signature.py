"""A function in; a key that changes whenever its trace could, or None if that is hard to know, out.

The key holds all that the function can reach: its code, and the numbers, small arrays, containers
and plain objects behind its names. Anything else, such as a data frame, a class or a library
function with no rule, leaves it without a key. It is then traced at every call.
"""

import dis
import functools
import math
import types
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import start_of

from .python.trust import home_of, is_library, is_users, is_users_class
from .references import cell_values, globals_in, names_in
from .values.traced import rule_for

_MOST_PARTS, _MOST_BYTES = 400, 2**17

_AS_THEY_ARE = {int, bool, str, bytes, type(None), range}
_BY_THEIR_BITS = {float, complex, np.float64, np.float32, np.int64, np.int32, np.bool_}
_PURE = {
    *(abs, all, any, bool, complex, divmod, enumerate, float, int, len, list, map, max, min, pow),
    *(range, reversed, round, sorted, sum, tuple, zip, dict, ValueError, np.float64),
    *(np.array, np.asarray, np.zeros, np.ones, np.full, np.arange, np.eye),
    *filter(callable, vars(math).values()),
}
_DISPATCHER, _MISSING = type(np.sum), object()
_HIDDEN_WAYS = {"base", "ctypes", "tofile", "dump", "format", "format_map"}
_OUTSIDE = ("IMPORT_", "STORE_GLOBAL", "DELETE_GLOBAL", "STORE_ATTR", "DELETE_ATTR", "LOAD_NAME")
_NEVER_CALLED = {
    *("__init__", "__post_init__", "__setattr__", "__delattr__", "__repr__", "__dict__"),
    *("__weakref__", "__annotations__", "__dataclass_fields__", "__dataclass_params__"),
}


class _UnknownError(Exception):
    pass


@functools.lru_cache(maxsize=1024)
def _keeps_to_its_names(code: types.CodeType) -> bool:
    inner = (const for const in code.co_consts if isinstance(const, types.CodeType))
    return (
        not any(step.opname.startswith(_OUTSIDE) for step in dis.get_instructions(code))
        and not any(name.startswith("__") or name in _HIDDEN_WAYS for name in code.co_names)
        and all(map(_keeps_to_its_names, inner))
    )


def _is_pure(value: Any) -> bool:
    """Whether it is a library's, and gives a result that depends on its arguments alone."""
    kind = type(value)
    if kind is np.ufunc:
        return _has_native_loops(value)
    if kind in (types.BuiltinFunctionType, type):
        return value in _PURE  # a method of a list or an array is not
    if kind is types.FunctionType:
        return value in _PURE or (home_of(value).startswith("scipy") and bool(rule_for(value)))
    return kind is _DISPATCHER


@functools.lru_cache(maxsize=1024)
def _has_native_loops(ufunc: np.ufunc) -> bool:
    """One that has not calls a user's function."""
    return any("O" not in loop for loop in ufunc.types)


class _Walk:
    """`parts` make the key. `held` keeps alive the objects whose identities are among them."""

    def __init__(self) -> None:
        self.parts: list[Any] = []
        self.held: list[Any] = []
        self._seen: dict[int, int] = {}
        self._names: frozenset[str] = frozenset()
        self._modules: list[list[Any]] = []  # each with the names that were looked up in it
        self._bytes = 0

    def _hold(self, value: Any) -> None:
        self.parts.append(id(value))
        self.held.append(value)

    def visit(self, value: Any) -> None:
        kind, parts = type(value), self.parts
        if len(parts) > _MOST_PARTS:
            raise _UnknownError
        if kind in _AS_THEY_ARE:
            parts += kind, value
        elif kind in _BY_THEIR_BITS:  # as 0.0 == -0.0
            parts += kind, value.hex() if kind is float else repr(value)
        elif id(value) in self._seen:
            parts += None, self._seen[id(value)]
        else:
            self._seen[id(value)] = len(parts)
            self.held.append(value)  # so that no later object takes its identity
            self._enter(kind, value)

    def _enter(self, kind: type, value: Any) -> None:
        if is_users(value):
            self._function(value)
        elif kind is types.ModuleType:
            if "__getattr__" in vars(value) and not is_library(value.__name__):
                raise _UnknownError
            self._hold(value)
            self._modules.append([value, frozenset()])
        elif _is_pure(value):
            self._hold(value)
        elif kind is np.ndarray and value.dtype.kind in "fiubc":
            self._bytes += value.nbytes
            if self._bytes > _MOST_BYTES or _is_part_of_more(value):
                raise _UnknownError
            self._hold(value)  # a tape may point into it
            self.parts += start_of(value), value.dtype, value.shape, value.strides, value.tobytes()
        elif kind in (tuple, list):
            self._each(kind, value)
        elif kind is dict:
            self._each(kind, [*value, *value.values()])
        elif kind is functools.partial:
            self._each(kind, [value.func, value.args, value.keywords, vars(value)])
        elif kind is types.MethodType:
            self._each(kind, [value.__func__, value.__self__])
        elif kind in (property, staticmethod):
            self._each(kind, [value.fget if kind is property else value.__func__])
        else:
            self._instance(kind, value)

    def _each(self, kind: type, items: Any) -> None:
        self.parts += kind, len(items)
        for item in items:
            self.visit(item)

    def _function(self, function: Any) -> None:
        code, scope = function.__code__, function.__globals__
        if not _keeps_to_its_names(code):
            raise _UnknownError
        self._hold(code)
        self._names |= names_in(code)
        for name in globals_in(code):
            self.visit(scope[name] if name in scope else function.__builtins__.get(name, _MISSING))
        extras = function.__defaults__, function.__kwdefaults__, function.__dict__ or None
        if function.__closure__ or any(extras):
            self._each(types.FunctionType, [*extras, *cell_values(function)])

    def _instance(self, kind: type, value: Any) -> None:
        *bases, _ = kind.__mro__
        if type(kind) is not type or not bases or not all(map(is_users_class, bases)):
            raise _UnknownError
        self._hold(kind)
        for base in bases:
            items = vars(base).items()
            self.visit({k: x for k, x in items if k not in _NEVER_CALLED and not _is_generated(x)})
        self.visit(getattr(value, "__dict__", _MISSING))

    def finish(self) -> None:
        """Any function may be handed a module, so each is asked for all the names in use."""
        while pending := [entry for entry in self._modules if entry[1] is not self._names]:
            for entry in pending:
                (module, done), entry[1] = entry, self._names
                scope = vars(module)
                for name in sorted(self._names - done):
                    if name in scope:
                        self.parts.append(name)
                        self._attribute(module, scope[name])

    def _attribute(self, module: types.ModuleType, value: Any) -> None:
        is_law = module.__name__ == "scipy.stats" and hasattr(type(value), "freeze")
        self._hold(value) if is_law else self.visit(value)


def _is_part_of_more(array: Any) -> bool:
    """Keeping it would keep a large array alive."""
    return array.base is not None and getattr(array.base, "nbytes", math.inf) > 8 * _MOST_BYTES


def _is_generated(value: Any) -> bool:
    """As a dataclass's comparisons are, which look only at its fields."""
    return getattr(value, "__qualname__", "").endswith(("__eq__", "__hash__")) and (
        getattr(getattr(value, "__code__", None), "co_qualname", "").startswith("__create_fn__")
    )


def signature_of(function: Any) -> tuple[tuple[Any, ...], Any] | None:
    """The key, and what must be kept for as long as that is."""
    walk = _Walk()
    try:
        walk.visit(function)
        walk.finish()
    except (_UnknownError, RecursionError):
        return None
    return tuple(walk.parts), walk.held
