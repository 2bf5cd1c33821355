"""This says whose code a function is: the user's, which is always traced, or a library's, which may
be run.

Only the packages that are there to compute may be run at all. `guard.py` watches each call, and
`rehearsal.py` keeps it away from the objects that it is given.
"""

import abc
import builtins
import inspect
import types
import typing
from collections.abc import Iterable

import numpy as np

from ...._inspect.owners import is_library, is_users, package_of
from ...context.refusal import Effect
from ...ir.tape import active
from ...registry import name_of
from ...values.chosen import Chosen
from ...values.store import Collection

_COMPUTING = {
    *("builtins", "math", "cmath", "operator", "itertools", "functools", "collections", "copy"),
    *("dataclasses", "abc", "enum", "typing", "types", "numbers", "fractions", "decimal"),
    *("statistics", "bisect", "heapq", "re", "sre", "string", "collections_abc", "math_integer"),
    *(
        "datetime",
        "calendar",
        "zoneinfo",
        "json",
        "textwrap",
        "unicodedata",
        "colorsys",
        "graphlib",
    ),
    *("numpy", "scipy", "pandas", "fastmc"),
}
_CLOCKS = {"now", "today", "utcnow"}
_MIXINS, _WRAPPERS = ("collections.abc", "_collections_abc", "queue"), ("UserDict", "UserList")
"""These are written in Python over plain collections or a user's methods, and so are traced."""
_INTERNAL = {"sys", "warnings", "thread", "contextvars", "weakref", "struct", "codecs", "pickle"}
"""These are the compiled modules that those packages use for their own bookkeeping."""

_DRAWING = ("numpy.random", "fastmc.compat._numpy", "fastmc.compat.random")
_PRELUDE = ("fastmc._compiler.frontend.prelude", "fastmc._compiler.rules.solvers.")
_FILES = {"tofile", "fromfile", "dump"}
"""These compiled functions of NumPy's open a file, where the guard cannot see that."""

READING = {
    *(abs, all, any, ascii, bin, callable, chr, divmod, format, hash, hex, isinstance, issubclass),
    *(len, max, min, oct, ord, pow, repr, round, sorted, sum, getattr, hasattr, iter, dir),
    *(bool, int, float, complex, str, range, frozenset, set),
}
"""These built-in functions change nothing."""


def home_of(function: object) -> str:
    """Return the name of the module that a function's code is in."""
    function = function.__func__ if isinstance(function, types.MethodType) else function
    if isinstance(function, types.FunctionType):
        home = str(function.__globals__.get("__name__"))
        return function.__module__ if home == "fastmc._linking.memo" else home
    owner = getattr(function, "__self__", None)
    if owner is not None and not isinstance(owner, types.ModuleType):
        kind, name = owner if isinstance(owner, type) else type(owner), name_in_class(function)
        return next((base for base in kind.__mro__ if name in vars(base)), kind).__module__
    source = getattr(function, "__objclass__", None) or function
    return str(getattr(source, "__module__", None) or type(function).__module__)


def is_compiled(function: object) -> bool:
    """Return whether a function was written in C or Cython."""
    return type(function).__name__.startswith(("builtin_", "cython_function", "fused_cython"))


def name_in_class(function: object) -> str:
    return str(getattr(function, "__name__", ""))


def is_prelude(function: types.FunctionType) -> bool:
    return str(function.__globals__.get("__name__")).startswith(_PRELUDE)


def _is_mixin(home: object, name: str) -> bool:
    return home in _MIXINS or (home == "collections" and name.startswith(_WRAPPERS))


def is_followed(function: object) -> bool:
    """Return whether it is a Python function that is always traced."""
    if type(function) is not types.FunctionType:
        return False
    is_mixin = _is_mixin(function.__globals__.get("__name__"), function.__qualname__)
    return is_users(function) or is_prelude(function) or is_mixin


