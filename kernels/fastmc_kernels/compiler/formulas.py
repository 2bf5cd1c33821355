"""The pure operations of a tape: floats in, one float out.

Whole numbers are floats too, and truth values are 0 and 1. The interpreter and native code both run
these formulas, and so give the same bits.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir

from ..maths import exponential, special, trigonometric
from ..maths.levels import LEAST_UNIFORM
from ..simd.operators import copysign, floor, fma, larger, smaller, sqrt, where
from ..simd.trace import Lanes
from ..simd.value import FLOAT, Value, libm, llvm, patch, to_float, to_word
from .hashing import mixed


class Formula(NamedTuple):
    emit: Callable[..., Any]
    operands: int
    cost: int = 1  # in additions


def _fmod(a: Value, b: Value) -> Value:
    """Exact. Rounding can make the quotient one too large, which shows as a change of sign."""
    size, divisor = abs(a), abs(b)
    quotient = floor(size / divisor)
    rest = fma(-quotient, divisor, size)
    rest = where(rest < 0, fma(1 - quotient, divisor, size), rest)
    return libm("fmod", copysign(rest, a), ~((quotient < 2.0**52) & (divisor < math.inf)), a, b)


def _single(x: Value) -> Value:
    narrow = x.builder.fptrunc(x.ir, x.shaped(ir.FloatType()))
    return x.derive(x.builder.fpext(narrow, x.shaped(FLOAT)))


def _ndtri(u: Value) -> Value:
    def unusual() -> Lanes:
        end = where(u == 0, -math.inf, where(u == 1, math.inf, math.nan))
        is_inside = (u > 0) & (u < 1)
        return where(is_inside, -special.far_score(exponential.log(where(is_inside, u, 0.5))), end)

    return patch(special.normal_quantile(u), ~((u >= LEAST_UNIFORM) & (u < 1)), unusual)


def _on_bits(operation: Callable[[Value, Value], Value]) -> Formula:
    def word(x: Value) -> Value:
        return to_word(where(abs(x) <= 2.0**53, x, 0.0))

    return Formula(lambda a, b: to_float(operation(word(a), word(b))), 2, 10)


TRUTHS = {"less", "less_equal", "equal", "not_equal", "both", "either", "unless"}
"""These give only 0 or 1."""

FORMULAS = {
    "copy": Formula(lambda x: x, 1),
    "add": Formula(operator.add, 2),
    "subtract": Formula(operator.sub, 2),
    "multiply": Formula(operator.mul, 2),
    "divide": Formula(operator.truediv, 2, 4),
    "negative": Formula(operator.neg, 1),
    "fma": Formula(fma, 3),
    "less": Formula(operator.lt, 2),
    "less_equal": Formula(operator.le, 2),
    "equal": Formula(operator.eq, 2),
    "not_equal": Formula(operator.ne, 2),
    "both": Formula(lambda a, b: (a != 0) & (b != 0), 2),
    "either": Formula(lambda a, b: (a != 0) | (b != 0), 2),
    "unless": Formula(lambda a, b: (a != 0) & (b == 0), 2),
    "where": Formula(lambda test, a, b: where(test != 0, a, b), 3),
    "absolute": Formula(abs, 1),
    "copysign": Formula(copysign, 2),
    "sqrt": Formula(sqrt, 1, 6),
    "floor": Formula(floor, 1),
    "ceil": Formula(lambda x: llvm("ceil", x), 1),
    "trunc": Formula(lambda x: llvm("trunc", x), 1),
    "rint": Formula(lambda x: llvm("rint", x), 1),
    "larger": Formula(larger, 2),  # as Python's max
    "smaller": Formula(smaller, 2),
    "maximum": Formula(lambda a, b: where(b != b, b, larger(a, b)), 2),  # as NumPy's, with a NaN
    "minimum": Formula(lambda a, b: where(b != b, b, smaller(a, b)), 2),
    "fmod": Formula(_fmod, 2, 15),
    "single": Formula(_single, 1, 2),
    "bitwise_and": _on_bits(operator.and_),
    "bitwise_or": _on_bits(operator.or_),
    "bitwise_xor": _on_bits(operator.xor),
    "hash": Formula(mixed, 2, 6),
    "exp": Formula(exponential.exp, 1, 15),
    "expm1": Formula(exponential.expm1, 1, 20),
    "expit": Formula(exponential.expit, 1, 20),
    "log": Formula(exponential.log, 1, 20),
    "log1p": Formula(exponential.log1p, 1, 25),
    "logaddexp": Formula(exponential.logaddexp, 2, 40),
    "tanh": Formula(exponential.tanh, 1, 25),
    "power": Formula(exponential.power, 2, 70),
    "sin": Formula(trigonometric.sin, 1, 25),
    "cos": Formula(trigonometric.cos, 1, 25),
    "tan": Formula(trigonometric.tan, 1, 30),
    "arctan": Formula(trigonometric.atan, 1, 25),
    "erf": Formula(special.erf, 1, 60),
    "erfc": Formula(special.erfc, 1, 50),
    "ndtri": Formula(_ndtri, 1, 45),
    "gammaln": Formula(special.lgamma, 1, 60),
}
