"""Rolling a loop: a state at its start in; a loop on the tape, and the states after it, out.

Turns are traced on trial. Whatever one changes becomes a variable of the loop, and the first turn
that finds nothing new is kept.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..tape.heap import Changes, content_of
from ..tape.nodes import Branch, Node, Scope, Term, may_be_lost
from ..tape.record import active, is_finite, is_same, op
from ..values.chosen import Chosen, Sort, built, split
from ..values.expressions import Expression, Terms
from ..values.indexing import MOST_FILLED, move_in_place
from ..values.pool import move_to_pools
from ..values.rows import Rows
from ..values.store import Collection, Facts, Store
from ..values.traced import (
    Array,
    Number,
    Storage,
    Value,
    holds_traced,
    kinds_of,
    number,
    owner_of,
    term_of,
)
from .collecting import move_to_records
from .instructions import leave_loop
from .iterators import Cursor, length_of
from .merging import Merger, Resized, Unmergeable
from .prelude.text import Text
from .state import State
from .tracer import Tracer
from .trust import may_be_pooled

Outcome = tuple[list[State], list[State]]
"""The states that come round again, and those that leave."""

_MOST_TRIALS, _MOST_CARRIED = 12, 2048
_LONGEST_LABEL, _MOST_UNROLLED_STEPS = 3, 20_000
_LOST_AFTER = 1000.0  # turns


def _is_lengthening(before: list[str], after: list[str]) -> bool:
    longest, then = max(after, key=len), max(before, key=len)
    is_longer = len(longest) > max(len(then), _LONGEST_LABEL)
    return is_longer and any(longest.startswith(x) or longest.endswith(x) for x in before)


class _Carrier(Merger):
    """Merges the state at the start of a turn with that at its end."""

    may_choose_new = False

    def __init__(self, before: Changes, born: int, scope: Scope, copies: dict[int, Any]) -> None:
        super().__init__(before, born)
        self._scope, self._copies, self._later = scope, copies, list[Callable[[], None]]()
        self.replaced: set[int] = set()
        self.has_grown = self.is_first = False

    def is_old(self, item: Value) -> bool:
        return super().is_old(item) and not self.is_own(item)

    def is_own(self, item: Value) -> bool:
        parts = [getattr(item, name) for name in item.parts] if isinstance(item, Collection) else ()
        return any(id(x) in self._copies for x in (item, *parts))

    def is_long(self, array: Array) -> bool:
        return array.size > MOST_FILLED and active.heap.plan.is_allowed

    def _require_old(self, sort: Sort, is_kept: bool) -> None:
        """An object that a turn makes is another in each turn, and so needs a pool."""
        if new := [x for x in sort.options if not self.is_old(x)]:
            if is_kept or not self.is_first:
                move_to_pools([x for x in new if may_be_pooled(x)])
                move_to_records(new)
            name = getattr(kind := type(new[0]), "stands_for", kind).__name__
            raise Unmergeable(f"a loop keeps each {name} that it makes. Keep its numbers in a tuple")

    def chosen(self, a: Value, b: Value) -> Value:
        """A variable that starts as None often stays so for the first turn only."""
        if self.is_first and Chosen not in (type(a), type(b)) and type(a) is not type(b):
            raise Unmergeable("the type of a variable changes in a loop")
        (first, (start,)), (second, (end,)) = split(a), split(b)
        self._require_old(sort := first | second, False)
        if sort.is_text and _is_lengthening(first.options, second.options):
            return self._new_sequence(Text, a, b)
        self.has_grown |= sort != first
        active.heap.plan.is_used = True
        return built(sort, [self._carried(start, end)])

    def facts(self, item: Value, a: Facts, b: Facts) -> Facts:
        both = a | b
        try:
            self._require_old(both.sort, True)
        except Unmergeable:
            if isinstance(item, Store) and self._scope.count:  # which can be unrolled
                active.heap.plan.demote(item.site)
            raise
        if both.most > a.most:  # and may do so in every turn
            both = dataclasses.replace(both, most=active.heap.plan.room)
        self.has_grown |= both != a
        return both

    def initial(self, value: Any) -> Any:
        """What it was before the loop."""
        if type(value) is Terms:
            return Terms(np.frompyfunc(self._first_term, 1, 1)(value.array))
        if isinstance(value, tuple):
            return tuple.__new__(type(value), map(self.initial, value))
        if type(value) not in (Number, Chosen):
            return value
        sort, terms = split(value)
        return built(sort, [*map(self._first_term, terms)])

    def _first_term(self, x: Any) -> Term:
        if x not in self._scope.updates:
            return x  # type: ignore[no-any-return]
        first = x.operands[0]
        return first.value if first.name in ("literal", "constant") else first  # type: ignore[no-any-return]

    def snapshot(self, rows: Rows, source: Value) -> Rows:
        return Store().extend(rows).rows() if self.is_own(source) and type(source) is Store else rows

    def for_first(self) -> contextlib.AbstractContextManager[None]:
        return active.tape.at(self._scope.outer, self._scope.entry)

    def for_second(self, write: Callable[[], None]) -> None:
        self._later.append(write)

    def finish(self) -> None:
        """What the next turn starts with is written last. After the last turn, it is still needed."""
        scope = self._scope
        has_next = op("less", scope.index, scope.count - 1.0) if scope.count and self._later else 1.0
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
        return variable  # type: ignore[no-any-return]

    def numbers(self, a: Any, b: Any) -> Any:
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

    def copied(self, a: Value, b: Value, make: Callable[[], Any]) -> Value:
        owner = owner_of(made := super().copied(a, b, make))
        self.replaced |= {id(owner_of(a))} & self._copies.keys()
        self._copies[id(owner)] = owner
        return made


def _flag_lost_lanes(scope: Scope, going: Term) -> None:
    """Where Python's `math.log(-1)` would end a loop with an error, lanes go round with NaN."""
    tape, clean = active.tape, set[Node]()
    if risks := [pair for pair in dict.fromkeys(scope.compared) if may_be_lost(pair[0], clean)]:
        late = Branch(op("less", _LOST_AFTER, scope.index), tape.branch)
        late.is_rare = True
        with tape.at(scope, late):
            for x, mask in risks:
                is_lost = op("unless", op("both", going, mask), is_finite(x))
                tape.leave_to_python(is_lost, "a loop goes on with NaN or infinity")


