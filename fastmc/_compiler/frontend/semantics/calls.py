"""This says what a call means: a frame to trace, a rule, or a library function for Python to run.

The user's code is always traced, and so is any function that the trace itself made. A library's
function that is given the sample goes by its rule, or else its source is traced. One that is given
only known values is run for real if that is harmless, and is otherwise treated the same way.
"""

import collections
import enum
import functools
import gc
import inspect
import operator
import sys
import types
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from ...context.heap import CONTAINERS
from ...ir.tape import active
from ...registry import DECLINED, Function, Rule, no_rule, rule_for
from ...values.arrays import current, holds_traced, known, latest
from ...values.chosen import Chosen
from ...values.elementwise import flag_lost_under_try
from ...values.kinds import Number, Traced, Value, call, function_for_method
from ...values.outputs import with_outputs, written
from ...values.parameters import expose, plain
from ...values.series import Series
from ...values.store import Collection
from .. import prelude, primitives
from ..bytecode import returns_nothing
from ..cursors import Counting, Cursor, GeneratorCall
from ..prelude.lists import Labels, List
from ..sandbox.guard import as_python_would, directly, is_immutable, natively
from ..sandbox.rehearsal import Callback, NeedsTracing, rehearsed
from ..sandbox.sizes import require_room, require_room_for_call, size_of
from ..sandbox.trust import (
    READING,
    home_of,
    is_followed,
    is_prelude,
    is_users_class,
    require_harmless,
    users_method,
)
from ..state import Arguments, Call, Frame, Options, Raised
from ..tracer import Tracer
from . import cases, collecting, packages, parameters
from .iterables import is_lazy, taken_over
from .methods import gathering, is_of_container, of_container
from .operations import as_numpy_would, by_rule, is_own_array
from .subclasses import ON_LANES, base_for_twins

_COLLECTIONS = (list, tuple, set, dict, collections.deque, collections.OrderedDict)


def _is_traced_code(function: Value) -> bool:
    """Return whether a function may never be run for real.

    One that the trace made has cells of the heap's, and if it is a comprehension, it expects one of
    the tracer's iterators.
    """
    return type(function) is types.FunctionType and (
        is_followed(function) or active.heap.birth(function) is not None
    )


def _must_be_traced(value: Value) -> bool:
    inner = value.func if isinstance(value, functools.partial) else value
    if _is_traced_code(inner.__func__ if isinstance(inner, types.MethodType) else inner):
        return True
    is_wrapper = isinstance(inner, (Dispatcher, functools._lru_cache_wrapper))
    return is_wrapper or bool(users_method(inner, "__call__"))


def _traced(function: Function, owner: Any, arguments: Arguments, options: Any) -> Value:
    """Trace a call by its rule, or else by following the library's own Python."""
    if isinstance(owner, (np.ndarray, np.generic, Traced)):
        function = function_for_method(function.__name__)
    elif Series.claims(owner):
        if owner.ndim == 2 and function.__name__ == "assign":
            from ..prelude.frames import assigned

            return Call(assigned, (dict(owner.items()), owner.index), options)
        if owner.ndim == 2:
            if function.__name__ != "dot":
                raise no_rule(function)
            return call(operator.matmul, owner, *arguments)
        series = Series(owner.to_numpy(), owner.index)
        return getattr(series, function.__name__)(*arguments, **options)
    elif owner is not None:
        unbound = getattr(function, "__func__", None)
        function = unbound or getattr(type(owner), function.__name__, function)
    elif not isinstance(function, type) and isinstance(type(function).__call__, types.FunctionType):
        function, owner = type(function).__call__, function
    arguments = arguments if owner is None else (owner, *arguments)
    if rule_for(function).compute:
        if isinstance(function, np.ufunc):
            if outputs := tuple(arguments[function.nin :]):
                arguments, options["out"] = arguments[: function.nin], outputs
            return with_outputs(functools.partial(by_rule, function, *arguments), options)
        out = options.pop("out", None)
        result = flag_lost_under_try(by_rule(function, *arguments, **options))
        return result if out is None else written(out, result)
    source = getattr(function, "_implementation", function)
    is_hopeless = home_of(source).startswith(("pandas", "fastmc"))  # as they need real arrays
    if type(source) is types.FunctionType and (not is_hopeless or source.__name__ == "<lambda>"):
        return Frame(source, arguments, options, False)
    is_numpys_class = isinstance(source, type) and home_of(source).startswith("numpy")
    if is_numpys_class and inspect.isfunction(inspect.getattr_static(source, "__init__")):
        return Call(prelude.construct, (source, *arguments), options)
    raise no_rule(function)


def _may_change(item: Value) -> bool:
    """Return whether a library may write to this for real. The heap is told that it will."""
    if isinstance(item, np.ndarray):
        return not item.dtype.hasobject and is_own_array(item)
    if not isinstance(item, CONTAINERS):
        return False
    active.heap.touch(item)
    return is_immutable([*item, *item.values()] if isinstance(item, dict) else item)


