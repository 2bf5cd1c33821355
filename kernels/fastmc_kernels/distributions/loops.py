"""Compiling a family's formulas as loops, which stages, arrays and tapes all call by address.

    loop(x, values, gap, span, option, out, count)

maps `count` floats at address `x` to those at `out`, in whole groups of lanes. Parameter k starts
`k * gap` floats from `values`. A group of parameters is read for every `span` points: for each
group if they vary, or else once. Parameters that are not valid give NaN.

    logpdf
    tail       the cdf; or by `option` the mass ABOVE, or the SIGNED one that `quantile` takes
    quantile   of the mass below, or of the mass above where the sign is negative
    draw       where x is not zero, from the generators at `option`
    bulk       the same law, but all generators move on together, and normals come in pairs
    valid      zero
    sample     by inversion, from the stream at `option`, which may be mirrored
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..maths.levels import Drawn, Level, is_negative, signed_tail
from ..random.scalar import memory_at
from ..random.source import Bulk, Source
from ..random.stream import uniform
from ..runtime.arrays import WIDTH
from ..runtime.jit import address_of, call_address, kernel
from ..simd.memory import floats_at, load, store
from ..simd.operators import clip, floor, smaller, splat, where
from ..simd.trace import Lanes
from ..simd.value import FLOAT, WORD, Value
from .law import Law, remembered

ABOVE, SIGNED = 1, 2
_ARGUMENTS = (types.int64,) * 7


def _tail(law: Law, x: Value, option: Value) -> Lanes:
    low, high = law.support(law, where)
    is_under, is_over = x < low if law.is_count else x <= low, x >= high
    live = law.is_valid & ~is_under & ~is_over & (x == x)
    below, above = (
        where(live, clip(tail, 0.0, 1.0), where(is_all, 1.0, 0.0))
        for tail, is_all in zip(
            law.tails(floor(x) if law.is_count else x, live), (is_over, is_under), strict=True
        )
    )
    wanted = where(
        option == SIGNED, signed_tail(below, above), where(option == ABOVE, above, below)
    )
    return where(x == x, wanted, x)


def _quantile(law: Law, x: Value, _: Value) -> Lanes:
    low, high = law.support(law, where)
    mass, is_above = abs(x), is_negative(x)
    is_inside = (mass > 0) & (mass < 1)
    found = clip(law.quantile(Level(where(is_inside, mass, 0.5), is_above)), low, high)
    end = where((mass == 0) ^ is_above, low * 1.0, high * 1.0)
    return where(is_inside, found, where(mass <= 1, end, math.nan))


_FORMULAS: dict[str, Callable[[Law, Value, Value], Lanes]] = {
    "logpdf": lambda law, x, _: law.logpdf(x),
    "tail": _tail,
    "quantile": _quantile,
    "draw": lambda law, x, state: law.draw(Source(memory_at(state), (x != 0) & law.is_valid)),
    "bulk": lambda law, _, state: law.draw(Bulk(memory_at(state), law.is_valid)),
    "valid": lambda law, x, _: splat(x.derive(FLOAT(0))),
    "sample": lambda law, _, stream: law.quantile(Drawn(uniform(memory_at(stream)))),
}


_VARYING = {"draw", "bulk", "valid"}
"""Their parameters are read for every group. Out of an inner loop, LLVM would hoist all that
depends on those alone, even from branches that are never taken.
"""


def _emit(family: type[Law], job: str, *arguments: Value) -> None:
    x, values, gap, span, option, out, count = arguments

    @contextlib.contextmanager
    def steps(start: Value, end: Value, step: Value) -> Iterator[Value]:
        with cgutils.for_range_slice(x.builder, start.ir, end.ir, step.ir) as (index, _):
            yield x.derive(index)

    def law_at(place: Value) -> Law:
        return family(
            [load(floats_at(values), place + k * gap) for k in range(len(family.domains))]
        )

    def apply(law: Law, i: Value) -> None:
        result = _FORMULAS[job](law, load(floats_at(x), i), option)
        store(
            floats_at(out), i, result if job == "sample" else where(law.is_valid, result, math.nan)
        )

    zero, width = x.derive(WORD(0)), x.derive(WORD(WIDTH))
    if job in _VARYING:
        with steps(zero, count, width) as i, law_at(where(span == WIDTH, i, 0)) as law:
            apply(law, i)
        return
    with (
        steps(zero, count, span) as first,
        law_at(first) as law,
        steps(first, smaller(first + span, count), width) as i,
    ):
        apply(law, i)


@remembered
def loop(family: type[Law], job: str) -> Any:
    """The kernel, which Python can call."""

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        _emit(family, job, *(Value(builder, argument) for argument in arguments))
        return context.get_dummy_value()

    body = intrinsic(
        lambda _, x, values, gap, span, option, out, count: (types.none(*_ARGUMENTS), lower)
    )

    def run(x: int, values: int, gap: int, span: int, option: int, out: int, count: int) -> None:
        body(x, values, gap, span, option, out, count)

    run.__qualname__ = f"{family.name()}.{job}"
    return kernel(run)


@remembered
def code_of(family: type[Law], job: str) -> int:
    return address_of(loop(family, job), _ARGUMENTS)


def jobs_of(family: type[Law]) -> list[str]:
    """Those that something may call. A record may have been made only for NumPy's draws."""
    jobs = ["bulk", "draw", *["sample"] * (family.mirrors and not family.block)]
    if family.is_family:
        return [*jobs, "logpdf", "tail", "quantile"]
    return [*jobs, *["logpdf"] * bool(family.moments)]


@intrinsic
def call_loop(
    _: Any, code: Any, x: Any, values: Any, gap: Any, span: Any, option: Any, out: Any, count: Any
) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        call_address(context, builder, arguments[0], _ARGUMENTS, arguments[1:])
        return context.get_dummy_value()

    return types.none(types.int64, *_ARGUMENTS), lower
