"""A function in; its traces, or the reasons why there are none, out. Both are remembered.

What was found holds for as long as the function's signature is the same. A trace also serves for
other values of its parameters, if its `Recipe` says so. All the attempts at one function share a
budget, and one that is remembered is charged again, so that the path does not depend on what ran
before.
"""

import copy
import enum
import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._compiler.context.budget import Budget
from .._compiler.context.plan import Plan, is_of_own_room
from .._compiler.context.refusal import Effect, Fatal, Reason, Refusal
from .._compiler.draws.borrowing import not_on_loan
from .._compiler.frontend.machine import FIRST_REACH, Machine
from .._compiler.registry import no_rule
from .._compiler.tracing import STREAM, Trace, trace
from .._core.checks import TooManyOutputsError
from .._inspect.signature import (
    Blank,
    Key,
    Lookup,
    Pattern,
    Place,
    Signature,
    fixed_parts,
    pattern_of,
)
from .bridge import Reference
from .outcomes import Columns
from .paths import Host, Linked, OnLanes
from .trials import entry_for
from .witnesses import Witnesses

_MOST_FUNCTIONS, _MOST_BYTES, _BYTES_A_NODE = 64, 2**27, 500
_BYTES_A_STEP, _BYTES_AN_ADDITION = 2000, 2
"""So many bytes can be hashed in the time of a step of tracing, and of an addition in Python."""


class Style(enum.Enum):
    FREE = "objects may be chosen by lane, and moved to lane memory"
    INLINED = "but no function is a routine, and no tuple is in lane memory"
    NUMBERS = "only numbers differ by lane, so samples whose objects differ go on apart"
    LITERAL = "nor is any long loop rolled, and no two objects or integers are merged"


class Which(NamedTuple):
    """This tells apart the attempts at one function."""

    dim: int | None
    points_may_tie: bool
    style: Style
    outgrown: tuple[Reason, ...]


def reach_after(outgrown: Sequence[Reason]) -> int:
    return FIRST_REACH << sum(not is_of_own_room(x) for x in outgrown)


class Attempt:
    """This is one try at tracing. Unless it has a `reason`, it can be `linked`."""

    @not_on_loan()
    def __init__(
        self, machine: Machine, name: str, function: Callable[..., object], dim: int | None
    ) -> None:
        self._traced: Trace | None = None
        self._refused: Reason | None = None
        self.shared: Linked | None = None
        self.pattern: Pattern | None = None  # as it was traced, if it has parameters
        before, is_final = machine.budget.spent, True
        try:
            self._traced, is_final = trace(machine, entry_for(name, function, dim)), False
            self.witnesses = Witnesses(self._traced, machine.meets_numba, dim == STREAM)
        except TooManyOutputsError:
            raise
        except Refusal as refusal:
            refusal.place = refusal.place if refusal.place[0] else machine.locate()
            self._refused, is_final = refusal.reason, isinstance(refusal, (Fatal, Effect))
        except Exception:  # which may be the tracer's own, so Python decides
            self._refused = no_rule(function).reason
        self.plan, self.reads = machine.plan, machine.reads
        if self._traced and self._traced.tape.recipe.places:
            self.pattern = pattern_of(function, [*self.reads.values()])
        self.has_guessed = machine.has_guessed and not is_final
        self.has_planned = machine.plan.is_used and not is_final
        self.was_bold = machine.plan.was_bold and not is_final
        self.has_drawn, machine.has_drawn = machine.has_drawn(), bool
        self.steps, self.is_jitted = machine.budget.spent - before, machine.meets_numba
        self.nodes = len(self._traced.tape.log) if self._traced else 0
        self.cost = self._traced.executable.cost if self._traced else 0.0

    @property
    def reason(self) -> Reason | None:
        return self.witnesses.mismatch if self._traced else self._refused

    @property
    def has_scratch(self) -> bool:
        """Return whether the function writes to the user's objects."""
        scratch = self._traced and self._traced.tape.scratch
        return bool(scratch and (scratch.size or scratch.restored))

    def trace_for(self, numbers: Sequence[Blank]) -> Trace | None:
        """Return the same trace for a function whose pattern has other numbers, if it serves."""
        if not (self._traced and self.pattern):
            return None
        recipe, now = self._traced.tape.recipe, dict[Place, object]()
        pairs = zip(self.pattern.numbers, numbers, strict=True)
        for (place, holder, old), (_, _, new) in pairs:
            if repr(now.setdefault(place, new)) != repr(new):  # two closures shared a variable
                return None
            if repr(new) != repr(old) and not recipe.may_change(place, holder):
                return None
        values = recipe.again({x: now[x] for x in recipe.places if x in now})
        return None if values is None else self._traced.with_values(values)

    def with_numbers(self, pattern: Pattern) -> "Attempt | None":
        if not (traced := self.trace_for(pattern.numbers)):
            return None
        other = copy.copy(self)
        other._traced, other.shared = traced, None
        other.witnesses = self.witnesses.renewed()
        return other

    def follow(self, other: "Attempt") -> None:
        """Go on from the witnesses of the function with other numbers, if it has this program."""
        keys = [x._traced.executable.key for x in (self, other) if x._traced and not x.reason]
        if len(keys) == 2 and keys[0] == keys[1]:
            self.witnesses.counts = other.witnesses.counts

    def linked(
        self, reference_for: Callable[[bool], Reference], may_deepen: bool, host: Host
    ) -> Linked:
        """A stage that needs no probation and never waits to be stopped serves many calls."""
        assert self._traced
        reference, executable = reference_for(self.is_jitted), self._traced.executable
        reads = self.reads.values()
        is_plain = not (executable.may_flag or executable.may_be_long or self._traced.tape.draws)
        if not (is_plain and self.witnesses.has_begun) or isinstance(self._traced.form, Columns):
            return OnLanes(reference, host, self._traced, self.witnesses, may_deepen, reads)
        if not self.shared:
            own = Host(np.zeros(1, np.int64))
            self.shared = OnLanes(reference, own, self._traced, self.witnesses, False, reads)
        self.shared.reference, self.shared.name = reference, reference.name
        return self.shared


