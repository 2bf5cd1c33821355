"""This has the rules for `a[key]` and `a[key] = value`, on arrays of fixed or varying length."""

import operator
from typing import Any

import numpy as np

from ...context.refusal import Refusal
from ...frontend.semantics.items import get_item, set_item
from ...ir.nodes import Term
from ...ir.tape import active
from ...registry import rule
from ...values import indexing
from ...values.arrays import as_array
from ...values.elementwise import cast
from ...values.kinds import Array, Numeric, Value, call, number
from ...values.numbers import is_number, term_of
from ...values.rows import Rows, checked_index, whole_term
from ...values.selection import Selection, require_simple, row_of
from ...values.sequences import array_of, packed, rows_of, window_of
from ...values.store import Store


def _mask_for(a: Value, key: Value) -> Array:
    """Turn a mask of a selection's items into a mask of all its values."""
    if type(key) is not Selection or type(a) is not Selection or key.dtype != bool:
        raise Refusal("it pairs an array with a mask whose length depends on the sample")
    return as_array(a.parts[1] & key.aligned_with(a.parts[1]))


@rule(
    operator.getitem, intercept=lambda _, __, *given: get_item(*given), any_length=True, exact=True
)
def _item(a: Any, key: Any) -> Value:
    if Selection not in (type(a), type(key)):
        require_simple(not Selection.claims(key))
        return indexing.get(a, key)
    if is_number(key):
        return rows_of(a).item(whole_term(key))
    if key is ... or (type(key) is tuple and not key):
        return a
    if type(key) is slice and type(key.step or 1) is int:
        start, stop = (None if x is None else whole_term(x) for x in (key.start, key.stop))
        part = array_of(rows_of(a).sliced(start, stop, key.step or 1), a.dtype)
        if type(part) is Selection and a.length is not None:
            values, places = window_of(a)
            part.window = values, places.sliced(start, stop, key.step or 1)
        return Selection.view_of(a, part)
    if (key := row_of(key)).dtype == bool:
        if type(a) is type(key) is Selection and (a.length is None) != (key.length is None):
            a, key = packed(a), packed(key)
        mask = _mask_for(a, key)
        return Selection(cast(a.parts[0], a.dtype), mask)
    if key.dtype.kind == "f":
        raise IndexError("an index must be a whole number")
    rows, places = rows_of(a := row_of(a)), rows_of(key)
    return array_of(Store().extend(rows.taken(_checked(places, rows.length))).rows(), a.dtype)


def _checked(places: Rows, length: Term) -> Rows:
    return places._replace(read=lambda k: [checked_index(places.read(k)[0], length)])


def _put_in_selection(a: Selection, key: Value, value: Value) -> None:
    """Write one number, at an index or under a mask."""
    values = a.parts[0]
    if a.origin or a.is_series or not is_number(value):
        raise Refusal("it writes to an array whose length depends on the sample")
    if not is_number(key):
        values[...] = call(np.where, _mask_for(a, key), value, values)
    elif a.length is None:
        raise Refusal("it writes to one of the items that a mask selects")
    else:
        values[number(checked_index(whole_term(key), a.length), int)] = value


@rule(
    operator.setitem, intercept=lambda _, __, *given: set_item(*given), any_length=True, exact=True
)
def _put(a: Numeric, key: Value, value: Value) -> None:
    if type(a) is Selection:
        return _put_in_selection(a, key, value)
    if type(key) is Selection and key.dtype.kind == "i" and is_number(value) and np.ndim(a) == 1:
        places = _checked(rows_of(key), float(np.size(a)))
        key = call(np.bincount, array_of(places, np.int64), minlength=np.size(a)) > 0
    elif type(value) is Selection and value.length is not None and type(key) is not Selection:
        if type(mask := row_of(key)) is not Array or mask.dtype != bool or np.ndim(a) != 1:
            raise Refusal("it spreads an array whose length depends on the sample")
        is_uneven = np.sum(mask) != value.size
        active.tape.leave_to_python(term_of(is_uneven), "the lengths of two arrays differ")
        values = value.parts[0]
        value = Selection(values[np.clip(np.cumsum(mask) - 1, 0, values.size - 1)], mask)
    return indexing.put(a, key, value)
