"""The names by which users call functions, in Python, `math` and NumPy, and what each means."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..maths import exponential, special, trigonometric
from ..simd.lanes import words
from ..simd.operators import copysign, floor, larger, on_lanes, smaller, sqrt
from ..simd.trace import define
from ..simd.value import Value, llvm, select, to_float
from .branching import truth
from .lanewise import lane_by_lane
from .vector_math import elementwise, maximum, minimum

_ON_FLOATS: list[tuple[Callable[..., Any], list[Any]]] = [
    (exponential.exp, [math.exp, np.exp]),
    (exponential.expm1, [math.expm1, np.expm1]),
    (exponential.log, [math.log, np.log]),
    (exponential.log1p, [math.log1p, np.log1p]),
    (exponential.logaddexp, [np.logaddexp]),
    (exponential.tanh, [math.tanh, np.tanh]),
    (trigonometric.sin, [math.sin, np.sin]),
    (trigonometric.cos, [math.cos, np.cos]),
    (trigonometric.tan, [math.tan, np.tan]),
    (trigonometric.atan, [math.atan, np.arctan]),
    (special.erf, [math.erf]),
    (special.erfc, [math.erfc]),
    (special.lgamma, [math.lgamma]),
    (sqrt, [math.sqrt, np.sqrt]),
    (floor, [math.floor, np.floor]),
    (copysign, [math.copysign, np.copysign]),
    (maximum, [np.maximum]),
    (minimum, [np.minimum]),
    (lambda x: llvm("ceil", x), [math.ceil, np.ceil]),
    (lambda x: abs(x), [math.fabs, np.fabs, np.abs]),
    (lambda x: x * x, [np.square]),
    (lambda x: x, [float, operator.pos]),
    (lambda x: x != x, [math.isnan, np.isnan]),
    (lambda x: abs(x) == math.inf, [math.isinf, np.isinf]),
    (lambda x: abs(x) < math.inf, [math.isfinite, np.isfinite]),
    (lambda x, low, high: minimum(maximum(x, low), high), [np.clip]),
]
_AS_GIVEN: list[tuple[Callable[..., Any], list[Any]]] = [
    (exponential.power, [operator.pow, operator.ipow, pow, math.pow, np.power]),
    (lambda condition, a, b: select(truth(condition), a, b), [np.where]),
    (lambda a, b: truth(a) & truth(b), [np.logical_and]),
    (lambda a, b: truth(a) | truth(b), [np.logical_or]),
    (lambda a: ~truth(a), [np.logical_not]),
]
_OPERATORS = "add sub mul truediv floordiv mod pow neg lt le gt ge eq ne and_ or_ xor invert"


def _floats_in(formula: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: formula(*map(to_float, values))


def _numbers_out(formula: Callable[..., Value]) -> Callable[..., Value]:
    """Whole numbers are floats in a user's lanes."""

    def converted(*values: Value) -> Value:
        result = formula(*values)
        return to_float(result) if result.element == words.element else result

    return converted


def _taking(formula: Callable[..., Any]) -> Callable[..., bool]:
    count = formula.__code__.co_argcount
    return lambda *kinds: len(kinds) == count and on_lanes(*kinds)


def _of_several(pick: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: functools.reduce(pick, map(to_float, values))


def _install() -> None:
    for formula, names in _ON_FLOATS:
        for name in names:
            define(name, _floats_in(formula), _taking(formula))
    for formula, names in _AS_GIVEN:
        for name in names:
            define(name, _numbers_out(formula), _taking(formula))
    define(max, _of_several(larger), lambda *kinds: len(kinds) > 1 and on_lanes(*kinds))
    define(min, _of_several(smaller), lambda *kinds: len(kinds) > 1 and on_lanes(*kinds))

    vectorised = {name for _, names in _ON_FLOATS + _AS_GIVEN for name in names}
    ufuncs = {f for f in vars(np).values() if isinstance(f, np.ufunc) and f.signature is None}
    others = [f for f in vars(math).values() if callable(f)]
    others += [operator.floordiv, operator.ifloordiv, operator.mod, operator.imod, round]
    for function in (ufuncs | set(others)) - vectorised:
        lane_by_lane(function)
    operators = [getattr(operator, name) for name in _OPERATORS.split()]
    for function in [*ufuncs, *operators, abs, np.where, np.clip]:
        elementwise(function)


_install()