class _Memory(NamedTuple):
    """`reads` are the names that the attempts looked up, and `rest` the key of their values."""

    reads: tuple[Lookup, ...]
    rest: Key
    digest: bytes
    attempts: dict[Which, Attempt]
    held: dict[int, object]
    size: int


_remembered: dict[Key, _Memory] = {}
_remembering = threading.Lock()


def _remember(key: Key, memory: _Memory) -> None:
    with _remembering:
        _remembered.pop(key, None)
        _remembered[key] = memory
        while len(_remembered) > _MOST_FUNCTIONS or (
            sum(each.size for each in _remembered.values()) > _MOST_BYTES
        ):
            del _remembered[next(iter(_remembered))]


def _recalled(function: object) -> _Memory | None:
    signature = Signature()
    memory = _remembered.get(signature.of(function))
    is_same = memory and signature.of_reads(memory.reads) == memory.rest
    return memory if memory and is_same and signature.digest() == memory.digest else None


def _relatives(function: object, which: Which) -> Iterator[tuple[Attempt, Pattern]]:
    """Yield the traces of the same function with other numbers, each with its pattern now."""
    found = (memory.attempts.get(which) for memory in reversed(_remembered.copy().values()))
    others = {id(x.pattern): (x, x.pattern) for x in found if x and x.pattern and not x.reason}
    if first := others and pattern_of(function, []):
        for other, then in others.values():
            now = then.keys[0] == first.keys[0] and pattern_of(function, [*other.reads.values()])
            if now and now.keys == then.keys:
                yield other, now


def still_serves(linked: Linked, function: Callable[..., object], points_may_tie: bool) -> bool:
    """Return whether a stage that any call may share is also a function's first choice, as it is
    now.

    If so, that function is the one that checks it from here on.
    """
    old, (attempt, reads, parts) = linked.reference, linked.last_served
    now = parts and fixed_parts(function, reads)
    if not (now and len(now) == len(parts) and all(map(operator.is_, now, parts))):
        if not (memory := _recalled(function)):
            return False
        attempt = memory.attempts.get(Which(old.dim, points_may_tie, Style.FREE, ()))
        linked.last_served = attempt, memory.reads, fixed_parts(function, memory.reads)
    if not attempt or attempt.shared is not linked or attempt.reason:
        return False
    linked.reference = Reference(old.name, function, old.dim, old.is_jitted)
    return True


class Attempts:
    def __init__(
        self, name: str, function: Callable[..., object], dim: int | None, points_may_tie: bool
    ) -> None:
        self._name, self._function, self._dim, self._budget = name, function, dim, Budget()
        self._points_may_tie = points_may_tie
        self._reads: dict[tuple[int, str], Lookup] = {}
        self._attempts: dict[Which, Attempt] = {}
        self._is_repeatable = True
        if memory := _recalled(function):
            self._reads = {(id(owner), name): (owner, name) for owner, name in memory.reads}
            self._attempts = memory.attempts.copy()

    def get(self, style: Style, *outgrown: Reason) -> Attempt:
        """Each reason is why real samples went further than the attempt before."""
        which = Which(self._dim, self._points_may_tie, style, outgrown)
        if attempt := self._attempts.get(which):
            self._budget.spent += attempt.steps
            return attempt
        relatives = []
        for other, pattern in _relatives(self._function, which):
            if attempt := other.with_numbers(pattern):
                self._budget.spent += attempt.steps
                break
            relatives.append(other)
        else:
            attempt = self._traced(which)
            for other in relatives:
                attempt.follow(other)
        self._attempts[which] = attempt
        self._reads |= attempt.reads
        self._save()
        return attempt

    def _traced(self, which: Which) -> Attempt:
        style, outgrown = which.style, which.outgrown
        if outgrown:
            plan = self._attempts[which._replace(outgrown=outgrown[:-1])].plan.widened(outgrown[-1])
        else:
            plan = Plan(
                style in (Style.FREE, Style.INLINED), which.points_may_tie, style is Style.FREE
            )
        machine = Machine(style is Style.LITERAL, reach_after(outgrown), self._budget, plan)
        attempt = Attempt(machine, self._name, self._function, self._dim)
        self._is_repeatable &= machine.is_repeatable
        return attempt

    def _save(self) -> None:
        """Remember the attempts, unless tracing again is quicker than seeing that the data is
        unchanged.

        A refusal is safe even if it is out of date, so it needs no whole signature.
        """
        signature, reads = Signature(), tuple(self._reads.values())
        key, rest = signature.of(self._function), signature.of_reads(reads)
        is_sure = signature.is_whole and self._is_repeatable
        kept = {which: each for which, each in self._attempts.items() if is_sure or each.reason}
        worth = sum(_BYTES_A_STEP * x.steps + _BYTES_AN_ADDITION * x.cost for x in kept.values())
        size = signature.bytes + _BYTES_A_NODE * sum(x.nodes for x in kept.values())
        if kept and signature.large_bytes <= worth and size < _MOST_BYTES:
            _remember(key, _Memory(reads, rest, signature.digest(), kept, signature.seen, size))
