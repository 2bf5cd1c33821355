"""This has the rules for complex numbers and arrays, in terms of their real and imaginary parts."""

import cmath
import functools
import math
import operator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...context.refusal import Refusal
from ...frontend.semantics.operations import by_special_method
from ...ir.tape import active
from ...registry import ANY_OTHER, Function, name_of, no_rule, rule
from ...values.arrays import holds_traced
from ...values.complexes import Complex, real_and_imaginary
from ...values.elementwise import require_finite
from ...values.kinds import Numeric, Value, call, call_plainly
from ...values.numbers import term_of
from .ufuncs import by_own_loop


def _off_the_cut(z: Value) -> tuple[Any, Any]:
    """Along the negative reals the sign of a zero decides, and the formulas here do not keep it."""
    a, b = real_and_imaginary(z)
    if holds_traced(b) or np.any(np.signbit(b) & (b == 0)):
        is_on = np.any((b == 0) & np.signbit(a))
        active.tape.leave_to_python(term_of(is_on), "a complex number lies on a branch cut")
    return a, b


def _finite(implementation: Function) -> Function:
    """Past overflow and at the poles, Python and NumPy each have their own errors and values."""

    def checked(*operands: Value) -> Value:
        result = implementation(*operands)
        require_finite(operator.add(*real_and_imaginary(result)), "a complex number is not finite")
        return result

    return checked


def _made(a: Numeric, b: Numeric = 0) -> Numeric:
    """Make a complex number, as `complex` does."""
    if Complex.claims(a) or Complex.claims(b):
        return Complex(*real_and_imaginary(a)) + b * 1j
    return Complex(*(call(float, x) if holds_traced(x) else float(x) for x in (a, b)))


def _multiply(z: Value, w: Value, times: Function = operator.mul) -> Complex:
    (a, b), (c, d) = real_and_imaginary(z), real_and_imaginary(w)
    if not Complex.claims(z) or not Complex.claims(w):
        return Complex(times(a, c), times(b, c) if Complex.claims(z) else times(a, d))
    return Complex(times(a, c) - times(b, d), times(a, d) + times(b, c))


def _divide(z: Value, w: Value) -> Complex:
    (a, b), (c, d) = real_and_imaginary(z), real_and_imaginary(w)
    if not Complex.claims(w):
        return Complex(a / c, b / c)
    scale = 1 / (abs(c) + abs(d))  # which keeps the squares in range
    c, d = c * scale, d * scale
    scale = scale / (c * c + d * d)
    return Complex((a * c + b * d) * scale, (b * c - a * d) * scale)


def _exp(z: Value) -> Complex:
    a, b = real_and_imaginary(z)
    size = np.exp(a)
    return Complex(size * np.cos(b), size * np.sin(b))


def _log(z: Value) -> Complex:
    a, b = _off_the_cut(z)
    return Complex(np.log(np.hypot(a, b)), np.arctan2(b, a))


def _sqrt(z: Value) -> Complex:
    a, b = _off_the_cut(z)
    large = np.sqrt((np.hypot(a, b) + abs(a)) / 2)
    small = np.where(large > 0, abs(b) / (2 * large), 0.0)
    return Complex(np.where(a < 0, small, large), np.copysign(np.where(a < 0, large, small), b))


def _power(z: Numeric, n: Value) -> Numeric:
    if isinstance(n, (int, float)) and n % 1 == 0 and 0 < abs(n) <= 16:
        whole = functools.reduce(operator.mul, [z] * int(abs(n)))
        return whole if n > 0 else 1 / whole
    return _sqrt(z) if isinstance(n, float) and n == 0.5 else _exp(_log(z) * n)


def _sin(z: Value) -> Complex:
    a, b = real_and_imaginary(z)
    return Complex(np.sin(a) * np.cosh(b), np.cos(a) * np.sinh(b))


def _cos(z: Value) -> Complex:
    a, b = real_and_imaginary(z)
    return Complex(np.cos(a) * np.cosh(b), -np.sin(a) * np.sinh(b))


def _equal(z: Value, w: Value) -> Value:
    (a, b), (c, d) = real_and_imaginary(z), real_and_imaginary(w)
    return (a == c) & (b == d)


def _in_parts(function: Function, z: Value, *arguments: Value, **options: Value) -> Complex:
    return Complex(*(call(function, part, *arguments, **options) for part in real_and_imaginary(z)))


