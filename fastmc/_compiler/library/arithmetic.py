"""Elementwise functions: each has one row, for its operator and its names in NumPy and `math`."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from fastmc_kernels.compiler.formulas import FORMULAS

from ..tape.nodes import Node, Term
from ..tape.record import active, is_finite, negated, op, where
from ..values.by_lane import by_lane
from ..values.elementwise import Row, apply, in_range, truth, truth_of
from ..values.traced import (
    PLAIN_NUMBERS,
    Function,
    Number,
    Numeric,
    Value,
    as_array,
    call,
    holds_traced,
    is_number,
    kinds_of,
    no_rule,
    number,
    require_exact,
    rule,
    term_of,
)

_MOST_SQUARINGS = 64


def formula(name: str, **options: Any) -> Row:
    cost = FORMULAS[name].cost
    return Row(functools.partial(op, name), cost=cost, **{"raises": cost > 2, **options})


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
    whole, plain = (
        _subtract(op("rint", op("divide", _subtract(a, rest), b)), below),
        op("divide", a, b),
    )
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
    squares = functools.reduce(
        lambda total, a: op("fma", a, a, total), x[1:], _multiply(x[0], x[0])
    )
    is_zero = functools.reduce(functools.partial(op, "both"), map(negated, x))
    is_tiny = op("unless", op("less", squares, 1e-290), is_zero)
    is_extreme = op("either", is_tiny, negated(op("less", squares, math.inf)))
    active.tape.leave_to_python(is_extreme, "a length is NaN, or too extreme to square")
    return op("sqrt", squares)


def _log_to(base: float) -> Row:
    def logarithm(x: Term) -> Term:
        """A power of the base gives a whole number."""
        y = _multiply(op("log", x), 1 / math.log(base))
        whole = op("rint", y)
        gap = op("absolute", _subtract(y, whole))
        return where(op("less", gap, _multiply(op("absolute", y), 3e-16)), whole, y)

    return Row(logarithm, cost=25, raises=True)


def _shift(a: Term, b: Term, direction: float) -> Term:
    active.tape.leave_to_python(op("less", b, 0.0), "a shift is negative")
    return op(
        "floor",
        _multiply(
            a,
            _power(2.0, _multiply(b, direction))
            if isinstance(b, Node)
            else 2.0 ** min(b * direction, 999),
        ),
    )


def _arctan2(y: Term, x: Term) -> Term:
    ratio = op("divide", y, x)
    ratio = where(
        op("equal", op("absolute", x), op("absolute", y)),
        _multiply(op("copysign", truth(y), y), op("copysign", 1.0, x)),
        ratio,
    )
    is_left = op("less", op("copysign", 1.0, x), 0.0)
    return where(
        is_left, _add(op("arctan", ratio), op("copysign", math.pi, y)), op("arctan", ratio)
    )


def of_floats(function: Function, cost: int = 30) -> Row:
    """A row from a function of NumPy floats."""
    floats = frozenset([np.float64])
    return Row(
        lambda *x: term_of(function(*(Number(t, floats) for t in x))), cost=cost, raises=True
    )


def _sinh(x: Any) -> Value:
    half = np.expm1(abs(x) / 2)  # which stays finite for as long as the result does
    grown = half * (half / 2 + 1)
    return np.copysign(grown + np.where(grown < 1e100, grown / (2 * grown + 1), 0.5), x)


def _cosh(x: Any) -> Value:
    half = np.exp(abs(x) / 2)
    return half / 2 * half + 0.5 / (half * half)


def _flipped(name: str) -> Row:
    return Row(lambda a, b: op(name, b, a))


def _logical(name: str) -> Row:
    return Row(lambda a, b: op(name, truth(a), truth(b)))


def _rounding(name: str) -> Row:
    return Row(functools.partial(op, name), lambda x: in_range(_add(op(name, x), 0.0), int))


_BOTH, _EITHER = functools.partial(op, "both"), functools.partial(op, "either")
_SAME = Row(lambda x: x)
ROWS: dict[str, Row] = {
    "add": Row(_add, truths=_EITHER, grows=True),
    "subtract": Row(_subtract, grows=True),
    "multiply": Row(_multiply, _whole_product, _BOTH, grows=True),
    "divide": formula("divide"),
    "floor_divide": Row(
        _floor_divide, _of_wholes(_floor_divide), cost=25, raises=True, divides=True
    ),
    "remainder": Row(_remainder, _of_wholes(_remainder), cost=20, raises=True, divides=True),
    "fmod": formula("fmod", wholes=_of_wholes(functools.partial(op, "fmod"))),
    "power": Row(_power, _whole_power, cost=4, grows=True, raises=True),
    "float_power": Row(_power, cost=30),
    "square": Row(lambda x: _multiply(x, x), lambda x: _multiply(x, x), grows=True),
    "negative": Row(functools.partial(op, "negative"), lambda x: _subtract(0.0, x), grows=True),
    "positive": _SAME,
    "conjugate": _SAME,
    "sign": Row(
        lambda x: where(op("less", 0.0, op("absolute", x)), op("copysign", 1.0, x), _add(x, 0.0))
    ),
    "heaviside": Row(
        lambda x, at: where(op("equal", x, x), where(truth(x), op("less", 0.0, x), at), x)
    ),
    "fabs": formula("absolute"),
    "greater": _flipped("less"),
    "greater_equal": _flipped("less_equal"),
    "fmax": Row(lambda a, b: where(op("equal", a, a), op("larger", a, b), b), chooses=True),
    "fmin": Row(lambda a, b: where(op("equal", a, a), op("smaller", a, b), b), chooses=True),
    "logical_and": _logical("both"),
    "logical_or": _logical("either"),
    "logical_xor": _logical("not_equal"),
    "logical_not": Row(negated),
    "bitwise_and": formula("bitwise_and", truths=_BOTH),
    "bitwise_or": formula("bitwise_or", truths=_EITHER),
    "bitwise_xor": formula("bitwise_xor", truths=functools.partial(op, "not_equal")),
    "invert": Row(lambda x: _subtract(-1.0, x), truths=negated, grows=True),
    "left_shift": Row(lambda a, b: _shift(a, b, 1.0), cost=2, grows=True),
    "right_shift": Row(lambda a, b: _shift(a, b, -1.0), cost=2),
    "isnan": Row(lambda x: op("not_equal", x, x)),
    "isinf": Row(lambda x: op("equal", op("absolute", x), math.inf)),
    "isfinite": Row(is_finite),
    "signbit": Row(lambda x: op("less", op("copysign", 1.0, x), 0.0)),
    "hypot": Row(_hypot, cost=10),
    "log2": _log_to(2),
    "log10": _log_to(10),
    "exp2": Row(lambda x: op("power", 2.0, x), cost=70, raises=True),
    "arctan2": Row(_arctan2, cost=35),
    "arcsin": of_floats(lambda x: np.arctan(x / np.sqrt((1 - x) * (1 + x)))),
    "arccos": of_floats(lambda x: 2 * np.arctan(np.sqrt((1 - x) / (1 + x)))),
    "arctanh": of_floats(lambda x: np.copysign(np.log1p(2 * abs(x) / (1 - abs(x))) / 2, x)),
    "sinh": of_floats(_sinh),
    "cosh": of_floats(_cosh),
    **dict.fromkeys(["deg2rad", "radians"], Row(lambda x: _multiply(x, math.pi / 180))),
    **dict.fromkeys(["rad2deg", "degrees"], Row(lambda x: _multiply(x, 180 / math.pi))),
    **{name: _rounding(name) for name in ("floor", "ceil", "trunc", "rint")},
    **{
        name: formula(name)
        for name in ["absolute", "less", "less_equal", "equal", "not_equal", "copysign"]
    },
    **{name: formula(name, chooses=True) for name in ["maximum", "minimum"]},
    **{name: formula(name) for name in ["sqrt", "exp", "expm1", "log", "log1p", "logaddexp"]},
    **{name: formula(name) for name in ["tanh", "sin", "cos", "tan", "arctan"]},
}
_OPERATORS = (
    "add:add sub:subtract mul:multiply truediv:divide floordiv:floor_divide mod:remainder "
    "neg:negative pos:positive abs:absolute lt:less le:less_equal gt:greater ge:greater_equal "
    "eq:equal ne:not_equal and_:bitwise_and or_:bitwise_or xor:bitwise_xor invert:invert "
    "lshift:left_shift rshift:right_shift"
)


def define(function: Function, row: Row, example: Function | None = None) -> None:
    """`example` stands in for the function where that would refuse the number 1."""

    def implementation(*operands: Any, dtype: Any = None) -> Any:
        if dtype is None:
            return apply(example or function, row, *operands)
        arrays = [as_array(x) for x in operands]  # NumPy converts these, and not the result
        if all(np.can_cast(x.dtype, dtype, "same_kind") and not x.dtype.metadata for x in arrays):
            result = apply(function, row, *(x.astype(dtype) for x in arrays))
            if result.dtype == dtype and isinstance(function, np.ufunc) and result.dtype != bool:
                return result
        raise no_rule(function)

    rule(function)(implementation)


def _a_float(*_: Value) -> float:
    return 1.0


def _define_all() -> None:
    for name, row in ROWS.items():
        define(getattr(np, name), row)
    for pair in _OPERATORS.split():
        spelling, name = pair.split(":")
        define(getattr(operator, spelling), ROWS[name])
    for function in vars(math).values():
        name = getattr(function, "__name__", "")
        ufunc = getattr(np, name, None)
        if isinstance(ufunc, np.ufunc) and name not in ("remainder", "log", "gcd", "lcm"):
            is_float = name not in ("floor", "ceil", "trunc", "isnan", "isinf", "isfinite")
            rule(function)(functools.partial(_from_math, _a_float if is_float else function, ufunc))
    for name, function in {"erf": math.erf, "erfc": math.erfc, "gammaln": math.lgamma}.items():
        define(function, formula(name))
    define(abs, ROWS["absolute"])


def as_number(x: Any) -> Any:
    """Of an array with one item too."""
    return x if isinstance(x, (Number, *PLAIN_NUMBERS)) else as_array(x).item()


def _from_math(example: Function, ufunc: np.ufunc, *x: Any) -> Any:
    return apply(example, ROWS.get(ufunc.__name__) or by_lane(ufunc), *map(as_number, x))


_define_all()


@rule(np.reciprocal)
def _reciprocal(x: Value) -> Numeric:
    if (x := as_array(x)).dtype.kind != "f" or x.dtype.metadata:
        raise no_rule(np.reciprocal)
    return 1 / x


@rule(operator.pow, pow)
def _raised(x: Value, y: Value) -> Value:
    """Python's numbers give a float for a negative exponent, and a complex root of a negative."""
    tape, python = active.tape, {bool, int, float}
    if not (is_number(x) and is_number(y) and kinds_of(x) & python and kinds_of(y) & python):
        return apply(operator.pow, ROWS["power"], x, y)
    base, exponent = term_of(x), term_of(y)
    if float in kinds_of(y):
        is_root = op("less", op("floor", exponent), exponent)
        is_complex = op("both", is_root, op("less", base, 0.0))
        tape.leave_to_python(is_complex, "a root of a negative number is complex. Use np.power")
    if type(y) is not Number or not kinds_of(x) | y.kinds <= {int, bool}:
        return apply(operator.pow, ROWS["power"], x, y)
    require_exact(x)
    result = op("power", base, exponent)
    is_exact = op("less", op("absolute", result), 2.0**50)
    tape.leave_to_python(negated(is_exact), "a whole power is huge. Use floats")
    return Number(
        where(op("less", exponent, 0.0), result, op("rint", result)), frozenset([int, float])
    )


