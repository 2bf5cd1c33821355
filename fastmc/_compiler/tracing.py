"""A function in; its tape, ready to run, or the reason why there is none, out.

This is the way into the compiler.
"""

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from fastmc_kernels.compiler import frame
from fastmc_kernels.runtime.arrays import WIDTH, aligned
from fastmc_kernels.runtime.host import uncollected

from .._core import checks as check
from .._statistics.method import Variation
from . import draws, rules  # noqa: F401  # which fill the registry
from .backend.cache import executable_for
from .backend.tiers import Executable
from .context.budget import Budget
from .context.heap import Heap
from .context.plan import Plan, Replan
from .context.refusal import Fatal, Refusal
from .context.scratch import NO_SCRATCH, Scratch
from .draws.on_lanes import TracedStream
from .draws.sites import site_from
from .frontend.machine import FIRST_REACH, Machine
from .frontend.results import as_result, settled
from .frontend.semantics import writes
from .frontend.semantics.keeping import keep_many, plan_ahead
from .frontend.state import Call, State
from .ir.calls import settle
from .ir.nodes import Branch, Node, Term
from .ir.schedule import schedule
from .ir.sums import rearrange_sums
from .ir.tape import UNROLLED, Tape, active, op, where
from .ir.ties import Ties
from .ir.variation import variations
from .registry import Function
from .values.arrays import as_array, current, holds_traced, known
from .values.expressions import Stored
from .values.kinds import Array, Number, Value
from .values.numbers import is_number, term_of
from .values.parameters import expose

T = TypeVar("T")
STREAM = 0
"""This is the `dim` of a function that takes a stream."""


class Entry:
    """This says how a function is called with a sample, and how its result becomes a row of
    numbers.

    `dim` is None for a function of one number. A trial has a subclass of its own.
    """

    is_trial = False

    def __init__(self, name: str, function: Function, dim: int | None) -> None:
        self.name, self.function, self.dim = name, function, dim

    def call(self, sample: Value) -> Call:
        return Call(self.function, (sample,))

    def outputs(self, result: Value) -> tuple[Hashable, list[Term]]:
        """Return the form of a result, which for a plain function is its shape, and its terms."""
        if is_number(result):
            return (), [term_of(result)]
        array = as_array(result)
        if array.ndim > 1 or not array.size:
            raise Refusal("it returns neither a number nor a row of them")
        check.outputs(self.name, array.size)
        return array.shape, array.content.terms().ravel().tolist()

    def row(self, machine: Machine, ends: list[State], root: Branch) -> tuple[Hashable, list[Term]]:
        """Do as `outputs` does, for all the states in which the function returns."""

        def of_state(state: State) -> tuple[Hashable, list[Term]]:
            return self.outputs(as_result(state.result))

        found = results_of(machine, (one for end in ends for one in settled(end)), of_state)
        active.tape.branch, (_, (shape, terms)) = root, found.pop()
        for mask, (other_shape, others) in found:
            if other_shape != shape:
                active.tape.leave_to_python(mask, "the number of its results depends on the sample")
            else:
                terms = [where(mask, *pair) for pair in zip(others, terms, strict=True)]
        return shape, terms


def results_of(
    machine: Machine, ends: Iterable[State], read: Callable[[State], T]
) -> list[tuple[Term, T]]:
    """Return the mask and the result of each state whose result can be read. There must be one."""
    found = []
    for state in ends:
        try:
            state.enter()
            expose(state.result)
            found.append((state.branch.mask, read(state)))
        except Refusal as refusal:
            machine.refuse(state, refusal)
    if not found:
        if isinstance(error := machine.error, Refusal):
            raise error
        raise Refusal(f"it raises {type(error).__name__}" if error else "it never returns")
    return found


class Trace(NamedTuple):
    """This is a tape that is ready to run. `form` is that of its result, as its `Entry` gave it.

    `links` are those of its stage that are the same in every call, by their places in a frame.
    """

    executable: Executable
    tape: Tape
    form: Hashable
    links: dict[int, object]
    variations: Callable[[bool], list[Variation]]  # by whether the argument may be discrete

    @classmethod
    def of(cls, executable: Executable, tape: Tape, form: Hashable, numbers: list[float]) -> Self:
        found = functools.cache(functools.partial(variations, tape, numbers))
        return cls(executable, tape, form, _links(executable, tape, numbers), found)

    def with_values(self, values: Sequence[object]) -> "Trace":
        """Return the same trace for other values of its recipe."""
        return self.of(self.executable, self.tape, self.form, self.tape.constants_for(values))


def _links(executable: Executable, tape: Tape, numbers: list[float]) -> dict[int, object]:
    encoded = executable.encoded
    constants = aligned(len(encoded.literals) + len(numbers), WIDTH)
    constants.T[:] = encoded.literals + numbers
    return {
        frame.INSTRUCTIONS: encoded.rows,
        frame.CONSTANTS: constants,
        frame.TABLES: np.array(list(tape.tables), np.int64),
        frame.LANES: encoded.lanes,
        frame.MAY_FLAG: int(executable.may_flag),
        frame.TALLIES: executable.tallies,
    }


