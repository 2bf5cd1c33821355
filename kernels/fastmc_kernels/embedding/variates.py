"""Single draws and log densities for users' compiled code, from the families' records."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..cache import tie_to_source
from ..distributions.law import Law, remembered
from ..engines.rejection import accepts
from ..random.scalar import State, Stream, is_stream, source_of, started, word
from ..random.source import Bulk, begin
from ..random.stream import STREAM_WORDS
from ..runtime.arrays import WIDTH, Array
from ..runtime.jit import helper, inline
from ..simd.lanes import NUMBERS
from ..simd.memory import on_stack, store_until
from ..simd.trace import Lanes, Memory, invoke, register, resolve, traced
from ..simd.value import Value, broadcast, to_word
from .exports import named, stub_for

WORTH_LANES = 64


class Compiled(NamedTuple):
    """A record's formulas. Each takes the parameters as a tuple of floats."""

    is_valid: Any  # (values)
    draw: Any  # (s, values), unchecked
    fill: Any  # (s, values, out), unchecked
    checked_draw: Any  # (s, values)
    logpdf: Any  # (x, values)


@remembered  # Numba's types hold these only weakly
def compiled_for(family: type[Law]) -> Compiled:
    requirements = family.requirements()

    @traced
    def is_valid(values: tuple[Value, ...]) -> Lanes:
        with family(values) as law:
            return law.is_valid

    @traced
    def one(state: State, values: tuple[Value, ...]) -> Lanes:
        with family(values) as law:
            x = law.draw(source_of(state))
        return to_word(x) if family.is_count else x

    @traced
    def several(stream: Memory, values: tuple[Value, ...]) -> Lanes:
        with family([broadcast(value) for value in values]) as law:
            return law.draw(Bulk(stream))

    @traced
    def log_density(x: Value, values: tuple[Value, ...]) -> Lanes:
        with family(values) as law:
            return law.logpdf(x)

    @inline
    def draw(s: Stream, values: Any) -> Lanes:
        return one(started(s), values)

    @helper
    def fill(s: Stream, values: Any, out: Array) -> None:
        if len(out) < WORTH_LANES:
            for i in range(len(out)):
                out[i] = draw(s, values)
            return
        stream = on_stack(STREAM_WORDS, np.int64)
        begin(stream, word(s), word(s))
        for i in range(0, len(out), WIDTH):
            store_until(out, i, len(out), several(stream, values))

    @inline
    def checked_draw(s: Stream, values: Any) -> Lanes:
        if not is_valid(values):
            raise ValueError(requirements)
        return one(started(s), values)

    @inline
    def logpdf(x: float, values: Any) -> Lanes:
        if not is_valid(values):
            raise ValueError(requirements)
        return log_density(x, values)

    return Compiled(is_valid, draw, fill, checked_draw, logpdf)


def _declaration(family: type[Law], first: str) -> inspect.Signature:
    kind, empty = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.empty
    names = first, *family.domains
    return inspect.Signature(
        [inspect.Parameter(name, kind, default=family.defaults.get(name, empty)) for name in names]
    )


def _export(
    stub: Any, function: Callable[[], Any], first_as: Callable[[Any], Any], result: Any
) -> Any:
    """`first_as` gives the type to pass the first argument as, or None if it does not suit."""

    def result_for(first: Any, *given: Any) -> Any:
        are_numbers = all(isinstance(number, NUMBERS) for number in given)
        return result if first_as(first) and are_numbers else None

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        tie_to_source(context)
        kinds = first_as(call.args[0]), types.UniTuple(types.float64, len(arguments) - 1)
        triples = zip(arguments, call.args, [kinds[0], *kinds[1]], strict=True)
        first, *values = (context.cast(builder, *triple) for triple in triples)
        packed = context.make_tuple(builder, kinds[1], values)
        return invoke(context, builder, resolve(function(), kinds), kinds, [first, packed])

    register(stub, result_for, lower, stub.__signature__)
    return stub


def draw_of(family: type[Law]) -> Any:
    """The function `name(s, *parameters)`, which gives an int for a count."""
    stub = stub_for(family.name(), _declaration(family, "s"))
    stub.__doc__ = f"One draw from the stream `s`. {family.requirements()}."
    return _export(
        stub,
        lambda: compiled_for(family).checked_draw,
        lambda s: s if is_stream(s) else None,
        types.int64 if family.is_count else types.float64,
    )


def logpdf_of(family: type[Law], in_python: Callable[..., Any]) -> Any:
    """The function `name_logpdf(x, *parameters)`. It is `in_python`, which Numba then knows too."""
    stub = named(in_python, f"{family.name()}_logpdf", _declaration(family, "x"))
    stub.__doc__ = f"The log density at `x`, or the log mass of a count. {family.requirements()}."
    return _export(
        stub,
        lambda: compiled_for(family).logpdf,
        lambda x: types.float64 if isinstance(x, NUMBERS) else None,
        types.float64,
    )


@inline
def accept(s: Stream, log_ratio: float) -> Lanes:
    if log_ratio != log_ratio:
        raise ValueError("log_ratio is NaN")
    return accepts(word(s), log_ratio)
