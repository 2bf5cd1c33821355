"""Python's operators on lanes, and the small operations that kernels build on."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from ..runtime.arrays import WIDTH
from .lanes import NUMBERS, LaneType, lanes, mask, words
from .trace import Lanes, define, traced
from .value import (
    TRUTH,
    WORD,
    Operand,
    Value,
    as_word,
    broadcast,
    fold,
    highest_bit,
    lane_bits,
    llvm,
    lowest_bit,
    patch,
    select,
    shift_lanes,
    to_float,
    to_word,
    unify,
    vector_of,
    width,
)

where = traced(select)
as_index = traced(to_word)  # as `int`, and `larger` as `max`, for which Numba compiles functions
splat = traced(broadcast)
bits_of = traced(lane_bits)
first_bit = traced(lowest_bit)
last_bit = traced(highest_bit)


@traced
def fma(a: Operand, b: Operand, c: Operand) -> Value:
    """a * b + c, rounded once."""
    return llvm("fma", a, b, c)


@traced
def sqrt(x: Value) -> Value:
    return llvm("sqrt", x)


@traced
def floor(x: Value) -> Value:
    return llvm("floor", x)


def copysign(x: Operand, sign: Operand) -> Value:
    return llvm("copysign", x, sign)


@traced
def larger(a: Operand, b: Operand) -> Value:
    """As Python's max: `a`, unless `b` is greater."""
    x, y = unify(a, b)
    return select(y > x, y, x)


@traced
def smaller(a: Operand, b: Operand) -> Value:
    x, y = unify(a, b)
    return select(y < x, y, x)


@traced
def clip(x: Value, low: Operand, high: Operand) -> Lanes:
    """NaN stays NaN."""
    return smaller(larger(x, low), high)


def whole_of(x: Value) -> Value:
    """A whole float from 0 to 2^52, as a word. AVX2 has no instruction for it."""
    return as_word(x + 2.0**52) & (2**52 - 1)


def truncated(x: Value) -> Value:
    """As `to_word`, which AVX2 does one lane at a time. It is quick below 2^51."""
    rounder = unify(1.5 * 2.0**52, like=x)[0]
    usual = as_word(llvm("trunc", x) + rounder) - as_word(rounder)
    return patch(usual, ~(abs(x) < 2.0**51), lambda: to_word(x))


@traced
def cell_of(x: Value, cells: Value) -> tuple[Value, Value]:
    """Which of some unit cells holds x, and where in it. Even for NaN it is one of them."""
    x = smaller(larger(0.0, x), cells)
    whole = smaller(floor(x), cells - 1)
    return whole_of(whole), x - whole


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """With the constant term first.

    The small terms are paired up (Estrin's scheme), which shortens the chain that the CPU must
    wait for. The two largest follow Horner's rule, which rounds less.
    """
    constant, linear, *rest = coefficients
    terms: list[Any] = rest
    step = x
    while len(terms) > 1:
        pairs = [fma(high, step, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, step = pairs + terms[2 * len(pairs) :], step * step
    result: Value = fma(fma(terms[0], x, linear), x, constant)
    return result


@traced
def sum_of(x: Value) -> Value:
    return fold(operator.add, x)


@traced
def running_sums(x: Value) -> Value:
    for level in range(WIDTH.bit_length() - 1):
        x = x + shift_lanes(x, 1 << level)
    return x


@traced
def max_of(x: Value) -> Value:
    return fold(larger, x)


@traced
def any_of(x: Value) -> Value:
    return lane_bits(x) != 0


@traced
def lane_numbers(start: Value) -> Value:
    """start, start + 1, and so on."""
    return start + start.derive(vector_of(WORD)(list(range(width.lanes))))


@traced
def first_lanes(count: Value) -> Lanes:
    """A mask of the first `count` lanes."""
    return lane_numbers(count * 0) < count


def on_lanes(*kinds: Any) -> bool:
    """Whether all are numbers or lanes, and some are lanes."""
    return any(isinstance(kind, LaneType) for kind in kinds) and all(
        isinstance(kind, (LaneType, *NUMBERS)) for kind in kinds
    )


def _counting_truths(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *xs: operation(*(to_float(x) if x.element == TRUTH else x for x in xs))


def _on_bits(*kinds: Any) -> bool:
    if words in kinds:
        return on_lanes(*kinds) and lanes not in kinds and mask not in kinds
    return mask in kinds and all(kind == mask or mask._absorbs(kind) for kind in kinds)


def _define_operators(
    names: str, adapt: Callable[[Any], Any], applies: Callable[..., bool]
) -> None:
    for name in names.split():
        operation = getattr(operator, name)
        define(operation, adapt(operation), applies)
        if in_place := getattr(operator, f"i{name.rstrip('_')}", None):
            define(in_place, adapt(operation), applies)


_define_operators("add sub mul truediv neg lt le gt ge eq ne", _counting_truths, on_lanes)
_define_operators("and_ or_ xor invert lshift rshift", lambda operation: operation, _on_bits)
define(abs, abs, on_lanes)
