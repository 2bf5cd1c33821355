"""A function together with everything that it refers to, as it is now.

Numba freezes globals and closures when it compiles. A snapshot is a value: equal snapshots
compile to the same code, so a re-created lambda is not compiled again, and a changed global is.
"""

import functools
import inspect
import numbers
import types
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target
from numba.core.types import float64
from numba.core.typing.templates import builtin_registry

from fastmc_kernels.compiler.scalar.helper import Helper
from fastmc_kernels.compiler.scalar.scipy_special import stand_in

from ..python.bytecode import may_read_unset, steps_of
from ..python.trust import home_of
from ..references import cell_values, globals_in, names_in

_KNOWN_TO_NUMBA = {"numpy", "numba", "math", "cmath", "operator", "random", "builtins", "fastmc"}
_FOR_NUMBA = {"numba", "fastmc"}
_LONGEST_LIST = 256


@dataclass(frozen=True)
class _Same:
    """Something that is equal only to itself, or to a constant that prints the same."""

    identity: Hashable
    value: Any = field(compare=False)


@dataclass(frozen=True)
class _Array:
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    content: bytes = field(hash=False)


@dataclass(frozen=True)
class _Tuple:
    kind: type
    items: tuple[Any, ...]


@dataclass(frozen=True)
class _Module:
    name: str
    attributes: tuple[tuple[str, Any], ...]


@dataclass(frozen=True)
class _Recursion:
    depth: int


@dataclass(frozen=True)
class Snapshot:
    code: types.CodeType
    names: tuple[tuple[str, Any], ...]
    cells: tuple[Any, ...]
    defaults: tuple[Any, ...]
    local_types: tuple[tuple[str, Any], ...] | None  # None unless it is jitted
    is_registered: bool  # with `register_jitable`


def plain_data(value: Any) -> Any:
    """Lists as tuples, and other array-likes as native arrays, which is what Numba can read."""
    if isinstance(value, list):
        if len(value) > _LONGEST_LIST:
            raise TypeError(f"it uses a list of {len(value)} items: make that a NumPy array")
        if all(isinstance(x, numbers.Real) for x in value):
            return tuple(np.array(value).tolist())  # of one type, so that a loop can read it
        return tuple(value)
    if isinstance(value, (np.generic, type)) or not hasattr(value, "__array__"):
        return float(value) if isinstance(value, np.float16) else value
    if np.ma.is_masked(value):
        raise TypeError("it uses an array with masked entries: drop or fill them first")
    array = np.asarray(value)
    if array.dtype.hasobject:
        raise TypeError("it uses an array of Python objects")
    dtype = np.float64 if array.dtype.char in "eg" else array.dtype.newbyteorder("=")
    return np.require(array, dtype, ["C", "A"]) if array.ndim else plain_data(array[()])


@functools.lru_cache(maxsize=1)
def _typing_context(registered: int) -> Any:
    """Up to date with that many overloads. Refreshing it takes longer than a small estimate."""
    with global_compiler_lock:
        cpu_target.typing_context.refresh()
    return cpu_target.typing_context


def _overloads_of(function: types.FunctionType) -> Any:
    typing = _typing_context(len(builtin_registry.globals))
    return getattr(typing._get_global_type(function), "templates", ())


def python_source(value: Any) -> types.FunctionType | None:
    """The Python function to compile for `value`, unless Numba has its own meaning for it."""
    if isinstance(value, Dispatcher):
        converts = not value._can_compile and any(
            kind != float64 and getattr(kind, "dtype", None) != float64
            for call in value.nopython_signatures
            for kind in (*call.args, call.return_type)
        )
        return None if converts else value.py_func
    if not isinstance(value, types.FunctionType):
        return None
    if str(value.__module__).partition(".")[0] in _KNOWN_TO_NUMBA - {"fastmc"}:
        return None
    makers = [getattr(overload, "_overload_func", None) for overload in _overloads_of(value)]
    # register_jitable compiles the function's own body, through a maker of this name.
    return value if all(getattr(m, "__name__", "") == "ov_wrap" for m in makers) else None


def take(value: Any, names: frozenset[str] = frozenset(), callers: tuple[Any, ...] = ()) -> Any:
    """The snapshot of a value, of which a function may read the attributes called `names`."""
    if isinstance(value, (bool, int, float, complex, str, np.generic, type(None))):
        return _Same(f"{type(value)} {value}", plain_data(value))
    if any(value is caller for caller in callers):
        if not isinstance(value, Dispatcher):
            raise TypeError("Numba sets no limit to the depth of a recursion")
        return _Recursion([value is caller for caller in callers[::-1]].index(True))
    if isinstance(value, types.ModuleType):
        return _take_module(value, names, callers)
    if (source := python_source(value)) is not None:
        return take_function(source, value, callers)
    value = plain_data(value)
    if isinstance(value, np.ndarray):
        return _Array(value.dtype, value.shape, value.tobytes())
    if isinstance(value, tuple):
        return _Tuple(type(value), tuple(take(item, names, callers) for item in value))
    return take(value) if isinstance(value, np.generic) else _Same(id(value), value)


def _take_module(module: types.ModuleType, names: frozenset[str], callers: tuple[Any, ...]) -> Any:
    if module.__name__.partition(".")[0] in _KNOWN_TO_NUMBA:
        return _Same(id(module), module)
    present = sorted(names & {*vars(module), *getattr(module, "__all__", ())})
    attributes = []
    for name in present:
        value = getattr(module, name)
        inner = names - {name} if isinstance(value, types.ModuleType) else names  # imports can loop
        attributes.append((name, take(value, inner, callers)))
    return _Module(module.__name__, tuple(attributes))


