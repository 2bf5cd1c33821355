"""Sorting, searching and interpolation."""

import bisect
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..tape.nodes import Term
from ..tape.record import active, op, where
from ..tape.refusal import Refusal
from ..values.elementwise import Row, apply
from ..values.expressions import Terms, picker
from ..values.sequences import array_of, rows_of
from ..values.sorting import order_of, pairs_for, sorted_rows
from ..values.traced import (
    Array,
    Function,
    Numeric,
    Value,
    as_array,
    call,
    holds_traced,
    is_number,
    kinds_of,
    known,
    no_rule,
    rule,
    term_of,
)
from .shapes import last_axis

_MOST_SORTED, _MOST_WRITTEN_OUT, _MOST_COMPARED = 1024, 64, 16


def _ordered(a: Value, axis: int | None, indices: bool) -> Any:
    array = as_array(a) if axis is not None else call(np.ravel, a)
    if array.ndim == 1 and array.size > _MOST_WRITTEN_OUT and array.dtype.itemsize == 8:
        rows = rows_of(last_axis(array, axis or 0))
        return (
            array_of(order_of(rows), np.int64)
            if indices
            else array_of(sorted_rows(rows), array.dtype)
        )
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


rule(np.sort)(lambda a, axis=-1, kind=None, stable=None: _ordered(a, axis, False))
rule(np.ndarray.sort)(lambda a, axis=-1: call(operator.setitem, a, ..., _ordered(a, axis, False)))


@rule(np.argsort)
def _argsort(a: Value, axis: int | None = -1, kind: Value = None, stable: Value = None) -> Value:
    if not (stable or kind in ("stable", "mergesort")):  # NumPy's order then depends on the CPU
        ties = np.diff(_ordered(a, axis, False), axis=axis or 0) == 0
        active.tape.leave_to_python(term_of(np.any(ties)), "argsort meets a tie. Pass stable=True")
    return _ordered(a, axis, True)


def _position_of(extreme: Function, a: Value, axis: int | None = None) -> Value:
    array = last_axis(a, axis) if axis is not None else call(np.ravel, a)
    found = (array == extreme(array, -1, keepdims=True)) | (array != array)
    return np.min(np.where(found, np.arange(array.shape[-1]), array.shape[-1]), -1)


rule(np.argmax)(functools.partial(_position_of, np.max))
rule(np.argmin)(functools.partial(_position_of, np.min))


@rule(np.quantile)
def _quantile(a: Value, q: Value, axis: int | None = None) -> Value:
    ordered, levels = np.moveaxis(_ordered(a, axis, False), axis or 0, 0), np.asarray(q)
    if ordered.dtype not in (float, int) or not np.all((levels >= 0) & (levels <= 1)):
        raise no_rule(np.quantile)
    active.tape.leave_to_python(term_of(np.any(np.isinf(ordered))), "a quantile meets infinity")
    rank = levels * (len(ordered) - 1)
    low, high = (ordered[np.asarray(f(rank), int)] for f in (np.floor, np.ceil))
    share = np.reshape(rank % 1, rank.shape + (1,) * (ordered.ndim - 1))
    return between(low, high, share)[()]


def between(low: Any, high: Any, share: Any) -> Any:
    """As NumPy's quantiles interpolate."""
    return np.where(share < 0.5, low + (high - low) * share, high - (high - low) * (1 - share))


rule(np.percentile)(lambda a, q, axis=None: _quantile(a, np.divide(q, 100), axis))


@rule(np.median)
def _median(a: Value, axis: int | None = None) -> Any:
    ordered = np.moveaxis(_ordered(a, axis, False), axis or 0, 0)
    return np.mean(ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1], 0)


def _a_position(x: Numeric) -> Numeric:
    return np.searchsorted([0], x)


def _counter(edges: Array, side: str) -> Callable[[Term], Term]:
    """Gives the number of edges that lie before a point."""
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


def search(a: Value, v: Value, side: str = "left") -> Any:
    """As `np.searchsorted`, for edges that are known to be in order."""
    return apply(_a_position, Row(_counter(as_array(a), side), cost=30), v)


@rule(np.searchsorted)
def _search_sorted(a: Value, v: Value, side: str = "left") -> Value:
    """Where the edges are out of order, the result depends on how the search goes."""
    edges = known(as_array(a))
    is_in_order = np.all(edges[:-1] <= edges[1:]) & np.all(edges[:1] == edges[:1])
    active.tape.leave_to_python(term_of(~is_in_order), "it searches what is not sorted")
    return search(a, v, side)


def _bisect(side: str, a: Value, x: Value) -> Value:
    if not is_number(x) or np.float32 in (as_array(a).dtype, *kinds_of(x)):
        raise no_rule(bisect.bisect)
    active.tape.leave_to_python(term_of(x != x), "it searches for NaN")
    return call(int, _search_sorted(a, x, side))


