"""Two states at the same place in, one out: what differs between them becomes a choice by lane.

    total = 0.0             # one side has 0.0 and the other x, so the merged state has
    if x > 0:               # where(x > 0, x, 0.0)
        total = x

That fails where they differ by more, as with arrays of two shapes. The states then go on apart.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

import numpy as np

from ...context.heap import Changes, content_of
from ...ir.nodes import Term
from ...ir.tape import active, negated, where
from ...values.chosen import either
from ...values.elementwise import select
from ...values.expressions import Expression, Terms, mapped
from ...values.kinds import Value
from ..sandbox.holders import reachable
from ..sandbox.trust import may_be_pooled
from ..semantics.keeping import keep_many
from ..state import State
from .merging import Merger, Resized, Unmergeable

_MOST_COMPARED = 4096


class _ByLane(Merger):
    def __init__(self, before: Changes, parted: int, test: Term, is_literal: bool) -> None:
        super().__init__(before, parted)
        self._test, self._is_literal, self._copies = (
            test,
            is_literal,
            dict[object, tuple[Value, Value, Value]](),
        )

    def chosen(self, a: Value, b: Value) -> Value:
        active.heap.plan.is_used = True
        return either(self._test, a, b)

    def for_first(self) -> AbstractContextManager[None]:
        return active.tape.only(self._test)

    def for_second(self, write: Callable[[], None]) -> None:
        with active.tape.only(negated(self._test)):
            write()

    def numbers(self, a: Value, b: Value) -> Value:
        if self._is_literal and type(a) is type(b) is int:
            raise Unmergeable("a whole number depends on the sample")
        return select(self._test, a, b)

    def arrays(self, a: Expression, b: Expression) -> Expression:
        if Terms in (type(a), type(b)) and math.prod(a.shape) <= _MOST_COMPARED:
            first, terms = a.terms(), b.terms().copy()
            for k in np.flatnonzero(first != terms):
                terms.flat[k] = where(self._test, first.flat[k], terms.flat[k])
            return Terms(terms)
        return a if a is b else mapped(where, [self._test, a, b], a.shape)

    def copied(self, a: Value, b: Value, make: Callable[[], Value]) -> Value:
        if self._is_literal:
            raise Unmergeable("which object a variable holds depends on the sample")
        if (id(a), id(b)) not in self._copies:
            self._copies[id(a), id(b)] = super().copied(a, b, make), a, b
        return self._copies[id(a), id(b)][0]


def merged(a: State, b: State, outer: Sequence[object], is_literal: bool) -> State:
    """`outer` is whatever else can reach their objects."""
    tape, heap, siblings = active.tape, active.heap, a.branch.siblings
    if a.branch.test is not None and siblings is b.branch.siblings:
        a, b = (a, b) if a.branch is siblings[0] else (b, a)
    own = a.branch.test if siblings is b.branch.siblings else None
    test = a.branch.mask if own is None else own
    a.enter()
    before = b.enter()
    both = State(b.frames, tape.joined(a.branch, b.branch), heap.branch_off())
    both.result = b.result
    both.enter()
    merger = _ByLane(before, a.version.common(b.version).number, test, is_literal)

    def changed(item: Value, first: Value) -> Value:
        try:
            return merger.contents(item, first, content_of(item))
        except Unmergeable as error:  # which matters only if both can still reach it
            if id(item) not in reachable([*b.frames, b.result, *outer]):
                return first
            a.enter()
            is_needed = id(item) in reachable([*a.frames, a.result, *outer])
            both.enter()
            if is_needed:
                heap.promote(*[item] * isinstance(error, Resized))
                if heap.is_speculating and heap.plan.is_bold and may_be_pooled(item):
                    heap.plan.was_bold = True  # as a pool also serves for attributes that are unset
                    keep_many([item])
                raise
            return content_of(item)

    return merger.states(a, both, changed)
