"""This has the rules for `math`, and for the built-in functions that take a number."""

import functools
import math
import operator
from typing import Any

import numpy as np

from ...frontend.semantics.operations import by_special_method
from ...ir.tape import active, negated
from ...registry import Function, rule
from ...values.arrays import holds_traced
from ...values.by_lane import by_lane
from ...values.elementwise import Elementwise, apply, as_scalar, truth_of
from ...values.kinds import Number, Numeric, Real, Value, call, number
from ...values.numbers import term_of
from ..numpy.arithmetic import computed_by
from ..numpy.formulas import APPROXIMATE, ELEMENTWISE, formula, rounding


def _a_float(*_: Value) -> float:
    return 1.0


def _from_math(example: Function, ufunc: np.ufunc, *x: Value) -> Numeric:
    return apply(example, ELEMENTWISE.get(ufunc.__name__) or by_lane(ufunc), *map(as_scalar, x))


def as_in_math(row: Elementwise, *x: Value) -> Numeric:
    """Apply a formula as `math` does, which takes any number and gives a float."""
    return apply(_a_float, row, *map(as_scalar, x))


def logarithm(row: Elementwise, x: Any, base: Any = None) -> Value:
    if base is None:
        return as_in_math(row, x)
    top, bottom = (as_in_math(row, y) if holds_traced(y) else math.log(y) for y in (x, base))
    return top / bottom


@rule(math.gamma)
def _gamma(x: Value) -> Value:
    from scipy.special import gamma

    return _from_math(_a_float, gamma, x)


@rule(math.factorial)
def _factorial(n: Number) -> Value:
    active.tape.leave_to_python(term_of(n < 0), "a factorial is of a negative number")
    return call(int, call(operator.getitem, np.cumprod(np.maximum(np.arange(19), 1)), n))


@rule(math.remainder, exact=True)
def _remainder(first: Value, second: Value) -> Value:
    """It is what is left beside the nearest multiple, or beside the even one of two."""
    x, y = (number(term_of(as_scalar(z)), np.float64) for z in (first, second))
    rest, size = np.fmod(abs(x), abs(y)), abs(y)
    active.tape.leave_to_python(term_of(rest != rest), "a remainder is not defined")
    is_odd = np.fmod(abs(x), 2 * size) >= size
    is_up = (size - rest < rest) | ((size - rest == rest) & is_odd)
    return call(float, np.copysign(1.0, x) * np.where(is_up, rest - size, rest))


@rule(float, intercept=by_special_method)
def _float(x: Value) -> Value:
    return number(term_of(as_scalar(x)), float)


@rule(int, intercept=by_special_method)
def _int(x: Value) -> Value:
    if type(x) is Number and x.term in active.tape.huge:
        return number(x.term, int)
    return apply(int, rounding("trunc"), as_scalar(x))


@rule(bool, intercept=by_special_method)
@rule(operator.truth)
def _bool(x: Value) -> Value:
    return number(truth_of(x), bool)


@rule(operator.not_)
def _not(x: Value) -> Value:
    return number(negated(truth_of(x)), bool)


@rule(round, intercept=by_special_method, exact=True)
def _round(x: Number, ndigits: int | None = None) -> Value:
    if ndigits is None:
        return apply(round, rounding("rint"), x)
    if x.kinds <= {np.float64, np.int64}:
        return call(np.round, x, ndigits)
    scaled = x * 10.0**ndigits  # Python rounds the exact decimal, which matters only near a tie
    near_tie = abs(abs(scaled - np.rint(scaled)) - 0.5) <= 1e-15 * abs(scaled)
    active.tape.leave_to_python(term_of(near_tie), "round is near a tie. Use np.round")
    return Number(term_of(call(np.round, x * 1.0, ndigits)), x.kinds)


@rule(math.isclose, exact=True)
def _math_isclose(a: Real, b: Real, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Value:
    allowed = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return _bool((abs(a - b) <= allowed) & np.isfinite(a - b) | (a == b))


_OWN_RULES = ("remainder", "log", "gcd", "lcm")
_NOT_FLOATS = ("floor", "ceil", "trunc", "isnan", "isinf", "isfinite")
for _name, _function in vars(math).items():
    if isinstance(_ufunc := getattr(np, _name, None), np.ufunc) and _name not in _OWN_RULES:
        _example = _function if _name in _NOT_FLOATS else _a_float
        _is_exact = _ufunc.__name__ in ELEMENTWISE.keys() - APPROXIMATE
        rule(_function, exact=_is_exact)(functools.partial(_from_math, _example, _ufunc))
rule(math.log)(functools.partial(logarithm, ELEMENTWISE["log"]))
for _name, _function in {"erf": math.erf, "erfc": math.erfc, "gammaln": math.lgamma}.items():
    rule(_function)(computed_by(_function, formula(_name)))
rule(abs, intercept=by_special_method, itemwise=True)(computed_by(abs, ELEMENTWISE["absolute"]))
rule(math.dist)(lambda p, q: call(math.hypot, *(a - b for a, b in zip(p, q, strict=True))))
