"""Turning a formula for one value into a stage for a block."""

from collections.abc import Callable
from typing import Any

from ..runtime.arrays import ROW, WIDTH, Floats
from ..simd.memory import load, read, store
from ..simd.stages import function, parameters
from ..simd.trace import Lanes, Memory, traced
from ..simd.value import Value


def _bound(formula: Callable[..., Lanes]) -> Any:
    """The formula, with its arguments after the first read from an array."""
    needed = formula.__code__.co_argcount - 1

    @traced
    def with_parameters(x: Value, values: Memory) -> Lanes:
        return formula(x, *(read(values, i) for i in range(needed)))

    return with_parameters


def _named_after(formula: Callable[..., Lanes], block: Callable[..., None]) -> Callable[..., None]:
    block.__qualname__ = f"{formula.__module__}.{formula.__name__}"
    return block


def pointwise(formula: Callable[..., Lanes]) -> Callable[[], int]:
    """A function stage that applies `formula(x, *parameters)` to each row."""
    apply = _bound(formula)

    def block(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
        values = parameters(stage)
        for start in range(0, len(x) * ROW, ROW):
            for i in range(start, start + count, WIDTH):
                store(out, i, apply(load(x, i), values))

    return function(_named_after(formula, block))
