"""Whose code a function is: the user's, which is always traced, or a library's, which may be run.

Only the packages that are there to compute may be run at all. `guard.py` watches each call, and
`rehearsal.py` keeps it away from the objects that it is given.
"""

import abc
import builtins
import functools
import sys
import types
import typing
from typing import TypeGuard

import numpy as np

from .. import memo
from ..tape.record import active
from ..tape.refusal import Effect
from ..values.chosen import Chosen
from ..values.store import Collection
from ..values.traced import name_of

_COMPUTING = {
    *("builtins", "math", "cmath", "operator", "itertools", "functools", "collections", "copy"),
    *("dataclasses", "abc", "enum", "typing", "types", "numbers", "fractions", "decimal"),
    *("statistics", "bisect", "heapq", "re", "sre", "string", "collections_abc", "math_integer"),
    *("numpy", "scipy", "pandas", "fastmc"),
}
_INTERNAL = {"sys", "warnings", "thread", "contextvars", "weakref", "struct", "codecs", "pickle"}
"""The compiled modules that those packages use for their own bookkeeping."""

_LIBRARIES = {*_COMPUTING, *sys.stdlib_module_names, "numba", "fastmc_kernels"} - {"__main__"}
_DRAWING = ("numpy.random", "fastmc.compat._numpy", "fastmc.compat.random")
_PRELUDE = f"{__package__}.prelude"
_FILES = {"tofile", "fromfile", "dump"}
"""NumPy's compiled functions that open a file, which the guard cannot see into."""

READING = {
    *(abs, all, any, ascii, bin, callable, chr, divmod, format, hash, hex, isinstance, issubclass),
    *(len, max, min, oct, ord, pow, repr, round, sorted, sum, getattr, hasattr, iter, dir),
    *(bool, int, float, complex, str, range, frozenset, set),
}
"""The builtins that change nothing."""


@functools.lru_cache(maxsize=1024)
def is_library(module: object) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def home_of(function: object) -> str:
    """The name of the module that a function's code is in."""
    function = function.__func__ if isinstance(function, types.MethodType) else function
    if isinstance(function, types.FunctionType):
        home = str(function.__globals__.get("__name__"))
        return function.__module__ if home == memo.__name__ else home
    owner = getattr(function, "__self__", None)
    if owner is not None and not isinstance(owner, types.ModuleType):
        kind, name = owner if isinstance(owner, type) else type(owner), name_in_class(function)
        return next((base for base in kind.__mro__ if name in vars(base)), kind).__module__
    source = getattr(function, "__objclass__", None) or function
    return str(getattr(source, "__module__", None) or type(function).__module__)


def is_compiled(function: object) -> bool:
    """From C or by Cython."""
    return type(function).__name__.startswith(("builtin_", "cython_function", "fused_cython"))


def name_in_class(function: object) -> str:
    return str(getattr(function, "__name__", ""))


def is_prelude(function: types.FunctionType) -> bool:
    return str(function.__globals__.get("__name__")).startswith(_PRELUDE)


def is_users(function: object) -> TypeGuard[types.FunctionType]:
    return type(function) is types.FunctionType and not is_library(
        function.__globals__.get("__name__")
    )


def is_users_class(kind: type) -> bool:
    """The prelude's count, as their methods are traced too."""
    home = kind.__module__
    return not is_library(home) or issubclass(kind, Collection) or str(home).startswith(_PRELUDE)


def is_made_of_users_classes(kind: type) -> bool:
    """Whether an instance is no more than its attributes."""
    bases = (base for base in kind.__mro__ if base not in (object, abc.ABC, typing.Generic))
    return (
        kind is not object and not issubclass(kind, Collection) and all(map(is_users_class, bases))
    )


def may_be_pooled(item: object) -> bool:
    """Whether lane memory can hold all that there is to an object that the function made."""
    kind = type(item)
    is_plain = kind.__new__ is object.__new__ and not users_method(item, "__getattribute__")
    return is_made_of_users_classes(kind) and is_plain and active.heap.birth(item) is not None


def users_method(value: object, name: str) -> types.FunctionType | None:
    """A special method, if the user wrote it. For a choice, all the options must share it."""
    kinds = (
        value.sort.classes if type(value) is Chosen and not value.sort.is_mixed else [type(value)]
    )
    method, *others = (getattr(k, name, None) if is_users_class(k) else None for k in kinds)
    is_traced = is_users(method) or (type(method) is types.FunctionType and is_prelude(method))
    return method if is_traced and all(other is method for other in others) else None


def _package(home: str) -> str:
    return home.partition(".")[0].lstrip("_")


def only_computes(function: object, is_within_library: bool = False) -> bool:
    """Whether it is of a package that is there to compute, and is no way out of that package."""
    home, name = home_of(function), name_in_class(function)
    if home.startswith(_DRAWING) or (home.startswith("numpy") and name in _FILES):
        return False
    if isinstance(function, np.ufunc):  # which is known by its loops, as SciPy's name no module
        return any("O" not in loop for loop in function.types)
    if getattr(function, "__self__", None) is builtins or function is open:
        is_outward = function in (open, print, input, breakpoint)
        return not is_outward if is_within_library else function in READING
    is_internal = is_within_library and (_package(home) in _INTERNAL or name == "fspath")
    return is_internal or _package(home) in _COMPUTING


def may_run(module: str, code: types.CodeType) -> bool:
    """Whether a library may call some Python. That has effects only by way of compiled code."""
    if _package(module).startswith(("fastmc", "numba")):
        return not module.startswith(_DRAWING) and "rng" not in code.co_varnames
    is_generated = module == "None" or module.startswith("namedtuple_")
    return is_generated or (is_library(module) and not code.co_name.startswith("_showwarn"))


def has_effects(function: object) -> Effect:
    return Effect(
        f"{name_of(function)} may have effects, or give another result each time. If it draws, "
        "draw with `random` or `np.random` instead. If its result never changes, call it beforehand"
    )


def require_harmless(function: object) -> None:
    """So that a random number, a clock or a message does not become a constant."""
    owner = getattr(function, "__self__", None)
    is_opaque = (
        _package(home_of(function)) in ("scipy", "pandas")
        and is_compiled(function)
        and isinstance(owner, (type, types.ModuleType, type(None)))
    )
    if is_opaque or not only_computes(function) or type(function).__name__ == "fortran":
        raise has_effects(function)
