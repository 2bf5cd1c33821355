"""This is about running states: the one that is furthest behind goes next, and those that meet are
merged.
"""

import inspect
import itertools
import types
from collections.abc import Callable, Sequence
from typing import Any

from ..._inspect.owners import is_installed, is_users, package_of
from ..._inspect.signature import Lookup
from ..context.budget import Budget
from ..context.plan import Plan, Replan, Site
from ..context.refusal import (
    BeyondReach,
    Cause,
    Effect,
    Exposed,
    Fatal,
    Inherent,
    Lasting,
    Reason,
    Refusal,
)
from ..ir.nodes import Node
from ..ir.tape import active
from ..registry import DECLINED, no_rule
from ..values.arrays import current, owner_of
from ..values.chosen import Chosen
from ..values.elementwise import truth_of
from ..values.kinds import Number, Traced, Value, number
from ..values.parameters import plain
from . import prelude
from .bytecode import Step
from .flow import branch_merge
from .flow.loops import Loop
from .flow.merging import Ragged
from .flow.routines import NO_RETURN, Routines
from .flow.variants import Unserved
from .instructions import INSTRUCTIONS
from .sandbox.guard import natively
from .sandbox.trust import is_followed, is_prelude, users_method
from .semantics import cases, collecting, contexts, packages, writes
from .semantics.calls import meaning
from .state import Call, Frame, Options, Place, Raised, State, Stays

FIRST_REACH, FURTHEST_REACH = 4, 64
_MOST_APART, _DEEPEST = 64, 100
_STEPS_A_MERGE = 10
_ADDING = ("LIST_APPEND", "LIST_EXTEND", "SET_ADD", "SET_UPDATE", "MAP_", "DICT_")
_NO_RESULT = ("STORE_", "DELETE_", *_ADDING)


def _is_about_to_raise(state: State) -> bool:
    if not state.frames:
        return False
    frame = state.frames[-1]
    line = itertools.takewhile(lambda step: step.target < 0, frame.steps[frame.at :])
    ends = (step.name for step in line if step.name.startswith(("RAISE", "RETURN")))
    return is_users(frame.function) and next(ends, "") == "RAISE_VARARGS"


