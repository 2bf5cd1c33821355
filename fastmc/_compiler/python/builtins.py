"""The builtins, and their kin, that ask about types or take functions or objects of the user's.

Importing this adds them to `SPECIAL`.
"""

import copy
import functools
import itertools
import math
import operator
import warnings
from typing import Any

import numba
import numpy as np

from ..library.arithmetic import extreme
from ..library.calculus import quadrature_rules
from ..tape.heap import Mutable, content_of
from ..tape.record import active
from ..tape.refusal import Inherent, Refusal
from ..values.chosen import Chosen
from ..values.selection import Selection
from ..values.store import Collection, Store
from ..values.traced import (
    Function,
    Number,
    Traced,
    Value,
    call,
    current,
    holds_traced,
)
from . import attributes, cases, operations, prelude
from .contexts import QUIET
from .equality import identical
from .guard import as_python_would, is_immutable, natively, require_visible
from .items import contained, get_item, set_item
from .iteration import is_lazy, require_axes
from .iterators import Counting, Cursor, Generator
from .rehearsal import Callback
from .specials import special
from .state import Call
from .tracer import Tracer
from .trust import is_users_class, users_method

_BUILT_IN = (list, tuple, dict, set, str, range, type(None), Counting)


@special(len)
def _len(_: Tracer, __: Value, items: Value) -> Value:
    if method := users_method(items, "__len__"):
        return Call(method, (items,))
    if cases.is_open(items):
        return cases.by_cases(len, functools.partial(_len, _, len), items)
    if isinstance(items, Store):
        return items.rows().size
    if isinstance(items := current(items), (list, tuple, dict, str)):
        return len(items)
    if isinstance(items, Counting):
        return extreme(True, items.length, 0)
    require_axes(len, items)
    return items.size if type(items) is Selection else natively(len, items)


def _examples_of(value: Any) -> list[Value]:
    """Real objects of each type that it may stand for."""
    if type(value) is Chosen:
        return _examples_of(object.__new__(value.family.kind))
    if isinstance(value, Traced):
        return value.example()
    if isinstance(value, Collection):
        return [value.example()]
    if is_lazy(value) and not is_users_class(type(value)):
        return [range(1) if isinstance(value, Counting) else (x for x in "")]
    return [value]


@special(
    isinstance,
    type,
    hasattr,
    np.isscalar,
    np.iterable,
    np.result_type,
    np.isrealobj,
    np.iscomplexobj,
)
def _about_type(tracer: Tracer, function: Function, *given: Value) -> Value:
    given = tuple(map(current, given))
    if any(map(cases.is_open, given)):
        return cases.by_cases(function, functools.partial(_about_type, tracer, function), *given)
    if function is isinstance and given[1] is type(given[0]):
        return True
    is_plain = isinstance(given[0], (Traced, Collection, Mutable)) or type(given[0]) in _BUILT_IN
    if function is hasattr and (type(given[0]) is Chosen or not is_plain):
        return Call(prelude.has_attribute, given)
    if function in (np.isrealobj, np.iscomplexobj) and type(given[0]) in (list, tuple):
        given = (call(np.array, given[0]),) if holds_traced(given[0]) else given
    examples = [_examples_of(x) for x in given]
    if function is type and (len(given) > 1 or isinstance(given[0], (Cursor, Generator, Counting))):
        raise Refusal("it makes a class, or asks for the type of an iterator")
    answers = {function(*each) for each in itertools.product(*examples)}
    if len(answers) > 1:
        raise Refusal(
            "it asks for the type of a number, and that depends on the sample. Use float()"
        )
    return answers.pop()


@special(getattr)
def _getattr(tracer: Tracer, _: Value, owner: Value, name: str, *default: Value) -> Value:
    if not default:
        return attributes.get(tracer, owner, name)
    if isinstance(owner := current(owner), Traced) and type(owner) is not Chosen:
        return getattr(owner, name) if _about_type(tracer, hasattr, owner, name) else default[0]
    return Call(prelude.attribute, (owner, name, *default))


@special(setattr, object.__setattr__)
def _setattr(tracer: Tracer, function: Function, owner: Value, name: str, value: Value) -> Value:
    return attributes.put(tracer, owner, name, value, function is not setattr)


special(vars)(lambda tracer, _, owner: attributes.get(tracer, owner, "__dict__"))
special(object.__getattribute__)(
    lambda tracer, _, item, name: attributes.get(tracer, item, name, True)
)


@special("method-wrapper")
def _bound_slot(_: Tracer, method: Any, *given: Value, **options: Value) -> Value:
    """Such as `super().__setattr__`."""
    if method.__name__ == "__init__" and isinstance(method.__self__, BaseException):
        active.heap.touch(method.__self__)
        return method(*given, **options)
    if method.__objclass__ is not object:
        return NotImplemented
    return (
        None
        if method.__name__ == "__init__"
        else Call(getattr(object, method.__name__), (method.__self__, *given), options)
    )


@special(super)
def _super(tracer: Tracer, _: Value, *given: Value) -> Value:
    if not given:
        names, code = tracer.frame.names, tracer.frame.function.__code__
        own = names[code.co_varnames[0]]
        given = (
            names["__class__"].cell_contents,
            own.cell_contents if code.co_varnames[0] in code.co_cellvars else own,
        )
    if type(given[-1]) is Chosen:
        return attributes.Beyond(*given)
    return super(*given)


