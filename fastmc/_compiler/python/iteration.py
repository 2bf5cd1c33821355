"""The builtins that make or consume iterators. Importing this adds them to `SPECIAL`."""

import collections
import functools
import itertools
import math
import operator
import sys
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numba
import numpy as np

from ..library.arithmetic import extreme
from ..tape.heap import Mutable
from ..tape.record import active
from ..tape.refusal import Inherent, Lasting, Refusal
from ..values.chosen import Chosen, class_of
from ..values.elementwise import note_compared
from ..values.selection import Selection
from ..values.sequences import has_rows, rows_of, store_of
from ..values.series import Series
from ..values.sorting import is_sortable
from ..values.store import Collection as InMemory
from ..values.store import Store
from ..values.traced import (
    Array,
    Function,
    Number,
    Traced,
    Value,
    call,
    current,
    holds_traced,
    is_number,
    kinds_of,
    owner_of,
    term_of,
)
from . import prelude
from .cases import as_number
from .guard import directly, natively
from .iterators import (
    UNORDERED,
    Counting,
    Cursor,
    Generator,
    Keyed,
    Pulled,
    Watched,
    Zipped,
    length_of,
)
from .specials import special
from .state import Call, Frame
from .tracer import Tracer
from .trust import is_users_class, users_method

VIEWS: tuple[type, ...] = type({}.keys()), type({}.values()), type({}.items())
_KEYED = (dict, set, frozenset, collections.deque, *VIEWS)


def is_lazy(items: Value) -> bool:
    """Whether going through these runs code, or branches, that must be traced."""
    return isinstance(
        items, (Generator, Cursor, Counting, Selection, Chosen, Store, Watched)
    ) or bool(users_method(items, "__iter__"))


def _needs_tracing(items: Value) -> bool:
    if is_lazy(items) or holds_traced(items):
        return True
    return isinstance(items, (list, tuple)) and any(map(is_users_class, set(map(type, items))))


def taken_over(result: Value, sources: Sequence[Value]) -> Value:
    """An iterator that a library has just made from some objects becomes one of the tracer's."""
    if not isinstance(result, Iterator) or isinstance(result, Mutable):
        return result
    if active.heap.birth(result) is None:
        raise Lasting("it advances an iterator that outlives the call")
    return Cursor(Pulled(result, [owner_of(source) for source in sources]))


def require_axes(function: Function, value: Value) -> None:
    """`len` and `iter` raise Python's own error for a number, which much code catches."""
    if isinstance(value, Traced) and getattr(value, "shape", None) == ():
        directly(function, value.example()[0])


def iterator_for(tracer: Tracer, source: Value) -> Cursor | Generator:
    """As `iter`."""
    items: Any = current(source)
    if isinstance(items, (Cursor, Generator)):
        return items
    if isinstance(items, Watched) or store_of(items) or (type(items) is Chosen and has_rows(items)):
        return Cursor(items)
    if type(items) is Selection and items.length is not None:
        return Cursor(Store().extend(rows_of(items)))
    if type(items) is Chosen and not users_method(items, "__iter__"):
        active.heap.promote(*(x for x in items.sort.options if type(x) is list))
        if type(items := tracer.evaluate(list, items)) is Chosen and not has_rows(items):
            raise Refusal("it loops over a collection that the sample has chosen")
        return iterator_for(tracer, items)
    if method := users_method(items, "__iter__"):
        items = tracer.evaluate(method, items)
        is_stepped = users_method(items, "__next__")
        return iterator_for(
            tracer, tracer.evaluate(prelude.stepped, items) if is_stepped else items
        )
    if type(items) is Selection:
        parts = (part.ravel() for part in items.parts)
        return iterator_for(tracer, tracer.evaluate(prelude.selected, *parts))
    if Series.claims(items):
        return Cursor(list(items))
    if isinstance(items, _KEYED) and isinstance(items, Collection):
        return Cursor(Keyed(items))
    if isinstance(items, (list, tuple, str, range, np.ndarray, Traced, Counting)):
        require_axes(iter, items)
        return Cursor(source)
    return iterator_for(tracer, taken_over(natively(iter, items), [items]))


