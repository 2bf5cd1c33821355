"""Differences, quadrature, polynomials, and other maps that are linear in one argument."""

import functools
import operator
import pkgutil
from collections.abc import Callable
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from ..tape.record import active
from ..values.complexes import Complex
from ..values.elementwise import require_finite
from ..values.traced import (
    Numeric,
    Value,
    as_array,
    call,
    holds_traced,
    no_rule,
    rule,
)
from .shapes import last_axis

_MOST_COLUMNS = 1024
Rule = tuple[Floats, Floats, Floats]
"""Some points, and two sets of weights for them."""


@rule(np.diff)
def _diff(
    a: Any,
    n: int = 1,
    axis: int = -1,
    prepend: Numeric | None = None,
    append: Numeric | None = None,
) -> Value:
    a = last_axis(a, axis)
    if prepend is not None or append is not None:
        ends = [
            x
            if x is None
            else last_axis(x, axis)
            if np.ndim(x)
            else call(np.full, (*a.shape[:-1], 1), x)
            for x in (prepend, append)
        ]
        a = call(np.concatenate, [x for x in (ends[0], a, ends[1]) if x is not None], -1)
    for _ in range(n):
        a = (operator.ne if a.dtype == bool else operator.sub)(a[..., 1:], a[..., :-1])
    return np.moveaxis(a, -1, axis)


def _trapezoids(y: Value, x: Any, dx: Any, axis: int) -> Any:
    y = last_axis(y, axis)
    if x is not None:
        x = as_array(x) if holds_traced(x) else np.asarray(x)
        dx = np.diff(x if x.ndim == 1 else np.moveaxis(x, axis, -1))
    return dx * (y[..., 1:] + y[..., :-1]) / 2.0


@rule(np.trapezoid, "numpy:trapz", "scipy.integrate:trapezoid")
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


def _kronrod_rule() -> Rule:
    """The 21 points with which QUADPACK starts, and Gauss's 10 among them.

    The other 11 are the roots of the polynomial that is orthogonal to P10 times each of P0 to P10.
    """
    legendre = np.polynomial.legendre
    x, weights = legendre.leggauss(17)
    values = legendre.legvander(x, 11)
    products = values[:, :11].T @ ((weights * values[:, 10])[:, None] * values)
    added = legendre.legroots([*np.linalg.solve(products[:, :11], -products[:, 11]), 1])
    inner, rough = legendre.leggauss(10)
    nodes = np.r_[inner, added.real]
    fine = np.linalg.solve(legendre.legvander(nodes, 20).T, 2 * np.eye(21)[0])
    return nodes, fine, np.r_[rough, np.zeros(11)]


@functools.cache
def quadrature_rules() -> list[Rule]:
    """For the prelude's `quadrature`, on the interval from 0 to 1."""
    (few, first), (many, second) = map(np.polynomial.legendre.leggauss, (20, 32))
    finer = np.r_[few, many], np.r_[first, 0 * second], np.r_[0 * first, second]
    return [((x + 1) / 2, one / 2, other / 2) for x, one, other in (_kronrod_rule(), finer)]


def linear(function: Callable[[Any], Any], y: Any) -> Any:
    """A function that is linear in y, as a product with its results for the unit vectors."""
    y = as_array(y)
    if y.size > _MOST_COLUMNS or y.dtype not in (float, int):
        raise no_rule(function)
    active.tape.budget.spend(20 * y.size)
    matrix = np.stack([function(unit.reshape(y.shape)) for unit in np.eye(y.size)], -1)
    require_finite(y, "an array is not finite")
    return (
        Complex(matrix.real @ y.ravel(), matrix.imag @ y.ravel())
        if matrix.dtype.kind == "c"
        else matrix @ y.ravel()
    )


def _define_linear(name: str, *slots: int) -> None:
    """For a function that is linear in whichever one of the arguments at `slots` is traced."""

    @rule(name)
    def implementation(*arguments: Any, **options: Any) -> Any:
        function = pkgutil.resolve_name(name)
        traced = [k for k, x in enumerate(arguments) if holds_traced(x)]
        if len(traced) != 1 or (slot := traced[0]) not in slots or holds_traced(options):
            raise no_rule(function)
        before, y, after = arguments[:slot], arguments[slot], arguments[slot + 1 :]
        return linear(lambda unit: function(*before, unit, *after, **options), y)


for _name in (
    "scipy.integrate:simpson",
    "scipy.integrate:romb",
    "numpy:gradient",
    "numpy.fft:fft",
    "numpy.fft:rfft",
):
    _define_linear(_name, 0)
for _name in (
    "numpy:convolve",
    "numpy:correlate",
    "scipy.signal:convolve",
    "scipy.signal:fftconvolve",
):
    _define_linear(_name, 0, 1)


@rule(np.polyval)
def _polyval(p: Any, x: Value) -> Value:
    x, (first, *rest) = as_array(x)[()], p
    if x.dtype == bool:
        raise no_rule(np.polyval)
    return functools.reduce(lambda total, c: total * x + c, rest, 0 * x + first)


rule(np.poly1d.__call__)(lambda p, x: _polyval(p.coeffs, x))
rule(np.vander)(
    lambda x, N=None, increasing=False: call(
        np.stack, [x**k for k in range(N or len(x))][:: 1 if increasing else -1], -1
    )
)


def _series(following: Callable[[int, Any, Any, Any], Any], x: Value, c: Value) -> Any:
    """The sum of c[n] P[n](x), where P[n + 1] is `following(n, x, P[n], P[n - 1])`."""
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
