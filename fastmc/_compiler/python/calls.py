"""What a call means: a frame to trace, a rule, or a library function for Python to run."""

import collections
import copy
import ctypes
import functools
import inspect
import operator
import types
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.np.ufunc.dufunc import DUFunc

from fastmc_kernels.compiler.scalar.scipy_special import forwarding

from ..tape.record import active
from ..tape.refusal import Refusal
from ..values.series import Series
from ..values.traced import (
    Traced,
    call,
    current,
    function_for_method,
    holds_traced,
    known,
    no_rule,
    rule_for,
    written,
)
from . import prelude
from .builtins import SPECIAL, Tracer, is_lazy
from .iterators import Counting, Cursor, Generator
from .operations import as_numpy_would, is_own_array, natively, prepare_change
from .state import Call, Frame
from .trust import home_of, is_prelude, is_users, is_users_class, require_pure, users_method

_CONTAINERS = (list, dict, set, collections.deque, tuple)
_CHANGES = {
    *[
        "append",
        "extend",
        "insert",
        "pop",
        "remove",
        "clear",
        "sort",
        "reverse",
        "update",
        "setdefault",
        "popitem",
        "add",
    ],
    *[
        "discard",
        "appendleft",
        "popleft",
        "extendleft",
        "rotate",
        "move_to_end",
        "subtract",
        "__init__",
    ],
    *["difference_update", "intersection_update", "symmetric_difference_update"],
    *["__setitem__", "__delitem__", "__iadd__", "__imul__", "__ior__"],
}
_CHANGES_ITS_FIRST = {
    *[
        "copyto",
        "put",
        "place",
        "putmask",
        "fill_diagonal",
        "put_along_axis",
        "at",
        "fill",
        "sort",
        "partition",
    ],
    *["resize", "setflags", "itemset", "__setitem__", "byteswap"],
}
_CHANGES_A_LIST = ("heap", "insort")
_MOVERS = {
    *(list, tuple, dict, slice, collections.deque, collections.OrderedDict, types.SimpleNamespace),
    *(functools.partial, functools.update_wrapper, functools.wraps, copy.copy, tuple.__new__),
    *(object.__new__, dict.fromkeys, super, vars, callable, property, staticmethod),
}
"""These take their arguments as they come, without looking at them."""


class _Callback:
    """A user's function in a library's hands. It is traced all the same."""

    def __init__(self, tracer: Tracer, function: Any) -> None:
        self._tracer, self._function = tracer, function

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._tracer.evaluate(self._function, *arguments, **options)


def _is_users_callable(value: Any) -> bool:
    inner = getattr(value, "func", value) if isinstance(value, functools.partial) else value
    is_method = isinstance(inner, types.MethodType) and is_users(inner.__func__)
    return (
        is_method
        or is_users(inner)
        or isinstance(inner, Dispatcher)
        or bool(users_method(inner, "__call__"))
    )


@functools.lru_cache(maxsize=256)
def _as_ufunc(address: int, count: int) -> Any:
    """A C function of doubles."""
    entry = ctypes.CFUNCTYPE(*[ctypes.c_double] * (count + 1))(address)
    return numba.vectorize([numba.float64(*[numba.float64] * count)])(forwarding(entry, count))


def _foreign(function: Any, arguments: Any) -> Any:
    """Compiled code from elsewhere, as a ufunc."""
    if not isinstance(function, DUFunc):
        kinds = {function.restype, *(function.argtypes or [None])}
        if kinds != {ctypes.c_double} or len(arguments) > 4:
            raise no_rule(function)
        function = _as_ufunc(ctypes.cast(function, ctypes.c_void_p).value, len(arguments))
    if not holds_traced(arguments):
        return natively(function, *arguments)
    function(*(x.example()[0] if isinstance(x, Traced) else x for x in arguments))
    return call(function.ufunc, *arguments)


def _jitted(tracer: Tracer, function: Any, arguments: Any, options: Any) -> Any:
    """Its Python source is traced, with Numba's arithmetic and any conversions that it declares."""
    tracer.meets_numba = True
    declared = [] if function._can_compile else function.nopython_signatures
    if function.locals or len(declared) > 1:
        raise Refusal("a jitted function has several signatures, or declares its locals")
    if declared:
        kinds = (*declared[0].args, declared[0].return_type)
        *casts, result = (
            getattr(np, f"{kind}", None) if isinstance(kind, numba.types.Number) else None
            for kind in kinds
        )
        arguments = [
            tracer.evaluate(cast, x) if cast else x
            for cast, x in zip(casts, arguments, strict=True)
        ]
        if result not in (None, np.float64):
            return Call(result, (tracer.evaluate(numba.njit(function.py_func), *arguments),))
    return Frame(function.py_func, arguments, options, True)


def _of_container(owner: Any, method: Any, arguments: Any, options: Any) -> Any:
    name = method.__name__
    if name in ("sort", "index") and (options or holds_traced([owner, arguments])):
        return Call(getattr(prelude, name), (owner, *arguments), options)
    if name == "get" and holds_traced(arguments[0]):
        return Call(prelude.look_up, (owner, *arguments, None)[:3])
    if name in ("extend", "update") and arguments and is_lazy(arguments[0]):
        return Call(prelude.collected, (method, *arguments), options)
    if name in _CHANGES:
        active.heap.touch(owner)
    return natively(method, *arguments, **options)


