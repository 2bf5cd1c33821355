"""Exponentials, logarithms and powers."""

import math

from ..simd.operators import copysign, floor, fma, larger, polynomial, smaller, where
from ..simd.trace import Lanes, traced
from ..simd.value import Value, as_float, as_word, libm, patch, to_float, unify
from . import coefficients

ROUNDER = 1.5 * 2.0**52
"""Adding this rounds to a whole number, and leaves it in the low bits of the sum."""

LOG_2, LOG_2_REST = math.log(2), 2.3190468138462996e-17
LEAST_NORMAL = 2.0**-1022
USUAL_EXPONENT = 707.0
_EXP = (1.0, 1.0, *coefficients.EXP)
_ONE, _ROOT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD


def _reduce(x: Value, rounder: float = ROUNDER) -> tuple[Value, Value]:
    """Split x into k log 2 + r. Returns k + rounder, and r."""
    rounded = fma(x, 1 / LOG_2, rounder)
    k = rounded - rounder
    return rounded, fma(k, -LOG_2_REST, fma(k, -LOG_2, x))


def _times_power_of_two(x: Value, rounded: Value) -> Value:
    return as_float(as_word(x) + (as_word(rounded) << 52))


def exp_of_sum(x: Value, small: Value | None) -> Lanes:
    """exp(x + small), where `small` is what rounding took from x."""
    rounded, r = _reduce(x)
    series = polynomial(r if small is None else r + small, _EXP)

    def extreme() -> Lanes:
        # Scaling in two steps rounds a subnormal once. Lanes that will be zero stay away from
        # underflow, which is slow on some CPUs.
        positive, vanishes = x > 0, x < -746
        nearer = rounded + where(positive, -512.0, 512.0)
        half = where(vanishes, 0.0, _times_power_of_two(series, nearer))
        return where(x < 710, half * where(positive, 2.0**512, 2.0**-512), x + math.inf)

    return patch(_times_power_of_two(series, rounded), ~(abs(x) < USUAL_EXPONENT), extreme)


@traced
def factors_of_exp(x: Value) -> tuple[Value, Value]:
    """Two factors of exp(x), for an x known to be NaN or within USUAL_EXPONENT of 0.

    Horner's rule takes the fewest multiplications, which suits a loop that does little else.
    """
    biased, r = _reduce(x, ROUNDER + 1023)
    series = fma(_EXP[-1], r, _EXP[-2])
    for coefficient in _EXP[-3::-1]:
        series = fma(series, r, coefficient)
    return series, as_float(as_word(biased) << 52)


@traced
def exp_of_usual(x: Value) -> Lanes:
    """The same bits as `exp`, for an x known to be within USUAL_EXPONENT of 0."""
    rounded, r = _reduce(x)
    return _times_power_of_two(polynomial(r, _EXP), rounded)


ROUGHNESS = 1e-4


def rough_exp(x: Value) -> Lanes:
    """Within a fraction ROUGHNESS of exp(x), for an x within USUAL_EXPONENT of 0."""
    rounded = fma(x, 1 / LOG_2, ROUNDER)
    r = fma(rounded - ROUNDER, -LOG_2, x)
    return _times_power_of_two(polynomial(r, (1.0, 1.0, 1 / 2, 1 / 6, 1 / 24)), rounded)


@traced
def exp(x: Value) -> Lanes:
    return exp_of_sum(to_float(x), None)


@traced
def expm1(x: Value) -> Lanes:
    rounded, r = _reduce(larger(x, -40.0))
    scale = as_float((as_word(rounded) << 52) + _ONE)
    result = fma(scale, fma(r * r, polynomial(r, coefficients.EXPM1), r), scale - 1)
    return patch(copysign(result, x), ~(x < 707), lambda: exp(x))


def _split(x: Value) -> tuple[Value, Value]:
    """Split a positive normal x into 2^k m, with m within a factor sqrt(2) of 1."""
    word = as_word(x) + (_ONE - _ROOT_HALF)
    k = as_float((word >> 52) | 0x4330000000000000) - (2.0**52 + 1023)
    return k, as_float((word & (2**52 - 1)) + _ROOT_HALF)


def _log_from_parts(k: Value, f: Value) -> Lanes:
    """k log 2 + log(1 + f), by log(1 + f) = 2 atanh(s) = f - s (f - s^2 P(s^2))."""
    s = f / (f + 2)
    square = s * s
    correction = fma(square, polynomial(square, coefficients.LOG), -f)
    return fma(k, LOG_2, f + fma(s, correction, k * LOG_2_REST))


@traced
def log_of_normal(x: Value) -> Lanes:
    """log(x), for an x known to be positive, finite and not subnormal."""
    k, m = _split(x)
    return _log_from_parts(k, m - 1)


