"""A function in; its tape, ready to run, or the reason why there is none, out."""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.compiler import frame
from fastmc_kernels.runtime.arrays import WIDTH, Floats, aligned

from .._core import checks as check
from .library.draws import TracedStream
from .python.attributes import CARRIED
from .python.machine import FIRST_REACH, Machine
from .python.state import UNKNOWN, State
from .tape.budget import Budget
from .tape.executable import Executable, executable_for
from .tape.heap import Heap
from .tape.nodes import Branch, Node, Term
from .tape.record import UNROLLED, Tape, active, op, where
from .tape.refusal import Fatal, Refusal
from .values.expressions import Stored, Terms
from .values.traced import (
    PLAIN_NUMBERS,
    Array,
    Function,
    Number,
    Value,
    as_array,
    shadow_of,
    term_of,
)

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
    }


class Scratch(NamedTuple):
    """The user's attributes, and places in the user's arrays, that the function writes to."""

    attributes: dict[tuple[int, str], Any]
    arrays: list[tuple[Any, Any]]

    @property
    def size(self) -> int:
        return len(self.attributes) + sum(int(places.sum()) for _, places in self.arrays)


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """A collection would run anyone's finalizers in the middle of a trace, and find little."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


@contextlib.contextmanager
def _recording(machine: Machine) -> Iterator[Tape]:
    before = dict(vars(active))
    tape = active.tape = Tape(machine.locate, machine.budget)
    active.heap, tape.is_catching = Heap(machine.budget), machine.is_catching
    active.heap.adopt(machine.stored)
    try:
        with np.errstate(all="ignore"):
            yield tape
    finally:
        vars(active).clear()
        vars(active).update(before)


def _forget(machine: Machine, scratch: Scratch) -> None:
    """What an earlier sample may have left behind is unknown."""
    machine.stored.update(dict.fromkeys(scratch.attributes, UNKNOWN))
    for array, places in scratch.arrays:
        storage: Any = shadow_of(array, make=True).storage  # type: ignore[union-attr]
        terms = storage.content.terms()
        terms[places] = active.tape.placed("unknown", (), Fatal(CARRIED))
        storage.content = Terms(terms)


def _scratch_used() -> Scratch:
    shadows = active.heap.shadows.values()
    arrays = [(array, storage.written) for array, storage in shadows if storage.written is not None]
    return Scratch(active.heap.scratch, arrays)


def _sample(tape: Tape, dim: int | None) -> Value:
    if dim == STREAM:
        tape.branch = Branch(op("less", tape.position, tape.placed("count")), None)
        return TracedStream()
    point = Stored(dim or 1, np.arange(dim or 1))
    return Array.of(point, float) if dim else Number(point.item(0), frozenset([float]))


def _outputs(name: str, state: State) -> tuple[tuple[int, ...], list[Term]]:
    state.enter()
    if isinstance(state.result, (Number, *PLAIN_NUMBERS)):
        return (), [term_of(state.result)]
    result = as_array(state.result)
    if result.ndim > 1 or not result.size:
        raise Refusal("it returns neither a number nor a row of them")
    check.outputs(name, result.size)
    return result.shape, result.content.terms().ravel().tolist()


def _finish(name: str, machine: Machine, ends: list[State], root: Branch) -> tuple[int, ...]:
    """Record the outputs, and return their shape."""
    tape, found = active.tape, []
    for state in ends:
        try:
            found.append((state.branch.mask, *_outputs(name, state)))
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


@_uncollected()
def trace(
    machine: Machine, name: str, function: Function, dim: int | None, scratch: Scratch | None = None
) -> Traced:
    """Raises a `Refusal` if no sample can run on lanes."""
    with _recording(machine) as tape:
        if scratch:
            _forget(machine, scratch)
        sample, root = _sample(tape, dim), tape.branch
        shape = _finish(name, machine, machine.results(function, (sample,)), root)
        used = _scratch_used()
    if used.size > (scratch.size if scratch else 0):
        if scratch:
            raise Fatal("it writes to other objects of yours each time that it is called")
        machine.stored = {}
        return trace(machine, name, function, dim, used)
    executable = executable_for(tape, dim == STREAM)
    return Traced(executable, tape, shape, _links(executable, tape))


def tape_of(function: Function, dim: int | None = None) -> Tape:
    """For looking at.

    >>> print(tape_of(lambda x: x * x))
    v2 = x[0]
    v3 = multiply(v2, v2)
    output 0 = v3
    """
    return trace(Machine(False, FIRST_REACH, Budget()), "f", function, dim).tape


@_uncollected()
def interpreted(function: Value, sample: Value) -> Floats:
    """The value at one sample, from the Python source of any jitted parts. It may be refused."""
    machine = Machine(True, FIRST_REACH, Budget())
    with _recording(machine):
        ends = machine.results(function, (sample,))
        if len(ends) != 1:
            error: Any = machine.error
            raise error
        shape, terms = _outputs("f", ends[0])
    if any(isinstance(term, Node) for term in terms):
        raise Refusal("it computes on the tape")
    return np.array(terms, float).reshape(shape)
