"""This says what `a[key]`, `a[key] = x` and `x in a` mean.

Each gives its result, or the `Call` that will.
"""

import collections
import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...context.heap import CONTAINERS
from ...context.plan import LEAST_LONG
from ...context.refusal import Fatal, Refusal
from ...ir.tape import active, is_unrolled, span_of
from ...values.arrays import current, holds_traced, known
from ...values.chosen import Chosen, class_of
from ...values.indexing import MOST_FILLED, pick
from ...values.kinds import Array, Number, Traced, Value, call
from ...values.numbers import is_number
from ...values.selection import Selection
from ...values.sequences import has_rows
from ...values.series import Series
from ...values.store import Collection
from .. import prelude, primitives
from ..prelude import text
from ..prelude.lists import Deque, List, Tuple
from ..sandbox.guard import directly, is_immutable, natively
from ..sandbox.sizes import require_room, size_of
from ..sandbox.trust import users_method
from ..state import Call, Raised
from . import cases, collecting, strings, writes
from .iterables import VIEWS, is_lazy
from .operations import by_rule, is_own_array

_SEQUENCES = (list, tuple, range, str)
_BY_PLACE = (list, tuple, List, Tuple, Deque, Array, np.ndarray)
_SEARCHED = (*_SEQUENCES[:3], frozenset, *CONTAINERS, *VIEWS)


def _as_asked(found: Value, is_negated: bool) -> Value:
    if type(found) is Call:
        return Call(prelude.is_truly, (not is_negated, found.function, *found.arguments))
    return found != is_negated


def contained(item: Value, source: Value, is_negated: bool) -> Value:
    return _as_asked(_holds(current(source), item), is_negated)


def _holds(container: Any, item: Value) -> Value:
    if isinstance(container, (Array, np.ndarray, Selection)) and holds_traced([item, container]):
        if type(container) is Selection and container.is_series:
            raise Refusal("it looks for a label in a selection")
        return call(bool, np.any(container == item))
    if method := users_method(container, "__contains__"):
        return Call(method, (container, item))
    if strings.is_text(container) and type(item) is text.Text:
        return Call(text.holds, (container, item))
    if type(container) is Chosen and has_rows(container) and str not in container.schema.classes:
        return Call(prelude.contains, (container, item))
    if cases.is_open(container) or (type(container) is str and cases.is_open(item)):
        return cases.by_cases(operator.contains, _holds, container, item)
    if Series.claims(container):  # which looks at its labels
        container = list(container.index if container.ndim == 1 else container.columns)
    is_keyed = isinstance(container, (dict, set, frozenset, VIEWS[0]))
    if is_keyed and is_immutable([item]) and type(container) in _SEARCHED:
        return item in container
    if is_lazy(container) or holds_traced(item) or (not is_keyed and holds_traced(container)):
        if not (isinstance(container, _SEARCHED) or is_lazy(container)):
            raise Refusal(f"it looks for the sample in a {type(container).__name__}")
        given = (list(container), primitives.as_key(item)) if is_keyed else (container, item)
        return Call(prelude.contains, given)
    return natively(operator.contains, container, item)


def _known_item(value: Value, key: Value) -> Value:
    is_subclass = isinstance(value, dict) and type(value) is not dict
    if is_subclass and not natively(dict.__contains__, value, key):
        if method := users_method(value, "__missing__"):
            return Call(method, (value, key))
        if getattr(value, "default_factory", None):
            return Call(prelude.fill_in, (value, key))
    is_plain = type(value) in (*_SEQUENCES, dict, np.ndarray) or isinstance(value, tuple)
    if is_plain and (type(key) is slice or is_immutable([key])):
        item = directly(operator.getitem, value, key)
    else:
        item = natively(operator.getitem, value, key)
    if type(key) not in (int, str) and not (isinstance(item, np.ndarray) and item.base is not None):
        require_room(size_of(item), value, key)
    return item


def _is_direct(sequence: Value, key: Value) -> bool:
    """Return whether an item can be reached in lane memory at once, leaving errors to Python."""
    return is_number(key) and not active.tape.is_catching() and primitives.has_rows(sequence)


