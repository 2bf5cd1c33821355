"""A state at the start of a loop in, the states that leave it out.

A short loop is followed turn by turn. A long one, or one that the sample ends, is rolled: whatever
a turn changes becomes a variable of a loop on the tape, until a further turn finds nothing new.
"""

import math
from collections.abc import Callable
from typing import Any

from ..tape.record import MOST_NODES, Branch, Node, Scope, Term, active, is_same, op, too_large
from ..tape.refusal import Fatal, Refusal
from ..values.expressions import Expression, Terms
from ..values.heap import content_of
from ..values.traced import Number, kinds_of, owner_of, term_of
from .instructions import Machine, leave_loop
from .iterators import Cursor, Pulled
from .merging import Merger, Unmergeable
from .state import State

_FEWEST_ROLLED, _LEAST_WORK = 8, 100
_PATIENCE = 16
"""The turns after which a loop of unknown length counts as long."""

_MOST_UNROLLED, _MOST_ATTEMPTS, _MOST_WIDENINGS = 40, 3, 12
_MOST_CARRIED, _MOST_IDLE_STEPS = 2048, 200_000


class _Carrier(Merger):
    """Merges the state at the start of a turn with that at its end."""

    def __init__(self, before: dict[int, list[Any]], scope: Scope, copies: dict[int, Any]) -> None:
        super().__init__(before)
        self._scope, self._copies = scope, copies
        self.replaced: set[int] = set()
        self.has_grown = False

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

    def copied(self, a: Any, b: Any, make: Callable[[], Any]) -> Any:
        owner = owner_of(made := super().copied(a, b, make))
        self.replaced |= {id(owner_of(a))} & self._copies.keys()
        self._copies[id(owner)] = owner
        return made


