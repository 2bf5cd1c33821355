"""Telling users' code, which is traced, from libraries, which Python runs if they are pure."""

import functools
import sys
import types
from typing import Any

from .. import memo
from ..tape.refusal import Inherent
from ..values.traced import name_of

_PURE = {
    *[
        "builtins",
        "math",
        "cmath",
        "operator",
        "itertools",
        "functools",
        "collections",
        "copy",
        "dataclasses",
        "abc",
    ],
    *[
        "enum",
        "typing",
        "types",
        "numbers",
        "fractions",
        "decimal",
        "statistics",
        "bisect",
        "heapq",
        "re",
        "string",
    ],
    *["numpy", "scipy", "pandas", "fastmc"],
}
_LIBRARIES = {*_PURE, *sys.stdlib_module_names, "numba", "fastmc_kernels"} - {"__main__"}
_IMPURE_MODULES = (
    "numpy.random",
    "fastmc.compat._numpy",
    "scipy.stats._qmc",
    "scipy.stats._unuran",
    "scipy.stats._sampling",
)
_IMPURE_NAMES = {
    *[
        "print",
        "input",
        "open",
        "exec",
        "eval",
        "compile",
        "id",
        "globals",
        "locals",
        "breakpoint",
        "delattr",
        "__import__",
    ],
    *[
        "rvs",
        "sample",
        "samples",
        "resample",
        "now",
        "today",
        "utcnow",
        "save",
        "savez",
        "savetxt",
        "tofile",
        "to_csv",
        "seterr",
    ],
}
_SEEDS = {"rng", "seed", "random_state"}


@functools.lru_cache(maxsize=1024)
def is_library(module: Any) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def home_of(function: Any) -> str:
    """The name of the module that a function's code is in."""
    function = function.__func__ if isinstance(function, types.MethodType) else function
    if isinstance(function, types.FunctionType):
        home = str(function.__globals__.get("__name__"))
        return function.__module__ if home == memo.__name__ else home
    owner = getattr(function, "__self__", None)
    if owner is not None and not isinstance(owner, types.ModuleType):
        return str(
            _defining(
                owner if isinstance(owner, type) else type(owner), function.__name__
            ).__module__
        )
    kind = getattr(function, "__objclass__", None)
    return str(
        (kind or function).__module__
        if hasattr(kind or function, "__module__")
        else type(function).__module__
    )


def _defining(kind: type, name: str) -> type:
    return next((base for base in kind.__mro__ if name in vars(base)), kind)


def is_prelude(function: types.FunctionType) -> bool:
    return function.__globals__.get("__name__") == f"{__package__}.prelude"


def is_users(function: Any) -> bool:
    return type(function) is types.FunctionType and not is_library(
        function.__globals__.get("__name__")
    )


def is_users_class(kind: type) -> bool:
    return not is_library(kind.__module__)


def users_method(value: Any, name: str) -> Any:
    """A special method, if the user wrote it."""
    method = getattr(type(value), name, None) if is_users_class(type(value)) else None
    return method if is_users(method) else None


def require_pure(function: Any) -> None:
    """So that a random number, a clock or a message does not become a constant."""
    inner = getattr(function, "__func__", function)
    home, code = home_of(function), getattr(getattr(inner, "__wrapped__", inner), "__code__", None)
    is_seeded = code and _SEEDS & set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
    if (
        home.partition(".")[0].lstrip("_") not in _PURE
        or home.startswith(_IMPURE_MODULES)
        or getattr(function, "__name__", None) in _IMPURE_NAMES
        or is_seeded
    ):
        raise Inherent(
            f"{name_of(function)} may have effects, or give another result each time. Call it "
            "beforehand, or make its random numbers part of the distribution"
        )