special(iter)(lambda tracer, _, items: iterator_for(tracer, items))


@special(next)
def _next(tracer: Tracer, _: object, items: Value, *default: Value) -> Value:
    if users_method(items, "__next__"):
        return Call(prelude.step, (items, *default))
    if not isinstance(items, (Cursor, Generator)):
        return natively(next, items, *default)
    return Call(prelude.following, (items, *default))


@special(prelude.each)
def _each(tracer: Tracer, function: Any, items: Value, sink: Function) -> Value:
    if type(items) is not Generator or items.content is None:
        return Frame(function, (items, sink), None, tracer.frame.is_jitted)
    return resumed(items, sink)


def resumed(generator: Generator, sink: Function | None = None) -> Frame:
    frame: Frame = generator.content.copy()
    frame.stack.append(None)
    frame.generator, frame.sink = generator, sink
    active.heap.touch(generator)
    generator.content = None
    return frame


@special(range, numba.prange)
def _range(_: Tracer, __: Value, *ends: Any) -> Any:
    if not holds_traced(ends):
        return range(*ends)
    ends = tuple(map(as_number, ends))
    start, stop, step = (0, ends[0], 1) if len(ends) == 1 else (*ends, 1)[:3]
    if any(isinstance(x, Traced) and x.dtype.kind == "f" for x in ends):
        raise Refusal("a range takes whole numbers. Use int()")
    start, stop, step = (
        call(int, x) if isinstance(x, Traced) else operator.index(x) for x in (start, stop, step)
    )
    is_unit = type(step) is int and step == 1
    return Counting(start, step, stop - start if is_unit else -((start - stop) // step))


special(itertools.count)(lambda _, __, start=0, step=1: Cursor(Counting(start, step)))


@special(zip)
def _zip(tracer: Tracer, _: Value, *sources: Value, strict: bool = False) -> Value:
    """An iterator that has not started hands over its sequence, and may not be used again."""
    parts = [iterator_for(tracer, source) for source in sources]
    unstarted = {
        id(x): x.sequence
        for x in parts
        if type(x) is Cursor and type(x.content) is int and not x.content
    }
    sequences = [x for x in unstarted.values() if not isinstance(x, Pulled)]
    if len(sequences) < len(parts) or not parts:
        return Call(prelude.zipped, parts, {"strict": strict}) if parts else Cursor(())
    active.heap.stale.update(unstarted)
    active.tape.kept += parts
    if strict and (holds_traced(lengths := [*map(length_of, sequences)]) or len({*lengths}) > 1):
        return Call(prelude.zipped, [Cursor(x) for x in sequences], {"strict": True})
    return Cursor(Zipped(sequences))


special(enumerate)(
    lambda tracer, _, iterable, start=0: _zip(tracer, zip, Counting(start, 1), iterable)
)
special(map)(lambda _, __, *given: Call(prelude.mapped, given))
special(filter)(lambda _, __, *given: Call(prelude.filtered, given))
special(functools.reduce)(lambda _, __, *given: Call(prelude.reduce, given))


@special(reversed)
def _reversed(tracer: Tracer, _: Value, items: Value) -> Value:
    if isinstance(items, Counting) and items.length is not None:
        return Cursor(
            Counting(items.start + (items.length - 1) * items.step, -items.step, items.length)
        )
    items = current(items)
    if isinstance(items, (range, np.ndarray, Traced)) and type(items) is not Chosen:
        return iterator_for(tracer, items[::-1])
    if method := users_method(items, "__reversed__"):
        return Call(method, (items,))
    return (
        Call(prelude.backwards, (items,))
        if isinstance(items, (list, tuple, str, Chosen))
        else NotImplemented
    )


def in_any_order(tracer: Tracer, items: Any) -> Any:
    """For a function that is indifferent to the order of its items, and so may be given a set's.

    A generator over a set is run to its end here, and must not draw or change anything.
    """
    if issubclass(kind := class_of(items), InMemory) and kind.stands_for in (set, frozenset):
        return tracer.evaluate(getattr, items, "_items")
    source = items.source if type(items) is Generator else None
    if type(source) is not Cursor or not isinstance(source.sequence, Watched):
        return items
    if source.sequence.is_ordered:
        return items
    source.sequence.is_ordered, first = True, len(active.tape.effects)
    with active.heap.watching() as changed:
        tracer.state.version = active.heap.branch_off()
        tracer.state.enter()
        found = tracer.evaluate(prelude.as_list, items)
    source.sequence.is_ordered = False
    has_drawn = any(x.name not in ("put", "fault") for x in active.tape.effects[first:])
    if has_drawn or any(not isinstance(x, (Cursor, Generator)) for x in changed):
        raise Inherent(UNORDERED)
    return found


def _to_be_ranked(tracer: Tracer, items: Value) -> Any:
    """Their order is of no account, unless objects that differ may tie."""
    found = in_any_order(tracer, items)
    if found is not items and not is_sortable(rows_of(found).sort):
        raise Inherent(UNORDERED)
    return found


def _is_row(items: Value) -> bool:
    is_plain = type(items) is Selection and not items.is_series
    return is_plain or (type(items) is Array and items.ndim == 1 and items.size > 0)


@special(sum, math.fsum, math.prod)
def _sum(
    tracer: Tracer, function: object, items: Value, /, *start: Value, **options: Value
) -> Value:
    """From Python 3.12, `sum` of floats carries its rounding errors, as `fsum` does."""
    if _is_row(items := in_any_order(tracer, current(items))) and not (
        start or options or function is math.fsum
    ):
        row: Any = items
        row = row.astype(int) if type(row) is Array and row.dtype.kind == "b" else row
        if row.dtype.itemsize == 8 or row.dtype.kind == "b":  # or NumPy's sum has another type
            return np.prod(row) if function is math.prod else np.sum(row)
    if not (_needs_tracing(items) or holds_traced([start, options])):
        return NotImplemented
    forms: dict[object, Value] = {
        sum: prelude.total,
        math.fsum: prelude.exact_total,
        math.prod: prelude.product,
    }
    is_careful = function is sum and sys.version_info >= (3, 12)
    return Call(prelude.careful_total if is_careful else forms[function], (items, *start), options)


special(prelude.is_python_float)(
    lambda _, __, *x: (
        all(is_number(y) and kinds_of(y) <= {float, int, bool} for y in x)
        and float in kinds_of(x[-1])
    )
)


@special(any, all)
def _any(tracer: Tracer, function: Function, items: Value) -> Value:
    if _is_row(items := in_any_order(tracer, current(items))):
        return call(bool, np.any(items) if function is any else np.all(items))
    return (
        Call(prelude.some if function is any else prelude.every, (items,))
        if _needs_tracing(items)
        else NotImplemented
    )


def compared_extreme(is_larger: bool, a: Value, b: Value) -> Value:
    chosen = extreme(is_larger, a, b)
    if type(chosen) is Number:
        active.tape.witness_choice(term_of(a), term_of(b), chosen.term)
        note_compared(a, b)
    return chosen


@special(max, min)
def _extreme(tracer: Tracer, function: Function, *given: Value, **options: Value) -> Value:
    items = current(given[0]) if len(given) == 1 else given
    items = items if options.get("key") else _to_be_ranked(tracer, items)
    if len(given) > 1 and "default" in options:
        raise TypeError("several arguments take no default")
    if not (options or _needs_tracing(items)):
        return NotImplemented
    if not options and isinstance(items, (list, tuple)) and items and all(map(is_number, items)):
        return functools.reduce(functools.partial(compared_extreme, function is max), items)
    return Call(prelude.extreme, (operator.gt if function is max else operator.lt, items), options)


@special(sorted)
def _sorted(
    tracer: Tracer, _: Value, items: Value, *, key: Any = None, reverse: bool = False
) -> Any:
    items = current(items) if key else _to_be_ranked(tracer, current(items))
    if key is None and not _needs_tracing(items):
        return NotImplemented
    return Call(prelude.ordered, (items,), {"key": key, "reverse": reverse})
