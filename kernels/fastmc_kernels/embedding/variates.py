"""Single draws for users' compiled code, from the families' records."""

import inspect
from typing import Any

from numba import types

from ..cache import tie_to_source
from ..distributions.law import Law, remembered
from ..engines.rejection import accepts
from ..random.scalar import Stream, source_of, state_of, stream_type, word
from ..runtime.jit import inline
from ..simd.lanes import NUMBERS
from ..simd.trace import Lanes, Memory, invoke, register, resolve, traced
from ..simd.value import Value, to_word
from .exports import stub_for


@remembered  # Numba's types hold it only weakly
def _checked_draw(family: type[Law]) -> Any:
    """A compiled function of a stream and a tuple of parameters."""
    requirements = family.requirements()

    @traced
    def is_valid(values: tuple[Value, ...]) -> Lanes:
        with family(values) as law:
            return law.is_valid

    @traced
    def drawn(state: Memory, values: tuple[Value, ...]) -> Lanes:
        with family(values) as law:
            x = law.draw(source_of(state))
        return to_word(x) if family.is_count else x

    def draw(s: Stream, values: Any) -> Lanes:
        if not is_valid(values):
            raise ValueError(requirements)
        return drawn(state_of(s), values)

    return inline(draw)


def draw_of(family: type[Law]) -> Any:
    """The function `name(s, *parameters)`, which gives an int for a count."""
    kind, empty = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.empty
    declaration = inspect.Signature(
        [
            inspect.Parameter(name, kind, default=family.defaults.get(name, empty))
            for name in ("s", *family.domains)
        ]
    )
    kinds = stream_type, types.UniTuple(types.float64, len(family.domains))

    def result_for(s: Any, *given: Any) -> Any:
        if s == stream_type and all(isinstance(number, NUMBERS) for number in given):
            return types.int64 if family.is_count else types.float64
        return None

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        tie_to_source(context)
        pairs = zip(arguments[1:], call.args[1:], strict=True)
        values = [context.cast(builder, *pair, types.float64) for pair in pairs]
        packed = context.make_tuple(builder, kinds[1], values)
        return invoke(
            context, builder, resolve(_checked_draw(family), kinds), kinds, [arguments[0], packed]
        )

    stub = stub_for(family.name(), declaration)
    stub.__doc__ = f"One draw from the stream `s`. {family.requirements()}."
    register(stub, result_for, lower, declaration)
    return stub


@inline
def accept(s: Stream, log_ratio: float) -> Lanes:
    if log_ratio != log_ratio:
        raise ValueError("log_ratio is NaN")
    return accepts(word(s), log_ratio)