def _traced(function: Any, owner: Any, arguments: Any, options: Any) -> Any:
    """By a rule, or else by tracing the library's own Python."""
    if isinstance(owner, (np.ndarray, np.generic, Traced)):
        function = function_for_method(function.__name__)
    elif Series.claims(owner):
        if owner.ndim == 2 and function.__name__ == "dot":
            return call(operator.matmul, owner, *arguments)
        return getattr(Series(owner.to_numpy(), owner.index), function.__name__)(
            *arguments, **options
        )
    elif owner is not None:
        function = getattr(function, "__func__", None) or getattr(
            type(owner), function.__name__, function
        )
    elif not isinstance(function, type) and isinstance(type(function).__call__, types.FunctionType):
        function, owner = type(function).__call__, function
    arguments = arguments if owner is None else (owner, *arguments)
    if rule_for(function):
        if isinstance(function, np.ufunc) and len(arguments) > function.nin:
            *arguments, options["out"] = arguments
        out = options.pop("out", None)
        result = natively(call, function, *arguments, **options)
        return result if out is None else written(out[0] if type(out) is tuple else out, result)
    source = getattr(function, "_implementation", function)
    if isinstance(source, types.FunctionType) and not home_of(source).startswith(
        ("pandas", "fastmc")
    ):
        return Frame(source, arguments, options, False)
    if (
        isinstance(source, type)
        and inspect.isfunction(inspect.getattr_static(source, "__init__"))
        and home_of(source).startswith("numpy")
    ):
        return Call(prelude.construct, (source, *arguments), options)
    raise no_rule(function)


def _library(tracer: Tracer, function: Any, arguments: Any, options: Any) -> Any:
    owner, home = getattr(function, "__self__", None), home_of(function)
    owner = None if isinstance(owner, types.ModuleType) else owner
    if home.startswith(__package__.rpartition(".")[0]):
        return natively(function, *arguments, **options)
    if isinstance(owner, _CONTAINERS) and not isinstance(function, types.MethodType):
        return _of_container(current(owner), function, arguments, options)
    if hasattr(arguments[0] if arguments else options.get("s"), "_draw") and home.startswith(
        "fastmc"
    ):
        return function(*arguments, **options)
    if not isinstance(function, np.ufunc):
        require_pure(function)
    is_collection = function in (list, tuple, set, dict, collections.deque)
    if (
        arguments
        and home != "itertools"
        and (
            isinstance(arguments[0], (Generator, Cursor, Counting))
            or (is_collection and is_lazy(arguments[0]))
        )
    ):
        return Call(prelude.collected, (function, *arguments), options)
    is_error = isinstance(function, type) and issubclass(function, BaseException)
    if is_error or (isinstance(function, collections.abc.Hashable) and function in _MOVERS):
        return natively(function, *map(current, arguments), **options)
    name, given = getattr(function, "__name__", ""), [known(current(x)) for x in arguments]
    first = owner if isinstance(owner, np.ndarray) else next(iter(arguments), None)
    changes = name in _CHANGES_ITS_FIRST and function not in (np.sort, np.partition, np.resize)
    outs = [first] * changes + [
        options.get("out"),
        *(arguments[function.nin :] if isinstance(function, np.ufunc) else ()),
    ]
    outs = [
        x
        for out in outs
        for x in (out if type(out) is tuple else [out])
        if isinstance(x, (np.ndarray, Traced))
    ]
    if not all(isinstance(x, np.ndarray) and is_own_array(x) for x in outs):
        return _traced(function, owner, arguments, options)
    if name.startswith(_CHANGES_A_LIST):
        active.heap.touch(first)
    if home.startswith("pandas") and (
        options.get("inplace") or name in ("insert", "pop", "update")
    ):
        prepare_change(owner)
    if home != "itertools" and holds_traced([given, options, owner, function]):
        return _traced(function, current(owner), arguments, options)
    if home == "math" and not options:
        return as_numpy_would(function, *given)

    def handed(x: Any) -> Any:
        return _Callback(tracer, x) if _is_users_callable(x) else x

    return natively(function, *map(handed, given), **{k: handed(x) for k, x in options.items()})


def _is_replace(function: types.FunctionType) -> bool:
    """It calls the constructor of a user's class, which must be traced."""
    return home_of(function) in ("dataclasses", "copy") and function.__name__.endswith("replace")


def meaning(tracer: Tracer, function: Any, arguments: Any, options: Any, is_jitted: bool) -> Any:
    """A result, a frame that will give it, or another call that means the same."""
    kind = type(function)
    if (
        kind is types.FunctionType
        and function is not prelude.each
        and (is_users(function) or is_prelude(function) or _is_replace(function))
    ):
        return Frame(function, arguments, options, is_jitted)
    if (
        kind is types.MethodType
        and not isinstance(function.__func__, types.BuiltinFunctionType)
        and (is_users(function.__func__) or type(function.__func__) is not types.FunctionType)
    ):
        return Call(function.__func__, (function.__self__, *arguments), options)
    if kind is functools.partial:
        return Call(function.func, (*function.args, *arguments), function.keywords | options)
    if isinstance(function, (DUFunc, ctypes._CFuncPtr)):  # type: ignore[attr-defined]
        return _foreign(function, [current(x) for x in arguments])
    if (
        kind.__hash__ is not None
        and not is_users_class(kind)
        and (
            special := SPECIAL.get(function)
            or SPECIAL.get(kind.__name__)
            or SPECIAL.get((home_of(function), getattr(function, "__name__", None)))
        )
    ):
        result = special(tracer, function, *arguments, **options)
        if result is not NotImplemented:
            return result
    if isinstance(function, Dispatcher):
        return _jitted(tracer, function, arguments, options)
    if method := users_method(function, "__call__"):
        return Call(method, (function, *arguments), options)
    if isinstance(function, type) and is_users_class(function):
        if kind.__call__ is type.__call__ and not issubclass(function, BaseException):
            return Call(prelude.construct, (function, *arguments), options)
        return function(*arguments, **options)
    return _library(tracer, function, arguments, dict(options))
