"""This has the rules for Python's operators and NumPy's elementwise functions."""

import functools
import operator
from collections.abc import Sequence

import numpy as np

from ...frontend.prelude.lists import labels_where
from ...frontend.semantics.operations import as_instruction
from ...ir.tape import active, negated, op, where
from ...registry import Function, no_rule, rule
from ...values.arrays import as_array
from ...values.elementwise import Elementwise, apply, truth
from ...values.kinds import Array, Dtype, Number, Numeric, Value, call
from ...values.numbers import is_number, kinds_of, require_exact, term_of
from .formulas import APPROXIMATE, ELEMENTWISE

_OPERATORS = (
    "add:add sub:subtract mul:multiply truediv:divide floordiv:floor_divide mod:remainder "
    "neg:negative pos:positive abs:absolute lt:less le:less_equal gt:greater ge:greater_equal "
    "eq:equal ne:not_equal and_:bitwise_and or_:bitwise_or xor:bitwise_xor invert:invert "
    "lshift:left_shift rshift:right_shift"
)


def computed_by(function: Function, row: Elementwise) -> Function:
    """Return the rule for an elementwise function that has these formulas."""

    def implementation(*operands: Numeric, dtype: Dtype = None) -> Numeric:
        if dtype is None:
            return apply(function, row, *operands)
        arrays = [as_array(x) for x in operands]  # NumPy converts these, and not the result
        if all(np.can_cast(x.dtype, dtype, "same_kind") and not x.dtype.metadata for x in arrays):
            result = apply(function, row, *(x.astype(dtype) for x in arrays))
            if result.dtype == dtype and isinstance(function, np.ufunc) and result.dtype != bool:
                return result
        raise no_rule(function)

    return implementation


for _name, _row in ELEMENTWISE.items():
    rule(getattr(np, _name), exact=_name not in APPROXIMATE)(computed_by(getattr(np, _name), _row))
for _spelling, _name in (pair.split(":") for pair in _OPERATORS.split()):
    _function, _is_binary = getattr(operator, _spelling), getattr(np, _name).nin == 2
    rule(_function, intercept=as_instruction if _is_binary else None, itemwise=True, exact=True)(
        computed_by(_function, ELEMENTWISE[_name])
    )


@rule(np.reciprocal, exact=True)
def _reciprocal(x: Value) -> Numeric:
    if (x := as_array(x)).dtype.kind != "f" or x.dtype.metadata:
        raise no_rule(np.reciprocal)
    return 1 / x


def raised(row: Elementwise, x: Value, y: Value) -> Value:
    """Python's numbers give a float for a negative exponent, and a complex root of a negative."""
    tape, python = active.tape, {bool, int, float}
    if not (is_number(x) and is_number(y) and kinds_of(x) & python and kinds_of(y) & python):
        return apply(operator.pow, row, x, y)
    base, exponent = term_of(x), term_of(y)
    if float in kinds_of(y):
        is_root = op("less", op("floor", exponent), exponent)
        is_complex = op("both", is_root, op("less", base, 0.0))
        tape.leave_to_python(is_complex, "a root of a negative number is complex. Use np.power")
    if type(y) is not Number or not kinds_of(x) | y.kinds <= {int, bool}:
        return apply(operator.pow, row, x, y)
    require_exact(x)
    result, is_fraction = op("power", base, exponent), op("less", exponent, 0.0)
    is_exact = op("less", op("absolute", result), 2.0**50)
    tape.leave_to_python(negated(is_exact), "a whole power is huge. Use floats")
    with tape.only(is_fraction):
        fraction = row.floats(base, y.term)
    return Number(where(is_fraction, fraction, op("rint", result)), frozenset([int, float]))


_raised = functools.partial(raised, ELEMENTWISE["power"])
rule(pow, itemwise=True)(_raised)
rule(operator.pow, intercept=as_instruction, itemwise=True)(_raised)
for _kind in (np.bool_, np.float64, np.float32, *{np.dtype(x).type for x in "bhilqBHILQ"}):
    rule(_kind, exact=True)(lambda x, kind=_kind: as_array(x).astype(kind)[()])
rule(divmod, np.divmod, exact=True)(lambda a, b: (a // b, a % b))
rule(np.isneginf)(lambda x: as_array(x) == -np.inf)
rule(np.isposinf)(lambda x: as_array(x) == np.inf)
rule(np.fix)(np.trunc)
rule(np.real)(lambda x: x if type(x) is Number else as_array(x))
rule(np.imag)(lambda x: np.zeros_like(x)[()])
rule(np.sinc)(lambda x: np.where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x)))


@rule(np.round, np.around, itemwise=True, exact=True)
def _around(x: Value, decimals: int = 0) -> Numeric:
    x, scale = as_array(x)[()], 10.0 ** abs(decimals)
    rounded = np.rint(x * scale) / scale if decimals >= 0 else np.rint(x / scale) * scale
    return rounded.astype(x.dtype)


@rule(np.where, itemwise=True, exact=True)
def _where(test: Value, *choices: Value) -> Value:
    if not choices:
        return call(np.nonzero, test)
    a, b = choices
    if type(a) is type(b) is str and type(test) is Array and test.ndim == 1:
        return active.evaluate(labels_where, test, a, b)
    is_truth = getattr(test, "dtype", None) == np.dtype(bool)
    return apply(
        np.where, Elementwise(lambda t, a, b: where(t if is_truth else truth(t), a, b)), test, a, b
    )


@rule(np.clip, itemwise=True)
def _clip(
    x: Value, a_min: Value = None, a_max: Value = None, min: Value = None, max: Value = None
) -> Value:
    low, high = a_min if min is None else min, a_max if max is None else max
    x = x if low is None else call(np.maximum, x, low)
    return x if high is None else call(np.minimum, x, high)


@rule(np.select)
def _select(conditions: Sequence[Value], choices: Sequence[Value], default: Value = 0) -> Value:
    for test, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = _where(test, choice, default)
    return default


@rule(np.nan_to_num)
def _nan_to_num(x: Value, *, nan: float = 0.0, posinf: Value = None, neginf: Value = None) -> Value:
    if (x := as_array(x)).dtype.kind != "f":
        return x.copy()[()]
    most = float(np.finfo(x.dtype.name).max)
    ends = [nan, most if posinf is None else posinf, -most if neginf is None else neginf]
    return _select([x != x, x == np.inf, x == -np.inf], ends, x)


@rule(np.isclose, exact=True)
def _isclose(a: Value, b: Value, rtol: float = 1e-5, atol: float = 1e-8) -> Numeric:
    a, b = as_array(a), as_array(b)
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)
