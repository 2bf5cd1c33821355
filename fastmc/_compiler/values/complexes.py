"""Complex numbers and arrays, as their real and imaginary parts."""

from __future__ import annotations

import cmath
import functools
import math
import operator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..tape.record import active
from ..tape.refusal import Refusal
from .elementwise import require_finite
from .traced import (
    RULES,
    DType,
    Function,
    Numeric,
    Traced,
    Value,
    Wrapper,
    call,
    call_plainly,
    holds_traced,
    no_rule,
    rule,
    term_of,
)

_NUMPY: dict[object, Any] = {
    operator.add: np.add,
    operator.sub: np.subtract,
    operator.mul: np.multiply,
}
_NUMPY |= {
    operator.truediv: np.divide,
    operator.pow: np.power,
    pow: np.power,
    operator.matmul: np.matmul,
}


def parts_of(z: Any) -> tuple[Any, Any]:
    if isinstance(z, Complex):
        return z.parts
    if isinstance(z, (list, tuple)) and not isinstance(z, str):
        return tuple(map(list, zip(*map(parts_of, z), strict=True)))  # type: ignore[return-value]
    if isinstance(z, Traced):
        return z * 1.0, 0.0 if not z.shape else np.zeros(z.shape)
    return z.real * 1.0, z.imag * 1.0


def _off_the_cut(z: Value) -> tuple[Any, Any]:
    """Along the negative reals the sign of a zero decides, and the formulas here do not keep it."""
    a, b = parts_of(z)
    if holds_traced(b) or np.any(np.signbit(b) & (b == 0)):
        is_on = np.any((b == 0) & np.signbit(a))
        active.tape.leave_to_python(term_of(is_on), "a complex number lies on a branch cut")
    return a, b


def _finite(implementation: Function) -> Function:
    """Past overflow and at the poles, Python and NumPy each have their own errors and values."""

    def checked(*operands: Value) -> Value:
        result = implementation(*operands)
        require_finite(operator.add(*parts_of(result)), "a complex number is not finite")
        return result

    return checked


def _made(a: Numeric, b: Numeric = 0) -> Numeric:
    """As `complex`."""
    if Complex.claims(a) or Complex.claims(b):
        return Complex(*parts_of(a)) + b * 1j
    return Complex(*(call(float, x) if holds_traced(x) else float(x) for x in (a, b)))


def _multiply(z: Value, w: Value, times: Function = operator.mul) -> Complex:
    (a, b), (c, d) = parts_of(z), parts_of(w)
    if not Complex.claims(z) or not Complex.claims(w):
        return Complex(times(a, c), times(b, c) if Complex.claims(z) else times(a, d))
    return Complex(times(a, c) - times(b, d), times(a, d) + times(b, c))


def _divide(z: Value, w: Value) -> Complex:
    (a, b), (c, d) = parts_of(z), parts_of(w)
    if not Complex.claims(w):
        return Complex(a / c, b / c)
    scale = 1 / (abs(c) + abs(d))  # which keeps the squares in range
    c, d = c * scale, d * scale
    scale = scale / (c * c + d * d)
    return Complex((a * c + b * d) * scale, (b * c - a * d) * scale)


def _exp(z: Value) -> Complex:
    a, b = parts_of(z)
    size = np.exp(a)
    return Complex(size * np.cos(b), size * np.sin(b))


def _log(z: Value) -> Any:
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
    a, b = parts_of(z)
    return Complex(np.sin(a) * np.cosh(b), np.cos(a) * np.sinh(b))


def _cos(z: Value) -> Complex:
    a, b = parts_of(z)
    return Complex(np.cos(a) * np.cosh(b), -np.sin(a) * np.sinh(b))


def _equal(z: Value, w: Value) -> Value:
    (a, b), (c, d) = parts_of(z), parts_of(w)
    return (a == c) & (b == d)


def _in_parts(function: Function, z: Value, *arguments: Value, **options: Value) -> Complex:
    return Complex(*(call(function, part, *arguments, **options) for part in parts_of(z)))


