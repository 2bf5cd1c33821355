"""A state at the start of a loop in, the states that leave it out.

A short loop is followed turn by turn. A long one, or one that the sample ends, is rolled if it can
be. If it cannot, the samples that stay in it beyond the machine's reach are left to Python.
"""

import itertools
from typing import Any

from ...context.budget import MOST_STEPS
from ...context.refusal import BeyondReach, Fatal, Refusal
from ...ir.tape import MOST_NODES, active, too_large
from ...values.indexing import MOST_FILLED
from ...values.kinds import Value
from ...values.store import real_class
from ..bytecode import ITERATOR
from ..cursors import Cursor, GeneratorCall, Pulled, Watched
from ..semantics.iterables import in_some_order
from ..state import State
from ..tracer import Tracer
from .merging import Ragged
from .rolling import Roller, Turn

_FEWEST_ROLLED, _LEAST_WORK = 8, 200
_OPEN_TURNS = 64
"""A count that comes from a parameter is taken for at least this, so that one program serves."""

_PATIENCE, _MOST_PATIENT_STEPS = 16, 15_000
"""After so many turns, or so many steps, a loop of unknown length counts as long."""

_PARTINGS = 3
"""A loop over a generator is rolled once the sample has ended it in so many turns."""

_MOST_APART = 4
"""Beyond this many states at the start of a turn, tuples of all lengths become one value."""

_MOST_FAILURES = 3
_MOST_IDLE_STEPS = MOST_STEPS // 8
"""A loop that does not depend on the sample is left to Python, unless it takes longer than this."""


