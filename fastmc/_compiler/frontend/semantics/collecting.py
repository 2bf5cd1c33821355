"""This says where Python's own collections end, and those in lane memory begin.

A real list, set or dict is kept for as long as it will do. Once the sample decides its length, its
keys or which item is written, it is promoted: see `context/plan.py`. Its stand-in is then an
instance of a class of the prelude. A library gets an array or a real list in its place.
"""

import collections
import contextlib
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...context.heap import content_of
from ...context.plan import LEAST_LONG, Site
from ...context.refusal import Refusal
from ...ir.nodes import Node, Term
from ...ir.tape import UNROLLED, active, is_unrolled, op, span_of, where
from ...values.arrays import as_array, current, holds_traced, owner_of
from ...values.chosen import Chosen, Unencodable, class_of, either, has_own_equality
from ...values.in_place import in_place
from ...values.indexing import MOST_FILLED, among
from ...values.kinds import Array, Number, Storage, Traced, Value
from ...values.numbers import term_of
from ...values.pool import pool_for
from ...values.rows import Rows, checked_index
from ...values.sequences import are_numbers, array_of, in_pythons_order, rows_of
from ...values.series import Series
from ...values.shelves import shelved
from ...values.store import Collection, Store, is_pooled
from .. import prelude, primitives
from ..cursors import Watched
from ..prelude import lists, tables
from ..sandbox.trust import is_made_of_users_classes, users_method
from ..state import Arguments, Call, Options
from . import cases
from .iterables import VIEWS
from .keeping import keys_of
from .subclasses import ON_LANES, lane_class, root_of

_MOST_REWRITTEN, _MOST_LISTED = 16, 4096
_TAKING_A_PLACE = {"pop", "insert", "rotate", "__delitem__"}
_TAKING_ITEMS = {"extend", "extendleft", "__iadd__", "__add__", "__init__"}


def twin_of(item: Any) -> Call:
    """Return a collection in lane memory, with the items of a real one."""
    root, given = root_of(kind := lane_class(type(item))), tuple[Value, ...]([item])
    if root is lists.Deque:
        given = list(item), item.maxlen
    elif root is tables.DefaultDict:
        given = item.default_factory, item
    return Call(kind, given) if kind is root else Call(prelude.twin, (kind, root, item, *given))


def _shelved(item: Any, first: Site) -> Value:
    if type(item) is list and primitives.has_rows(item):
        return shelved(first, lists.List, {}, [rows_of(item)], first)
    if not isinstance(item, Collection):
        twin = twin_of(item)
        item = active.evaluate(twin.function, *twin.arguments)
    if is_pooled(item):
        return item
    settings = {name: x for name, x in vars(item).items() if name not in item.parts}
    stores = (getattr(item, name) for name in item.parts)
    parts = [in_pythons_order(rows_of(store), store) for store in stores]
    return shelved(first, type(item), settings, parts, first)


def _is_uniform(items: list[Value]) -> bool:
    first = items[0]
    return (first is None or type(first) in (int, float, bool)) and all(x is first for x in items)


def promoted(item: Any) -> Value:
    """Return what takes the place of something that was just made at a site of the plan."""
    owner = owner_of(item)
    if active.heap.is_tied(owner) or (
        isinstance(owner, Storage) and owner.origin
    ):  # it is more than its items
        return item
    first = active.heap.plan.shelved.get(active.heap.site())
    if first and (type(item) in ON_LANES or (isinstance(item, Collection) and vars(item))):
        return _shelved(item, first)
    if kind := active.heap.plan.records.get(active.heap.site()):
        is_same = type(item) is kind.stands_for and keys_of(item) == [*kind._names]  # type: ignore[attr-defined]
        return Call(prelude.as_record, (pool_for(kind).new(), item)) if is_same else item
    if type(item) is list and len(item) >= LEAST_LONG and _is_uniform(item):
        return primitives.holding(lists.List, Store.filled(item[0], len(item)))
    if lane_class(type(item)):
        return twin_of(item)
    if Series.claims(item) and item.ndim == 2:
        from ..prelude.frames import frame_of

        return Call(frame_of, (dict(item.items()), item.index))
    if type(item) in (np.ndarray, Array) and item.dtype.kind in "fiub" and item.size > UNROLLED:
        return in_place((array := as_array(item)).content, array.dtype)
    is_blank = is_made_of_users_classes(type(item)) and not content_of(item)
    if is_blank and type(item) in active.heap.plan.fields:
        return pool_for(type(item)).new()
    return item


