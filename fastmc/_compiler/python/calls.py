"""What a call means: a frame to trace, a rule, or a library function for Python to run.

The user's code is always traced, and so is any function that the trace itself made. A library's
function that is given the sample goes by its rule, or else its source is traced. One that is given
only known values is run for real if that is harmless, and is otherwise treated the same way.
"""

import collections
import ctypes
import enum
import functools
import gc
import inspect
import operator
import sys
import types
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.np.ufunc.dufunc import DUFunc

from fastmc_kernels.compiler.scalar.scipy_special import forwarding

from ..tape.heap import CONTAINERS
from ..tape.record import active
from ..tape.refusal import Refusal
from ..values.chosen import Chosen
from ..values.elementwise import flag_lost_under_try
from ..values.series import Series
from ..values.traced import (
    Array,
    Function,
    Number,
    Traced,
    Value,
    call,
    current,
    function_for_method,
    holds_traced,
    known,
    no_rule,
    rule_for,
    with_outputs,
    written,
)
from . import builtins, cases, collecting, makers, prelude, primitives, reflection, solving, strings  # noqa: F401  # some fill SPECIAL
from .bytecode import returns_nothing
from .drawing import as_draw
from .guard import as_python_would, directly, is_immutable, natively
from .iteration import is_lazy, taken_over
from .iterators import Counting, Cursor, Generator
from .methods import gathering, is_of_container, of_container
from .operations import as_numpy_would, by_rule, is_own_array
from .prelude import streams
from .prelude.lists import List
from .rehearsal import Callback, NeedsTracing, rehearsed
from .room import require_room, require_room_for_call, size_of
from .specials import SPECIAL
from .state import Arguments, Call, Frame, Options, Raised
from .tracer import Tracer
from .trust import (
    READING,
    home_of,
    is_prelude,
    is_users,
    is_users_class,
    require_harmless,
    users_method,
)

_MOVERS = {
    *(slice, types.SimpleNamespace, functools.partial, functools.wraps, tuple.__new__),
    *(object.__new__, super, callable, property, staticmethod),
}
"""These take their arguments as they come, without looking at them."""

_COLLECTIONS = (list, tuple, set, dict, collections.deque, collections.OrderedDict)


def _is_traced_code(function: Value) -> bool:
    """Whether a function may never be run for real. One that the trace made has cells of the
    heap's, and if it is a comprehension, it expects one of the tracer's iterators.
    """
    return type(function) is types.FunctionType and (
        is_users(function) or is_prelude(function) or active.heap.birth(function) is not None
    )