def _on_known(tracer: Tracer, function: Function, arguments: Arguments, options: Options) -> Value:
    """Make a call for real, or raise `NeedsTracing` if that cannot be done."""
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
    given += [x for one in arguments if type(one) is Chosen for x in one.schema.options]
    given += [owner] * (not isinstance(owner, types.ModuleType))
    not_enums = (x for x in given if not isinstance(x, enum.Enum))
    is_reading = function in READING or is_immutable(not_enums)
    if not is_reading or any(map(cases.is_open, options.values())):
        return cases.parted(function, arguments, options)
    step = functools.partial(function, **options)
    return cases.by_cases(step, lambda *x: meaning(tracer, function, x, options), *arguments)


class _LibraryCall:
    """This is a call of a library's function.

    `owner` is the object whose method it is, if it is one.
    """

    def __init__(
        self, tracer: Tracer, function: Function, arguments: Arguments, options: Options
    ) -> None:
        self.tracer, self.arguments, self.options = tracer, arguments, options
        self.function: Any = function
        owner, self.home = getattr(function, "__self__", None), home_of(function)
        self.owner: Any = None if isinstance(owner, types.ModuleType) else owner
        self.first = arguments[0] if arguments else options.get("s")
        self.values = *arguments, *options.values()
        self.makes_collection = isinstance(function, type) and function in _COLLECTIONS

    def on_choice(self) -> Value:
        """This is a method of a chosen object, or a step of the prelude's on a chosen store."""
        if type(self.owner) is Chosen:
            return Call(self.function.__func__, (self.owner, *self.arguments), self.options)
        if self.owner is None and primitives.needs_one_store(self.function, self.first):
            return cases.parted(self.function, self.arguments, self.options)
        return DECLINED

    def of_compiler(self) -> Value:
        """This is a method of a traced value, or a step of the prelude's."""
        if not self.home.startswith("fastmc._compiler"):
            return DECLINED
        result = active.heap.adopt_if_new([self.function(*self.arguments, **self.options)])
        return result if is_prelude(self.tracer.frame.function) else flag_lost_under_try(result)

    def on_container(self) -> Value:
        function, owner, given = self.function, self.owner, (self.arguments, self.options)
        if type(owner) is types.MappingProxyType:  # whose methods are those of what it shows
            return Call(getattr(gc.get_referents(owner)[0], function.__name__), *given)
        if is_of_container(owner, function):
            return of_container(current(owner), function, *given)
        is_unbound = isinstance(function, types.MethodDescriptorType | types.WrapperDescriptorType)
        if is_unbound and isinstance(self.first, Collection) and function.__objclass__ in ON_LANES:
            root = ON_LANES[function.__objclass__]
            kind = base_for_twins(root) if self.first.is_twin else root
            return Call(getattr(kind, function.__name__), *given)
        if is_unbound and isinstance(self.first, (*CONTAINERS, str)):  # as `list.append(items, 1)`
            return Call(function.__get__(self.first), self.arguments[1:], self.options)
        return gathering(owner, function, *given)

    def on_stream(self) -> Value:
        """This is one of the draws of `fastmc.kernels`."""
        is_draw = self.home.startswith("fastmc") and hasattr(type(self.first), "_draw")
        return self.function(*self.arguments, **self.options) if is_draw else DECLINED

    def with_effects(self) -> Value:
        """This refuses the call if it may do more than compute."""
        require_harmless(self.function)
        return DECLINED

    def on_iterator(self) -> Value:
        is_iterator = isinstance(self.first, (GeneratorCall, Cursor, Counting))
        if is_iterator or (self.makes_collection and is_lazy(self.first)):
            return Call(prelude.collected, (self.function, *self.arguments), self.options)
        return DECLINED

    def making_error(self) -> Value:
        kind = self.function if self.owner is None else self.owner
        if isinstance(kind, type) and issubclass(kind, BaseException):
            return as_python_would(self.function, self.arguments, self.options, False, False)
        return DECLINED

    def making_collection(self) -> Value:
        if not (self.makes_collection or self.function == dict.fromkeys):
            return DECLINED
        require_room(size_of(self.first))
        if type(current(self.first)) in (list, tuple) and self.function in (list, tuple):
            return directly(self.function, *self.arguments, **self.options)
        return natively(self.function, *map(current, self.arguments), **self.options)

    def with_choices(self) -> Value:
        if not any(map(cases.is_open, self.values)):
            return DECLINED
        return _by_cases(self.tracer, self.function, self.arguments, self.options)

    def with_lane_memory(self) -> Value:
        """Collections become arrays or real lists. The rules of `statistics` tell those apart."""
        if any(map(collecting.holds_collection, self.values)) and self.home != "statistics":
            takes_arrays = self.home.startswith(("numpy", "scipy"))
            given = [collecting.for_library(x, takes_arrays) for x in self.arguments]
            named = {k: collecting.for_library(x, takes_arrays) for k, x in self.options.items()}
            if self.function in (np.array, np.asarray) and [*map(type, given), *named] == [Labels]:
                return given[0]
            if given and type(given[0]) is List:
                return Call(prelude.collected, (self.function, *given), named)
            if any(map(cases.is_open, given)):
                return Call(self.function, given, named)
            self.arguments, self.options = given, named
        return DECLINED

    def meaning(self) -> Value:
        for case in self.CASES:
            if (result := case(self)) is not DECLINED:
                return result
        given = self.arguments, dict(self.options)
        try:
            return _on_known(self.tracer, self.function, *given)
        except NeedsTracing:
            return _traced(self.function, current(self.owner), *given)

    CASES = (
        *(on_choice, of_compiler, on_container, on_stream, with_effects, on_iterator),
        *(making_error, making_collection, with_choices, with_lane_memory),
    )
    """These are tried in order. Each returns DECLINED for a call that is not of its kind."""