def list_of(rows: Rows) -> Value:
    items = primitives.kept(rows)
    return items if type(items) is list else primitives.holding(lists.List, items)


def is_list(value: Value) -> bool:
    return isinstance(value, (lists.List, lists.Deque))


def real_items(value: Value) -> list[Value] | None:
    """Return the items of a sequence in lane memory, if their number is known.

    Changing them is refused.
    """
    rows = rows_of(value)
    if isinstance(rows.length, Node) or rows.most > _MOST_LISTED:
        return None
    return active.heap.disown(primitives.first_items(value, rows.most))


def unpacked(items: Value, count: int | None) -> list[Value]:
    if (found := real_items(items)) is not None:
        return found
    if count is None:
        raise Refusal("the sample decides how many values it unpacks")
    is_wrong = op("not_equal", rows_of(items).length, float(count))
    active.tape.leave_to_python(is_wrong, "the number of values to unpack is wrong")
    return primitives.first_items(items, count)


def holds_collection(value: Any) -> bool:
    items = value if type(value) in (list, tuple) and len(value) <= _MOST_LISTED else [value]
    return any(isinstance(x, Collection) or primitives.is_record(x) for x in items)


def for_library(value: Any, takes_arrays: bool) -> Value:
    """Return a collection in a form that a rule understands, if there is one."""
    if takes_arrays and isinstance(value, Collection) and hasattr(type(value), "to_numpy"):
        return active.evaluate(value.to_numpy)  # type: ignore[attr-defined]
    if type(value) in (list, tuple) and holds_collection(value):
        return type(value)(for_library(x, takes_arrays) for x in value)
    if not (is_list(value) or type(value) is lists.Tuple):
        return primitives.shortened(primitives.as_real(value), primitives.MOST_WORDS)
    rows = rows_of(value)
    if takes_arrays and are_numbers(rows.schema):
        return array_of(rows)
    found = real_items(value)
    kind = tuple if type(value) is lists.Tuple else list
    return (
        value
        if found is None
        else for_library(found if kind is list else kind(found), takes_arrays)
    )


def outgrows(owner: Value, name: str, arguments: Arguments) -> bool:
    """Return whether a method of a real collection is given something that it cannot take."""
    first = arguments[0] if arguments else None
    if isinstance(owner, (list, collections.deque)):
        if name in _TAKING_A_PLACE:
            return holds_traced(first)
        if name == "remove":
            return any(map(has_terms, (first, *owner))) or bool(users_method(first, "__eq__"))
        return name in _TAKING_ITEMS and issubclass(class_of(first), Collection)
    is_plain_dict = isinstance(owner, dict) and not isinstance(owner, collections.Counter)
    if is_plain_dict and name in ("update", "__ior__", "__init__"):
        return has_traced_keys(first)
    if isinstance(owner, dict) and name not in ("update", "subtract"):
        return has_terms(first)
    if name in ("add", "remove", "discard", "__contains__"):
        return has_terms(first)
    return any(map(has_traced_items, arguments))


def has_terms(key: Value) -> bool:
    """Return whether the sample decides what it is equal to."""
    if isinstance(key, tuple):
        return any(map(has_terms, key))
    return has_own_equality(type(key)) and holds_traced(key)


