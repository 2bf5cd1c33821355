"""Rolling a loop: a state at its start in; a loop on the tape, and the states after it, out.

Turns are traced on both. Whatever one changes becomes a variable of the loop, and the first turn
that finds nothing new is kept.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

from ...context.heap import content_of
from ...ir.nodes import Branch, Node, Scope, Term, may_be_lost
from ...ir.tape import active, is_finite, op
from ...values.boxes import are_as_opened
from ...values.indexing import MOST_FILLED, move_in_place
from ...values.kinds import Storage, Value, number
from ..cursors import Cursor, length_of
from ..instructions import leave_loop
from ..semantics.keeping import keep_strays
from ..state import State
from ..tracer import Tracer
from .loop_merge import Carrier
from .merging import Ragged, Resized, Unmergeable

Turn = tuple[list[State], list[State]]
"""These are the states that come round again, and those that leave the loop."""

_MOST_SPECULATIONS, _MOST_UNROLLED_STEPS = 12, 40_000
_LOST_AFTER = 1000.0  # turns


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
    """`cursor` is the loop's iterator, if the number of its items is known. Unless it `is_first`,
    an earlier attempt at the loop has failed.
    """

    def __init__(
        self,
        machine: Tracer,
        state: State,
        cursor: Cursor | None,
        turn: Callable[[list[State]], Turn],
        is_first: bool,
    ) -> None:
        self._is_first, self._may_resize = is_first, True  # and not to be unrolled instead
        self._machine, self._entry, self._cursor, self._turn = machine, state, cursor, turn
        self._count: Any = cursor.remaining if cursor else None
        self._first: Any = cursor.content if cursor else 0
        self._start, self._variables = state, list[Node]()
        self._copies: dict[int, Value] = {}  # the objects that hold variables

    @contextlib.contextmanager
    def _speculation(self) -> Iterator[Scope]:
        self._entry.enter()
        scope, tolerated = active.tape.open(self._count), self._machine.tolerated
        self._born, scope.may_be_unrolled = active.heap.clock, not self._may_resize
        for variable in self._variables:
            variable.scope, scope.updates[variable] = scope, variable
        try:
            with active.heap.speculating() as self._opened:
                yield scope
            active.heap.note_opened(self._opened if scope.is_kept else {})
        finally:
            self._machine.tolerated = tolerated
            active.tape.close(scope, scope.is_kept)

    def _widen(self, scope: Scope, again: list[State]) -> bool:
        """Make the start general enough for where a turn ended. Returns whether it had to be."""
        keep_strays()
        if len(again) != 1:
            if again and self._may_resize and isinstance(self._machine.apart, Ragged):
                active.heap.plan.join_tuples()
            raise self._machine.apart or Unmergeable("no sample comes round again")
        self._start.enter()
        carrier = Carrier(again[0].enter(), self._born, scope, self._copies)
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
                    if any(map(active.heap.plan.would_promote, active.heap.sites_of(item))):
                        resized.append(item)
                        return content_of(item)
                raise

        resized = list[Value]()
        try:
            widened = carrier.states(self._start, end, changed)
        finally:  # all that this turn has resized need only one restart between them
            active.heap.promote(*resized)
        carrier.finish()
        if carrier.has_grown or widened.version.stale != self._start.version.stale:
            self._start = widened
            self._variables = [v for v in scope.updates if v not in (scope.index, scope.active)]
        return carrier.has_grown

    def _general_turn(self, scope: Scope) -> tuple[Branch, Turn]:
        scope.active = active.tape.variable(scope.entry.mask)
        inside = self._start.forked(branch := Branch(scope.active, scope.entry))
        inside.enter()
        if self._cursor:
            index = op("add", scope.index, float(self._first)) if self._first else scope.index
            self._cursor.move(number(index, int))
        result = self._turn([inside])
        for state in result[0]:
            state.enter()
            length = self._cursor and length_of(self._cursor.sequence)
            if self._cursor and not (type(length) is int and length == self._first + self._count):
                raise Unmergeable("a loop changes the length of the list that it goes through")
        return branch, result

    def _after(self, scope: Scope, branch: Branch, end: State, left: list[State]) -> list[State]:
        """Return the states that leave the loop.

        Each is a branch of the lanes that went into it.
        """
        tape, masks = active.tape, [state.branch.mask for state in left]
        (end := end.forked(end.branch)).enter()
        tape.branch, scope.is_kept = branch, True
        if self._cursor and any(x is self._cursor.sequence for x in tape.open_ranges):
            scope.limit = tape.own_constant("constant", float(self._count))
        if left or not self._cursor:
            going = end.branch.mask
            if scope.count is None:
                _flag_lost_lanes(scope, going)
            if tape.reasons or scope.routine:  # a lane that Python will redo must not go on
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

    def roll(self, is_worthwhile: Callable[[Turn], bool]) -> Turn | None:
        """Return the states after all the turns.

        If the first turn shows that rolling is not worthwhile, return the states after that turn if
        it left nothing on the tape, and otherwise None.
        """
        machine, heap, work = self._machine, active.heap, active.tape.work
        with self._speculation() as scope:
            refusals, steps = len(machine.refused), machine.budget.spent
            result = self._turn([self._start.forked(scope.entry)])
            if not (result[0] and is_worthwhile(result)):
                return result if active.tape.work == work else None
            if self._count and self._count <= MOST_FILLED:  # each loop around it is traced again
                cost = (machine.budget.spent - steps) * self._count * 2**scope.depth
                self._may_resize = cost > _MOST_UNROLLED_STEPS
            tolerated, is_settled = set(machine.refused[refusals:]), False
            self._widen(scope, result[0])
        for _ in range(_MOST_SPECULATIONS):
            with self._speculation() as scope:
                machine.tolerated, tied_changes = tolerated, heap.tied_changes
                branch, (again, left) = self._general_turn(scope)
                was_settled, is_settled = is_settled, not self._widen(scope, again)
                is_settled &= are_as_opened(self._opened)
                # A change to a tied object shows its harm only in the turn after.
                if is_settled and (was_settled or heap.tied_changes == tied_changes):
                    machine.has_guessed = True
                    return [], self._after(scope, branch, again[0], left)
        raise Unmergeable("what a loop changes keeps growing")
