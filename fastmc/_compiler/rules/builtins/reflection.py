"""This has the intercepts for code that looks at code: signatures, and the fields of dataclasses.

None of these looks at the values that it is given, so those may depend on the sample.
"""

import dataclasses
import inspect
import types
from typing import Any

from ...frontend import prelude
from ...frontend.sandbox.guard import as_python_would, directly
from ...frontend.state import Call
from ...frontend.tracer import Tracer
from ...ir.tape import active
from ...registry import DECLINED, Function, Matching, intercept
from ...values.arrays import current
from ...values.chosen import class_of
from ...values.kinds import Value


def _methods(*functions: Function) -> Matching:
    return Matching(lambda x: type(x) is types.MethodType and x.__func__ in functions)


@intercept(inspect.signature, inspect.getfullargspec, inspect.getcallargs, inspect.unwrap)
@intercept(inspect.isfunction, inspect.ismethod, inspect.isclass, inspect.isbuiltin)
def _of_function(_: Tracer, function: Function, *given: Value, **options: Value) -> Value:
    return as_python_would(function, given, options, False, False)


@intercept(_methods(inspect.Signature.bind, inspect.Signature.bind_partial))
def _bound(_: Tracer, method: Function, /, *given: Value, **options: Value) -> Value:
    bound: Any = directly(method, *given, **options)
    active.heap.adopt(bound.arguments)
    return bound


@intercept(_methods(inspect.BoundArguments.apply_defaults))
def _with_defaults(_: Tracer, method: Any) -> None:
    active.heap.touch(bound := method.__self__)
    method()
    active.heap.adopt(bound.arguments)


@intercept(dataclasses.fields, dataclasses.is_dataclass)
def _of_class(_: Tracer, function: Function, item: Value) -> Value:
    return directly(function, item if isinstance(item, type) else class_of(current(item)))


@intercept(dataclasses.asdict, dataclasses.astuple)
def _taken_apart(_: Tracer, function: Function, item: Value, **options: Value) -> Value:
    if options or isinstance(item, type) or not dataclasses.is_dataclass(class_of(item)):
        return DECLINED
    return Call(prelude.taken_apart, (item, function is dataclasses.asdict))
