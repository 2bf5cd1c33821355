"""This has the formula of each of NumPy's elementwise functions, in the operations of a tape."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastmc_kernels.compiler.formulas import FORMULAS

from ...ir.nodes import Node, Term
from ...ir.tape import active, is_finite, negated, op, where
from ...registry import Function
from ...values.elementwise import Elementwise, in_range, truth
from ...values.kinds import Number, Numeric, Value
from ...values.numbers import term_of

_MOST_SQUARINGS = 64


def formula(name: str, **options: Any) -> Elementwise:
    cost = FORMULAS[name].cost
    return Elementwise(functools.partial(op, name), cost=cost, **{"raises": cost > 2, **options})


def _add(a: Term, b: Term) -> Term:
    return op("add", a, b)


def _subtract(a: Term, b: Term) -> Term:
    return op("subtract", a, b)


def _multiply(a: Term, b: Term) -> Term:
    return op("multiply", a, b)


def _whole_product(a: Term, b: Term) -> Term:
    """No whole number is -0."""
    is_positive = any(isinstance(x, float) and x > 0 for x in (a, b))
    return _multiply(a, b) if is_positive else _add(_multiply(a, b), 0.0)


def _remainder(a: Term, b: Term) -> Term:
    rest = op("fmod", a, b)
    signs_differ = op("not_equal", op("less", rest, 0.0), op("less", b, 0.0))
    return where(truth(rest), where(signs_differ, _add(rest, b), rest), op("copysign", 0.0, b))


def _floor_divide(a: Term, b: Term) -> Term:
    rest = op("fmod", a, b)
    below = op("both", truth(rest), op("not_equal", op("less", rest, 0.0), op("less", b, 0.0)))
    whole = _subtract(op("rint", op("divide", _subtract(a, rest), b)), below)
    plain = op("divide", a, b)
    return where(truth(b), where(truth(whole), whole, op("copysign", 0.0, plain)), plain)


def _of_wholes(divide: Callable[[Term, Term], Term]) -> Callable[[Term, Term], Term]:
    def checked(a: Term, b: Term) -> Term:
        active.tape.leave_to_python(negated(b), "a whole number is divided by zero")
        return _add(divide(a, b), 0.0)

    return checked


def _power(x: Term, y: Term) -> Term:
    if isinstance(y, Node) or y == 0.5:
        is_odd = op("both", op("equal", y, 0.5), op("equal", x, -math.inf))
        active.tape.leave_to_python(is_odd, "it takes the root of -inf, on which NumPy wavers")
    if isinstance(y, Node) or not (y == 0.5 or (y.is_integer() and abs(y) <= _MOST_SQUARINGS)):
        return op("power", x, y)
    if y == 0.5:
        return _add(op("sqrt", x), 0.0)
    result: Term = 1.0
    for bit in f"{int(abs(y)):b}"[::-1]:
        result, x = _multiply(result, x) if bit == "1" else result, _multiply(x, x)
    return op("divide", 1.0, result) if y < 0 else result


def _whole_power(x: Term, y: Term) -> Term:
    """With an exponent that depends on the sample, Python's result may be a float after all."""
    if not isinstance(y, Node):
        return _power(x, y)
    result = _power(x, y)
    is_exact = op("both", op("less_equal", 0.0, y), op("less", op("absolute", result), 2.0**50))
    active.tape.leave_to_python(negated(is_exact), "a whole power is huge or negative. Use floats")
    return op("rint", result)


def _hypot(*x: Term) -> Term:
    first_square = _multiply(x[0], x[0])
    squares = functools.reduce(lambda total, a: op("fma", a, a, total), x[1:], first_square)
    is_zero = functools.reduce(functools.partial(op, "both"), map(negated, x))
    is_tiny = op("unless", op("less", squares, 1e-290), is_zero)
    is_extreme = op("either", is_tiny, negated(op("less", squares, math.inf)))
    active.tape.leave_to_python(is_extreme, "a length is NaN, or too extreme to square")
    return op("sqrt", squares)


def _log_to(base: float) -> Elementwise:
    def logarithm(x: Term) -> Term:
        """A power of the base gives a whole number."""
        y = _multiply(op("log", x), 1 / math.log(base))
        whole = op("rint", y)
        gap = op("absolute", _subtract(y, whole))
        return where(op("less", gap, _multiply(op("absolute", y), 3e-16)), whole, y)

    return Elementwise(logarithm, cost=25, raises=True)


def _shift(a: Term, b: Term, direction: float) -> Term:
    active.tape.leave_to_python(op("less", b, 0.0), "a shift is negative")
    steps = _multiply(b, direction)
    factor = _power(2.0, steps) if isinstance(steps, Node) else 2.0 ** min(steps, 999)
    return op("floor", _multiply(a, factor))


def _arctan2(y: Term, x: Term) -> Term:
    ratio = op("divide", y, x)
    is_diagonal = op("equal", op("absolute", x), op("absolute", y))
    sign = _multiply(op("copysign", truth(y), y), op("copysign", 1.0, x))
    ratio = where(is_diagonal, sign, ratio)
    is_left = op("less", op("copysign", 1.0, x), 0.0)
    angle = op("arctan", ratio)
    return where(is_left, _add(angle, op("copysign", math.pi, y)), angle)


def of_floats(function: Function, cost: int = 30) -> Elementwise:
    """Make a formula from a function of NumPy floats."""
    floats = frozenset([np.float64])
    return Elementwise(
        lambda *x: term_of(function(*(Number(t, floats) for t in x))), cost=cost, raises=True
    )