def _is_replace(function: types.FunctionType) -> bool:
    """It calls the constructor of a user's class, which must be traced."""
    return home_of(function) in ("dataclasses", "copy") and function.__name__.endswith("replace")


def _of_choice(tracer: Tracer, function: Chosen, arguments: Arguments, options: Options) -> Value:
    """A method of one of some strings changes nothing."""
    if not cases.is_open(function):
        raise Raised(TypeError("the object is not callable"))
    owners = [getattr(x, "__self__", None) for x in function.schema.options]
    is_plain = is_immutable(x for x in arguments if type(x) not in (Number, Chosen)) and not options
    if not (is_plain and all(type(x) is str for x in owners)):
        return cases.parted(operator.call, (function, *arguments), options)
    return cases.by_cases(
        operator.call, lambda one, *x: meaning(tracer, one, x, {}), function, *arguments
    )


def _by_metaclass(kind: type, arguments: Arguments, options: Options) -> Value:
    """Call a class whose metaclass makes its instances, as an enum's does."""
    make = functools.partial(natively, type(kind).__call__, kind, **options)
    if any(map(cases.is_open, arguments)) and not options:
        return cases.by_cases(kind, make, *arguments)
    if issubclass(kind, enum.Enum) and [*map(type, arguments)] == [Number]:
        return collecting.looked_up({x.value: x for x in kind}, arguments[0])
    return make(*arguments)


def _plainly(options: Options) -> Options:
    return {name: plain(x) for name, x in options.items()}


def _without_parameters(
    function: Function, arguments: Arguments, options: Options
) -> tuple[Value, Arguments, Options]:
    """Return a call's result if it is only arithmetic on parameters, and what else it is given."""
    expose(function)
    if options:
        return DECLINED, [*map(plain, arguments)], _plainly(options)
    return *parameters.taken(function, arguments), options


def meaning(tracer: Tracer, function: Any, arguments: Arguments, options: Options) -> Value:
    """Return a call's result, a frame that will give it, or another call that means the same."""
    if active.heap.scratch and function is not prelude.replace:
        arguments, options = [*map(latest, arguments)], {k: latest(x) for k, x in options.items()}
    if (kind := type(function)) is Chosen and not users_method(function, "__call__"):
        return _of_choice(tracer, function, [*map(plain, arguments)], _plainly(options))
    found = Rule() if kind is Chosen or is_users_class(kind) else rule_for(function)
    if found.intercept:
        if not found.takes_parameters:
            result, arguments, options = _without_parameters(function, arguments, options)
            if result is not DECLINED:
                return result
        if (result := found.intercept(tracer, function, *arguments, **options)) is not DECLINED:
            return result
    if (result := packages.for_real(function, arguments, options)) is not DECLINED:
        return result
    if kind is types.FunctionType and (_is_traced_code(function) or _is_replace(function)):
        frames = tracer.state.frames
        return Frame(function, arguments, options, bool(frames) and frames[-1].is_jitted)
    if kind is types.MethodType and not isinstance(function.__func__, types.BuiltinFunctionType):
        inner = function.__func__
        if _is_traced_code(inner) or type(inner) is not types.FunctionType:
            return Call(inner, (function.__self__, *arguments), options)
    if method := users_method(function, "__call__"):
        return Call(method, (function, *arguments), options)
    if isinstance(function, type) and is_users_class(function):
        if kind.__call__ is type.__call__:
            return Call(prelude.construct, (function, *arguments), options)
        return _by_metaclass(function, [*map(plain, arguments)], _plainly(options))
    result, arguments, options = _without_parameters(function, arguments, options)
    if result is not DECLINED:
        return result
    return _LibraryCall(tracer, function, arguments, options).meaning()