@rule(math.log)
def _log(x: Value, base: Numeric | None = None) -> Value:
    result = apply(_a_float, ROWS["log"], as_number(x))
    return (
        result if base is None else result / (_log(base) if holds_traced(base) else math.log(base))
    )


@rule(math.gamma)
def _gamma(x: Value) -> Value:
    from scipy.special import gamma

    return _from_math(_a_float, gamma, x)


@rule(math.factorial)
def _factorial(n: Number) -> Value:
    active.tape.leave_to_python(term_of(n < 0), "a factorial is of a negative number")
    return call(int, call(operator.getitem, np.cumprod(np.maximum(np.arange(19), 1)), n))


@rule(float)
def _float(x: Value) -> Value:
    return number(term_of(as_number(x)), float)


@rule(bool, operator.truth)
def _bool(x: Value) -> Value:
    return number(truth_of(x), bool)


@rule(operator.not_)
def _not(x: Value) -> Value:
    return number(negated(truth_of(x)), bool)


for _kind in (np.float64, np.float32, np.int64, np.int32, np.bool_):
    rule(_kind)(lambda x, kind=_kind: as_array(x).astype(kind)[()])
rule(int)(lambda x: apply(int, _rounding("trunc"), as_number(x)))
rule(divmod, np.divmod)(lambda a, b: (a // b, a % b))
rule(np.isneginf)(lambda x: as_array(x) == -np.inf)
rule(np.isposinf)(lambda x: as_array(x) == np.inf)
rule(np.fix)(np.trunc)
rule(np.real)(lambda x: x if type(x) is Number else as_array(x))
rule(np.imag)(lambda x: np.zeros_like(x)[()])
rule(np.sinc)(lambda x: np.where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x)))
rule(math.dist)(lambda p, q: call(math.hypot, *(a - b for a, b in zip(p, q, strict=True))))
rule("pandas:isna")(lambda x: call(np.isnan, x))
rule("pandas:notna")(lambda x: ~call(np.isnan, x))