def _is_unusual(x: Value) -> Value:
    """Not a positive normal number. One comparison of the bits is cheaper than two of floats."""
    least, infinity = 2**52, 0x7FF << 52
    return as_word(x) + (2**63 - least) >= 2**63 + infinity - least


@traced
def log(x: Value) -> Lanes:
    x = to_float(x)

    def unusual() -> Lanes:
        special = where(x == 0, -math.inf, where(x > 0, x, math.nan))
        subnormal = (x > 0) & (x < LEAST_NORMAL)
        return patch(special, subnormal, lambda: fma(-64.0, LOG_2, log_of_normal(x * 2.0**64)))

    return patch(log_of_normal(x), _is_unusual(x), unusual)


def log1p_of_usual(x: Value) -> Lanes:
    """log(1 + x), for an x known to lie between -1 and 1e300."""
    k, _ = _split(x + 1)
    shrink = as_float(_ONE - (as_word(k + ROUNDER) << 52))
    return _log_from_parts(k, fma(x, shrink, shrink - 1))


@traced
def log1p(x: Value) -> Lanes:
    result = copysign(log1p_of_usual(x), x)
    return patch(result, ~((x > -1) & (x < 1e300)), lambda: log(x + 1))


@traced
def logaddexp(a: Value, b: Value) -> Lanes:
    gap = where(a == b, 0.0, -abs(a - b))  # equal infinities have no difference
    return larger(a, b) + log1p(exp(gap))


@traced
def times_log(factor: Value, logarithm: Value) -> Lanes:
    """factor * logarithm, where a zero factor wins over the logarithm of zero."""
    return where(factor == 0, 0.0, factor * logarithm)


def log_quotient(x: Value, y: Value) -> Lanes:
    """log(x / y), also where the quotient is next to 1, or is no float."""
    ratio = x / y
    is_usual = (ratio > 1e-300) & (ratio < 1e300) & (x > 1e-290)
    return patch(log_of_normal(ratio) + fma(-ratio, y, x) / x, ~is_usual, lambda: log(x) - log(y))


def times_exp(factor: Value, x: Value) -> Lanes:
    """factor * exp(x), for a positive factor, also where exp(x) alone is no float."""
    is_usual = abs(x) < USUAL_EXPONENT
    return patch(factor * exp_of_usual(x), ~is_usual, lambda: exp(x + log(factor)))


@traced
def tanh(x: Value) -> Lanes:
    grown = expm1(2 * smaller(abs(x), 20.0))
    return copysign(grown / (grown + 2), x)


@traced
def expit(x: Value) -> Lanes:
    small = exp(-abs(x))
    return where(x < 0, small, 1.0) / (1 + small)


def _add_exactly(large: Value, small: Value) -> tuple[Value, Value]:
    total = large + small
    return total, (large - total) + small


def _multiply_exactly(a: Value, b: Value | float) -> tuple[Value, Value]:
    product = a * b
    return product, fma(a, b, -product)


def _precise_log(x: Value) -> tuple[Value, Value]:
    """log(x) to about 63 bits, as a rounded value and the rest."""
    k, m = _split(x)
    f = m - 1
    divisor, divisor_rest = _add_exactly(unify(2.0, like=f)[0], f)
    inverse = 1 / divisor
    s = f * inverse
    s_rest = fma(-s, divisor_rest, fma(-s, divisor, f)) * inverse
    square, square_rest = _multiply_exactly(s, s)
    cube, cube_rest = _multiply_exactly(square, s)
    third, third_rest = _multiply_exactly(cube, 2 / 3)
    rest = fma(fma(square_rest, s, cube_rest), 2 / 3, fma(cube, 3.700743415417188e-17, third_rest))
    rest = fma(2 * s_rest, 1 + fma(square, square, square), rest)
    rest = fma(cube * square, polynomial(square, coefficients.LOG_PRECISE), rest)
    whole, whole_rest = _multiply_exactly(k, LOG_2)
    series, series_rest = _add_exactly(2 * s, third)
    total, total_rest = _add_exactly(whole, series)
    return _add_exactly(total, fma(k, LOG_2_REST, whole_rest) + total_rest + series_rest + rest)


def power(x: Value, y: Value) -> Lanes:
    x, y = unify(x, y)
    size = abs(x)
    logarithm, rest = _precise_log(size)
    product, product_rest = _multiply_exactly(y, logarithm)
    result = exp_of_sum(product, fma(y, rest, product_rest))

    def of_negative() -> Lanes:
        signed = where(floor(y / 2) == y / 2, result, -result)
        return where(floor(y) == y, signed, math.nan)

    rare = _is_unusual(size) | ~(abs(y) < 1e300)
    return libm("pow", patch(result, x < 0, of_negative), rare, x, y)
