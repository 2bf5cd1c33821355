"""The builtins that make collections, and `heapq` and `bisect`. Importing this fills `SPECIAL`.

Each leaves to Python's own what does not depend on the sample.
"""

import bisect
import collections
import heapq
from typing import Any

from ..tape.record import active
from ..values.chosen import Chosen
from ..values.selection import Selection
from ..values.store import Collection, Store
from ..values.traced import Function, Value, current, holds_traced, is_number
from . import cases, collecting, prelude, primitives, strings
from .iteration import in_any_order, is_lazy
from .iterators import Counting
from .prelude import heaps
from .specials import special
from .state import Call
from .tracer import Tracer
from .trust import users_method


def _is_pending(items: Value) -> bool:
    """Whether its items are yet to be made, and may all turn out to be known."""
    return is_lazy(items) and not collecting.has_traced_items(items)


@special(list)
def _list(_: Tracer, __: Value, items: Value = ()) -> Value:
    if not is_lazy(items := current(items)):
        return NotImplemented
    if isinstance(items, (Collection, Store, Chosen, Selection, Counting)) and primitives.has_rows(
        items
    ):
        return collecting.list_of(primitives.rows_of(items))
    if cases.is_open(items) and not users_method(items, "__iter__"):
        return cases.parted(list, (items,))
    return Call(prelude.as_list, (items,))


@special(set, frozenset, collections.Counter, collections.deque)
def _of_items(tracer: Tracer, kind: type, *given: Value, **options: Value) -> Value:
    items = current(given[0]) if given else ()
    items = in_any_order(tracer, items) if kind in (set, frozenset) else items
    if _is_pending(items):
        return Call(prelude.collected, (kind, items, *given[1:]), options)
    if collecting.has_traced_items(items) and (kind is not collections.deque or is_lazy(items)):
        return Call(collecting.ON_LANES[kind], (items, *given[1:]), options)
    if given and items is not current(given[0]):
        return Call(kind, (items,))
    return NotImplemented


@special(dict, collections.OrderedDict, collections.defaultdict)
def _of_pairs(_: Tracer, kind: type, *given: Value, **options: Value) -> Value:
    if collecting.has_traced_keys(current(given[-1]) if given else ()):
        return Call(collecting.ON_LANES[kind], given, options)
    return NotImplemented


@special(("builtins", "fromkeys"))
def _from_keys(_: Tracer, method: Any, keys: Value, *value: Value) -> Value:
    is_traced = method.__self__ is dict and collecting.has_traced_items(keys)
    return Call(prelude.from_keys, (keys, *value)) if is_traced else NotImplemented


@special(str, repr, format)
def _as_text(_: Tracer, function: Function, *given: Any, **options: Value) -> Value:
    if options or not given or len(given) > 1 + (function is format) or not holds_traced(given[0]):
        return NotImplemented
    return strings.formatted(given[0], None if function is format else function, *given[1:])


@special(*(getattr(heapq, x) for x in dir(heaps) if x.startswith(("heap", "nl", "ns"))))
@special(bisect.insort_left, bisect.insort_right)
def _of_heaps(_: Tracer, function: Function, *given: Any, **options: Value) -> Value:
    if not (holds_traced(given) or any(map(is_lazy, given)) or any(map(_has_order, given))):
        return NotImplemented
    if type(given[0]) is list:
        active.heap.promote(given[0])
    return Call(getattr(heaps, function.__name__), given, options)


def _has_order(x: Any) -> bool:
    """Whether comparing it, or its items, runs code of the user's."""
    if type(x) in (list, tuple):
        return any(map(_has_order, x[:8]))
    return bool(users_method(x, "__lt__"))


@special(bisect.bisect_left, bisect.bisect_right)
def _bisect(_: Tracer, function: Function, *given: Any, **options: Value) -> Value:
    is_plain = len(given) == 2 and not options and is_number(given[1]) and not is_lazy(given[0])
    if is_plain or not holds_traced(given):
        return NotImplemented
    return Call(getattr(heaps, function.__name__), given, options)