def _must_be_traced(value: Value) -> bool:
    inner = value.func if isinstance(value, functools.partial) else value
    return (
        _is_traced_code(inner.__func__ if isinstance(inner, types.MethodType) else inner)
        or isinstance(inner, (Dispatcher, functools._lru_cache_wrapper))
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


def _jitted(tracer: Tracer, function: Any, arguments: Arguments, options: Options) -> Value:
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


def _traced(function: Function, owner: Any, arguments: Arguments, options: Any) -> Value:
    """By a rule, or else by tracing the library's own Python."""
    if isinstance(owner, (np.ndarray, np.generic, Traced)):
        function = function_for_method(function.__name__)
    elif Series.claims(owner):
        if owner.ndim == 2:
            if function.__name__ != "dot":
                raise no_rule(function)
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
        if isinstance(function, np.ufunc):
            if outputs := tuple(arguments[function.nin :]):
                arguments, options["out"] = arguments[: function.nin], outputs
            return with_outputs(functools.partial(by_rule, function, *arguments), options)
        out = options.pop("out", None)
        result = flag_lost_under_try(by_rule(function, *arguments, **options))
        return result if out is None else written(out, result)
    source = getattr(function, "_implementation", function)
    is_hopeless = home_of(source).startswith(("pandas", "fastmc"))  # as they need real arrays
    if isinstance(source, types.FunctionType) and (
        not is_hopeless or source.__name__ == "<lambda>"
    ):
        return Frame(source, arguments, options, False)
    if (
        isinstance(source, type)
        and inspect.isfunction(inspect.getattr_static(source, "__init__"))
        and home_of(source).startswith("numpy")
    ):
        return Call(prelude.construct, (source, *arguments), options)
    raise no_rule(function)


def _may_change(item: Value) -> bool:
    """Whether a library may write to this for real. The heap is told that it will."""
    if isinstance(item, np.ndarray):
        return not item.dtype.hasobject and is_own_array(item)
    if not isinstance(item, CONTAINERS):
        return False
    active.heap.touch(item)
    return is_immutable([*item, *item.values()] if isinstance(item, dict) else item)


def _of_itertools(
    tracer: Tracer, function: Function, arguments: Arguments, options: Options
) -> Value:
    """Most compute nothing themselves. What they call is traced, as they come to it."""
    own = getattr(streams, function.__name__, None)
    if own and any(is_lazy(x) or holds_traced(x) for x in arguments):
        return Call(own, arguments, options)

    def handed(x: Value) -> Value:
        if callable(x):
            return Callback(tracer.evaluate, x)
        return tracer.evaluate(iter, x) if is_lazy(x) else current(x)

    given, named = [handed(x) for x in arguments], {k: handed(x) for k, x in options.items()}
    before = [sys.getrefcount(x) for x in given]
    result = natively(function, *given, **named)
    after = [sys.getrefcount(x) for x in given]
    held = [x for x, a, b in zip(given, before, after, strict=True) if b > a or type(x) is Array]
    if type(result) is tuple:  # of tee
        return tuple(taken_over(active.heap.adopt(x), held) for x in result)
    return taken_over(result, [x for x in held if not isinstance(x, (Cursor, Generator))])


def _on_known(tracer: Tracer, function: Function, arguments: Arguments, options: Options) -> Value:
    """Raises `NeedsTracing` unless the call can be made for real."""
    given = [known(current(x)) for x in arguments]
    owner = getattr(function, "__self__", None)
    if holds_traced([given, options, owner, function]):
        raise NeedsTracing
    if function in READING and not any(map(callable, (*given, *options.values()))):
        return natively(function, *given, **options)
    if isinstance(function, np.ufunc) and len(given) == function.nin and not options:
        return natively(function, *given)
    require_room_for_call(function, [*given, *options.values()])
    if home_of(function).startswith("math") and not options and is_immutable(given):
        return as_numpy_would(function, *given)
    source = getattr(function, "__func__", function)
    is_for_effects = isinstance(source, types.FunctionType) and returns_nothing(source.__code__)
    if is_for_effects and not isinstance(owner, CONTAINERS):
        raise NeedsTracing  # where each of its effects will show

    def handed(x: Value) -> Value:
        return Callback(tracer.evaluate, x) if _must_be_traced(x) else x

    copies = [x for x, real in zip(given, arguments, strict=True) if x is not real]
    given, named = [handed(x) for x in given], {k: handed(x) for k, x in options.items()}
    before = [sys.getrefcount(x) for x in copies]
    try:
        result = rehearsed(function, given, named)
    except NeedsTracing as need:
        is_copy = any(x is copy for x in need.changed for copy in copies)
        has_called = any(isinstance(x, Callback) and x.has_run for x in (*given, *named.values()))
        if is_copy or has_called or not need.changed or not all(map(_may_change, need.changed)):
            raise
        result = as_python_would(function, given, named, True, True)
    if [sys.getrefcount(x) for x in copies] != before:  # it is a view of what a stand-in held
        raise NeedsTracing
    require_room(size_of(result), owner, *given)
    return taken_over(result, [x for x in (owner, *given) if not is_immutable([x])])


def _by_cases(tracer: Tracer, function: Function, arguments: Arguments, options: Options) -> Value:
    """It is sure to change nothing if it is given nothing that can change."""
    owner = getattr(function, "__self__", None)
    given = [x for x in (*arguments, *options.values()) if not isinstance(x, (Number, Chosen))]
    given += [x for one in arguments if type(one) is Chosen for x in one.sort.options]
    given += [owner] * (not isinstance(owner, types.ModuleType))
    is_reading = function in READING or is_immutable(
        x for x in given if not isinstance(x, enum.Enum)
    )
    if not is_reading or any(map(cases.is_open, options.values())):
        return cases.parted(function, arguments, options)
    step = functools.partial(function, **options)
    return cases.by_cases(step, lambda *x: meaning(tracer, function, x, options, False), *arguments)


def _library(
    tracer: Tracer, function: Function, arguments: Arguments, options: dict[str, Value]
) -> Value:
    owner, home = getattr(function, "__self__", None), home_of(function)
    owner = None if isinstance(owner, types.ModuleType) else owner
    if type(owner) is Chosen:
        return Call(function.__func__, (owner, *arguments), options)  # type: ignore[attr-defined]
    if owner is None and arguments and primitives.needs_one_store(function, arguments[0]):
        return cases.parted(function, arguments, options)
    if home.startswith("fastmc._compiler"):  # a method of a stand-in, or a step of the prelude's
        result = active.heap.adopt_if_new([function(*arguments, **options)])
        return result if is_prelude(tracer.frame.function) else flag_lost_under_try(result)
    if type(owner) is types.MappingProxyType:  # whose methods are those of what it shows
        return Call(getattr(gc.get_referents(owner)[0], function.__name__), arguments, options)
    if is_of_container(owner, function):
        return of_container(current(owner), function, arguments, options)
    if (found := gathering(owner, function, arguments, options)) is not NotImplemented:
        return found
    first = arguments[0] if arguments else options.get("s")
    if home.startswith("fastmc") and hasattr(type(first), "_draw"):
        return function(*arguments, **options)
    is_unbound = isinstance(function, types.MethodDescriptorType | types.WrapperDescriptorType)
    if is_unbound and isinstance(first, (*CONTAINERS, str)):  # as `list.append(items, 1)`
        return Call(function.__get__(first), arguments[1:], options)
    require_harmless(function)
    if home == "itertools":
        return _of_itertools(tracer, function, arguments, options)
    is_collection = isinstance(function, type) and function in _COLLECTIONS
    if isinstance(first, (Generator, Cursor, Counting)) or (is_collection and is_lazy(first)):
        return Call(prelude.collected, (function, *arguments), options)
    kind = function if owner is None else owner
    is_error = isinstance(kind, type) and issubclass(kind, BaseException)
    if is_error or any(function is mover for mover in _MOVERS):
        return as_python_would(function, arguments, options, False, False)
    if function is functools.update_wrapper and active.heap.birth(first) is not None:
        return as_python_would(function, arguments, options, False, False)
    if is_collection or function == dict.fromkeys:
        require_room(size_of(first))
        if type(current(first)) in (list, tuple) and function in (list, tuple):
            return directly(function, *arguments, **options)
        return natively(function, *map(current, arguments), **options)
    if any(map(cases.is_open, (*arguments, *options.values()))):
        return _by_cases(tracer, function, arguments, options)
    has_collection = any(map(collecting.holds_collection, (*arguments, *options.values())))
    if has_collection and home != "statistics":  # whose rules tell lists from arrays
        takes_arrays = home.startswith(("numpy", "scipy"))
        given = [collecting.for_library(x, takes_arrays) for x in arguments]
        named = {name: collecting.for_library(x, takes_arrays) for name, x in options.items()}
        if given and type(given[0]) is List:
            return Call(prelude.collected, (function, *given), named)
        if any(map(cases.is_open, given)):
            return Call(function, given, named)
        arguments, options = given, named
    try:
        return _on_known(tracer, function, arguments, options)
    except NeedsTracing:
        return _traced(function, current(owner), arguments, options)


def _is_replace(function: types.FunctionType) -> bool:
    """It calls the constructor of a user's class, which must be traced."""
    return home_of(function) in ("dataclasses", "copy") and function.__name__.endswith("replace")


def _of_choice(tracer: Tracer, function: Chosen, arguments: Arguments, options: Options) -> Value:
    """A method of one of some strings changes nothing."""
    if not cases.is_open(function):
        raise Raised(TypeError("the object is not callable"))
    owners = [getattr(x, "__self__", None) for x in function.sort.options]
    is_plain = is_immutable(x for x in arguments if type(x) not in (Number, Chosen)) and not options
    if not (is_plain and all(type(x) is str for x in owners)):
        return cases.parted(operator.call, (function, *arguments), options)
    return cases.by_cases(
        operator.call, lambda one, *x: meaning(tracer, one, x, {}, False), function, *arguments
    )


def _by_metaclass(kind: Any, arguments: Arguments, options: Options) -> Value:
    """As for an enum."""
    make = functools.partial(natively, type(kind).__call__, kind, **options)
    if any(map(cases.is_open, arguments)) and not options:
        return cases.by_cases(kind, make, *arguments)
    if issubclass(kind, enum.Enum) and [*map(type, arguments)] == [Number]:
        return collecting.looked_up({x.value: x for x in kind}, arguments[0])
    return make(*arguments)


def meaning(tracer: Tracer, function: Any, arguments: Any, options: Any, is_jitted: bool) -> Any:
    """A result, a frame that will give it, or another call that means the same."""
    if (drawn := as_draw(tracer, function, arguments, options)) is not NotImplemented:
        return drawn
    if (kind := type(function)) is Chosen and not users_method(function, "__call__"):
        return _of_choice(tracer, function, arguments, options)
    if function is operator.call:
        return Call(arguments[0], arguments[1:], options)
    if (
        kind is types.FunctionType
        and function not in SPECIAL
        and (_is_traced_code(function) or _is_replace(function))
    ):
        return Frame(function, arguments, options, is_jitted)
    if (
        kind is types.MethodType
        and not isinstance(function.__func__, types.BuiltinFunctionType)
        and (
            _is_traced_code(function.__func__) or type(function.__func__) is not types.FunctionType
        )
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
            or (kind is types.FunctionType and SPECIAL.get(function.__code__))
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
        if kind.__call__ is type.__call__:
            return Call(prelude.construct, (function, *arguments), options)
        return _by_metaclass(function, arguments, options)
    return _library(tracer, function, arguments, dict(options))
