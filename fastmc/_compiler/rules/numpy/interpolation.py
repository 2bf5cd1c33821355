"""This has the rules for `np.interp`, and for the splines and tables of `scipy.interpolate`."""

import functools
import math
import operator
from typing import Any

import numpy as np

from ...ir.nodes import Term
from ...ir.tape import active, op, where
from ...registry import no_rule, rule
from ...values.arrays import as_array, holds_traced, known
from ...values.elementwise import Elementwise, apply
from ...values.expressions import picker
from ...values.kinds import Numeric, Value, call
from ...values.numbers import term_of
from .ordering import counter_for, search


def _interval(knots: Value, x: Value) -> Value:
    """Return the index of the interval between the knots that holds x, or is nearest."""
    return search(as_array(knots)[1:-1], x, "right")


@rule(np.interp)
def _interp(
    x: Value, xp: Value, fp: Numeric, left: Numeric | None = None, right: Numeric | None = None
) -> Numeric:
    x = as_array(x)[()]
    given = (t if holds_traced(t) else np.asarray(t, float) for t in (xp, fp))
    knots, heights = (known(as_array(t)) for t in given)
    steps = knots[1:] - knots[:-1]
    slopes = (heights[1:] - heights[:-1]) / steps
    is_usual = np.all((steps > 0) & np.isfinite(slopes))
    why = "a table has knots out of order, or is not finite"
    active.tape.leave_to_python(term_of(~is_usual), why)
    is_even = not holds_traced(steps) and np.ptp(steps) <= 1e-14 * steps[0]
    first, last, top = (term_of(number) for number in (knots[0], knots[-1], heights[-1]))
    knot_at, slope_at, height_at = (picker(as_array(t).content) for t in (knots, slopes, heights))
    is_exact = is_even and np.array_equal(knots, first + steps[0] * np.arange(len(knots)))
    count = None if is_even else counter_for(as_array(knots)[1:-1], "right")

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

    result = apply(np.float64, Elementwise(formula, cost=30 if is_even else 60), x)
    result = result if left is None else np.where(x < knots[0], left, result)
    return result if right is None else np.where(x > knots[-1], right, result)


@rule(
    "scipy.interpolate:_interpolate._PPolyBase.__call__",
    "scipy.interpolate:PPoly.__call__",  # which is a method of its own from SciPy 1.18
)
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
    is_plain = type(table).__name__ == "interp1d" and table.y.ndim == 1
    if not is_plain or table._kind not in ("linear", "spline"):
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
