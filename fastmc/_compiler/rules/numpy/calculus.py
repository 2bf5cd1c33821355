"""This has the rules for differences, sums over a grid, polynomials and other linear maps."""

import functools
import operator
import pkgutil
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...ir.tape import active
from ...registry import Function, no_rule, rule
from ...values.arrays import as_array, holds_traced
from ...values.complexes import Complex
from ...values.elementwise import require_finite
from ...values.expressions import Grid
from ...values.kinds import Array, Numeric, Value, call, ndim_of
from ...values.selection import Selection, require_simple
from ...values.sequences import packed
from .shapes import last_axis

_MOST_COLUMNS = 1024


@rule(np.diff, any_length=True, exact=True)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Value = None, append: Value = None) -> Value:
    if Selection in (type(a), type(prepend)):
        require_simple(n == 1 and axis in (0, -1) and append is None)
        a = a if prepend is None else call(np.concatenate, [call(np.ravel, prepend), a])
        if (values := packed(a).parts[0]).size < 2 or values.dtype == bool:
            raise no_rule(np.diff)
        return Selection.first(np.diff(values), call(int, np.maximum(a.size - 1, 0)))
    a = last_axis(a, axis)

    def end(x: Value) -> list[Value]:
        if x is None:
            return []
        return [last_axis(x, axis) if ndim_of(x) else call(np.full, (*a.shape[:-1], 1), x)]

    if prepend is not None or append is not None:
        a = call(np.concatenate, [*end(prepend), a, *end(append)], -1)
    for _ in range(n):
        a = (operator.ne if a.dtype == bool else operator.sub)(a[..., 1:], a[..., :-1])
    return np.moveaxis(a, -1, axis)


def _trapezoids(y: Value, x: Any, dx: Any, axis: int) -> Numeric:
    y = last_axis(y, axis)
    if x is not None:
        x = as_array(x) if holds_traced(x) else np.asarray(x)
        dx = np.diff(x if x.ndim == 1 else np.moveaxis(x, axis, -1))
    return dx * (y[..., 1:] + y[..., :-1]) / 2.0


@rule(np.trapezoid, "numpy:trapz", "scipy.integrate:trapezoid", exact=True)
def _trapezoid(y: Value, x: Value = None, dx: Value = 1.0, axis: int = -1) -> Value:
    return np.sum(_trapezoids(y, x, dx, axis), -1)


@rule("scipy.integrate:cumulative_trapezoid")
def _cumulative_trapezoid(
    y: Value, x: Value = None, dx: Value = 1.0, axis: int = -1, initial: Numeric | None = None
) -> Numeric:
    totals = np.cumsum(_trapezoids(y, x, dx, axis), -1)
    if initial is not None:
        totals = np.pad(totals, [(0, 0)] * (totals.ndim - 1) + [(1, 0)], constant_values=initial)
    return np.moveaxis(totals, -1, axis)


def linear(function: Callable[[Grid], Grid], y: Value) -> Value:
    """Apply a function that is linear in y, as a product with its results for the unit vectors."""
    y = as_array(y)
    if y.size > _MOST_COLUMNS or y.dtype not in (float, int):
        raise no_rule(function)
    active.tape.budget.spend(20 * y.size)
    matrix = np.stack([function(unit.reshape(y.shape)) for unit in np.eye(y.size)], -1)
    require_finite(y, "an array is not finite")
    if matrix.dtype.kind == "c":
        return Complex(matrix.real @ y.ravel(), matrix.imag @ y.ravel())
    return matrix @ y.ravel()


def _define_linear(name: str, *slots: int) -> None:
    """Register a function that is linear in whichever one of the arguments at `slots` is traced."""

    @rule(name)
    def implementation(*arguments: Value, **options: Value) -> Any:
        function = pkgutil.resolve_name(name)
        traced = [k for k, x in enumerate(arguments) if holds_traced(x)]
        if len(traced) != 1 or (slot := traced[0]) not in slots or holds_traced(options):
            raise no_rule(function)
        before, y, after = arguments[:slot], arguments[slot], arguments[slot + 1 :]
        return linear(lambda unit: function(*before, unit, *after, **options), y)


_LINEAR_IN_FIRST = "scipy.integrate:simpson", "scipy.integrate:romb", "numpy:gradient"
for _name in (*_LINEAR_IN_FIRST, "numpy.fft:fft", "numpy.fft:rfft"):
    _define_linear(_name, 0)
_LINEAR_IN_EITHER = "scipy.signal:convolve", "scipy.signal:fftconvolve"
for _name in (*_LINEAR_IN_EITHER, "numpy:convolve", "numpy:correlate"):
    _define_linear(_name, 0, 1)


@rule(np.polyval, exact=True)
def _polyval(p: Iterable[Numeric], x: Value) -> Value:
    x, (first, *rest) = as_array(x)[()], p
    if x.dtype == bool:
        raise no_rule(np.polyval)
    return functools.reduce(lambda total, c: total * x + c, rest, 0 * x + first)


rule(np.poly1d.__call__)(lambda p, x: _polyval(p.coeffs, x))


@rule(np.vander)
def _vander(x: Array, N: int | None = None, increasing: bool = False) -> Value:
    return call(np.stack, [x**k for k in range(N or len(x))][:: 1 if increasing else -1], -1)


def _series(following: Function, x: Value, c: Value) -> Numeric:
    """Return the sum of c[n] P[n](x), where P[n + 1] is `following(n, x, P[n], P[n - 1])`."""
    x, c = as_array(x)[()], as_array(c)
    if c.ndim != 1:
        raise no_rule(np.polynomial.Polynomial)
    before, this, total = 0.0, 1.0, c[0] + 0.0 * x
    for n in range(len(c) - 1):
        before, this = this, following(n, x, this, before)
        total = total + c[n + 1] * this
    require_finite(total, "a polynomial is not finite")
    return total


for _name, _following in {
    "polynomial.polyval": lambda n, x, p, q: x * p,
    "chebyshev.chebval": lambda n, x, p, q: (2 if n else 1) * x * p - q,
    "legendre.legval": lambda n, x, p, q: ((2 * n + 1) * x * p - n * q) / (n + 1),
    "hermite.hermval": lambda n, x, p, q: 2 * (x * p - n * q),
    "hermite_e.hermeval": lambda n, x, p, q: x * p - n * q,
    "laguerre.lagval": lambda n, x, p, q: ((2 * n + 1 - x) * p - n * q) / (n + 1),
}.items():
    rule(f"numpy.polynomial:{_name}")(functools.partial(_series, _following))


@rule("numpy.polynomial:_polybase.ABCPolyBase.__call__")
def _any_series(series: Any, x: Value) -> Value:
    offset, scale = series.mapparms()
    return call(series._val, offset + scale * as_array(x), series.coef)