def _to_array(
    function: Function, z: Value, dtype: DTypeLike = complex, **options: Value
) -> Complex:
    if np.dtype(dtype) != complex:
        raise no_rule(function)
    return _in_parts(function, z, **options)


def _set(z: Value, key: Any, value: Any) -> None:
    if type(z) is not Complex:
        raise Refusal("it writes into a complex array. Build that from a list")
    for part, new in zip(z.parts, parts_of(value), strict=True):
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
_RULES: dict[object, Function] = {
    **{getattr(module, name): _finite(f) for name, f in _BY_NAME.items() for module in (np, cmath)},
    np.add: lambda z, w: Complex(*map(operator.add, parts_of(z), parts_of(w))),
    np.subtract: lambda z, w: Complex(*map(operator.sub, parts_of(z), parts_of(w))),
    np.multiply: _finite(_multiply),
    np.divide: _finite(_divide),
    np.power: _finite(_power),
    np.matmul: functools.partial(_multiply, times=operator.matmul),
    np.dot: functools.partial(_multiply, times=np.dot),
    np.vdot: lambda z, w: np.sum(np.conj(z) * w),
    np.square: lambda z: z * z,
    np.prod: lambda z: functools.reduce(operator.mul, np.ravel(z), 1),
    np.mean: lambda z, axis=None: np.sum(z, axis) / (z.size if axis is None else z.shape[axis]),
    np.conjugate: lambda z: Complex(z.parts[0], -z.parts[1]),
    np.real: lambda z: parts_of(z)[0],
    np.imag: lambda z: parts_of(z)[1],
    np.isfinite: lambda z: np.isfinite(z.parts[0]) & np.isfinite(z.parts[1]),
    **dict.fromkeys([np.angle, cmath.phase], lambda z: np.arctan2(*_off_the_cut(z)[::-1])),
    **dict.fromkeys([np.abs, abs, operator.abs], lambda z: np.hypot(*parts_of(z))),
    cmath.polar: lambda z: (abs(z), call(cmath.phase, z)),
    cmath.rect: lambda size, angle: size * _exp(angle * 1j),
    complex: _made,
    operator.eq: _equal,
    operator.ne: lambda z, w: _equal(z, w) == 0,
    operator.setitem: _set,
    **{f: functools.partial(_to_array, f) for f in (np.array, np.asarray)},
    **{
        f: functools.partial(_in_parts, f)
        for f in (
            *(
                operator.neg,
                operator.pos,
                operator.getitem,
                np.negative,
                np.sum,
                np.cumsum,
            ),
            *(np.copy, np.ravel, np.reshape, np.ndarray.reshape, np.transpose, np.trace, np.diff),
        )
    },
}


class Complex(Wrapper):
    def __init__(self, real: Any, imag: Any) -> None:
        if np.shape(real) != np.shape(imag):
            real, imag = (
                x + np.zeros(np.broadcast_shapes(np.shape(real), np.shape(imag)))
                for x in (real, imag)
            )
        self.parts = real, imag

    @property
    def dtype(self) -> DType:
        return np.dtype(complex)

    def example(self) -> list[Any]:
        return [np.ones(self.shape, complex)[()]]

    @classmethod
    def claims(cls, value: Any) -> bool:
        if type(value) in (list, tuple):
            return len(value) < 1000 and any(map(cls.claims, value))
        is_array = isinstance(value, np.ndarray) and value.dtype.kind == "c"
        return is_array or isinstance(value, (cls, complex, np.complexfloating))

    @classmethod
    def call(cls, function: Any, *arguments: Any, **options: Any) -> Any:
        if function in (np.shape, np.ndim, np.size):
            return call_plainly(function, parts_of(arguments[0])[0])
        implementation = _RULES.get(_NUMPY.get(function, function))
        if implementation is None and isinstance(function, np.ufunc):
            return RULES[np.ufunc](function, *arguments, **options)
        if implementation is None:
            raise Refusal(
                f"{getattr(function, '__name__', function)} cannot be traced for complex numbers"
            )
        return implementation(*arguments, **options)


for _function in (
    complex,
    np.angle,
    *(f for f in _RULES if getattr(f, "__module__", "") == "cmath"),
):
    rule(_function)(_RULES[_function])