class Loop:
    def __init__(self, machine: Machine, state: State) -> None:
        self._machine, self._depth = machine, len(state.frames)
        frame = state.frames[-1]
        self._start, self._step, self._is_pulled = (
            frame.at,
            frame.step,
            frame.generator and not frame.sink,
        )
        self._body = frame.step.body or set()
        self._refusal: Refusal | None = None

    def _is_in(self, state: State) -> bool:
        return len(state.frames) >= self._depth and state.frames[self._depth - 1].at in self._body

    def _is_at_start(self, state: State) -> bool:
        return len(state.frames) == self._depth and state.frames[-1].at == self._start

    def _turn(self, states: list[State]) -> tuple[list[State], list[State]]:
        """The states that come round again, and those that leave."""
        for state in states:
            state.is_looping = True
        ended = self._machine.run(states, lambda s: self._is_in(s) and not self._is_at_start(s))
        again = [state for state in ended if self._is_at_start(state)]
        return self._machine.merged(again), [
            state for state in ended if not self._is_at_start(state)
        ]

    def _cursor(self, state: State) -> Cursor | None:
        top = state.frames[-1].stack[-1] if self._step.name == "FOR_ITER" else None
        return top if type(top) is Cursor else None

    def _rolled(
        self, state: State, cursor: Cursor | None
    ) -> tuple[list[State], list[State]] | None:
        """As `_turn`, for all the turns. None if that gains nothing, or the first turn's outcome
        if that did not depend on the sample.
        """
        tape, heap, machine = active.tape, active.heap, self._machine
        count, first = (cursor.remaining, cursor.content) if cursor else (None, None)
        start, variables, copies, is_final = state, list[Node](), dict[int, Any](), False
        outer_refusals, tolerated = machine.tolerated, set[Any]()
        for attempt in range(_MOST_WIDENINGS):
            state.enter()
            scope, is_kept, born = tape.open(count), False, heap.clock
            work, steps, tied = tape.work, machine.steps, heap.tied_changes
            try:
                heap.stale -= copies.keys()
                for variable in variables:
                    variable.scope, scope.updates[variable] = scope, variable
                if attempt:
                    scope.active = tape.variable(state.branch.mask)
                    tape.branch = Branch(scope.active, state.branch)
                    machine.tolerated = tolerated
                inside = start.forked(branch := tape.branch)
                inside.enter()
                if attempt and count and cursor:
                    cursor.move(
                        Number(
                            op("add", scope.index, float(first)) if first else scope.index,
                            frozenset([int]),
                        )
                    )
                refused = len(machine.refused)
                again, left = self._turn([inside])
                tolerated.update(machine.refused[refused:])
                if not attempt:
                    is_idle = (machine.steps - steps) * (count or 0) < _MOST_IDLE_STEPS
                    if tape.work == work and is_idle:
                        return again, left
                    if not again or (
                        count and is_idle and (tape.work - work) * count < _LEAST_WORK
                    ):
                        return None
                if len(again) != 1:
                    raise machine.apart or Unmergeable("no sample comes round again")
                (end,) = again
                start.enter()
                before = end.enter()
                (merging := end.forked(end.branch)).enter()
                carrier = _Carrier(before, scope, copies)

                def changed(
                    item: Any, earlier: Any, carrier: _Carrier = carrier, born: int = born
                ) -> Any:
                    is_dead = (
                        heap.birth(item) > born
                        or id(item) in carrier.replaced
                        or (item is cursor and count)
                    )
                    return (
                        content_of(item)
                        if is_dead
                        else carrier.contents(item, earlier, content_of(item))
                    )

                widened = carrier.states(start, merging, changed)
                if attempt and not carrier.has_grown and (is_final or heap.tied_changes == tied):
                    is_kept, end = True, end.forked(end.branch)
                    end.enter()
                    return [], self._closed(
                        scope, branch, end, left, cursor if count else None, first
                    )
                is_final = bool(attempt) and not carrier.has_grown
                start, variables = (
                    widened,
                    [v for v in scope.updates if v not in (scope.index, scope.active)],
                )
            finally:
                machine.tolerated = outer_refusals
                tape.close(scope, is_kept)
        raise Unmergeable("what a loop changes keeps growing")

    def _closed(
        self, scope: Scope, branch: Branch, end: State, left: list[State], cursor: Any, first: Any
    ) -> list[State]:
        """The states after a rolled loop. Each is a branch of the lanes that went into it."""
        tape = active.tape
        tape.branch, masks = branch, [state.branch.mask for state in left]
        if left or not cursor:
            going = end.branch.mask
            if (
                not cursor and tape.sites
            ):  # a lane that Python will redo must not keep the loop going
                going = op("unless", going, tape.placed("faulted"))
            scope.going = scope.updates[scope.active] = tape.placed("copy", [going])  # type: ignore[index]
        if cursor:
            cursor.move(first + scope.count)
            leave_loop(end.frames[-1])
            left, masks = [*left, end], [*masks, scope.going or 1.0]
        for state, own in zip(
            left, scope.entry.shared_among(masks) if len(left) > 1 else [scope.entry], strict=False
        ):
            state.branch = own
        self._machine.has_guessed = True
        return left

    def _is_long(
        self, cursor: Cursor | None, turns: int, has_parted: bool, has_worked: bool
    ) -> bool:
        if cursor and cursor.remaining is not None:
            may_try = has_worked or not (turns or self._is_pulled)
            return may_try and cursor.remaining >= _FEWEST_ROLLED and not self._machine.is_literal
        if cursor and isinstance(cursor.sequence, Pulled):
            return False
        is_open = has_parted and (cursor or self._step.name != "FOR_ITER")
        return bool(is_open) or (turns >= _PATIENCE and has_worked and not self._machine.is_literal)

    def run(self, state: State) -> list[State]:
        machine, tape = self._machine, active.tape
        states, exits, attempts, parted, has_worked = [state], [], 0, 0, False
        size, turns = len(tape.log), 0
        while states:
            states[0].enter()
            cursor, work, outcome = self._cursor(states[0]), tape.work, None
            remaining = cursor.remaining if cursor else None
            if (
                len(states) == 1
                and attempts < _MOST_ATTEMPTS
                and self._is_long(cursor, turns, parted > 0, has_worked)
            ):
                stale, sealed = set(active.heap.stale), states[0]
                try:
                    outcome = self._rolled(sealed, cursor)
                    attempts += _MOST_ATTEMPTS * (outcome is None)
                except Fatal:
                    raise
                except Refusal as refusal:
                    attempts, self._refusal = attempts + 1, refusal
                if outcome is None:
                    active.heap.stale, states = stale, [sealed.forked(sealed.branch)]
                    size, turns = len(tape.log), 0 if remaining else turns
            if outcome is None and remaining is None and parted > _MOST_UNROLLED:
                why = (
                    self._refusal
                    or machine.apart
                    or Refusal("the sample ends a library's iterator")
                )
                for state in states:
                    machine.refuse(state, why)
                break
            states, left = outcome or self._turn(states)
            exits += left
            parted += bool(left and states)
            turns, has_worked = turns + 1, tape.work > work
            if (
                turns == _PATIENCE
                and remaining
                and (len(tape.log) - size) * remaining > MOST_NODES * turns
            ):
                raise too_large()
        return exits