def is_users_class(kind: type) -> bool:
    """Return whether a class's methods are traced. Those of the prelude's classes are."""
    home = kind.__module__
    is_own = issubclass(kind, Collection) or str(home).startswith(_PRELUDE)
    return not is_library(home) or is_own or _is_mixin(home, kind.__name__)


def is_made_of_users_classes(kind: type) -> bool:
    """Return whether an instance is no more than its attributes."""
    bases = (base for base in kind.__mro__ if base not in (object, abc.ABC, typing.Generic))
    is_candidate = kind is not object and not issubclass(kind, Collection)
    return is_candidate and all(map(is_users_class, bases))


def may_be_pooled(item: object) -> bool:
    """Return whether lane memory can hold all that there is to an object that the function made."""
    kind = type(item)
    is_plain = kind.__new__ is object.__new__ and not users_method(item, "__getattribute__")
    return is_made_of_users_classes(kind) and is_plain and active.heap.birth(item) is not None


def users_method(value: object, name: str) -> types.FunctionType | None:
    """Return a value's special method, if the user wrote it.

    For a choice, all the options must share it.
    """
    kinds: Iterable[type] = [type(value)]
    if type(value) is Chosen and not value.schema.is_mixed:
        kinds = value.schema.classes
    method, *others = (getattr(k, name, None) if is_users_class(k) else None for k in kinds)
    return method if is_followed(method) and all(other is method for other in others) else None


def _package(home: str) -> str:
    return home.partition(".")[0].lstrip("_")


def only_computes(function: object, is_within_library: bool = False) -> bool:
    """Return whether it is of a package that is there to compute, and is no way out of that
    package.
    """
    home, name = home_of(function), name_in_class(function)
    if home.startswith(_DRAWING) or (home.startswith("numpy") and name in _FILES):
        return False
    if name in _CLOCKS:
        return False
    if isinstance(function, np.ufunc):  # which is known by its loops, as SciPy's name no module
        return any("O" not in loop for loop in function.types)
    if getattr(function, "__self__", None) is builtins or function is open:
        is_outward = function in (open, print, input, breakpoint)
        return not is_outward if is_within_library else function in READING
    is_internal = is_within_library and (_package(home) in _INTERNAL or name == "fspath")
    return is_internal or _package(home) in _COMPUTING


def may_run(module: str, code: types.CodeType) -> bool:
    """Return whether a library may call some Python.

    That has effects only by way of compiled code.
    """
    if _package(module).startswith(("fastmc", "numba")):
        return not module.startswith(_DRAWING) and "rng" not in code.co_varnames
    is_generated = module == "None" or module.startswith("namedtuple_")
    if package_of(module) in active.heap.plan.packages:
        return True
    return is_generated or (is_library(module) and not code.co_name.startswith("_showwarn"))


def _takes_generator(function: object) -> bool:
    inner = function.__func__ if type(function) is types.MethodType else function
    if type(inner) is not types.FunctionType:
        return False
    names = inspect.signature(inner).parameters
    return "random_state" in names or "rng" in names


def has_effects(function: object) -> Effect:
    if _takes_generator(function):
        return Effect(f"{name_of(function)} draws in a way that cannot be traced")
    return Effect(
        f"{name_of(function)} may have effects, or give another result each time. If it draws, "
        "draw with `random` or `np.random` instead. If its result never changes, call it beforehand"
    )


def require_harmless(function: object) -> None:
    """Refuse a call that could make a random number, a clock or a message into a constant."""
    if isinstance(function, type) and function.__init__ is Exception.__init__:  # type: ignore[misc]
        return
    owner = getattr(function, "__self__", None)
    is_inner = _package(home_of(function)) in ("scipy", "pandas") and is_compiled(function)
    is_opaque = is_inner and isinstance(owner, (type, types.ModuleType, type(None)))
    if is_opaque or not only_computes(function) or type(function).__name__ == "fortran":
        raise has_effects(function)
