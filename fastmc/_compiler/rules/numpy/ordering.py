"""This has the rules for sorting, searching and quantiles."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ...context.refusal import Refusal
from ...ir.nodes import Term
from ...ir.tape import active, op, where
from ...registry import Function, no_rule, rule
from ...values.arrays import as_array, holds_traced, known
from ...values.elementwise import Elementwise, apply
from ...values.expressions import Grid, Terms, picker
from ...values.kinds import Array, DType, Number, Numeric, Scalar, Value, call
from ...values.numbers import term_of
from ...values.rows import Rows
from ...values.selection import Selection, require_simple
from ...values.sequences import array_of, rows_of
from ...values.sorting import order_of, pairs_for, sorted_rows
from .shapes import last_axis

_MOST_SORTED, _MOST_WRITTEN_OUT, _MOST_COMPARED = 1024, 64, 16


def _sorted_row(rows: Rows, dtype: DType, indices: bool) -> Value:
    return array_of(order_of(rows), np.int64) if indices else array_of(sorted_rows(rows), dtype)


def _ordered(a: Value, axis: int | None, indices: bool) -> Any:
    """Return the items in order along an axis, or with `indices` the places that they come from."""
    if type(a) is Selection:
        require_simple(axis in (None, 0, -1))
        return _sorted_row(rows_of(a), a.dtype, indices)
    array = as_array(a) if axis is not None else call(np.ravel, a)
    if array.ndim == 1 and array.size > _MOST_WRITTEN_OUT and array.dtype.itemsize == 8:
        return _sorted_row(rows_of(last_axis(array, axis or 0)), array.dtype, indices)
    if array.shape[axis := axis or 0] > _MOST_SORTED:
        raise Refusal(f"it sorts rows of more than {_MOST_SORTED} numbers")
    active.tape.leave_to_python(term_of(np.any(array != array)), "it sorts a NaN")
    values = np.moveaxis(array.content.terms().copy(), axis, -1)
    places = np.broadcast_to(np.arange(float(values.shape[-1])), values.shape).astype(object)
    for row in np.ndindex(values.shape[:-1]):
        x, k = values[row], places[row]
        for i, j in pairs_for(len(x)).T.astype(int).tolist():
            if indices:  # ties keep their order
                tied = op("both", op("equal", x[i], x[j]), op("less", k[j], k[i]))
                swap = op("either", op("less", x[j], x[i]), tied)
                k[i], k[j] = where(swap, k[j], k[i]), where(swap, k[i], k[j])
            x[i], x[j] = op("smaller", x[i], x[j]), op("larger", x[j], x[i])
    return Array.of(
        Terms(np.moveaxis(places if indices else values, -1, axis)), int if indices else array.dtype
    )


rule(np.sort, any_length=True)(lambda a, axis=-1, kind=None, stable=None: _ordered(a, axis, False))
rule(np.ndarray.sort)(lambda a, axis=-1: call(operator.setitem, a, ..., _ordered(a, axis, False)))


@rule(np.argsort, any_length=True, exact=True)
def _argsort(a: Value, axis: int | None = -1, kind: Value = None, stable: Value = None) -> Value:
    if not (stable or kind in ("stable", "mergesort")):  # NumPy's order then depends on the CPU
        ties = np.diff(_ordered(a, axis, False), axis=axis or 0) == 0
        active.tape.leave_to_python(term_of(np.any(ties)), "argsort meets a tie. Pass stable=True")
    return _ordered(a, axis, True)


def _position_of(extreme: Function, a: Value, axis: int | None = None) -> Value:
    if type(a) is Selection:  # whose spare values then repeat the first, and so never come first
        require_simple(axis is None)
        active.tape.leave_to_python(term_of(a.size == 0), "a selection is empty")
        a = array_of(rows_of(a), a.dtype).parts[0]
    array = last_axis(a, axis) if axis is not None else call(np.ravel, a)
    found = (array == extreme(array, -1, keepdims=True)) | (array != array)
    return np.min(np.where(found, np.arange(array.shape[-1]), array.shape[-1]), -1)


rule(np.argmax, any_length=True)(functools.partial(_position_of, np.max))
rule(np.argmin, any_length=True)(functools.partial(_position_of, np.min))


def _ranked(a: Selection, axis: int | None) -> tuple[Rows, Scalar]:
    """Return a selection's items in order, and the place of the last."""
    require_simple(axis is None)
    a = Selection(a.parts[0] * 1.0, a.parts[1])
    is_odd = (a.size == 0) | np.any(np.isinf(a))
    active.tape.leave_to_python(term_of(is_odd), "a quantile is of nothing, or meets infinity")
    return sorted_rows(rows_of(a)), a.size - 1


