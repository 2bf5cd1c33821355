"""Branches and loops inside a formula, for single values and lanes alike.

Each takes Python functions that emit its parts. A lane's result never depends on its neighbours.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils

from .value import FLOAT, Value, lane_bits, select, unify

T = TypeVar("T")


def _parts(result: Any, like: Value) -> list[Value]:
    return [unify(x, like=like)[0] for x in (result if isinstance(result, tuple) else [result])]


def _phi(x: Value, block: Any) -> Value:
    node = x.builder.phi(x.ir.type)
    node.add_incoming(x.ir, block)
    return x.derive(node)


def if_any(test: Value, compute: Callable[[], Any]) -> Any:
    """A value or a tuple of them, which means something only in the lanes of `test`."""
    builder, before = test.builder, test.builder.block
    with builder.if_then((lane_bits(test) != 0).ir):
        result = compute()
        parts, after = _parts(result, test), builder.block
    merged = [_phi(x, after) for x in parts]
    for x in merged:
        x.ir.add_incoming(x.ir.type(None), before)
    return tuple(merged) if isinstance(result, tuple) else merged[0]


def _branch(test: Value, *sides: Callable[[], Any]) -> Any:
    outcomes = []
    with test.builder.if_else(test.ir) as branches:
        for branch, compute in zip(branches, sides, strict=True):
            with branch:
                outcomes.append((_parts(result := compute(), test), test.builder.block))
    (first, one), (second, other) = outcomes
    merged = [_phi(x, one) for x in first]
    for node, x in zip(merged, second, strict=True):
        node.ir.add_incoming(x.ir, other)
    return tuple(merged) if isinstance(result, tuple) else merged[0]


def either(test: Value, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
    """As `where`, but a side that no lane takes is not computed."""
    if not test.is_vector:
        return _branch(test, yes, no)
    first, second = if_any(test, yes), if_any(~test, no)
    if isinstance(first, tuple):
        return tuple(select(test, *pair) for pair in zip(first, second, strict=True))
    return select(test, first, second)


def iterate(
    step: Callable[..., Sequence[Any]], start: Sequence[Any], live: Value, most: float
) -> list[Value]:
    """Take each `live` lane's state through up to `most` turns, which are counted from 1.

    `step(turn, live, *state)` returns whether to go on, and then the new state.
    """
    builder = live.builder
    first = [Value(builder, FLOAT(1)), live, *_parts(tuple(start), live)]
    before, top, body, done = builder.block, *(builder.append_basic_block() for _ in range(3))
    builder.branch(top)
    builder.position_at_end(top)
    turn, live, *state = nodes = [_phi(x, before) for x in first]
    builder.cbranch(((lane_bits(live) != 0) & (turn <= most)).ir, body, done)
    builder.position_at_end(body)
    more, *stepped = step(turn, live, *state)
    kept = [select(live, new, old) for new, old in zip(stepped, state, strict=True)]
    for node, value in zip(nodes, [turn + 1, live & more, *kept], strict=True):
        node.ir.add_incoming(value.ir, builder.block)
    builder.branch(top)
    builder.position_at_end(done)
    return state


def here(x: Value) -> Value:
    """The same value, but what is computed from it stays in the branch where this is called.

    LLVM would move that out of a loop, and so run it for every block even if no lane needs it.
    """
    place = cgutils.alloca_once(x.builder, x.ir.type)
    x.builder.store(x.ir, place)
    barrier = ir.FunctionType(ir.VoidType(), [place.type])
    x.builder.asm(barrier, "", "r,~{memory}", [place], side_effect=True)
    return x.derive(x.builder.load(place))


class Preamble:
    """A place in the code, to which more can be added while the code after it is written."""

    def __init__(self, builder: Any) -> None:
        self._builder, self._end, self._rest = builder, builder.block, builder.append_basic_block()
        self.is_writing = False
        builder.position_at_end(self._rest)

    def add(self, compute: Callable[[], T]) -> T:
        with self._builder.goto_block(self._end):
            self.is_writing = True
            result = compute()
            self._end, self.is_writing = self._builder.block, False
        return result

    def close(self) -> None:
        with self._builder.goto_block(self._end):
            self._builder.branch(self._rest)