@special(abs, float, int, bool, round, complex)
def _converted(tracer: Tracer, function: Function, *given: Value, **options: Value) -> Value:
    if function is bool and given and isinstance(given[0], (Collection, Chosen)):
        return tracer.truth(given[0])
    method = users_method(given[0], f"__{function.__name__}__") if given else None
    return Call(method, given) if method else NotImplemented


@special(copy.copy)
def _copy(_: Tracer, __: object, item: Value) -> Value:
    method = users_method(item, "__copy__")
    return Call(method, (item,)) if method else natively(copy.copy, current(item))


def holds_memory(item: Value, depth: int = 0) -> bool:
    if isinstance(item, (Collection, Chosen)) or not holds_traced(item) or isinstance(item, Traced):
        return isinstance(item, (Collection, Chosen))
    parts = item if isinstance(item, tuple) else content_of(item)
    return depth < 12 and any(holds_memory(x, depth + 1) for x in parts)


@special(copy.deepcopy)
def _deepcopy(_: Tracer, __: object, item: Value) -> Value:
    heap = active.heap
    if any(site[:1] == heap.site()[:1] for site in heap.plan.sites) or holds_memory(item):
        return Call(prelude.deep_copy, (item, heap.adopt({})))
    copies: dict[int, Any] = {key: current(x).copy() for key, (x, _) in heap.shadows.items()}
    made = as_python_would(copy.deepcopy, (item, copies), {}, True, False)
    for original in copies.get(id(copies), ()):  # where deepcopy keeps them alive
        require_visible(original)
        if current(original) is not original:
            raise Refusal("it makes a deep copy of a view of an array that it has written to")
    for part in copies.values():
        heap.adopt(part)
    return made


def _define_operators() -> None:
    for name in [
        "add",
        "sub",
        "mul",
        "truediv",
        "floordiv",
        "mod",
        "pow",
        "matmul",
        "and_",
        "or_",
        "xor",
        "lt",
        "le",
        "gt",
        "ge",
        "eq",
        "ne",
    ]:
        special(plain := getattr(operator, name))(lambda _, f, a, b: operations.binary(f, a, b))
        if own := getattr(operator, f"i{name.rstrip('_')}", None):
            special(own)(lambda _, __, a, b, f=plain: operations.in_place(f, a, b))


_define_operators()
special(operator.is_)(lambda _, __, a, b: identical(a, b))
special(operator.is_not)(lambda _, __, a, b: identical(a, b) == 0)
special(operator.getitem)(lambda _, __, *given: get_item(*given))
special(operator.setitem)(lambda _, __, *given: set_item(*given))
special(operator.contains)(lambda _, __, items, item: contained(item, items, False))
special("itemgetter", "attrgetter")(
    lambda _, getter, item: Call(
        getattr(prelude, type(getter).__name__), (item, *getter.__reduce__()[1])
    )
)
special(numba.literal_unroll)(lambda _, __, items: items)
special(np.empty)(lambda _, __, *given, **options: Call(np.zeros, given, options))
special(np.empty_like)(lambda _, __, *given, **options: Call(np.zeros_like, given, options))
special(np.fromiter)(
    lambda _, __, items, dtype, count=-1: (
        Call(prelude.collected, (np.array, items, dtype)) if count < 0 else NotImplemented
    )
)


@special("_lru_cache_wrapper")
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


@special("vectorize")
def _vectorized(_: Tracer, function: Any, *given: Value) -> Value:
    if function.signature or function.excluded:
        raise Refusal("np.vectorize has a signature, or excludes arguments")
    array = functools.partial(np.array, dtype=function.otypes and function.otypes[0])
    return Call(prelude.elementwise, (function.pyfunc, array, np.broadcast_arrays, *given))


special(np.vectorize)(lambda _, __, *given, **options: np.vectorize(*given, **options))


@special(("scipy.integrate._quadpack_py", "quad"))
def _quad(
    tracer: Tracer, _: Value, func: Function, a: Value, b: Any, args: Value = (), **options: Any
) -> Value:
    """Its estimate of the error is Python's alone."""
    is_loose = max(options.get("epsabs", 0), options.get("epsrel", 0)) > 1.49e-8
    if (
        is_loose
        or not options.keys() <= {"epsabs", "epsrel", "limit"}
        or options.get("limit", 50) < 50
    ):
        return NotImplemented
    if not holds_traced([a, b]) and math.isinf(b - a):
        return NotImplemented
    tracer.remembering.add(getattr(func, "__code__", None))
    work, rules = active.tape.work, quadrature_rules()
    args = args if isinstance(args, tuple) else (args,)
    tracer.evaluate(func, (a + b) / 2, *args)
    if active.tape.work == work:
        return NotImplemented
    error = active.tape.placed("unknown", (), Inherent("it uses the error that quad reports"))
    return tracer.evaluate(prelude.quadrature, func, a, b, rules, args), Number(
        error, frozenset([float])
    )


@special(np.errstate, warnings.catch_warnings, warnings.simplefilter, warnings.filterwarnings)
def _quietening(_: Tracer, function: object, *given: Value, **options: Value) -> Value:
    """No path warns about arithmetic."""
    if {"raise", "error", "call"} & {x for x in (*given, *options.values()) if isinstance(x, str)}:
        raise Inherent("it turns warnings into errors. Test for those cases with `if`")
    if function not in (np.errstate, warnings.catch_warnings):
        return None
    if options.get("record") or not options.keys() <= _QUIET_OPTIONS:
        raise Inherent("it looks at the warnings that are given")
    return QUIET


_QUIET_OPTIONS = {"all", "divide", "over", "under", "invalid", "action", "category", "record"}
