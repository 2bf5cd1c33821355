"""A function that was written for Numba in; a copy to compile, and a key for that, out.

The copy has checked indices and loops that Ctrl-C can end, and so do the copies of its helpers.
Numba freezes globals and closures, so the key has their values: equal keys compile to the same
code.
"""

import functools
import inspect
import math
import numbers
import types
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target
from numba.core.types import float64
from numba.core.typing.templates import builtin_registry
from numba.extending import _Intrinsic

from fastmc_kernels.compiler.scalar.helper import Helper
from fastmc_kernels.compiler.scalar.scipy_special import stand_in

from ..._compiler.draws.in_python import is_drawn_in_python
from ..._compiler.frontend.bytecode import steps_of
from ..._compiler.frontend.sandbox.trust import home_of
from ..._inspect.code import cell_values, names_in
from ..._inspect.owners import is_users

_KNOWN_TO_NUMBA = {"numpy", "numba", "math", "cmath", "operator", "random", "builtins", "fastmc"}
_LONGEST_LIST = 256


def plain_data(value: object) -> object:
    """Turn lists into tuples, and other array-likes into native arrays, which Numba can read."""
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
    """Return Numba's typing context, as of that many overloads.

    Refreshing it takes longer than a small estimate.
    """
    with global_compiler_lock:
        cpu_target.typing_context.refresh()
    return cpu_target.typing_context


def _overloads_of(function: types.FunctionType) -> Sequence[object]:
    typing = _typing_context(len(builtin_registry.globals))
    return getattr(typing._get_global_type(function), "templates", ())


def python_source(value: object) -> types.FunctionType | None:
    """Return the Python function to compile, unless Numba has its own meaning for `value`."""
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


def _runs_only_in_numba(value: object) -> bool:
    if isinstance(value, types.FunctionType) and value.__module__ == "fastmc.kernels":
        name = value.__name__
        is_other = name.endswith("_logpdf") or name in ("key", "streams")
        return not (is_drawn_in_python(name) or is_other)
    return isinstance(value, _Intrinsic) or (is_users(value) and python_source(value) is None)


def _with_ordinary_arguments(
    function: types.FunctionType,
) -> tuple[types.CodeType, tuple[object, ...]]:
    """Return its code and defaults. Numba binds keyword-only arguments wrongly."""
    code, defaults = function.__code__, function.__defaults__ or ()
    given = function.__kwdefaults__ or {}
    if code.co_kwonlyargcount and code.co_flags & inspect.CO_VARARGS:
        raise TypeError(f"{code.co_name} has keyword arguments after *args")
    count = code.co_argcount + code.co_kwonlyargcount
    defaults += tuple(map(given.get, code.co_varnames[code.co_argcount : count]))
    return code.replace(co_argcount=count, co_kwonlyargcount=0), defaults


class Copier:
    """This copies functions, and notes whether any part `is_jitted`, or `needs_numba` to run at
    all.

    Plain Python that calls jitted code `is_glue` if it has no branch or loop, and uses no library
    but `math`. Only then can Numba's meaning for it be Python's.
    """

    def __init__(self) -> None:
        self.key: list[object] = []
        self.held: list[object] = []  # whose identities are in the key
        self.is_jitted = self.needs_numba = False
        self.is_glue = True
        self._helpers: dict[tuple[int, bool], Helper] = {}

    def copy(
        self, value: object, names: frozenset[str] = frozenset(), is_plain: bool = False
    ) -> object:
        """A function may read the attributes called `names`, and `is_plain` if it is not jitted."""
        if isinstance(value, types.ModuleType):
            return self._module(value, names, is_plain)
        if (source := python_source(value)) is not None:
            return self.function(source, value, is_plain)
        if isinstance(value := plain_data(value), tuple):
            self.key += type(value), len(value)
            return tuple.__new__(type(value), [self.copy(x, names, is_plain) for x in value])
        if isinstance(value, np.ndarray):
            self.key += value.dtype, value.shape, (content := value.tobytes())
            return np.frombuffer(content, value.dtype).reshape(value.shape)
        if isinstance(value, (numbers.Number, str, np.generic, type(None))):
            self.key.append(f"{type(value)} {value}")
            return value
        self.key.append(id(value))
        self.held.append(value)
        self.needs_numba |= _runs_only_in_numba(value)
        self.is_jitted |= isinstance(value, Dispatcher)
        self.is_glue &= not is_plain or isinstance(value, Dispatcher) or home_of(value) == "math"
        is_scipys = isinstance(value, np.ufunc) and getattr(np, value.__name__, None) is not value
        return stand_in(value) if is_scipys else value

    def _module(self, module: types.ModuleType, names: frozenset[str], is_plain: bool) -> object:
        self.key.append(package := module.__name__.partition(".")[0])
        if package in _KNOWN_TO_NUMBA - {"fastmc"}:
            self.key.append(module.__name__)
            self.is_glue &= not is_plain or module is math
            return module
        made = types.ModuleType(module.__name__)
        for name in sorted(names & {*vars(module), *getattr(module, "__all__", ())}):
            value = getattr(module, name)
            is_module = isinstance(value, types.ModuleType)
            inner = names - {name} if is_module else names  # imports can loop
            self.key.append(name)
            setattr(made, name, self.copy(value, inner, is_plain))
        return made

    def function(
        self, source: types.FunctionType, known_as: Any, is_plain: bool, has_defaults: bool = True
    ) -> Helper:
        """The outermost function's defaults are left out, as they are passed to it as data."""
        is_jitted = isinstance(known_as, Dispatcher)
        is_plain &= not is_jitted
        if known := self._helpers.get(which := (id(known_as), is_plain)):
            self.key.append(list(self._helpers).index(which))
            return known
        (code, defaults), scope = _with_ordinary_arguments(source), source.__globals__
        local_types = dict(known_as.locals) if is_jitted else {}
        self.key += code, is_plain, *local_types.items()
        self.is_jitted |= is_jitted
        self.is_glue &= not is_plain or all(step.target < 0 for step in steps_of(code))
        part = functools.partial(self.copy, names=names_in(code).every, is_plain=is_plain)
        has_defaults |= code.co_name in (*names_in(code).globals, *code.co_freevars)
        own: dict[str, object] = {"__name__": __name__, "__builtins__": __builtins__}
        cells = tuple(types.CellType() for _ in code.co_freevars)
        given = tuple(map(part, defaults)) if has_defaults else None
        helper = self._helpers[which] = Helper(
            types.FunctionType(code, own, None, given, cells), local_types, is_plain
        )
        own |= {name: part(scope[name]) for name in names_in(code).globals if name in scope}
        for cell, value in zip(cells, cell_values(source), strict=True):
            cell.cell_contents = part(value)
        return helper
