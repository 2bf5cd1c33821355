"""The builtins, and their kin, that loop, branch or ask about types.

Each entry of `SPECIAL` takes the tracer, the function and its arguments. It gives a result or a
`Call`, or NotImplemented to leave the function to the usual treatment of libraries.
"""

import collections
import contextlib
import copy
import functools
import itertools
import math
import operator
import warnings
from collections.abc import Callable
from typing import Any, Protocol

import numba
import numpy as np

from ..library.arithmetic import extreme
from ..tape.record import active
from ..tape.refusal import Inherent, Refusal
from ..values.selection import Selection
from ..values.series import Series
from ..values.traced import (
    PLAIN_NUMBERS,
    Array,
    Number,
    Traced,
    as_array,
    call,
    current,
    holds_traced,
    kinds_of,
    term_of,
)
from . import operations, prelude
from .iterators import Counting, Cursor, Generator, Pulled, Zipped, length_of
from .state import Call, Frame
from .trust import is_users_class, users_method


class Tracer(Protocol):
    stored: dict[Any, Any]
    meets_numba: bool

    @property
    def frame(self) -> Frame: ...

    def evaluate(self, function: Any, /, *arguments: Any, **options: Any) -> Any: ...


SPECIAL: dict[Any, Callable[..., Any]] = {}
"""By the function, by the name of its type, or by its module and name."""


def _special(*functions: Any) -> Callable[[Any], Any]:
    def register(implementation: Any) -> Any:
        SPECIAL.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def _is_number(x: Any) -> bool:
    return isinstance(x, (Number, *PLAIN_NUMBERS))


def is_lazy(items: Any) -> bool:
    """Whether going through these runs code, or branches, that must be traced."""
    return isinstance(items, (Generator, Cursor, Counting, Selection)) or bool(
        users_method(items, "__iter__")
    )


def _needs_tracing(items: Any) -> bool:
    if is_lazy(items) or holds_traced(items):
        return True
    return isinstance(items, (list, tuple)) and any(map(is_users_class, set(map(type, items))))


def iterator_for(tracer: Tracer, source: Any) -> Any:
    """As `iter`: a `Cursor` or a `Generator`."""
    items = current(source)
    if isinstance(items, (Cursor, Generator)):
        return items
    if method := users_method(items, "__iter__"):
        items = tracer.evaluate(method, items)
        return (
            tracer.evaluate(prelude.stepped, items)
            if users_method(items, "__next__")
            else iterator_for(tracer, items)
        )
    if type(items) is Selection:
        return tracer.evaluate(prelude.selected, *(part.ravel() for part in items.parts))
    if Series.claims(items) or isinstance(
        items, (dict, set, frozenset, collections.abc.MappingView, collections.deque)
    ):
        return Cursor(list(items))
    if isinstance(items, (list, tuple, str, range, np.ndarray, Traced, Counting)):
        length_of(items)  # which a number has not
        return Cursor(source)
    return Cursor(Pulled(operations.natively(iter, items)))


_special(iter)(lambda tracer, _, items: iterator_for(tracer, items))
_special(next)(
    lambda tracer, _, items, *default: (
        Call(
            prelude.following,
            (
                items
                if not users_method(items, "__next__")
                else tracer.evaluate(prelude.stepped, items),
                *default,
            ),
        )
        if isinstance(items, (Cursor, Generator)) or users_method(items, "__next__")
        else _next_of_library(items, *default)
    )
)


def _next_of_library(iterator: Any, *default: Any) -> Any:
    operations.prepare_change(iterator)
    return next(iterator, *default)


@_special(prelude.each)
def _each(tracer: Tracer, function: Any, items: Any, sink: Any) -> Any:
    if type(items) is not Generator or items.content is None:
        return Frame(function, (items, sink), None, tracer.frame.is_jitted)
    return resumed(items, sink)


def resumed(generator: Generator, sink: Any = None) -> Frame:
    frame: Frame = generator.content.copy()
    frame.stack.append(None)
    frame.generator, frame.sink = generator, sink
    active.heap.touch(generator)
    generator.content = None
    return frame


