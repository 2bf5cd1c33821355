"""Code that looks at code: signatures, and the fields of dataclasses.

Neither looks at the values that it is given, so those may depend on the sample. Importing this adds
them to `SPECIAL`.
"""

import dataclasses
import inspect
from typing import Any

from ..tape.record import active
from ..values.chosen import class_of
from ..values.traced import Function, Value, current
from . import prelude
from .guard import as_python_would, directly
from .specials import special
from .state import Call
from .tracer import Tracer


@special(inspect.signature, inspect.getfullargspec, inspect.getcallargs, inspect.unwrap)
@special(inspect.isfunction, inspect.ismethod, inspect.isclass, inspect.isbuiltin)
def _of_function(_: Tracer, function: Function, *given: Value, **options: Value) -> Value:
    return as_python_would(function, given, options, False, False)


@special(("inspect", "bind"), ("inspect", "bind_partial"))
def _bound(_: Tracer, method: Function, /, *given: Value, **options: Value) -> Value:
    bound: Any = directly(method, *given, **options)
    active.heap.adopt(bound.arguments)
    return bound


@special(("inspect", "apply_defaults"))
def _with_defaults(_: Tracer, method: Any) -> None:
    active.heap.touch(bound := method.__self__)
    method()
    active.heap.adopt(bound.arguments)


@special(dataclasses.fields, dataclasses.is_dataclass)
def _of_class(_: Tracer, function: Function, item: Value) -> Value:
    return directly(function, item if isinstance(item, type) else class_of(current(item)))


@special(dataclasses.asdict, dataclasses.astuple)
def _taken_apart(_: Tracer, function: Function, item: Value, **options: Value) -> Value:
    if options or isinstance(item, type) or not dataclasses.is_dataclass(class_of(item)):
        return NotImplemented
    return Call(prelude.taken_apart, (item, function is dataclasses.asdict))