class Loop:
    def __init__(self, machine: Tracer, state: State) -> None:
        frame = state.frames[-1]
        self._machine, self._depth, self._start = machine, len(state.frames), frame.at
        self._body, self._is_for = frame.step.body or set(), frame.step.name == "FOR_ITER"
        self._is_pulled = frame.generator is not None and frame.sink is None
        self._turns = self._partings = self._failures = 0
        self._has_worked = False  # in the last turn
        self._spent = machine.budget.spent
        self._refusal: Refusal | None = None

    @property
    def _is_long(self) -> bool:
        is_costly = self._machine.budget.spent - self._spent > _MOST_PATIENT_STEPS
        return self._turns >= (2 if is_costly else _PATIENCE)

    def _is_at_start(self, state: State) -> bool:
        return len(state.frames) == self._depth and state.frames[-1].at == self._start

    def _is_under_way(self, state: State) -> bool:
        is_in = len(state.frames) >= self._depth and state.frames[self._depth - 1].at in self._body
        return is_in and not self._is_at_start(state)

    def _turn(self, states: list[State]) -> Turn:
        for state in states:
            state.is_looping = True
        ended = self._machine.run(states, self._is_under_way)
        again = self._machine.merged([state for state in ended if self._is_at_start(state)])
        return again, [state for state in ended if not self._is_at_start(state)]

    def _cursor(self, state: State) -> Cursor | None:
        state.enter()
        top = state.frames[-1].stack[ITERATOR] if self._is_for else None
        return top if type(top) is Cursor else None

    def _source(self, state: State) -> Cursor | None:
        """Return the iterator that a generator expression goes through, if the loop is over one."""
        top = state.frames[-1].stack[ITERATOR] if self._is_for else None
        return top.source if type(top) is GeneratorCall else None

    def _may_be_long(self, cursor: Cursor | None) -> bool:
        is_first, is_literal = not (self._turns or self._is_pulled), self._machine.is_literal
        if cursor and cursor.remaining is not None:
            is_due = (is_first or self._has_worked) and not is_literal
            return is_due and cursor.remaining >= _FEWEST_ROLLED
        if cursor and isinstance(cursor.sequence, Pulled):
            return False
        if (cursor or not self._is_for) and (is_first or self._partings):
            return True
        return self._is_long and self._has_worked and not is_literal

    def _rolled(self, state: State, cursor: Cursor | None) -> Turn | None:
        machine, tape = self._machine, active.tape
        count, work, steps = cursor.remaining if cursor else None, tape.work, machine.budget.spent

        def is_worthwhile(first: Turn) -> bool:
            if count is None:
                is_costly = machine.budget.spent - steps > _MOST_PATIENT_STEPS
                return bool(first[1] or self._partings or self._is_long or is_costly)
            is_slow = (machine.budget.spent - steps) * count > _MOST_IDLE_STEPS
            is_open = cursor and any(x is cursor.sequence for x in tape.open_ranges)
            turns = max(count, _OPEN_TURNS) if is_open else count
            return is_slow or (tape.work - work) * turns >= _LEAST_WORK

        result = None
        try:
            result = Roller(
                machine, state, cursor if count else None, self._turn, not self._failures
            ).roll(is_worthwhile)
            self._failures += _MOST_FAILURES * bool(count and result is None)
        except Fatal:
            raise
        except Refusal as refusal:
            self._failures, self._refusal = self._failures + 1, refusal
        return result

    def _set_being_made(self, state: State) -> Value:
        """Return the set that this loop fills, if it is that of a comprehension over a set."""
        cursor, frame = self._cursor(state), state.frames[-1]
        if not cursor or type(cursor.sequence) is not Watched or cursor.sequence.is_ordered:
            return None
        names = [frame.steps[k].name for k in sorted(self._body)]
        has_walrus = any(
            a == "COPY" and b.startswith("STORE") for a, b in itertools.pairwise(names)
        )
        made = (x for x in reversed(frame.stack) if real_class(type(x)) is set)
        return next(made, None) if "SET_ADD" in names and not has_walrus else None

    def run(self, state: State) -> list[State]:
        """A set's order cannot matter to another set that is made from it, unless that takes draws
        or changes something.
        """
        if (made := self._set_being_made(state)) is None:
            return self._run(state)
        source: Any = self._cursor(state)
        with in_some_order(source.sequence, getattr(made, "_items", made)):
            state.version = active.heap.branch_off()
            state.enter()
            return self._run(state)

    def _run(self, state: State) -> list[State]:
        machine, tape = self._machine, active.tape
        states, exits, sizes = [state], list[State](), list[int]()
        while states:
            cursor, result = self._cursor(states[0]), None
            remaining = cursor.remaining if cursor else None
            may_roll = len(states) == 1 and self._failures < _MOST_FAILURES
            source = self._source(states[0])
            is_short = source is not None and source.remaining in range(_PATIENCE + 1)
            is_due = self._partings >= (1 if source else _PARTINGS) and not machine.is_literal
            is_pulling = self._is_for and not cursor and not is_short and is_due
            if may_roll and (is_pulling or self._may_be_long(cursor)):
                result = self._rolled(states[0], cursor)
                if result is None:
                    states = [states[0].forked(states[0].branch)]
            if len(states) > _MOST_APART and isinstance(machine.apart, Ragged):
                active.heap.plan.join_tuples()
            is_endless = result is None and remaining is None and not is_short
            if is_endless and self._partings > machine.reach:
                why = self._refusal or machine.apart or Refusal("the sample ends an iterator")
                beyond = BeyondReach(str(why))
                beyond.place = why.place
                return exits + [x for state in states for x in machine.refuse(state, beyond)]
            work, filling = tape.work, tape.filling
            states, left = result or self._turn(states)
            exits += left
            sizes.append(len(tape.log))
            work += (tape.filling - filling) * (self._turns < MOST_FILLED)
            self._turns, self._has_worked = self._turns + 1, tape.work > work
            self._partings += bool(left and states)
            if remaining and self._turns == 2 * _PATIENCE:
                growth = (sizes[-1] - sizes[_PATIENCE - 1]) / _PATIENCE
                if growth * remaining > MOST_NODES:
                    raise too_large()
        return exits