@_special(range, numba.prange)
def _range(_: Tracer, __: Any, *ends: Any) -> Any:
    if not holds_traced(ends):
        return range(*ends)
    start, stop, step = (0, ends[0], 1) if len(ends) == 1 else (*ends, 1)[:3]
    if any(isinstance(x, Traced) and x.dtype.kind == "f" for x in ends):
        raise Refusal("a range takes whole numbers. Use int()")
    start, stop, step = (
        call(int, x) if isinstance(x, Traced) else operator.index(x) for x in (start, stop, step)
    )
    is_unit = type(step) is int and step == 1
    return Counting(start, step, stop - start if is_unit else -((start - stop) // step))


_special(itertools.count)(lambda _, __, start=0, step=1: Cursor(Counting(start, step)))


@_special(zip)
def _zip(tracer: Tracer, _: Any, *sources: Any, strict: bool = False) -> Any:
    """An iterator that has not started hands over its sequence, and may not be used again."""
    parts = [iterator_for(tracer, source) for source in sources]
    is_plain = all(
        type(x) is Cursor
        and type(x.content) is int
        and not x.content
        and not isinstance(x.sequence, Pulled)
        for x in parts
    )
    if not is_plain or len(set(map(id, parts))) < len(parts) or not parts:
        return Call(prelude.zipped, parts, {"strict": strict}) if parts else Cursor(())
    active.heap.stale.update(map(id, parts))
    active.tape.kept += parts
    if strict and len({length_of(x.sequence) for x in parts}) > 1:
        return Call(prelude.zipped, [Cursor(x.sequence) for x in parts], {"strict": True})
    return Cursor(Zipped([x.sequence for x in parts]))


_special(enumerate)(
    lambda tracer, _, iterable, start=0: _zip(tracer, zip, Counting(start, 1), iterable)
)
_special(map)(lambda _, __, *given: Call(prelude.mapped, given))
_special(filter)(lambda _, __, *given: Call(prelude.filtered, given))
_special(functools.reduce)(lambda _, __, *given: Call(prelude.reduce, given))


@_special(reversed)
def _reversed(_: Tracer, __: Any, items: Any) -> Any:
    if isinstance(items, Counting):
        return Cursor(
            Counting(items.start + (items.length - 1) * items.step, -items.step, items.length)
        )
    items = current(items)
    return Cursor(
        items[::-1] if isinstance(items, (range, np.ndarray, Traced)) else list(reversed(items))
    )


@_special(len)
def _len(_: Tracer, __: Any, items: Any) -> Any:
    if method := users_method(items, "__len__"):
        return Call(method, (items,))
    return items.size if type(items) is Selection else len(current(items))


def _is_row(items: Any) -> bool:
    return type(items) is Selection or (type(items) is Array and items.ndim == 1 and items.size > 0)


@_special(sum, math.fsum, math.prod)
def _sum(_: Tracer, function: Any, items: Any, /, *start: Any, **options: Any) -> Any:
    if _is_row(items := current(items)) and not (start or options):
        return np.prod(items) if function is math.prod else np.sum(items)
    if not (_needs_tracing(items) or holds_traced([start, options])):
        return NotImplemented
    start = (0.0,) if function is math.fsum else start
    return Call(
        prelude.product if function is math.prod else prelude.total, (items, *start), options
    )


@_special(any, all)
def _any(_: Tracer, function: Any, items: Any) -> Any:
    if _is_row(items := current(items)):
        return call(bool, np.any(items) if function is any else np.all(items))
    return (
        Call(prelude.some if function is any else prelude.every, (items,))
        if _needs_tracing(items)
        else NotImplemented
    )


@_special(max, min)
def _extreme(_: Tracer, function: Any, *given: Any, **options: Any) -> Any:
    items = current(given[0]) if len(given) == 1 else given
    if not (options or _needs_tracing(items)):
        return NotImplemented
    if not options and isinstance(items, (list, tuple)) and items and all(map(_is_number, items)):
        return functools.reduce(functools.partial(extreme, function is max), items)
    return Call(prelude.extreme, (operator.gt if function is max else operator.lt, items), options)


@_special(sorted)
def _sorted(_: Tracer, function: Any, items: Any, *, key: Any = None, reverse: bool = False) -> Any:
    if is_lazy(items := current(items)):
        return Call(prelude.collected, (function, items), {"key": key, "reverse": reverse})
    if key is None and holds_traced(items) and all(map(_is_number, items)):
        kinds = frozenset().union(*map(kinds_of, items))
        found = [Number(term_of(x), kinds) for x in np.sort(as_array(items))]
        return active.heap.adopt(found[::-1] if reverse else found)
    if key is None and not _needs_tracing(items):
        return NotImplemented
    return Call(prelude.ordered, (items,), {"key": key, "reverse": reverse})


@_special(
    isinstance,
    type,
    hasattr,
    np.isscalar,
    np.iterable,
    np.result_type,
    np.isrealobj,
    np.iscomplexobj,
)
def _about_type(_: Tracer, function: Any, *given: Any) -> Any:
    given = tuple(map(current, given))
    if function is hasattr and not isinstance(given[0], Traced):
        return (
            Call(prelude.has_attribute, given)
            if is_users_class(type(given[0]))
            else hasattr(*given)
        )
    examples = [
        x.example()
        if isinstance(x, Traced)
        else [(y for y in "") if is_lazy(x) and not is_users_class(type(x)) else x]
        for x in given
    ]
    answers = {function(*each) for each in itertools.product(*examples)}
    if len(answers) > 1:
        raise Refusal(
            "it asks for the type of a number, and that depends on the sample. Use float()"
        )
    return answers.pop()


@_special(getattr)
def _getattr(tracer: Tracer, _: Any, owner: Any, name: str, *default: Any) -> Any:
    if not default:
        return operations.get_attribute(owner, name, tracer.stored)
    if isinstance(owner := current(owner), Traced):
        return getattr(owner, name) if _about_type(tracer, hasattr, owner, name) else default[0]
    return Call(prelude.attribute, (owner, name, *default))


@_special(setattr, object.__setattr__)
def _setattr(tracer: Tracer, function: Any, owner: Any, name: str, value: Any) -> Any:
    return operations.set_attribute(owner, name, value, tracer.stored, function is not setattr)


@_special("method-wrapper")
def _bound_slot(_: Tracer, method: Any, *given: Any, **options: Any) -> Any:
    """Such as `super().__setattr__`."""
    if method.__objclass__ is not object:
        return NotImplemented
    return (
        None
        if method.__name__ == "__init__"
        else Call(getattr(object, method.__name__), (method.__self__, *given), options)
    )


@_special(super)
def _super(tracer: Tracer, _: Any, *given: Any) -> Any:
    names, code = tracer.frame.names, tracer.frame.function.__code__
    if not given:
        own = names[code.co_varnames[0]]
        given = (
            names["__class__"].cell_contents,
            own.cell_contents if code.co_varnames[0] in code.co_cellvars else own,
        )
    return super(*given)


@_special(abs, float, int, bool, round, complex)
def _converted(_: Tracer, function: Any, *given: Any, **options: Any) -> Any:
    method = users_method(given[0], f"__{function.__name__}__") if given else None
    return Call(method, given) if method else NotImplemented


@_special(copy.deepcopy)
def _deepcopy(_: Tracer, __: Any, item: Any) -> Any:
    copies: dict[int, Any] = {}
    for array, _storage in active.heap.shadows.values():
        copies[id(array)] = current(array).copy()
    made = copy.deepcopy(item, copies)
    for part in copies.values():
        active.heap.adopt(part)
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
        _special(plain := getattr(operator, name))(lambda _, f, a, b: operations.binary(f, a, b))
        if own := getattr(operator, f"i{name.rstrip('_')}", None):
            _special(own)(lambda _, __, a, b, f=plain: operations.in_place(f, a, b))


_define_operators()
_special(operator.getitem)(lambda _, __, *given: operations.get_item(*given))
_special(operator.setitem)(lambda _, __, *given: operations.set_item(*given))
_special("itemgetter", "attrgetter")(lambda _, getter, item: getter(current(item)))
_special(numba.literal_unroll)(lambda _, __, items: items)
_special(np.empty)(lambda _, __, *given, **options: Call(np.zeros, given, options))
_special(np.empty_like)(lambda _, __, *given, **options: Call(np.zeros_like, given, options))
_special(np.fromiter)(
    lambda _, __, items, dtype, count=-1: (
        Call(prelude.collected, (np.array, items, dtype)) if count < 0 else NotImplemented
    )
)


@_special("_lru_cache_wrapper")
def _cached(_: Tracer, function: Any, *given: Any, **options: Any) -> Any:
    """Its first result stands for all, so it is a constant even if it is random."""
    return (
        Call(function.__wrapped__, given, options)
        if holds_traced([given, options])
        else function(*given, **options)
    )


@_special("vectorize")
def _vectorized(_: Tracer, function: Any, *given: Any) -> Any:
    if function.signature or function.excluded:
        raise Refusal("np.vectorize has a signature, or excludes arguments")
    array = functools.partial(np.array, dtype=function.otypes and function.otypes[0])
    return Call(prelude.elementwise, (function.pyfunc, array, np.broadcast_arrays, *given))


_special(np.vectorize)(lambda _, __, *given, **options: np.vectorize(*given, **options))


@functools.cache
def _gaussian_rule(size: int) -> tuple[Any, Any]:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


@_special(("scipy.integrate._quadpack_py", "quad"))
def _quad(tracer: Tracer, _: Any, func: Any, a: Any, b: Any, args: Any = (), **options: Any) -> Any:
    """Its estimate of the error is Python's alone."""
    if not options.keys() <= {"epsabs", "epsrel", "limit"}:
        return NotImplemented
    if not holds_traced([a, b]) and math.isinf(b - a):
        return NotImplemented
    work, rules = active.tape.work, (_gaussian_rule(20), _gaussian_rule(32))
    args = args if isinstance(args, tuple) else (args,)
    tracer.evaluate(func, (a + b) / 2, *args)
    if active.tape.work == work:
        return NotImplemented
    error = active.tape.placed("unknown", (), Inherent("it uses the error that quad reports"))
    return tracer.evaluate(prelude.quadrature, func, a, b, rules, args), Number(
        error, frozenset([float])
    )


@_special(np.errstate, warnings.catch_warnings, warnings.simplefilter, warnings.filterwarnings)
def _quietening(_: Tracer, __: Any, *given: Any, **options: Any) -> Any:
    """No path warns about arithmetic."""
    if {"raise", "error", "call"} & {x for x in (*given, *options.values()) if isinstance(x, str)}:
        raise Inherent("it turns warnings into errors. Test for those cases with `if`")
    return QUIET


QUIET = contextlib.nullcontext()