rule(bisect.bisect_left)(functools.partial(_bisect, "left"))
rule(bisect.bisect_right)(functools.partial(_bisect, "right"))


@rule(np.digitize)
def _digitize(x: Value, bins: Numeric, right: bool = False) -> Value:
    if holds_traced(bins) or (np.diff(bins) < 0).any():
        raise no_rule(np.digitize)
    return search(bins, x, "left" if right else "right")


def _interval(knots: Value, x: Value) -> Value:
    """Which of the intervals between the knots holds x, or is nearest."""
    return search(as_array(knots)[1:-1], x, "right")


@rule(np.interp)
def _interp(
    x: Value, xp: Any, fp: Numeric, left: Numeric | None = None, right: Numeric | None = None
) -> Numeric:
    x, knots, heights = (
        as_array(x)[()],
        *(
            known(as_array(each) if holds_traced(each) else as_array(np.asarray(each, float)))
            for each in (xp, fp)
        ),
    )
    steps = knots[1:] - knots[:-1]
    slopes = (heights[1:] - heights[:-1]) / steps
    is_usual = np.all((steps > 0) & np.isfinite(slopes))
    active.tape.leave_to_python(
        term_of(~is_usual), "a table has knots out of order, or is not finite"
    )
    is_even = not holds_traced(steps) and np.ptp(steps) <= 1e-14 * steps[0]
    first, last, top = (term_of(number) for number in (knots[0], knots[-1], heights[-1]))
    knot_at, slope_at, height_at = (picker(as_array(t).content) for t in (knots, slopes, heights))
    is_exact = is_even and np.array_equal(knots, first + steps[0] * np.arange(len(knots)))
    count = None if is_even else _counter(as_array(knots)[1:-1], "right")

    def formula(point: Term) -> Term:
        inside = op("minimum", op("maximum", point, first), last)
        active.tape.witness(op("equal", inside, point), inside)
        if count:
            cell = count(inside)
        else:
            share = op("multiply", op("subtract", inside, first), float(1 / steps[0]))
            cell = op("floor", op("smaller", len(steps) - 1.0, share))
        knot = (
            op("add", op("multiply", cell, float(steps[0])), first) if is_exact else knot_at(cell)
        )
        rise = op("multiply", slope_at(cell), op("subtract", inside, knot))
        return where(op("equal", inside, last), top, op("add", rise, height_at(cell)))

    result = apply(np.float64, Row(formula, cost=30 if is_even else 60), x)
    result = result if left is None else np.where(x < knots[0], left, result)
    return result if right is None else np.where(x > knots[-1], right, result)


@rule("scipy.interpolate:_interpolate._PPolyBase.__call__")
def _piecewise(spline: Any, x: Value) -> Value:
    from scipy.interpolate import PPoly

    is_plain = isinstance(spline, PPoly) and spline.c.ndim == 2
    if not is_plain or spline.extrapolate == "periodic" or spline.x[0] > spline.x[-1]:
        raise no_rule(spline)
    x = as_array(x)[()]
    cell = _interval(spline.x, x)
    offset = x - call(operator.getitem, spline.x, cell)
    result = functools.reduce(lambda t, c: t * offset + c, (as_array(c)[cell] for c in spline.c))
    inside = (x >= spline.x[0]) & (x <= spline.x[-1])
    return result if spline.extrapolate else np.where(inside, result, math.nan)


@rule("scipy.interpolate:BSpline.__call__")
def _b_spline(spline: Any, x: Value) -> Value:
    from scipy.interpolate import PPoly

    last, k = len(spline.t) - spline.k - 1, spline.k
    pieces = PPoly.from_spline((spline.t, np.ravel(spline.c), k))
    return _piecewise(PPoly(pieces.c[:, k:last], pieces.x[k : last + 1], spline.extrapolate), x)


@rule("scipy.interpolate:_polyint._Interpolator1D.__call__")
def _interp1d(table: Any, x: Value) -> Value:
    if (
        type(table).__name__ != "interp1d"
        or table.y.ndim != 1
        or table._kind not in ("linear", "spline")
    ):
        raise no_rule(table)
    x, spline = as_array(x)[()], getattr(table, "_spline", None)
    if spline is None:
        from scipy.interpolate import make_interp_spline

        spline = make_interp_spline(table.x, table.y, 1)
    result, outside = _b_spline(spline, x), (x < table.x[0]) | (x > table.x[-1])
    if table.bounds_error:
        active.tape.leave_to_python(term_of(np.any(outside)), "a point is outside a table")
    elif not isinstance(table.fill_value, str):
        low, high = np.broadcast_to(table.fill_value, 2)
        result = call(np.where, outside, np.where(x < table.x[0], low, high), result)
    return result