def _beside(rows: Rows, rank: Numeric) -> list[Number]:
    return [rows.at(term_of(rounded(rank))) for rounded in (np.floor, np.ceil)]


@rule(np.quantile, any_length=True, exact=True)
def _quantile(a: Value, q: Numeric, axis: int | None = None) -> Value:
    a, levels = a if type(a) is Selection else as_array(a), np.asarray(q)
    if a.dtype not in (float, int) or not np.all((levels >= 0) & (levels <= 1)):
        raise no_rule(np.quantile)
    if type(a) is Selection:
        require_simple(levels.ndim <= 1)
        rows, last = _ranked(a, axis)
        ends = [(*_beside(rows, x), x % 1) for x in [last * float(x) for x in levels.flat]]
        found = [_between(*each)[()] for each in ends]
        return as_array(found) if levels.ndim else found[0]
    ordered = np.moveaxis(_ordered(a, axis, False), axis or 0, 0)
    active.tape.leave_to_python(term_of(np.any(np.isinf(ordered))), "a quantile meets infinity")
    rank = levels * (len(ordered) - 1)
    low, high = (ordered[np.asarray(f(rank), int)] for f in (np.floor, np.ceil))
    share = np.reshape(rank % 1, rank.shape + (1,) * (ordered.ndim - 1))
    return _between(low, high, share)[()]


def _between(low: Any, high: Any, share: Any) -> Grid:
    """Interpolate as NumPy's quantiles do."""
    return np.where(share < 0.5, low + (high - low) * share, high - (high - low) * (1 - share))


rule(np.percentile, any_length=True, exact=True)(
    lambda a, q, axis=None: _quantile(a, np.divide(q, 100), axis)
)


@rule(np.median, any_length=True, exact=True)
def _median(a: Value, axis: int | None = None) -> Value:
    if type(a) is Selection:
        rows, last = _ranked(a, axis)
        return operator.add(*_beside(rows, last / 2)) / 2
    ordered = np.moveaxis(_ordered(a, axis, False), axis or 0, 0)
    return np.mean(ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1], 0)


def _a_position(x: Numeric) -> Numeric:
    return np.searchsorted([0], x)


def counter_for(edges: Array, side: str) -> Callable[[Term], Term]:
    """Return a function that counts the edges which lie before a point."""
    size, name = len(edges), {"left": "less", "right": "less_equal"}[side]
    if size <= _MOST_COMPARED:
        terms = edges.content.terms().tolist()
    else:
        edge_at = picker(edges.content)

    def count(x: Term) -> Term:
        found: Term = 0.0
        if size <= _MOST_COMPARED:
            for edge in terms:
                found = op("add", found, op(name, edge, x))
        else:
            left = size
            while left:
                half = (left + 1) // 2
                passed = op(name, edge_at(op("add", found, half - 1.0)), x)
                found, left = op("fma", passed, float(max(left - left // 2, 1)), found), left // 2
        return where(op("equal", x, x), found, float(size))

    return count


def search(a: Value, v: Value, side: str = "left") -> Numeric:
    """Do as `np.searchsorted` does, for edges that are known to be in order."""
    return apply(_a_position, Elementwise(counter_for(as_array(a), side), cost=30), v)


@rule(np.searchsorted, any_length=True, exact=True)
def _search_sorted(a: Value, v: Numeric, side: str = "left") -> Value:
    """Where the edges are out of order, the result depends on how the search goes."""
    if type(a) is Selection:
        require_simple(not np.ndim(v))
        is_odd = ~np.all(np.diff(a) >= 0) | np.any(a != a) | (v != v)
        active.tape.leave_to_python(term_of(is_odd), "it searches what is not sorted")
        return np.sum(a < v if side == "left" else a <= v)
    if type(v) is Selection:
        return Selection(call(np.searchsorted, a, v.parts[0], side), v.parts[1])
    edges = known(as_array(a))
    is_in_order = np.all(edges[:-1] <= edges[1:]) & np.all(edges[:1] == edges[:1])
    active.tape.leave_to_python(term_of(~is_in_order), "it searches what is not sorted")
    return search(a, v, side)


@rule(np.digitize)
def _digitize(x: Value, bins: Numeric, right: bool = False) -> Value:
    if holds_traced(bins) or (np.diff(bins) < 0).any():
        raise no_rule(np.digitize)
    return search(bins, x, "left" if right else "right")