def has_traced_items(items: Value) -> bool:
    items = current(items)
    if issubclass(type(items), (list, tuple, collections.deque, *VIEWS)):
        active.tape.budget.spend_on_items(4 * len(items))
        return any(map(has_terms, items))
    return isinstance(items, (Collection, Traced, Store, Watched))


def has_traced_keys(source: Any) -> bool:
    """Return whether the sample decides the keys of a dict that is made from this."""
    if type(source) in (list, tuple):
        return any(has_terms(x[0] if type(x) in (list, tuple) and x else x) for x in source)
    return isinstance(source, Collection)


def on_twin(owner: Value, name: str, arguments: Arguments, options: Options | None = None) -> Call:
    """Call a method that changes nothing on a copy of a collection in lane memory."""
    return Call(prelude.as_twin, (*twin_of(owner)[:2], name, *arguments), options)


def looked_up(table: Any, key: Value, default: Value = prelude.NOTHING) -> Value:
    """Look up a key that depends on the sample in a real dict."""
    if type(table) is collections.Counter and default is prelude.NOTHING:
        default = 0
    has_default, keys, key = default is not prelude.NOTHING, list(table), primitives.as_key(key)
    if not has_default and hasattr(table, "__missing__"):
        active.heap.promote(table)
    is_quiet = has_default or not active.tape.is_catching()
    if is_quiet and keys and type(table) in ON_LANES and primitives.is_comparable(keys, key):
        place = term_of(primitives.place_in(keys, key))
        values, is_missing = [*table.values(), *[default] * has_default], op("less", place, 0.0)
        with contextlib.suppress(Unencodable):
            found = among(values, where(is_missing, len(values) - 1.0, place))
            active.tape.leave_to_python(0.0 if has_default else is_missing, "a key is missing")
            return found
    return Call(prelude.look_up, (table, key, default))


def _rewritten(target: Any, places: Sequence[Value], place: Term, item: Value) -> bool:
    """Each item becomes a choice between itself and the new one, if it can."""
    try:
        new = [either(op("equal", place, float(k)), item, target[x]) for k, x in enumerate(places)]
    except Unencodable:
        return False
    active.heap.touch(target)
    for x, value in zip(places, new, strict=True):
        target[x] = value
    return True


def _in_list(target: list[Value], key: Value, item: Value) -> bool:
    place, size = term_of(primitives.whole(key)), len(target)
    is_short = size <= UNROLLED and not active.tape.is_catching()
    return is_short and _rewritten(target, range(size), checked_index(place, float(size)), item)


def _in_dict(target: dict[Value, Value], key: Value, item: Value) -> bool:
    """A dict that starts with some keys is taken to have all, until real samples show otherwise."""
    why, keys = active.tape.guess("the sample makes a new key"), list(target)
    if not (why and type(target) is dict and 0 < len(keys) <= _MOST_REWRITTEN):
        return False
    if not primitives.is_comparable(keys, key):
        return False
    if is_done := _rewritten(target, keys, place := term_of(primitives.place_in(keys, key)), item):
        active.tape.leave_to_python(op("less", place, 0.0), why)
    return is_done


def assigned(target: Any, key: Any, item: Value) -> Value:
    """Set an item of a real list, deque or dict, at a key that depends on the sample."""
    if type(key) is Number and span_of(key.term):
        active.heap.promote(*[target] * (len(target) > MOST_FILLED or not is_unrolled(key.term)))
        raise Refusal("a loop fills a list")
    is_dict = isinstance(target, dict)
    if cases.is_open(key := primitives.as_key(key)):
        if not is_dict or (cases.count_of([key]) <= UNROLLED and _has_all(target, key)):
            return cases.parted(operator.setitem, (target, key, item))
    elif (_in_dict if is_dict else _in_list)(target, key, item):
        return None
    active.heap.promote(target)
    return Call(prelude.assign, (target, key, item))


def _has_all(table: dict[Value, Value], key: Chosen) -> bool:
    schema = key.schema
    return not schema.kinds and schema.is_plain and all(x in table for x in schema.options)