def take_function(
    function: types.FunctionType, known_as: Any, callers: tuple[Any, ...] = ()
) -> Snapshot:
    """The outermost function's defaults are left out: they are passed to it as data."""
    code, scope = function.__code__, function.__globals__
    is_plain = not isinstance(known_as, Dispatcher)
    if is_plain and any(step.handler and step.handler.catches for step in steps_of(code)):
        raise TypeError("Numba's arithmetic raises nothing for its `try` to catch")
    if is_plain and may_read_unset(code):
        raise TypeError("Numba takes a variable that was never set as zero")
    part = functools.partial(take, names=names_in(code), callers=(*callers, known_as))
    defaults = function.__defaults__ or ()
    if code.co_kwonlyargcount:  # Numba binds keyword-only arguments wrongly, so make them ordinary
        if code.co_flags & inspect.CO_VARARGS:
            raise TypeError(f"{code.co_name} has keyword arguments after *args")
        count = code.co_argcount + code.co_kwonlyargcount
        given = function.__kwdefaults__ or {}
        defaults += tuple(map(given.get, code.co_varnames[code.co_argcount : count]))
        code = code.replace(co_argcount=count, co_kwonlyargcount=0)
    outermost = not callers and not _is_recursive(code)
    return Snapshot(
        code,
        tuple((name, part(scope[name])) for name in globals_in(code) if name in scope),
        tuple(map(part, cell_values(function))),
        () if outermost else tuple(map(part, defaults)),
        tuple(known_as.locals.items()) if isinstance(known_as, Dispatcher) else None,
        bool(_overloads_of(function)),
    )


def _is_recursive(code: types.CodeType) -> bool:
    return code.co_name in (*globals_in(code), *code.co_freevars)


def _foreign(value: Any) -> Any:
    is_scipys = isinstance(value, np.ufunc) and getattr(np, value.__name__, None) is not value
    return stand_in(value) if is_scipys else value


def has_jitted(item: Any) -> bool:
    """Whether any function in a snapshot is the user's own `@njit` code."""
    if isinstance(item, Snapshot) and item.local_types is not None:
        return True
    return isinstance(getattr(item, "value", None), Dispatcher) or any(
        map(has_jitted, _inside(item))
    )


def needs_numba(item: Any) -> bool:
    """Whether a snapshot has anything that was written for Numba, or that may run only there."""
    if isinstance(item, Snapshot) and (item.local_types is not None or item.is_registered):
        return True
    value = getattr(item, "value", None)
    if isinstance(value, types.ModuleType) or callable(value):
        home = value.__name__ if isinstance(value, types.ModuleType) else home_of(value)
        return home.partition(".")[0].lstrip("_") not in {*_KNOWN_TO_NUMBA, "scipy"} - _FOR_NUMBA
    return any(map(needs_numba, _inside(item)))


def _inside(item: Any) -> tuple[Any, ...]:
    if isinstance(item, Snapshot):
        return item.names, item.cells, item.defaults
    if isinstance(item, (_Tuple, _Module)):
        return item.items if isinstance(item, _Tuple) else item.attributes
    return item if isinstance(item, tuple) else ()


def restore(item: Any, callers: tuple[Any, ...] = ()) -> Any:
    """The value of a snapshot, with every function in it made compilable."""
    if isinstance(item, Snapshot):
        return _compilable(item, callers) if _reaches_out(item, 0) else helper_for(item)
    if isinstance(item, _Recursion):
        return callers[-1 - item.depth]
    if isinstance(item, _Array):
        return np.frombuffer(item.content, item.dtype).reshape(item.shape)
    if isinstance(item, _Tuple):
        return tuple.__new__(item.kind, [restore(part, callers) for part in item.items])
    if isinstance(item, _Module):
        module = types.ModuleType(item.name)
        vars(module).update({name: restore(part, callers) for name, part in item.attributes})
        return module
    return _foreign(item.value)


def _reaches_out(item: Any, depth: int) -> bool:
    """Whether it calls back to a function that is more than `depth` levels above it."""
    if isinstance(item, _Recursion):
        return item.depth >= depth
    return any(_reaches_out(part, depth + isinstance(item, Snapshot)) for part in _inside(item))


def _compilable(snapshot: Snapshot, callers: tuple[Any, ...]) -> Any:
    scope: dict[str, Any] = {"__name__": __name__, "__builtins__": __builtins__}
    cells = tuple(types.CellType() for _ in snapshot.cells)
    defaults = tuple(restore(item, (*callers, None)) for item in snapshot.defaults)
    function = types.FunctionType(snapshot.code, scope, None, defaults, cells)
    helper = Helper(function, None if snapshot.local_types is None else dict(snapshot.local_types))
    scope.update({name: restore(item, (*callers, helper)) for name, item in snapshot.names})
    for cell, item in zip(cells, snapshot.cells, strict=True):
        cell.cell_contents = restore(item, (*callers, helper))
    return helper


@functools.lru_cache(maxsize=256)
def helper_for(snapshot: Snapshot) -> Callable[..., Any]:
    return _compilable(snapshot, ())  # type: ignore[no-any-return]