def _sinh(x: Numeric) -> Value:
    half = np.expm1(abs(x) / 2)  # which stays finite for as long as the result does
    grown = half * (half / 2 + 1)
    return np.copysign(grown + np.where(grown < 1e100, grown / (2 * grown + 1), 0.5), x)


def _cosh(x: Numeric) -> Value:
    half = np.exp(abs(x) / 2)
    return half / 2 * half + 0.5 / (half * half)


def _flipped(name: str) -> Elementwise:
    return Elementwise(lambda a, b: op(name, b, a))


def _logical(name: str) -> Elementwise:
    return Elementwise(lambda a, b: op(name, truth(a), truth(b)))


def rounding(name: str) -> Elementwise:
    return Elementwise(functools.partial(op, name), lambda x: in_range(_add(op(name, x), 0.0), int))


_BOTH, _EITHER = functools.partial(op, "both"), functools.partial(op, "either")


_SAME = Elementwise(lambda x: x)


APPROXIMATE: dict[str, Elementwise] = {
    "power": Elementwise(_power, _whole_power, cost=4, grows=True, raises=True),
    "float_power": Elementwise(_power, cost=30),
    "hypot": Elementwise(_hypot, cost=10),
    "log2": _log_to(2),
    "log10": _log_to(10),
    "exp2": Elementwise(lambda x: op("power", 2.0, x), cost=70, raises=True),
    "arctan2": Elementwise(_arctan2, cost=35),
    "arcsin": of_floats(lambda x: np.arctan(x / np.sqrt((1 - x) * (1 + x)))),
    "arccos": of_floats(lambda x: 2 * np.arctan(np.sqrt((1 - x) / (1 + x)))),
    "arctanh": of_floats(lambda x: np.copysign(np.log1p(2 * abs(x) / (1 - abs(x))) / 2, x)),
    "sinh": of_floats(_sinh),
    "cosh": of_floats(_cosh),
    **{name: formula(name) for name in ["exp", "expm1", "log", "log1p", "logaddexp"]},
    **{name: formula(name) for name in ["tanh", "sin", "cos", "tan", "arctan"]},
}
"""These may differ from NumPy's in the last bits. The rest of `ELEMENTWISE` do not."""

ELEMENTWISE: dict[str, Elementwise] = {
    "add": Elementwise(_add, truths=_EITHER, grows=True),
    "subtract": Elementwise(_subtract, grows=True),
    "multiply": Elementwise(_multiply, _whole_product, _BOTH, grows=True),
    "divide": formula("divide"),
    "floor_divide": Elementwise(
        _floor_divide, _of_wholes(_floor_divide), cost=25, raises=True, divides=True
    ),
    "remainder": Elementwise(
        _remainder, _of_wholes(_remainder), cost=20, raises=True, divides=True
    ),
    "fmod": formula("fmod", wholes=_of_wholes(functools.partial(op, "fmod"))),
    "square": Elementwise(lambda x: _multiply(x, x), lambda x: _multiply(x, x), grows=True),
    "negative": Elementwise(
        functools.partial(op, "negative"), lambda x: _subtract(0.0, x), grows=True
    ),
    "positive": _SAME,
    "conjugate": _SAME,
    "sign": Elementwise(
        lambda x: where(op("less", 0.0, op("absolute", x)), op("copysign", 1.0, x), _add(x, 0.0))
    ),
    "heaviside": Elementwise(
        lambda x, at: where(op("equal", x, x), where(truth(x), op("less", 0.0, x), at), x)
    ),
    "fabs": formula("absolute"),
    "greater": _flipped("less"),
    "greater_equal": _flipped("less_equal"),
    "fmax": Elementwise(lambda a, b: where(op("equal", a, a), op("larger", a, b), b), chooses=True),
    "fmin": Elementwise(
        lambda a, b: where(op("equal", a, a), op("smaller", a, b), b), chooses=True
    ),
    "logical_and": _logical("both"),
    "logical_or": _logical("either"),
    "logical_xor": _logical("not_equal"),
    "logical_not": Elementwise(negated),
    "bitwise_and": formula("bitwise_and", truths=_BOTH),
    "bitwise_or": formula("bitwise_or", truths=_EITHER),
    "bitwise_xor": formula("bitwise_xor", truths=functools.partial(op, "not_equal")),
    "invert": Elementwise(lambda x: _subtract(-1.0, x), truths=negated, grows=True),
    "left_shift": Elementwise(lambda a, b: _shift(a, b, 1.0), cost=2, grows=True),
    "right_shift": Elementwise(lambda a, b: _shift(a, b, -1.0), cost=2),
    "isnan": Elementwise(lambda x: op("not_equal", x, x)),
    "isinf": Elementwise(lambda x: op("equal", op("absolute", x), math.inf)),
    "isfinite": Elementwise(is_finite),
    "signbit": Elementwise(lambda x: op("less", op("copysign", 1.0, x), 0.0)),
    **dict.fromkeys(["deg2rad", "radians"], Elementwise(lambda x: _multiply(x, math.pi / 180))),
    **dict.fromkeys(["rad2deg", "degrees"], Elementwise(lambda x: _multiply(x, 180 / math.pi))),
    **{name: rounding(name) for name in ("floor", "ceil", "trunc", "rint")},
    **{
        name: formula(name)
        for name in ["absolute", "less", "less_equal", "equal", "not_equal", "copysign"]
    },
    **{name: formula(name, chooses=True) for name in ["maximum", "minimum"]},
    "sqrt": formula("sqrt"),
    **APPROXIMATE,
}
