"""NumPy's functions of an array whose length depends on the sample, and those that give one.

Elementwise work and sums need only its mask: see `values/selection.py`. These need its items side
by side, so they go by way of its rows.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..tape.nodes import Node, Term
from ..tape.record import active, op
from ..tape.refusal import Refusal
from ..values.elementwise import cast
from ..values.in_place import in_place
from ..values.memory import Column
from ..values.rows import WHOLE, Rows, bounded, checked_index, counted, plus
from ..values.selection import Selection, for_any_length
from ..values.sequences import array_of, rows_of
from ..values.sorting import order_of, sorted_rows
from ..values.store import Store
from ..values.traced import (
    Function,
    Value,
    as_array,
    call,
    call_plainly,
    holds_traced,
    is_number,
    no_rule,
    number,
    rule,
    term_of,
)
from .ordering import between

F = TypeVar("F", bound=Function)


def of_selections(*functions: object) -> Callable[[F], F]:
    def register(implementation: F) -> F:
        Selection.rules.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def row_of(a: Any) -> Any:
    """An array with one axis, or a selection."""
    row = a if type(a) is Selection else as_array(a)
    if row.ndim != 1 or row.dtype.itemsize not in (1, 8):
        raise Refusal("an array whose length depends on the sample must have one axis")
    return row


of_selections(Selection.packed)(lambda a: array_of(rows_of(a), a.dtype))


def _whole(x: Any) -> Term:
    if not is_number(x) or as_array(x).dtype.kind not in "iu":
        raise Refusal("a size or an index may not be a whole number. Use int()")
    return term_of(x)


def _mask_for(a: Any, key: Any) -> Any:
    """Of the values of a selection, from one of its items."""
    if type(key) is not Selection or type(a) is not Selection or key.dtype != bool:
        raise Refusal("it pairs an array with a mask whose length depends on the sample")
    return a.parts[1] & key.aligned_with(a.parts[1])


@of_selections(operator.getitem)
def _item(a: Any, key: Any) -> Value:
    if is_number(key):
        return rows_of(a).item(_whole(key))
    if key is ... or (type(key) is tuple and not key):
        return a
    if type(key) is slice and type(key.step or 1) is int:
        start, stop = (None if x is None else _whole(x) for x in (key.start, key.stop))
        return Selection.view_of(
            a, array_of(rows_of(a).sliced(start, stop, key.step or 1), a.dtype)
        )
    if (key := row_of(key)).dtype == bool:
        if type(a) is type(key) is Selection and (a.length is None) != (key.length is None):
            a, key = a.packed(), key.packed()
        mask = _mask_for(a, key)
        return Selection(cast(a.parts[0], a.dtype), mask)
    if key.dtype.kind == "f":
        raise IndexError("an index must be a whole number")
    rows, places = rows_of(a := row_of(a)), rows_of(key)
    inside = places._replace(read=lambda k: [checked_index(places.read(k)[0], rows.length)])
    return array_of(Store().extend(rows.taken(inside)).rows(), a.dtype)


@of_selections(operator.setitem)
def _put(a: Selection, key: Any, value: Value) -> None:
    """One number, at an index or under a mask."""
    values = a.parts[0]
    if a.origin or not is_number(value):
        raise Refusal("it writes to an array whose length depends on the sample")
    if not is_number(key):
        values[...] = call(np.where, _mask_for(a, key), value, values)
    elif a.length is None:
        raise Refusal("it writes to one of the items that a mask selects")
    else:
        values[number(checked_index(_whole(key), a.length), int)] = value


@of_selections("fixed target")
def _put_in_array(a: Any, key: Any, value: Any) -> None:
    """`a[key] = value`, where `a` has a fixed length."""
    if type(key) is Selection and key.dtype.kind == "i" and is_number(value) and np.ndim(a) == 1:
        places, size = rows_of(key), np.size(a)
        inside = places._replace(read=lambda k: [checked_index(places.read(k)[0], float(size))])
        key = bincount(array_of(inside, np.int64), minlength=size) > 0
    elif type(value) is Selection and value.length is not None and type(key) is not Selection:
        if (mask := row_of(key)).dtype != bool or np.ndim(a) != 1:
            raise Refusal("it spreads an array whose length depends on the sample")
        is_uneven = np.sum(mask) != value.size
        active.tape.leave_to_python(term_of(is_uneven), "the lengths of two arrays differ")
        values = value.parts[0]
        value = Selection(values[np.clip(np.cumsum(mask) - 1, 0, values.size - 1)], mask)
    call_plainly(operator.setitem, a, key, value)


of_selections(np.ndim)(lambda a: 1)
of_selections(np.shape)(lambda a: a.shape)
of_selections(np.ravel, np.atleast_1d)(lambda a: a)
of_selections(np.flip)(lambda a: a[::-1])
of_selections(np.ptp)(lambda a: np.max(a) - np.min(a))
of_selections(np.round, np.around)(
    lambda a, decimals=0: Selection(np.round(a.parts[0], decimals), a.parts[1])
)
of_selections(np.zeros_like)(lambda a: Selection(as_array(np.zeros_like(a.parts[0])), a.parts[1]))
of_selections(np.ones_like)(lambda a: Selection(as_array(np.ones_like(a.parts[0])), a.parts[1]))


@of_selections(np.array, np.copy, np.ndarray.copy, np.ndarray.astype)
def _copy(a: Any, dtype: Any = None) -> Value:
    a = row_of(a)
    return Selection(cast(a.parts[0], dtype or a.dtype), a.parts[1])


of_selections(np.asarray)(lambda a, dtype=None: a if dtype in (None, a.dtype) else _copy(a, dtype))
of_selections(np.sort)(lambda a, kind=None: array_of(sorted_rows(rows_of(a)), a.dtype))


@of_selections(np.cumsum)
def _running(a: Any, function: Function = np.cumsum) -> Value:
    values, mask = a.parts
    totals = function(call(np.where, mask, values, function is np.cumprod).ravel())
    return Selection(totals.reshape(values.shape), mask)


of_selections(np.cumprod)(lambda a: _running(a, np.cumprod))


@of_selections(np.ufunc.accumulate)
def _accumulate(ufunc: np.ufunc, a: Selection) -> Value:
    values, mask = a.packed().parts
    return Selection(as_array(ufunc.accumulate(values)), mask)


def _position(extreme: Function, a: Selection) -> Value:
    """The spare values are copies of the first, and so are never the first extreme."""
    active.tape.leave_to_python(term_of(a.size == 0), "a selection is empty")
    return extreme(array_of(rows_of(a), a.dtype).parts[0])


of_selections(np.argmax)(functools.partial(_position, np.argmax))
of_selections(np.argmin)(functools.partial(_position, np.argmin))


@of_selections(np.argsort)
def _argsort(a: Selection, kind: Value = None, stable: Value = None) -> Value:
    if not (stable or kind in ("stable", "mergesort")):
        ties = np.any(np.diff(np.sort(a)) == 0)
        active.tape.leave_to_python(term_of(ties), "argsort meets a tie. Pass stable=True")
    return array_of(order_of(rows_of(a)), np.int64)


@of_selections(np.concatenate, np.hstack)
def _concatenate(parts: Sequence[Any]) -> Value:
    rows, store = [row_of(x) for x in parts], Store()
    for row in rows:
        store.extend(rows_of(row))
    return array_of(store.rows(), np.result_type(*(row.dtype for row in rows)))


of_selections(np.append)(
    lambda a, b: _concatenate([x if type(x) is Selection else np.ravel(x) for x in (a, b)])
)


@of_selections(np.diff)
def _diff(a: Any, *, prepend: Any = None) -> Value:
    a = a if prepend is None else _concatenate([np.ravel(prepend), a])
    values = a.packed().parts[0]
    if values.size < 2 or values.dtype == bool:
        raise no_rule(np.diff)
    return Selection.first(np.diff(values), call(int, np.maximum(a.size - 1, 0)))


@of_selections(np.searchsorted)
def _search(a: Any, v: Any, side: str = "left") -> Value:
    if type(a) is not Selection:
        return Selection(np.searchsorted(a, v.parts[0], side), v.parts[1])  # type: ignore[call-overload]
    if np.ndim(v):
        raise no_rule(np.searchsorted)
    is_odd = ~np.all(np.diff(a) >= 0) | np.any(a != a) | (v != v)
    active.tape.leave_to_python(term_of(is_odd), "it searches what is not sorted")
    return np.sum(a < v if side == "left" else a <= v)


def _filled(fill: Value, shape: Any, dtype: Any = None) -> Value:
    (size,) = shape if isinstance(shape, (tuple, list)) else (shape,)
    active.tape.leave_to_python(op("less", length := _whole(size), 0.0), "a size is negative")
    values = call(np.full, max(bounded(length), 1), as_array(fill), dtype)
    return Selection.first(in_place((array := as_array(values)).content, array.dtype), size)


rule(np.zeros)(lambda shape, dtype=float: _filled(0, shape, dtype))
rule(np.ones)(lambda shape, dtype=float: _filled(1, shape, dtype))


@rule(np.arange)
def _arange(*ends: Any) -> Value:
    start, stop, step = (0, ends[0], 1) if len(ends) == 1 else (*ends, 1)[:3]
    first, last, gap = map(_whole, (start, stop, step))
    if isinstance(gap, Node) or not gap:
        raise no_rule(np.arange)
    length = op("larger", 0.0, op("ceil", op("divide", op("subtract", last, first), gap)))
    return array_of(counted(first, gap, length, bounded(length)), np.int64)


@for_any_length(np.flatnonzero)
def _places(a: Any) -> Value:
    values, mask = a.packed().parts if type(a) is Selection else (as_array(a).ravel(), True)
    return Selection(as_array(np.arange(values.size)), (values != 0) & mask)


@for_any_length(np.nonzero)
def nonzero(a: Value) -> Value:
    return (_places(row_of(a)),)


@of_selections(np.bincount)
def bincount(x: Value, weights: Value = None, minlength: int = 0) -> Any:
    """A `minlength` is taken as its length, unless the samples show otherwise."""
    tape, groups = active.tape, row_of(x)
    if groups.dtype.kind == "f" or holds_traced(minlength):
        raise no_rule(np.bincount)
    rows, shares = rows_of(groups), None if weights is None else rows_of(row_of(weights))
    tape.leave_to_python(term_of(np.any(groups < 0)), "bincount meets a negative number")
    tape.leave_to_python(op("not_equal", rows.length, (shares or rows).length), "lengths differ")
    (length,) = tape.repeat_up_to(
        rows.length,
        rows.most,
        lambda k, n: [op("larger", n, plus(rows.read(k)[0], 1.0))],
        float(minlength),
    )
    why = tape.guess("bincount meets a number beyond its minlength")
    is_fixed = bool(why and minlength)
    if why and is_fixed:
        tape.leave_to_python(op("less", float(minlength), length), why)
    totals = Column(size := minlength if is_fixed else max(bounded(length), 1))
    length = float(size) if is_fixed else length

    def clear(k: Term) -> Sequence[Term]:
        totals.save(k, 0.0)
        return ()

    def add(k: Term) -> Sequence[Term]:
        (group,) = rows.read(k)
        totals.save(group, op("add", totals.load(group), shares.read(k)[0] if shares else 1.0))
        return ()

    tape.repeat_up_to(length, size, clear)
    tape.repeat_up_to(rows.length, rows.most, add)
    counts = Rows(WHOLE, length, size, lambda k: [totals.load(k)])
    return array_of(counts, float if shares else np.int64)


@for_any_length(np.unique)
def _unique(ar: Any, *, return_counts: bool = False) -> Any:
    a = row_of(ar if type(ar) is Selection else as_array(ar).ravel())
    rows = sorted_rows(rows_of(a))
    values, starts = Column(rows.most), Column(rows.most + 1)

    def look(k: Term, count: Term, last: Term) -> Sequence[Term]:
        (x,) = rows.read(k)
        with active.tape.only(is_new := op("not_equal", x, last)):
            values.save(count, x)
            starts.save(count, k)
        return plus(count, is_new), x

    count, _ = active.tape.repeat_up_to(rows.length, rows.most, look, 0.0, np.nan)
    starts.save(count, rows.length)
    found = array_of(rows._replace(length=count, read=lambda k: [values.load(k)]), a.dtype)
    if not return_counts:
        return found
    gaps = Rows(
        WHOLE,
        count,
        rows.most,
        lambda k: [op("subtract", starts.load(plus(k, 1.0)), starts.load(k))],
    )
    return found, array_of(gaps, np.int64)


@for_any_length(np.isin)
def _is_in(element: Any, test_elements: Any) -> Any:
    if type(element) is Selection:
        return Selection(_is_in(element.parts[0], test_elements), element.parts[1])
    is_selection = type(test_elements) is Selection
    others, held = test_elements.parts if is_selection else (as_array(test_elements), True)
    is_same = as_array(element)[..., None] == others.ravel()
    return as_array(np.any(is_same & np.ravel(held), axis=-1))


def _sifted(is_wanted: bool, a: Any, b: Any) -> Value:
    """The distinct items of `a` that `b` holds, or lacks."""
    distinct, b = _unique(a), b if type(b) is Selection else as_array(b)
    values, mask = distinct.parts if type(distinct) is Selection else (distinct, True)
    dtype = np.result_type(values.dtype, b.dtype) if is_wanted else values.dtype
    return Selection(cast(values, dtype), (_is_in(values, b) == is_wanted) & mask)


for_any_length(np.intersect1d)(lambda ar1, ar2: _sifted(True, ar1, ar2))
for_any_length(np.setdiff1d)(lambda ar1, ar2: _sifted(False, ar1, ar2))


def _ranked(a: Any) -> tuple[Rows, Any]:
    is_odd = (a.size == 0) | np.any(np.isinf(a))
    active.tape.leave_to_python(term_of(is_odd), "a quantile is of nothing, or meets infinity")
    return sorted_rows(rows_of(a)), a.size - 1


@of_selections(np.median)
def _median(a: Selection) -> Value:
    rows, last = _ranked(a * 1.0)
    return (rows.at(term_of(np.floor(last / 2))) + rows.at(term_of(np.ceil(last / 2)))) / 2


@of_selections(np.quantile)
def _quantile(a: Selection, q: Any) -> Value:
    if (
        holds_traced(q)
        or np.ndim(q) > 1
        or a.dtype not in (float, int)
        or not np.all(abs(np.array(q) - 0.5) <= 0.5)
    ):
        raise no_rule(np.quantile)
    rows, last = _ranked(a * 1.0)
    ranks = [last * float(level) for level in np.ravel(q)]
    ends = [(rows.at(term_of(np.floor(x))), rows.at(term_of(np.ceil(x))), x % 1) for x in ranks]
    found = [between(*each)[()] for each in ends]
    return as_array(found) if np.ndim(q) else found[0]


of_selections(np.percentile)(lambda a, q: _quantile(a, np.divide(q, 100)))
