"""Whole numbers below a bound, exactly uniform, by Lemire's (2019) multiplication.

A span is read as unsigned, and 0 stands for 2^64.
"""

from typing import Any

from llvmlite import ir

from ..runtime.jit import inline
from ..simd.operators import where
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import WORD, Value, as_float, as_word, patch, unify
from .scalar import Stream, source_of, started
from .source import Bulk, Source

_HALF, _SIGN, _DOUBLE = 2**32 - 1, 2**63, ir.IntType(128)


def _product(a: Value, b: Value) -> tuple[Value, Value]:
    """Its high and low words. Vector units multiply only halves."""
    if not a.is_vector:
        builder = a.builder
        whole = builder.mul(builder.zext(a.ir, _DOUBLE), builder.zext(b.ir, _DOUBLE))
        return a.derive(builder.trunc(builder.lshr(whole, _DOUBLE(64)), WORD)), a * b
    least = (a & _HALF) * (b & _HALF)
    first = (a >> 32) * (b & _HALF) + (least >> 32)
    second = (a & _HALF) * (b >> 32) + (first & _HALF)
    return (a >> 32) * (b >> 32) + (first >> 32) + (second >> 32), (second << 32) | (least & _HALF)


def _is_under(a: Value, b: Value) -> Value:
    return (a ^ _SIGN) < (b ^ _SIGN)


def draw_below(source: Source, span: Value) -> Lanes:
    word = source.word()
    (span,) = unify(span, like=word)
    high, low = _product(word, span)

    def without_bias() -> Lanes:
        divisor = where(span == 0, 1, span)
        surplus = span.derive(span.builder.urem((-divisor).ir, divisor.ir))

        def propose() -> tuple[Value, Value]:
            candidate, rest = _product(source.word(), span)
            return as_float(candidate), ~_is_under(rest, surplus)

        is_biased = _is_under(low, surplus)
        again = source.where(is_biased, lambda: source.until_accepted(propose))
        return where(is_biased, as_word(again), high)

    return where(span == 0, word, patch(high, _is_under(low, span), without_bias))


@traced
def lanes_below(stream: Memory, span: Value) -> Lanes:
    return draw_below(Bulk(stream), span)


_one_below = traced(lambda state, span: draw_below(source_of(state), span))


@inline
def below(s: Stream, span: Any) -> Lanes:
    return _one_below(started(s), span)