class Machine:
    """`is_literal` asks for no long loop to be rolled, and no two objects or integers to be merged.

    `reach` is how far to follow what the sample can make go on for ever: the calls of a recursion,
    and the turns of a loop that cannot be rolled. Samples that go further are left to Python.

    While a loop is being rolled, a refusal ends the attempt unless its place is `tolerated`.
    """

    def __init__(self, is_literal: bool, reach: int, budget: Budget, plan: Plan) -> None:
        self.is_literal, self.reach, self.budget, self.plan = is_literal, reach, budget, plan
        self.results_kept: dict[object, Value] = {}  # of functions with an `lru_cache`
        self.reads: dict[tuple[int, str], Lookup] = {}
        self.tolerated: set[Place] | None = None
        self.refused: list[Place] = []
        self.called: dict[Step, Value] = {}  # what each instruction last called
        self.apart: Refusal | None = None  # why two states last failed to merge
        self.error: BaseException | None = None  # why samples were left to Python
        self.is_interpreting = False  # with real numbers in place of the sample and the draws
        self.is_trial = False  # whose effects must each happen once, and so only in Python
        self.remembering: set[object] = set()  # the code whose results Python would not find anew
        self.meets_numba = False
        self.has_drawn: Callable[[], bool] = bool
        self.has_guessed = False  # whether a literal trace could differ
        self.is_repeatable = True  # whether it used only `reads` and the function's own data
        self._waiting: list[State] = []  # for the library calls that are calling back
        self._held: list[object] = []  # what the callers of open routines may still reach
        self.routines = Routines(self)
        self.state = State([], None, None)  # type: ignore[arg-type]

    @property
    def frame(self) -> Frame:
        return self.state.frames[-1]

    def frames(self) -> list[Frame]:
        return [frame for state in (*self._waiting, self.state) for frame in state.frames]

    def _callers(self) -> list[Frame]:
        """Return the innermost frame of the user's own, then those of packages that it called."""
        frames = [x for x in self.frames() if is_users(x.function)]
        own = [k for k, x in enumerate(frames) if not is_installed(x.function.__module__)]
        return frames[own[-1] if own else -1 :]

    def calls(self) -> list[tuple[object, types.CodeType, int]]:
        """Return each frame's module, code and place in that, from the innermost."""
        frames = ((x.function, x.step) for x in reversed(self.frames()))
        return [(f.__globals__.get("__name__"), f.__code__, step.offset) for f, step in frames]

    def locate(self) -> tuple[str | None, int | None]:
        for frame in self._callers():
            return frame.function.__code__.co_filename, frame.step.line
        return None, None

    def start_again(self) -> None:
        """Forget the last trace, before another of the same function."""
        self.results_kept, self.refused, self._waiting = {}, [], []
        self.tolerated = self.apart = self.error = None
        self.routines.start_again()

    def place(self) -> Place:
        return tuple((id(frame.steps), frame.at) for frame in self.frames())

    def context(self) -> tuple[bool, ...]:
        """Return all that the meaning of a call may take from the calls around it."""
        return self.is_handling(), self.is_catching(), self.may_tidy_up(), self.is_remembered()

    def site(self) -> Site:
        found = []
        for state in (self.state, *self._waiting[::-1]):
            for frame in reversed(state.frames):
                found.append((frame.function.__code__, frame.at))
                if not is_prelude(frame.function):
                    return tuple(found[::-1])
        return ()

    def note_read(self, owner: object, name: str) -> None:
        """What a library's own code looks up is taken never to change."""
        function = self.frame.function if self.state.frames else None
        if not function or is_users(function) or is_prelude(function):
            self.reads[id(owner), name] = owner, name

    def is_catching(self) -> bool:
        for frame in self.frames():
            handler = None if is_prelude(frame.function) else frame.step.handler
            if handler and contexts.may_swallow(frame):
                return True
            while handler and not handler.catches:
                handler = frame.steps[handler.target].handler
            if handler:
                return True
        return False

    def is_handling(self) -> bool:
        """Return whether the user's code or the prelude may catch an error."""
        handlers = (x.step.handler for x in self.frames() if is_prelude(x.function))
        return any(handlers) or self.is_catching()

    def may_tidy_up(self) -> bool:
        """Return whether any of the user's frames has a `with` or a `try`."""
        functions = (frame.function for frame in self.frames())
        return any(is_users(x) and x.__code__.co_exceptiontable for x in functions)

    def is_remembered(self) -> bool:
        return any(frame.function.__code__ in self.remembering for frame in self.frames())

    def truth(self, value: Value) -> bool | Number:
        if type(value) is bool:
            return value
        if method := users_method(value, "__bool__") or users_method(value, "__len__"):
            value = self.evaluate(method, value)
        if cases.is_open(value := current(value)):
            found = cases.by_cases(bool, self.truth, value)
            return self.evaluate(found.function, *found.arguments) if type(found) is Call else found  # type: ignore[return-value]
        if type(value) is Chosen:
            return True
        if isinstance(value, Traced):
            truth: bool | Number = number(truth_of(value), bool)
            return truth
        is_plain = type(value) in (list, tuple, dict, set, int, float, str) or value is None
        return bool(value) if is_plain else natively(bool, value)

    def sides(self, test: Value) -> list[tuple[bool, State]]:
        """Return the states for which a truth value holds, and fails."""
        if not isinstance(test, Traced):
            return [(bool(test), self.state)]
        term = truth_of(test)
        if not isinstance(term, Node):
            return [(bool(term), self.state)]
        branches = active.tape.split(term)
        return list(zip((True, False), map(self.state.forked, branches), strict=True))

    def jump(self, target: int) -> list[State]:
        self.frame.at = target
        return [self.state]

    def _require_reach(self, called: Frame) -> None:
        frames = self.frames()
        self.budget.spend(2 + len(frames) // 8)
        if len(frames) > _DEEPEST:
            raise Inherent(f"its calls go more than {_DEEPEST} deep. Use a loop")
        branches = {frame.branch for frame in frames if frame.steps is called.steps}
        if len(branches - {called.branch}) > self.reach and not is_prelude(called.function):
            raise BeyondReach("the sample decides how deep a recursion goes. Use a loop")

    def give(self, result: Value) -> list[State] | None:
        """Finish an instruction with its result, or with the call that will give that."""
        frames = self.state.frames
        while type(result) is Call:
            result = meaning(self, result.function, result.arguments, result.options or {})
        if type(result) is Frame:
            self._promote_keywords(called := result)
            if (result := self.routines.called(called) if frames else DECLINED) is DECLINED:
                self._require_reach(called)
                frames.append(called)
                return [self.state]
            if result is NO_RETURN:
                return []
        writes.checked(result)
        if not frames:
            self.state.result = result
        elif not frames[-1].step.name.startswith(_NO_RESULT):
            frames[-1].stack.append(result)
        return None

    def end_call(self) -> None:
        self.routines.note_return(self.state.frames.pop())

    def return_with(self, result: Value) -> list[State]:
        self.give(result)
        if self.state.frames:
            self.frame.at += 1
        return [self.state]

    def throw(self, error: BaseException) -> list[State]:
        """Raise an error that Python raises here too, and return the states that handle it."""
        frames, reason = self.state.frames, f"it raises {type(error).__name__}"
        handlers = [frame.step.handler for frame in frames]
        last = max((k for k, handler in enumerate(handlers) if handler), default=None)
        is_caught = self.is_catching() or any(
            frame.step.handler and is_prelude(frame.function) for frame in frames
        )
        left = (frame.function.__code__.co_flags for frame in frames[(last or 0) + 1 :])
        leaves_generator = any(flags & inspect.CO_GENERATOR for flags in left)
        is_changed = isinstance(error, StopIteration) and leaves_generator  # into a RuntimeError
        if last is None and self.routines.is_open and self.is_handling():
            raise Unserved
        if last is None or not (handler := handlers[last]) or not is_caught or is_changed:
            return self._leave(self.state, error, Reason(reason, *self.locate()))
        del frames[last + 1 :]
        frames[last].stack[handler.depth :] = [0] * handler.pushes_place + [error]
        return self.jump(handler.target)

    def _leave(self, state: State, error: BaseException, reason: Reason) -> list[State]:
        if isinstance(error, Refusal) or not isinstance(self.error, Refusal):
            self.error = error
        state.enter()
        active.tape.leave_to_python(1.0, reason)
        return []

    def _last_called(self) -> tuple[Step | None, Value]:
        """Return the user's innermost instruction, and what it has called, if anything."""
        step = next((x.step for x in reversed(self.frames()) if is_users(x.function)), None)
        return step, self.called.get(step) if step else None

    def _in_users_terms(self, refusal: Refusal) -> Refusal:
        """Name what the user called, and not what went wrong somewhere inside that."""
        state, called = self.state, self._last_called()[1]
        inner = itertools.takewhile(lambda f: not is_users(f.function), reversed(state.frames))
        library = [frame.function for frame in inner if not is_followed(frame.function)]
        if library and not isinstance(refusal, (Fatal, BeyondReach)):
            refusal = no_rule(library[-1])
        elif isinstance(refusal, Exposed) and called is not None:
            refusal = no_rule(called)
        elif self.is_trial and isinstance(refusal, Effect) and not state.branch.depth:
            refusal, cause = Lasting(str(refusal)), refusal.cause
            refusal.cause = cause
        of_packages: list[Any] = [x.function for x in self._callers()[1:2]]
        is_effect = refusal.cause in (Cause.CALL, Cause.EFFECT)
        if is_effect and packages.package_holding(called) in self.plan.packages:
            of_packages.append(called)  # which was run for real
        for function in of_packages[:1]:  # which no advice would fit
            name = function.__qualname__.removesuffix(".__init__").removesuffix(".__new__")
            why = "which may keep state or have effects"
            why = why if is_effect else f"in which {str(refusal).partition('. ')[0]}"
            refusal.args = (f"it calls {name} of {package_of(function.__module__)}, {why}",)
        return refusal

    def _is_in_one_case(self) -> bool:
        """Return whether it is following a case of some choices, which no sample may ever have."""
        return any(x.function is prelude.either_way for x in self.state.frames)

    def refuse(self, state: State, refusal: Refusal) -> list[State]:
        """Leave a state's samples to Python."""
        self.state = state
        is_message = _is_about_to_raise(state) and not isinstance(refusal, Fatal)
        if is_message and not self.is_catching():
            return self._leave(state, Exception(), Reason("it raises an error", *self.locate()))
        if not isinstance(refusal, (Replan, Effect, BeyondReach)):
            for outermost in self._callers()[1:2]:
                packages.try_for_real(outermost.function)
        elif isinstance(refusal, Replan):  # a package's generator is best kept out of lane memory
            for generator in (x for x in self._callers()[1:2] if x.generator):
                packages.try_for_real(generator.function)
        if refusal.place[0] is None:
            refusal = self._in_users_terms(refusal)
            refusal.place = self.locate()
        place = self.place()
        is_passing = self.tolerated is not None and place not in self.tolerated
        if is_passing and self.plan.is_bold and self._is_in_one_case():
            is_passing, self.plan.was_bold = False, True
        if isinstance(refusal, Fatal) or (is_passing and not isinstance(refusal, Inherent)):
            raise refusal
        self.refused.append(place)
        self.routines.note_refusal(place)
        reason = refusal.reason
        state.enter()
        if self.is_trial and writes.unwritten():  # which the rest of the branch may read
            reason = (
                reason._replace(cause=Cause.CALL) if reason.cause is not Cause.REACH else reason
            )
        active.tape.untraced.add(reason)
        return self._leave(state, refusal, reason)

    def _promote_result(self, frame: Frame) -> None:
        """Move to lane memory what this very instruction made, as nothing else can yet refer to
        that.
        """
        due, active.heap.due = active.heap.due, []
        top = owner_of(frame.stack[-1]) if frame.stack else None
        if any(x is top for x in due):
            frame.stack[-1] = self._promoted(frame.stack[-1])

    def _promoted(self, item: Value) -> Value:
        result = collecting.promoted(item)
        return self.evaluate(result.function, *result.arguments) if type(result) is Call else result

    def _promote_keywords(self, called: Frame) -> None:
        """Do as `_promote_result` does, for the dict in which a call gathers its keywords."""
        code, due = called.function.__code__, active.heap.due
        if due and code.co_flags & inspect.CO_VARKEYWORDS and is_users(called.function):
            count = code.co_argcount + code.co_kwonlyargcount
            name = code.co_varnames[count + bool(code.co_flags & inspect.CO_VARARGS)]
            if due[-1] is called.names[name]:
                called.names[name] = self._promoted(due.pop())  # type: ignore[arg-type]

    def _advance(self, state: State) -> list[State]:
        """Run a state up to the next place where it may meet another."""
        self.state, frame = state, state.frames[-1]
        state.enter()
        steps, spend, heap = frame.steps, self.budget.spend, active.heap
        if steps[frame.at].body and not state.is_looping:
            return Loop(self, state).run(state)
        state.is_looping = False
        try:
            while True:
                spend(1)
                heap.due.clear()
                if (step := steps[frame.at]).name not in INSTRUCTIONS:
                    raise Inherent(f"Python's {step.name} cannot be traced")
                if (states := INSTRUCTIONS[step.name](self, frame, step)) is not None:
                    return states
                if heap.due:
                    self._promote_result(frame)
                frame.at += 1
                if steps[frame.at].is_join:
                    return [state]
        except Refusal as refusal:
            return self.refuse(state, refusal)
        except Raised as raised:
            self.state = state
            return self.throw(raised.error)
        except Exception as error:
            return self.refuse(state, self._own_failure(state, error))

    def _own_failure(self, state: State, error: Exception) -> Refusal:
        """Python may well have a value where a rule or a stand-in fails. If it has an error too,
        the user gets that. So this names only what their own code was doing.
        """
        self.state = state
        step, called = self._last_called()
        if called is not None:
            failure = no_rule(called)
        else:
            failure = Refusal(f"{step.action if step else 'it'} cannot be traced with these values")
        failure.__cause__ = error
        return failure

    def _merged_pair(self, a: State, b: State) -> State | None:
        outer: list[object] = [frame for state in self._waiting for frame in state.frames]
        outer += [*self._held, *(written.cell for written in active.heap.scratch.values())]
        self.state = a
        self.budget.spend(_STEPS_A_MERGE * len(a.frames))
        try:
            both = branch_merge.merged(a, b, outer, self.is_literal)
        except Fatal:
            raise
        except Refusal as refusal:
            self.apart, refusal.place = refusal, self.locate()
            a.party = object() if a.party is b.party else a.party
            return None
        both.party, self.has_guessed = b.party, True
        return both

    def merged(self, states: list[State]) -> list[State]:
        """Merge states into as few as they can be.

        Those that failed to merge before wait for the user's own code.
        """
        groups: list[State] = []
        for state in reversed(states):
            party, is_retried = state.party, not state.frames or is_users(state.frames[-1].function)
            for other in sorted(groups, key=lambda other: other.party is not party):
                if (is_retried or other.party is party or len(groups) < 4) and (
                    both := self._merged_pair(state, other)
                ):
                    groups[groups.index(other)] = both
                    break
            else:
                groups.append(state)
                if len(groups) > _MOST_APART:
                    if isinstance(self.apart, Ragged):
                        self.plan.join_tuples()
                    raise Fatal(
                        f"its samples part in more than {_MOST_APART} ways, as {self.apart}"
                    )
        return groups

    def run(self, states: list[State], stays: Stays) -> list[State]:
        """Advance some states, and return what they become when they no longer stay."""
        waiting: dict[tuple[int, ...], list[State]] = {}
        left: list[State] = []
        while states:
            following = [after for state in states for after in self._advance(state)]
            if len(following) == 1 and not waiting and stays(following[0]):
                states = following
                continue
            for state in following:
                (waiting.setdefault(state.position, []) if stays(state) else left).append(state)
            states = waiting.pop(min(waiting)) if waiting else []
            states = self.merged(states) if len(states) > 1 else states
        return left

    def results(
        self, function: Value, arguments: Sequence[Value], options: Options | None = None
    ) -> list[State]:
        """Return the states in which a call returns."""
        self.state = State([], active.tape.branch, active.heap.version)
        start = self.state
        try:
            self.give(Call(function, arguments, options))
        except Raised as raised:
            return self.throw(raised.error)
        return self.run([start], lambda state: bool(state.frames)) if start.frames else [start]

    def alone(
        self, start: State, held: Sequence[object], tolerated: set[Place] | None
    ) -> list[State]:
        """Return the states in which the one frame of a routine returns."""
        before = self._held, self.tolerated
        self._waiting.append(self.state)
        self._held, self.tolerated = [*self._held, *held], tolerated
        try:
            return self.merged(self.run([start], lambda state: bool(state.frames)))
        finally:
            self.state, (self._held, self.tolerated) = self._waiting.pop(), before

    def evaluate(self, function: Value, /, *arguments: Value, **options: Value) -> Value:
        """Trace a call from the middle of an instruction. It must end in a single state."""
        self._waiting.append(outer := self.state)
        try:
            ends = self.merged(self.results(function, arguments, options))
        finally:
            self.state = self._waiting.pop()
        if len(ends) != 1:
            why = self.apart if ends else self.error
            raise why if isinstance(why, Refusal) else Refusal(f"it raises {type(why).__name__}")
        outer.branch, outer.version = ends[0].branch, ends[0].version
        outer.enter()
        return plain(ends[0].result)