@contextlib.contextmanager
def _active(tape: Tape) -> Iterator[None]:
    before = dict(vars(active))
    active.tape = tape
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        vars(active).clear()
        vars(active).update(before)


@contextlib.contextmanager
def _recording(machine: Machine) -> Iterator[Tape]:
    with _active(tape := Tape(machine.locate, machine.budget)):
        active.heap = Heap(machine.budget, machine.plan, machine.site)
        tape.is_catching, tape.is_remembered = machine.is_catching, machine.is_remembered
        tape.may_tidy_up, active.evaluate = machine.may_tidy_up, machine.evaluate
        active.keep_many = keep_many
        had_drawn = machine.has_drawn()  # before a new start
        machine.has_drawn = lambda: had_drawn or tape.draws
        tape.site = lambda: site_from(machine.calls())
        active.heap.on_use = machine.routines.note_use
        try:
            yield tape
        except Replan:
            plan_ahead()
            raise


def _sample(tape: Tape, dim: int | None) -> Value:
    if dim == STREAM:
        tape.branch = Branch(op("less", tape.position, tape.placed("count")), None)
        return TracedStream()
    point = Stored(dim or 1, np.arange(dim or 1))
    return Array.of(point, float) if dim else Number(point.item(0), frozenset([float]))


def _ends(machine: Machine, entry: Entry, sample: Value) -> list[State]:
    """Return the states in which a function returns."""
    machine.is_trial = active.tape.is_strict = entry.is_trial
    return machine.results(*entry.call(sample))


def _finish(entry: Entry, machine: Machine, ends: list[State], root: Branch) -> Hashable:
    """Record the outputs, and return their shape or form."""
    tape, (shape, terms) = active.tape, entry.row(machine, ends, root)
    for row, term in enumerate(terms):
        tape.effect("output", [term], (row,))
        if row < UNROLLED:
            tape.witness_loss(term)
    return shape


@uncollected()
def trace(machine: Machine, entry: Entry) -> Trace:
    """Trace a function. Raise a `Refusal` if no sample can run on lanes."""
    while True:
        try:
            return _by_plan(machine, entry, None)
        except Replan:
            machine.start_again()


def _by_plan(machine: Machine, entry: Entry, scratch: Scratch | None) -> Trace:
    spent, plan = machine.budget.spent, machine.plan
    foreseen = {*plan.written}
    with _recording(machine) as tape:
        writes.begin(scratch or NO_SCRATCH)
        sample, root = _sample(tape, entry.dim), tape.branch
        ends = _ends(machine, entry, sample)
        used = writes.scratch_at(ends)
        form = _finish(entry, machine, ends, root)
    is_foreseen = used.size == len(used.names) and foreseen == used.names.keys()
    if used.size and not (scratch or is_foreseen):
        machine.start_again()
        return _by_plan(machine, entry, used)
    if scratch and used.size > scratch.size:
        raise Fatal("it writes to other objects of yours each time that it is called")
    if entry.is_trial:
        writes.require_written(used)
    tape.scratch = used
    settle(tape.routines)
    tape.budget = Budget()  # so that rearranging, which is bounded, cannot use up the trace's
    with _active(tape):
        ties = Ties(tape, plan.points_may_tie, entry.is_trial)
        if ties.lines:
            plan.exact_lines |= ties.lines
            machine.budget.spent = spent + (machine.budget.spent - spent) // 8  # it did not fail
            raise Replan
        ties.leave_to_python()
        rearrange_sums(tape, ties.exact)
    tape.recipe.settle()
    executable = executable_for(tuple(tape.log), lambda: schedule(tape, entry.dim == STREAM))
    return Trace.of(executable, tape, form, tape.constants)


def tape_of(function: Function | Entry, dim: int | None = None) -> Tape:
    """Trace a function, and return its tape for a person to read.

    >>> print(tape_of(lambda x: x * x))
    v2 = x[0]
    v3 = multiply(v2, v2)
    output 0 = v3
    """
    entry = function if isinstance(function, Entry) else Entry("f", function, dim)
    return trace(Machine(False, FIRST_REACH, Budget(), Plan(True)), entry).tape


@uncollected()
def interpreted(entry: Entry, sample: Value) -> Value:
    """Return the result for one sample, from the Python source of any jitted parts.

    It may be refused.
    """
    machine = Machine(True, FIRST_REACH, Budget(), Plan(False))
    machine.is_interpreting = True
    with _recording(machine):
        ends = _ends(machine, entry, sample)
        if len(ends) != 1:
            error: Any = machine.error
            raise error
        ends[0].enter()
        return _real(ends[0].result)


def _real(value: Value) -> Value:
    """Return a result without the stand-ins that arrays get when they are written to."""
    if type(value := known(current(value))) in (list, tuple):
        return type(value)(map(_real, value))
    if type(value) is Number and not isinstance(value.term, Node):
        return value.dtype.type(value.term)
    if holds_traced(value):
        raise Refusal("it computes on the tape")
    return value