@rule(round)
def _round(x: Any, ndigits: int | None = None) -> Value:
    if ndigits is None:
        return apply(round, _rounding("rint"), x)
    if x.kinds <= {np.float64, np.int64}:
        return _around(x, ndigits)
    scaled = x * 10.0**ndigits  # Python rounds the exact decimal, which matters only near a tie
    near_tie = abs(abs(scaled - np.rint(scaled)) - 0.5) <= 1e-15 * abs(scaled)
    active.tape.leave_to_python(term_of(near_tie), "round is near a tie. Use np.round")
    return Number(term_of(_around(x * 1.0, ndigits)), x.kinds)


@rule(np.round, np.around)
def _around(x: Value, decimals: int = 0) -> Any:
    x, scale = as_array(x)[()], 10.0 ** abs(decimals)
    rounded = np.rint(x * scale) / scale if decimals >= 0 else np.rint(x / scale) * scale
    return rounded.astype(x.dtype)


@rule(np.where)
def _where(test: Value, *choices: Value) -> Value:
    if not choices:
        return call(np.nonzero, test)
    a, b = choices
    is_truth = getattr(test, "dtype", None) == np.dtype(bool)
    return apply(
        np.where, Row(lambda t, a, b: where(t if is_truth else truth(t), a, b)), test, a, b
    )


