"""A function in; its tape, ready to run, or the reason why there is none, out."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fastmc_kernels.compiler import frame
from fastmc_kernels.runtime.arrays import WIDTH, aligned
from fastmc_kernels.runtime.host import uncollected

from .._core import checks as check
from .library.draws import SteeredStream, TracedStream
from .outcomes import Form, Layout, form_of
from .python.attributes import CARRIED
from .python.contexts import restored_attributes
from .python.machine import FIRST_REACH, Machine
from .python.results import as_result, settled
from .python.state import UNKNOWN, State
from .tape.budget import Budget
from .tape.executable import Executable, executable_for
from .tape.heap import Heap
from .tape.nodes import Branch, Node, Term
from .tape.plan import Plan, Replan
from .tape.record import UNROLLED, Tape, active, op, where
from .tape.refusal import Fatal, Lasting, Refusal
from .tape.sums import rearrange_sums
from .trials import TrialFunction
from .values.chosen import Chosen
from .values.expressions import Shape, Stored, Terms
from .values.rows import case_of, reader_of
from .values.traced import (
    PLAIN_NUMBERS,
    Array,
    Function,
    Number,
    Value,
    as_array,
    current,
    holds_traced,
    known,
    number,
    shadow_of,
    term_of,
)

T = TypeVar("T")
STREAM = 0
"""In place of a dimension, for a function that takes a stream."""


class Traced(NamedTuple):
    """A tape that is ready to run. `shape` is that of the function's result.

    `links` are those of its stage that are the same in every call, by their places in a frame.
    """

    executable: Executable
    tape: Tape
    shape: tuple[int, ...]
    links: dict[int, Any]
    layout: Layout | None  # of a trial's outcomes


def _links(executable: Executable, tape: Tape) -> dict[int, Any]:
    encoded = executable.encoded
    constants = aligned(len(encoded.literals) + len(tape.constants), WIDTH)
    constants.T[:] = encoded.literals + tape.constants
    return {
        frame.INSTRUCTIONS: encoded.rows,
        frame.CONSTANTS: constants,
        frame.TABLES: np.array(list(tape.tables), np.int64),
        frame.LANES: encoded.lanes,
        frame.MAY_FLAG: int(executable.may_flag),
        frame.TALLIES: executable.tallies,
    }


class Scratch(NamedTuple):
    """The user's attributes, and places in the user's arrays, that the function writes to."""

    attributes: dict[tuple[int, str], Any]
    arrays: list[tuple[Any, Any]]

    @property
    def size(self) -> int:
        return len(self.attributes) + sum(int(places.sum()) for _, places in self.arrays)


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
        active.heap.adopt(machine.stored)
        yield tape


def _forget(machine: Machine, scratch: Scratch) -> None:
    """What an earlier sample may have left behind is unknown."""
    machine.stored.update(dict.fromkeys(scratch.attributes, UNKNOWN))
    for array, places in scratch.arrays:
        storage: Any = shadow_of(array, make=True).storage  # type: ignore[union-attr]
        terms = storage.content.terms()
        terms[places] = active.tape.placed("unknown", (), Lasting(CARRIED))
        storage.content = Terms(terms)


def _scratch_used(restored: set[tuple[int, str]]) -> Scratch:
    shadows = active.heap.shadows.values()
    arrays = [(array, storage.written) for array, storage in shadows if storage.written is not None]
    return Scratch({k: x for k, x in active.heap.scratch.items() if k not in restored}, arrays)


def _sample(tape: Tape, dim: int | None) -> Value:
    if dim == STREAM:
        tape.branch = Branch(op("less", tape.position, tape.placed("count")), None)
        return TracedStream()
    point = Stored(dim or 1, np.arange(dim or 1))
    return Array.of(point, float) if dim else Number(point.item(0), frozenset([float]))


def _ends(machine: Machine, function: Value, sample: Value) -> list[State]:
    """The states in which a function returns."""
    if not isinstance(function, TrialFunction):
        return machine.results(function, (sample,))
    machine.is_trial = active.tape.is_strict = True
    if isinstance(sample, Array):
        active.tape.steering = SteeredStream(sample)
    active.tape.seed = active.tape.steering.seed if active.tape.steering else term_of(sample)
    arguments, options = function.arguments(number(active.tape.seed, int))
    return machine.results(function.trial, arguments, options)


def _outputs(name: str, state: State) -> tuple[Shape, list[Term]]:
    if isinstance(state.result, (Number, *PLAIN_NUMBERS)):
        return (), [term_of(state.result)]
    result = as_array(state.result)
    if result.ndim > 1 or not result.size:
        raise Refusal("it returns neither a number nor a row of them")
    check.outputs(name, result.size)
    return result.shape, result.content.terms().ravel().tolist()


class _Outcomes:
    """As `_outputs`, for a trial. It has a layout for each form that some end returns."""

    def __init__(self) -> None:
        self.layouts: dict[Form, Layout] = {}

    def __call__(self, state: State) -> tuple[Form, list[Term]]:
        try:
            form = form_of(current(state.result))
        except TypeError as error:
            raise Refusal(str(error)) from None
        layout, terms = self.layouts.setdefault(form, Layout(form)), list[Term]()
        for (_, start, leaf), (value,) in zip(
            layout.leaves, form.split([state.result]), strict=True
        ):
            if leaf.kind == "label":
                labels: list[Any] = value.cases() if type(value) is Chosen else [value]
                codes = reader_of([layout.code_of(label) for label in labels])
                terms.append(codes(case_of(value) if type(value) is Chosen else 0.0))
            else:
                layout.note(start, leaf, (array := as_array(value)).dtype, current(value))
                terms += array.content.terms().ravel().tolist()
        return form, terms


def _finish(
    outputs: Callable[[State], tuple[T, list[Term]]],
    machine: Machine,
    ends: list[State],
    root: Branch,
) -> T:
    """Record the outputs, and return their shape or form."""
    tape, found = active.tape, []
    for state in (one for end in ends for one in settled(end)):
        try:
            state.enter()
            state.result = as_result(state.result)
            found.append((state.branch.mask, *outputs(state)))
        except Refusal as refusal:
            machine.refuse(state, refusal)
    if not found:
        error = machine.error
        raise (
            error
            if isinstance(error, Refusal)
            else Refusal(f"it raises {type(error).__name__}" if error else "it never returns")
        )
    tape.branch, (_, shape, terms) = root, found.pop()
    for mask, other_shape, others in found:
        if other_shape != shape:
            tape.leave_to_python(mask, "the number of its results depends on the sample")
        else:
            terms = [where(mask, *pair) for pair in zip(others, terms, strict=True)]
    for row, term in enumerate(terms):
        tape.effect("output", [term], (row,))
        if row < UNROLLED:
            tape.witness_loss(term)
    return shape


@uncollected()
def trace(machine: Machine, name: str, function: Function, dim: int | None) -> Traced:
    """Raises a `Refusal` if no sample can run on lanes."""
    while True:
        try:
            return _by_plan(machine, name, function, dim, None)
        except Replan:
            machine.start_again()


def _by_plan(
    machine: Machine, name: str, function: Function, dim: int | None, scratch: Scratch | None
) -> Traced:
    with _recording(machine) as tape:
        if scratch:
            _forget(machine, scratch)
        sample, root = _sample(tape, dim), tape.branch
        ends, layout = _ends(machine, function, sample), None
        restored = restored_attributes(ends, machine.stored)
        if machine.is_trial:
            form = _finish(outcomes := _Outcomes(), machine, ends, root)
            layout = outcomes.layouts[form]
            shape: Shape = (form.width,)
        else:
            shape = _finish(functools.partial(_outputs, name), machine, ends, root)
        used = _scratch_used(restored)
    if used.size and machine.is_trial:
        raise Lasting("it writes to an array or an attribute that outlives the call")
    if used.size > (scratch.size if scratch else 0):
        if scratch:
            raise Fatal("it writes to other objects of yours each time that it is called")
        machine.start_again()
        return _by_plan(machine, name, function, dim, used)
    tape.budget = Budget()  # so that rearranging, which is bounded, cannot use up the trace's
    with _active(tape):
        rearrange_sums(tape)
    executable = executable_for(tape, dim == STREAM)
    return Traced(executable, tape, shape, _links(executable, tape), layout)


def tape_of(function: Function, dim: int | None = None) -> Tape:
    """For looking at.

    >>> print(tape_of(lambda x: x * x))
    v2 = x[0]
    v3 = multiply(v2, v2)
    output 0 = v3
    """
    return trace(Machine(False, FIRST_REACH, Budget(), Plan(True)), "f", function, dim).tape


@uncollected()
def interpreted(function: Value, sample: Value) -> Value:
    """The result for one sample, from the Python source of any jitted parts. It may be refused."""
    machine = Machine(True, FIRST_REACH, Budget(), Plan(False))
    machine.is_interpreting = True
    with _recording(machine):
        ends = _ends(machine, function, sample)
        if len(ends) != 1:
            error: Any = machine.error
            raise error
        ends[0].enter()
        return _real(ends[0].result)


def _real(value: Any) -> Value:
    """A result without the stand-ins that arrays get when they are written to."""
    if type(value := known(current(value))) in (list, tuple):
        return type(value)(map(_real, value))
    if type(value) is Number and not isinstance(value.term, Node):
        return value.dtype.type(value.term)
    if holds_traced(value):
        raise Refusal("it computes on the tape")
    return value