def _of_sequence(items: Sequence[Value], key: Value) -> Value:
    """Index a real sequence by a key that depends on the sample."""
    kinds = list, str, *[tuple] * active.heap.plan.is_bold
    if type(key) is slice and type(items) in kinds and primitives.has_rows(items):
        is_by_turn = any(type(x) is Number and is_unrolled(x.term) for x in (key.start, key.stop))
        if is_by_turn and len(items) <= MOST_FILLED:
            raise Refusal("a slice changes as the loop goes on")
        if type(items) is tuple:
            active.heap.plan.was_bold = True
            return primitives.holding(Tuple, primitives.slice_of(items, key))
        if type(items) is list:
            return collecting.list_of(primitives.sliced(items, key))
        return primitives.shortened(primitives.holding(text.Text, primitives.slice_of(items, key)))
    if type(key) is not Number or key.dtype.kind == "f":
        raise Refusal("the sample decides a slice of a tuple, or an index that may be a float")
    try:
        return primitives.item(items, key) if type(items) is range else pick(items, call(int, key))
    except Refusal as refusal:
        if isinstance(refusal, Fatal) or span_of(key.term):
            raise
    return Call(prelude.choose, (items, key))


def get_item(source: Value, key: Value) -> Value:
    value: Any = current(source)
    key = cases.as_index(key) if class_of(value) in _BY_PLACE else key
    is_by_lane = class_of(value) is List or (type(value) is Chosen and type(key) is Number)
    if is_by_lane and _is_direct(value, key):
        return primitives.item(value, key)
    if method := users_method(value, "__getitem__"):
        return Call(method, (source, key))
    if cases.is_open(value) or (cases.is_open(key) and not isinstance(value, Traced)):
        return cases.by_cases(operator.getitem, get_item, value, key)
    if isinstance(value, (Traced, np.ndarray)):
        key = collecting.for_library(key, True)
    if isinstance(value, Traced):
        return by_rule(operator.getitem, value, key)
    if type(key) in (int, str) or not holds_traced(key := known(current(key))):
        return _known_item(value, key)
    if isinstance(value, dict):
        return collecting.looked_up(value, key)
    if isinstance(value, (*_SEQUENCES, collections.deque)):
        return _of_sequence(value, key)
    if isinstance(value, np.ndarray) or Series.claims(value):
        return call(operator.getitem, value, key)
    return Call(value.__getitem__, (key,))


def delete_item(target: Value, key: Value) -> Call:
    if _is_whole(key) and type(target) is list and writes.is_unemptied(target):
        return Call(prelude.emptied, (target,))
    return Call(prelude.delete, (target, key))


def _is_whole(key: Value) -> bool:
    return type(key) is slice and key.start is key.stop is key.step is None


def set_item(target: Value, key: Value, item: Value) -> Value:
    if _is_whole(key) and type(target) is list and writes.is_unemptied(target):
        return Call(prelude.emptied, (target, item))
    value: Any = current(target)
    if writes.is_users_container(value):
        value = target = writes.copied(value, key)
    key = cases.as_index(key) if class_of(value) in _BY_PLACE else key
    if class_of(value) is List and _is_direct(value, key):
        primitives.put(value, key, item)
        return None
    if method := users_method(value, "__setitem__"):
        return Call(method, (target, key, item))
    if cases.is_open(value):
        if class_of(value) is list and cases.count_of([value]) > 2:  # the rows of a grid
            active.heap.promote(*value.schema.options)
        return cases.parted(operator.setitem, (value, key, item))
    if type(value) is list and len(value) >= LEAST_LONG and active.heap.is_speculating:
        active.heap.promote(value)
    if type(key) is slice and type(value) is list:
        active.heap.promote(*[value] * (holds_traced(key) or isinstance(item, Collection)))
    elif isinstance(value, (list, collections.deque, dict)) and collecting.has_terms(key):
        return collecting.assigned(value, key, item)
    if is_number(value):
        raise Raised(TypeError("a number does not support item assignment"))
    if Series.claims(value) and value.ndim == 2:
        active.heap.promote(value)
    if isinstance(value, (np.ndarray, Traced)):
        key, item = (collecting.for_library(x, True) for x in (key, item))
        if isinstance(value, Traced) or holds_traced([key, item]) or not is_own_array(value):
            return call(operator.setitem, value, key, item)
        return natively(operator.setitem, value, key, item)
    if not isinstance(value, CONTAINERS):
        if holds_traced(item) and Series.claims(getattr(value, "obj", value)):
            raise Refusal(f"it writes the sample into a {type(value).__name__}. Use an array")
        return Call(value.__setitem__, (key, item))
    if type(key) is slice and type(item) not in (list, tuple):
        return Call(prelude.collected, (functools.partial(operator.setitem, value, key), item))
    natively(hash, (key.start, key.stop, key.step) if type(key) is slice else key)
    active.heap.touch(value)
    return directly(operator.setitem, value, key, current(item) if type(key) is slice else item)