class Roller:
    """`cursor` is the loop's iterator, if the number of its items is known. Unless it `is_first`, an
    earlier attempt at the loop has failed.
    """

    def __init__(
        self,
        machine: Tracer,
        state: State,
        cursor: Cursor | None,
        turn: Callable[[list[State]], Outcome],
        is_first: bool,
    ) -> None:
        self._is_first, self._may_resize = is_first, True
        self._machine, self._entry, self._cursor, self._turn = machine, state, cursor, turn
        self._count: Any = cursor.remaining if cursor else None
        self._first: Any = cursor.content if cursor else 0
        self._start, self._variables = state, list[Node]()
        self._copies: dict[int, Any] = {}  # the objects that hold variables

    @contextlib.contextmanager
    def _trial(self) -> Iterator[Scope]:
        self._entry.enter()
        scope, tolerated = active.tape.open(self._count), self._machine.tolerated
        self._born = active.heap.clock
        active.heap.stale -= self._copies.keys()
        for variable in self._variables:
            variable.scope, scope.updates[variable] = scope, variable
        try:
            yield scope
        finally:
            self._machine.tolerated = tolerated
            active.tape.close(scope, scope.is_kept)

    def _widen(self, scope: Scope, again: list[State]) -> bool:
        """Make the start general enough for where a turn ended. Returns whether it had to be."""
        if len(again) != 1:
            raise self._machine.apart or Unmergeable("no sample comes round again")
        self._start.enter()
        carrier = _Carrier(again[0].enter(), self._born, scope, self._copies)
        carrier.is_first, carrier.may_resize = self._is_first, self._may_resize
        (end := again[0].forked(again[0].branch)).enter()

        def changed(item: Value, earlier: Value) -> Value:
            is_gone = (active.heap.birth(item) or 0) > self._born or id(item) in carrier.replaced
            if is_gone or item is self._cursor:
                return content_of(item)
            if type(item) is Storage and math.prod(item.content.shape) > MOST_FILLED:
                move_in_place(item)
            try:
                return carrier.contents(item, earlier, content_of(item))
            except Resized:
                if self._may_resize:
                    active.heap.plan.make_room(self._count or 0)
                    active.heap.promote(item)
                raise

        widened = carrier.states(self._start, end, changed)
        carrier.finish()
        if carrier.has_grown:
            self._start = widened
            self._variables = [v for v in scope.updates if v not in (scope.index, scope.active)]
        return carrier.has_grown

    def _general_turn(self, scope: Scope) -> tuple[Branch, Outcome]:
        scope.active = active.tape.variable(scope.entry.mask)
        inside = self._start.forked(branch := Branch(scope.active, scope.entry))
        inside.enter()
        if self._cursor:
            index = op("add", scope.index, float(self._first)) if self._first else scope.index
            self._cursor.move(number(index, int))
        outcome = self._turn([inside])
        for state in outcome[0] if self._cursor else ():
            state.enter()
            if (length := length_of(self._cursor.sequence)) is None or holds_traced(length) or length != self._first + self._count:
                raise Unmergeable("a loop changes the length of the list that it goes through")
        return branch, outcome

    def _after(self, scope: Scope, branch: Branch, end: State, left: list[State]) -> list[State]:
        """Each of them is a branch of the lanes that went into the loop."""
        tape, masks = active.tape, [state.branch.mask for state in left]
        (end := end.forked(end.branch)).enter()
        tape.branch, scope.is_kept = branch, True
        if left or not self._cursor:
            going = end.branch.mask
            if scope.count is None:
                _flag_lost_lanes(scope, going)
            if tape.sites:  # a lane that Python will redo must not keep the loop going
                going = op("unless", going, tape.placed("faulted"))
            scope.going = scope.updates[scope.active] = tape.placed("copy", [going])  # type: ignore[index]
        if self._cursor:
            self._cursor.move(self._first + self._count)
            leave_loop(end.frames[-1])
            left, masks = [*left, end], [*masks, scope.going or 1.0]
        branches = scope.entry.shared_among(masks) if len(left) > 1 else [scope.entry]
        for state, own in zip(left, branches, strict=False):
            state.branch = own
        return left

    def roll(self, is_worthwhile: Callable[[Outcome], bool]) -> Outcome | None:
        """The outcome of all the turns. If the first, traced as it is, shows that rolling is not
        worthwhile: its outcome if it left nothing on the tape, or else None.
        """
        machine, heap, work = self._machine, active.heap, active.tape.work
        with self._trial() as scope:
            refusals, steps = len(machine.refused), machine.budget.spent
            outcome = self._turn([self._start.forked(scope.entry)])
            if not (outcome[0] and is_worthwhile(outcome)):
                return outcome if active.tape.work == work else None
            if self._count and self._count <= MOST_FILLED:
                self._may_resize = (machine.budget.spent - steps) * self._count > _MOST_UNROLLED_STEPS
            tolerated, is_settled = set(machine.refused[refusals:]), False
            self._widen(scope, outcome[0])
        for _ in range(_MOST_TRIALS):
            with self._trial() as scope:
                machine.tolerated, tied_changes = tolerated, heap.tied_changes
                branch, (again, left) = self._general_turn(scope)
                was_settled, is_settled = is_settled, not self._widen(scope, again)
                # A change to a tied object shows its harm only in the turn after.
                if is_settled and (was_settled or heap.tied_changes == tied_changes):
                    machine.has_guessed = True
                    return [], self._after(scope, branch, again[0], left)
        raise Unmergeable("what a loop changes keeps growing")
