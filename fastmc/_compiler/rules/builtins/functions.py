"""This has the intercepts for what wraps or stands for a function: partials, caches, getters,
operators.
"""

import functools
import operator
import types
from typing import Any

import numpy as np

from ...context.refusal import Inherent, Refusal
from ...frontend import prelude
from ...frontend.sandbox.guard import as_python_would, is_immutable
from ...frontend.sandbox.rehearsal import Callback
from ...frontend.semantics import operations
from ...frontend.semantics.equality import identical
from ...frontend.semantics.items import contained
from ...frontend.state import Call
from ...frontend.tracer import Tracer
from ...ir.tape import active
from ...registry import DECLINED, Function, Matching, instances_of, intercept
from ...values.arrays import holds_traced
from ...values.kinds import Value
from ...values.parameters import read

_BINARY = "add sub mul truediv floordiv mod pow matmul and_ or_ xor lshift rshift"
for _plain in (getattr(operator, name) for name in _BINARY.split()):
    intercept(getattr(operator, f"i{_plain.__name__.rstrip('_')}"))(
        lambda _, __, a, b, plain=_plain: operations.in_place(plain, a, b)
    )
intercept(operator.is_)(lambda _, __, a, b: identical(a, b))
intercept(operator.is_not)(lambda _, __, a, b: identical(a, b) == 0)
intercept(operator.contains)(lambda _, __, items, item: contained(item, items, False))
intercept(operator.call)(lambda _, __, function, /, *given, **named: Call(function, given, named))
intercept(np.vectorize)(lambda _, __, *given, **named: np.vectorize(*given, **named))


@intercept(instances_of(operator.itemgetter, operator.attrgetter))
def _getter(_: Tracer, getter: Function, item: Value) -> Call:
    return Call(getattr(prelude, type(getter).__name__), (item, *getter.__reduce__()[1]))


@intercept(Matching(lambda function: type(function) is functools.partial), takes_parameters=True)
def _partial(
    _: Tracer, partial: functools.partial[Value], /, *given: Value, **named: Value
) -> Call:
    first, keywords = partial.args, partial.keywords
    if active.heap.birth(partial) is None:
        first = tuple(read(first, k, x) for k, x in enumerate(first))
        keywords = {name: read(keywords, name, x) for name, x in keywords.items()}
    return Call(partial.func, (*first, *given), keywords | named)


@intercept(slice, types.SimpleNamespace, tuple.__new__, object.__new__, callable)
@intercept(functools.partial, functools.wraps, property, staticmethod)
def _mover(_: Tracer, function: Function, /, *given: Value, **named: Value) -> Value:
    """These take their arguments as they come, without looking at them, so Python may run them."""
    return as_python_would(function, given, named, False, False)


@intercept(functools.update_wrapper)
def _update_wrapper(tracer: Tracer, function: Function, *given: Value, **named: Value) -> Value:
    is_made = given and active.heap.birth(given[0]) is not None
    return _mover(tracer, function, *given, **named) if is_made else DECLINED


@intercept(instances_of(functools._lru_cache_wrapper))
def _cached(tracer: Tracer, function: Any, *given: Value, **options: Value) -> Value:
    """What is in its cache is read from there. Anything else is traced, and kept for this trace."""
    is_new = isinstance(inner := function.__wrapped__, Callback)  # the trace itself made it
    inner = inner.function if is_new else inner
    tracer.remembering.add(getattr(inner, "__code__", None))
    if options or not is_immutable(given):
        return Call(inner, given, options)
    if (key := (function, given, *map(type, given))) not in tracer.results_kept and not is_new:
        try:
            tracer.results_kept[key] = as_python_would(function, given, {}, True, False)
            tracer.is_repeatable = False
        except Inherent:
            raise
        except Refusal:  # the guard stops it if it has to be computed
            pass
    if key not in tracer.results_kept:
        work, result = active.tape.work, tracer.evaluate(inner, *given)
        if active.tape.work > work or holds_traced(result):
            return result
        tracer.results_kept[key] = active.heap.disown(result)
    return tracer.results_kept[key]


@intercept(instances_of(np.vectorize))
def _vectorized(_: Tracer, function: np.vectorize, *given: Value) -> Value:
    if function.signature or function.excluded:
        raise Refusal("np.vectorize has a signature, or excludes arguments")
    return Call(prelude.elementwise, (function, *given))