@rule(np.clip)
def _clip(
    x: Value, a_min: Value = None, a_max: Value = None, min: Value = None, max: Value = None
) -> Value:
    low, high = a_min if min is None else min, a_max if max is None else max
    x = x if low is None else call(np.maximum, x, low)
    return x if high is None else call(np.minimum, x, high)


@rule(np.select)
def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for test, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = _where(test, choice, default)
    return default


@rule(np.nan_to_num)
def _nan_to_num(x: Value, *, nan: float = 0.0, posinf: Value = None, neginf: Any = None) -> Any:
    if (x := as_array(x)).dtype.kind != "f":
        return x.copy()[()]
    most = float(np.finfo(x.dtype).max)
    ends = [nan, most if posinf is None else posinf, -most if neginf is None else neginf]
    return _select([x != x, x == np.inf, x == -np.inf], ends, x)


@rule(np.isclose)
def _isclose(a: Value, b: Value, rtol: float = 1e-5, atol: float = 1e-8) -> Numeric:
    a, b = as_array(a), as_array(b)
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)


@rule(math.isclose)
def _math_isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Value:
    allowed = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return _bool((abs(a - b) <= allowed) & np.isfinite(a - b) | (a == b))


def extreme(is_larger: bool, a: Any, b: Any) -> Any:
    """As Python's max or min of two numbers."""
    require_exact(*[a, b] * holds_traced([a, b]))
    term = op("larger" if is_larger else "smaller", term_of(a), term_of(b))
    return (
        Number(term, kinds_of(a) | kinds_of(b))
        if holds_traced([a, b])
        else (max if is_larger else min)(a, b)
    )