def _to_array(
    function: Function, z: Value, dtype: DTypeLike = complex, **options: Value
) -> Complex:
    if np.dtype(dtype) != complex:
        raise no_rule(function)
    return _in_parts(function, z, **options)


def _set(z: Value, key: Value, value: Value) -> None:
    if type(z) is not Complex:
        raise Refusal("it writes into a complex array. Build that from a list")
    for part, new in zip(z.parts, real_and_imaginary(value), strict=True):
        part[key] = new


_BY_NAME: dict[str, Function] = {
    "exp": _exp,
    "log": _log,
    "sqrt": _sqrt,
    "sin": _sin,
    "cos": _cos,
    "tan": lambda z: _sin(z) / _cos(z),
    "sinh": lambda z: _sin(z * 1j) * -1j,
    "cosh": lambda z: _cos(z * 1j),
    "tanh": lambda z: _sin(z * 1j) / _cos(z * 1j) * -1j,
    "log10": lambda z: _log(z) / math.log(10),
}


def _for_complex(compute: Function, *functions: object) -> None:
    rule(*functions, on=Complex)(compute)


def _for_any_number(compute: Function, *functions: object) -> None:
    """Register the rule of some functions that treat a real number as a complex one."""
    _for_complex(rule(*functions)(compute), *functions)


for _name, _formula in _BY_NAME.items():
    _for_complex(_finite(_formula), getattr(np, _name))
    _for_any_number(_finite(_formula), getattr(cmath, _name))
_function: Function
for _function in (
    *(operator.neg, operator.pos, operator.getitem, np.negative, np.sum, np.cumsum, np.copy),
    *(np.ravel, np.reshape, np.ndarray.reshape, np.transpose, np.trace, np.diff),
):
    _for_complex(functools.partial(_in_parts, _function), _function)
for _function in (np.array, np.asarray):
    _for_complex(functools.partial(_to_array, _function), _function)
for _function in (np.shape, np.ndim, np.size):
    _for_complex(lambda z, f=_function: call_plainly(f, real_and_imaginary(z)[0]), _function)
for _pair in ((operator.add, np.add), (operator.sub, np.subtract)):
    _for_complex(
        lambda z, w, f=_pair[0]: Complex(*map(f, real_and_imaginary(z), real_and_imaginary(w))),
        *_pair,
    )
_for_complex(_finite(_multiply), operator.mul, np.multiply)
_for_complex(_finite(_divide), operator.truediv, np.divide)
_for_complex(_finite(_power), operator.pow, pow, np.power)
_for_complex(functools.partial(_multiply, times=operator.matmul), operator.matmul, np.matmul)
_for_complex(functools.partial(_multiply, times=np.dot), np.dot)
_for_complex(lambda z, w: np.sum(np.conj(z) * w), np.vdot)
_for_complex(lambda z: z * z, np.square)
_for_complex(lambda z: functools.reduce(operator.mul, np.ravel(z), 1), np.prod)
_for_complex(
    lambda z, axis=None: np.sum(z, axis) / (z.size if axis is None else z.shape[axis]), np.mean
)
_for_complex(lambda z: Complex(z.parts[0], -z.parts[1]), np.conjugate)
_for_complex(lambda z: real_and_imaginary(z)[0], np.real)
_for_complex(lambda z: real_and_imaginary(z)[1], np.imag)
_for_complex(lambda z: np.isfinite(z.parts[0]) & np.isfinite(z.parts[1]), np.isfinite)
_for_complex(lambda z: np.hypot(*real_and_imaginary(z)), np.abs, abs, operator.abs)
_for_complex(_equal, operator.eq)
_for_complex(lambda z, w: _equal(z, w) == 0, operator.ne)
_for_complex(_set, operator.setitem)
_for_complex(rule(complex, intercept=by_special_method)(_made), complex)
_for_any_number(lambda z: np.arctan2(*_off_the_cut(z)[::-1]), np.angle, cmath.phase)
_for_any_number(lambda z: (abs(z), call(cmath.phase, z)), cmath.polar)
_for_any_number(lambda size, angle: size * _exp(angle * 1j), cmath.rect)


@rule(ANY_OTHER, on=Complex)
def _any_other(function: object, /, *arguments: Value, **options: Value) -> Value:
    if not isinstance(function, np.ufunc):
        raise Refusal(f"{name_of(function)} cannot be traced for complex numbers")
    return by_own_loop(function, *arguments, **options)
