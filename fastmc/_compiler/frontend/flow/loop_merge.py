"""The state at the start of a turn and that at its end in; a start that is general enough, out.

A number that differs becomes a variable of the loop. A list that is new in each turn gets lane
memory of the loop's own, which is filled before the loop, and again at the end of each turn.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...context.heap import Changes
from ...ir.nodes import Scope, Term
from ...ir.tape import active, is_same, op
from ...values.arrays import owner_of
from ...values.chosen import Chosen, Schema, built, paired, split
from ...values.expressions import Expression, Terms
from ...values.indexing import MOST_FILLED
from ...values.kinds import Array, Number, Value
from ...values.numbers import kinds_of, term_of
from ...values.rows import Rows
from ...values.store import ItemFacts, Store, is_pooled, real_class
from ..prelude.text import Text
from ..semantics.keeping import keep_many
from ..state import UNSET
from .linked import with_linked
from .merging import Merger, Unmergeable, identities

_MOST_CARRIED, _LONGEST_LABEL = 2048, 3


def _is_lengthening(before: list[str], after: list[str]) -> bool:
    longest, then = max(after, key=len), max(before, key=len)
    is_longer = len(longest) > max(len(then), _LONGEST_LABEL)
    return is_longer and any(longest.startswith(x) or longest.endswith(x) for x in before)


class Carrier(Merger):
    """This merges the state at the start of a turn with that at its end."""

    may_choose_new = False

    def __init__(self, before: Changes, born: int, scope: Scope, copies: dict[int, Value]) -> None:
        super().__init__(before, born)
        self._scope, self._copies, self._later = scope, copies, list[Callable[[], None]]()
        self.replaced: set[int] = set()
        self.has_grown = self.is_first = False

    @property
    def joins_tuples(self) -> bool:
        return self.may_resize

    def is_old(self, item: Value) -> bool:
        return super().is_old(item) and not self.is_own(item)

    def is_own(self, item: Value) -> bool:
        return bool(identities(item) & self._copies.keys())

    def is_long(self, array: Array) -> bool:
        return array.size > MOST_FILLED and active.heap.plan.is_allowed

    def _require_old(self, schema: Schema, is_kept: bool) -> None:
        """An object that a turn makes is another in each turn, and so needs a pool."""
        if new := [x for x in schema.options if not self.is_old(x)]:
            if is_kept or not self.is_first:
                keep_many(new, schema)
            name = real_class(type(new[0])).__name__
            raise Unmergeable(
                f"a loop keeps each {name} that it makes. Keep its numbers in a tuple"
            )

    def chosen(self, a: Value, b: Value) -> Value:
        """A variable that starts as None often stays so for the first turn only."""
        differ = type(a) is not type(b) and Chosen not in (type(a), type(b)) and a is not UNSET
        if self.is_first and differ and not is_pooled(b):
            raise Unmergeable("the type of a variable changes in a loop")
        (schema, pairs), first = paired(a, b), split(a)[0]
        self._require_old(schema, False)
        if schema.is_text and _is_lengthening(first.options, split(b)[0].options):
            return self._new_sequence(Text, a, b)
        if schema != first and type(a) is Chosen:  # so it has grown before
            schema = with_linked(schema)
        self.has_grown |= schema != first
        active.heap.plan.is_used = True
        return built(schema, [self._carried(*pair) for pair in pairs])

    def facts(self, item: Value, a: ItemFacts, b: ItemFacts) -> ItemFacts:
        both = a | b
        try:
            self._require_old(both.schema, True)
        except Unmergeable:
            if isinstance(item, Store) and self._scope.count:  # which can be unrolled
                active.heap.plan.demote(item.site)
            raise
        if both.most > a.most:  # and may do so in every turn
            both = dataclasses.replace(both, most=active.heap.plan.room)
        self.has_grown |= both != a
        return both

    def initial(self, value: Any) -> Any:
        """Return what it was before the loop."""
        if type(value) is Terms:
            return Terms(np.frompyfunc(self._first_term, 1, 1)(value.array))
        if isinstance(value, tuple):
            return tuple.__new__(type(value), map(self.initial, value))
        if type(value) not in (Number, Chosen) and not is_pooled(value):
            return value
        schema, terms = split(value)
        return built(schema, [*map(self._first_term, terms)])

    def _first_term(self, x: Any) -> Term:
        if x not in self._scope.updates:
            return x
        first = x.operands[0]
        return first.value if first.name in ("literal", "constant") else first

    def snapshot(self, rows: Rows, source: Value) -> Rows:
        is_own_store = self.is_own(source) and type(source) is Store
        return Store().extend(rows).rows() if is_own_store else rows

    def for_first(self) -> contextlib.AbstractContextManager[None]:
        return active.tape.at(self._scope.outer, self._scope.entry)

    def for_second(self, write: Callable[[], None]) -> None:
        self._later.append(write)

    def finish(self) -> None:
        """Write what the next turn starts with. After the last, what it replaces is needed."""
        scope = self._scope
        count = scope.count if self._later else None
        has_next = op("less", scope.index, count - 1.0) if count else 1.0
        with active.tape.only(has_next):
            for write in self._later:
                write()

    def _carried(self, start: Term, end: Term) -> Term:
        tape, updates = active.tape, self._scope.updates
        if is_same(start, end):
            return start
        variable: Any = start
        if start not in updates or updates[variable] is not start:
            variable = tape.variable(variable.operands[0] if start in updates else start)
            self.has_grown = True
        updates[variable] = tape.node_of(end)
        return variable

    def numbers(self, a: Value, b: Value) -> Value:
        self.has_grown |= not kinds_of(b) <= kinds_of(a)
        return Number(self._carried(term_of(a), term_of(b)), kinds_of(a) | kinds_of(b))

    def arrays(self, a: Expression, b: Expression) -> Expression:
        if math.prod(a.shape) > _MOST_CARRIED:
            raise Unmergeable(f"a loop changes an array of more than {_MOST_CARRIED} numbers")
        with active.tape.at(self._scope.parent, self._scope.entry):  # type: ignore[arg-type]
            terms = a.terms().copy()
        for k, end in enumerate(b.terms().flat):
            terms.flat[k] = self._carried(terms.flat[k], end)
        return Terms(terms)

    def copied(self, a: Value, b: Value, make: Callable[[], Value]) -> Value:
        owner = owner_of(made := super().copied(a, b, make))
        self.replaced |= {id(owner_of(a))} & self._copies.keys()
        self._copies[id(owner)] = owner
        return made
