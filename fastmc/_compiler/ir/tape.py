"""Recording a tape. Operations on terms go in, and nodes in nested scopes come out.

A term is a float, or a node that stands for a float in each lane. A node is made once: a repeat is
found again, one that a loop does not change goes before the loop, and one of floats is folded.
"""

from __future__ import annotations

import contextlib
import ctypes
import itertools
import math
import operator
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from fastmc_kernels.compiler.formulas import TRUTHS
from fastmc_kernels.compiler.program import COSTS
from fastmc_kernels.runtime.arrays import Floats

from ..context.budget import NODE, Budget, TooLarge
from ..context.heap import Heap
from ..context.plan import Line, Site
from ..context.refusal import Cause, Reason
from ..context.scratch import NO_SCRATCH
from . import listing
from .needs import Needs
from .nodes import STEPS, Approximation, Branch, Node, Routine, Scope, Term, Witness
from .recipe import Recipe, Slot

MOST_NODES = 250_000
UNROLLED = 8
"""An axis of up to this length is written out. A longer one is a loop."""

_LITERALS = {0.0, 1.0, -1.0, 2.0, 0.5, math.inf, -math.inf}
"""Other numbers are constants of the run, so that new values reuse the same program."""


_FOLDS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "larger": max,
    "smaller": min,
    "single": np.float32,
    **{x: getattr(np, x) for x in ("divide", "negative", "absolute", "copysign", "sqrt", "exp")},
    **{x: getattr(np, x) for x in ("log", "floor", "ceil", "trunc", "rint", "fmod")},
    **{x: getattr(np, x) for x in ("maximum", "minimum")},
}
_FOLDS["fma"] = lambda a, b, c: a * b + c
_SPANNED = {"add", "subtract", "multiply"}


def _folded(name: str, *x: Any) -> float:
    return float(_FOLDS[name](*map(float, x)))


def _simplified(name: str, x: Sequence[Term]) -> Term | None:
    """Simplify an operation of which some operands are floats.

    Return None if that cannot be done.
    """
    a, b = x[0], x[-1]
    if name == "where":
        return None if isinstance(a, Node) else x[1] if a else b
    if name in ("both", "either"):
        known, other = (b, a) if isinstance(a, Node) else (a, b)
        return other if bool(known) == (name == "both") else known
    if name == "unless":
        return (0.0 if b else a) if not isinstance(b, Node) else None if a else 0.0
    if name in _FOLDS and not any(isinstance(term, Node) for term in x):
        return _folded(name, *x)
    if name == "subtract" and is_same(b, 0.0):
        return a
    if name == "multiply" and 1 in (a, b):
        return b if a == 1 else a
    if name == "divide" and not isinstance(b, Node) and math.frexp(b)[0] == 0.5 and b > 1e-300:
        return op("multiply", a, 1 / b)
    return None


def span_of(term: Term) -> tuple[float, float] | None:
    if isinstance(term, Node):
        return term.span if term.scope.is_open else None
    return (term, term) if term.is_integer() else None


def is_unrolled(term: Term) -> bool:
    """Return whether it would be a plain number, if a loop that can be were written out."""
    return bool(span_of(term)) and (not isinstance(term, Node) or term.scope.may_be_unrolled)


class Tape:
    """`log` describes its structure, which leaves out the values of `constants` and `tables`."""

    def __init__(self, locate: Callable[[], Line], budget: Budget) -> None:
        self.branch = Branch(1.0, None)
        self.scope = self.root = Scope(None, self.branch, 1)
        self.log: list[Any] = []
        self.constants: list[float] = []
        self.recipe = Recipe()
        self.parameters: dict[Slot, Node] = {}  # each has a place of its own among the constants
        self.slots: dict[Term, Slot] = {}
        self.open_ranges: list[range] = []  # whose lengths come from parameters
        self.tables: dict[int, int] = {}
        self.look_ups: dict[Hashable, Any] = {}  # by the content of the tables that they read
        self.kept: list[object] = []  # what the tables point into
        self.effects: list[Node] = []
        self.routines: list[Routine] = []
        self.deepest = 0  # that a recursion may go
        self.witnesses: dict[Witness, None] = {}
        self.reasons: dict[Reason, int] = {}  # where samples can be left to Python, and why
        self.by_lane: dict[Reason, None] = {}
        self.work = 0  # grows with anything that depends on the sample
        self.filling = 0  # the part of that which only puts known items in known places
        self.draws = False  # from `random` or NumPy
        self.draw_count = 0  # grows with each draw of any kind
        self.is_by_site = False  # whether a draw depends on the calls that led to it
        self.mixed: dict[Term, tuple[Site, Term | None]] = {}  # see `Store.tags`
        self.seeds_itself = False  # whether its lanes' generators start from the sample
        self.generators: dict[int, tuple[object, bytes | None]] = {}  # those met, and their states
        self.seed: Term | None = None  # a trial's own
        self.seeded: dict[Hashable, Scope] = {}  # where each algorithm has been given each seed
        self.parents: dict[str, object] = {}  # the seed sequences that spawn, by their states
        self.reseeds = False  # whether any of those seeds is other than the trial's own
        self.huge: set[Term] = set()  # the draws that can serve only as seeds
        self.is_remembered: Callable[[], bool] = bool  # whether Python would cache what is traced
        self.is_strict = False  # whether arithmetic raises as in Python, even outside `try`
        self.is_catching: Callable[[], bool] = bool
        self.may_tidy_up: Callable[[], bool] = bool
        self.steering: Any = None  # the source of a trial's draws, unless that is its plain stream
        self.site: Callable[[], Any] = tuple  # of the draw that is being traced
        self.sites: dict[Any, None] = {}  # those that have drawn: see `draws/sites.py`
        self.tolerance = 0.0  # to which its solvers agree with SciPy's, if it has any
        self.approximation: Approximation | None = None  # the one that is being recorded
        self.made_by: dict[Node, Approximation] = {}
        self.counts: set[Term] = set()  # the draws that are whole numbers
        self.magnitudes: dict[Term, float] = {}  # bounds on the sizes of some of those
        self.wholes: set[Term] = set()  # the terms that Python has as integers
        self.steered: set[Term] = set()  # the draws that are made from a given point
        self.uniforms: set[Term] = set()  # those of them that are standard uniforms
        self.untraced: set[Reason] = set()  # why some branches that may return could not be traced
        self.scratch = NO_SCRATCH  # what it writes in the user's objects
        self.is_in_c_order = True  # whether NumPy would keep all its arrays row by row
        self.locate, self.budget, self._known = locate, budget, dict[Hashable, Node]()
        self.position = self.placed("position")  # of each lane's sample, in its block

    def __str__(self) -> str:
        return listing.text_of(self.root, self.needs())

    @property
    def is_partial(self) -> bool:
        return bool(self.untraced)

    def must_raise(self) -> bool:
        """Return whether NumPy's NaN or infinity may not stand for an error of Python's floats."""
        return self.is_strict or self.is_catching()

    @property
    def outputs(self) -> list[Node]:
        return [x.operands[0] for x in self.effects if x.name == "output"]

    def needs(self) -> Needs:
        return Needs(self.effects, self.witnesses)

    def _logged(self, node: Node, numbers: object) -> Node:
        node.number, mask = len(self.log), node.branch.mask
        guard = mask.number if isinstance(mask, Node) else -1
        self.log.append((node.name, numbers, node.settings, node.scope.number, guard))
        self.budget.spend(NODE)
        return node

    def node_of(self, x: Term) -> Node:
        if isinstance(x, Node):
            return x
        key = x if x and x == x else repr(x)
        if (node := self._known.get(key)) is None:
            if x in _LITERALS or x != x:
                node = Node("literal", (), repr(x), self.root, self.root.entry)
            else:
                node = Node("constant", (), len(self.constants), self.root, self.root.entry)
                self.constants.append(x)
            node.value, node.span = x, span_of(x)
            self._known[key] = self._logged(node, ())
        return node

    def own_constant(self, name: str, x: float) -> Node:
        """Record a constant that is no repeat of another, and of whose value nothing is assumed."""
        node = Node(name, (), len(self.constants), self.root, self.root.entry)
        node.value, node.number = x, len(self.log)
        self.constants.append(x)
        self.log.append((name, node.settings))
        return node

    def parameter(self, slot: Slot) -> Node:
        if slot not in self.parameters:
            self.parameters[slot] = self.own_constant("parameter", float(self.recipe.values[slot]))
            self.slots[self.parameters[slot]] = slot
        return self.parameters[slot]

    def constants_for(self, values: Sequence[Any]) -> list[float]:
        """Return the constants, with other values of the recipe."""
        constants = self.constants.copy()
        for slot, node in self.parameters.items():
            constants[node.settings] = float(values[slot])
        return constants

    def of_parameters(self, name: str, terms: Sequence[Term]) -> Term:
        """Fold an operation on parameters and floats. A comparison gives a float, and a guard."""
        given = (self.slots[x] if isinstance(x, Node) else x for x in terms)
        result = self.recipe.applied(_folded, name, *given, pins=name in TRUTHS)
        return self.parameter(result) if type(result) is Slot else float(result)

    def reaches(self, scope: Scope, branch: Branch) -> bool:
        """Return whether what was made there has its value in all the current lanes."""
        in_sight = scope.is_open and scope.depth <= self.scope.depth
        return in_sight and (branch is self.branch or self.branch.lies_in(branch))

    def outermost(self, scopes: Sequence[Scope]) -> tuple[Scope, Branch]:
        """Return the earliest place at which the results of some scopes all exist."""
        depth, scope, branch = 0, self.scope, self.branch
        for source in scopes:
            while not source.is_open:
                source = source.outer
            depth = max(depth, source.depth)
        while scope.depth > depth:
            scope, branch = scope.outer, scope.entry
        return scope, branch

    @contextlib.contextmanager
    def at(self, scope: Scope, branch: Branch) -> Iterator[None]:
        before = self.scope, self.branch
        self.scope, self.branch = scope, branch
        try:
            yield
        finally:
            self.scope, self.branch = before

    def at_top(self, is_global: bool = False) -> contextlib.AbstractContextManager[None]:
        """Return a context for steps outside all loops, in the current routine if there is one."""
        routine = None if is_global else self.scope.routine
        return self.at(routine, routine.inside) if routine else self.at(self.root, self.root.entry)

    def only(self, test: Term) -> contextlib.AbstractContextManager[None]:
        """Return a context for steps that are only for the current lanes in which a test holds."""
        mask = op("both", self.branch.mask, test)
        return self.at(self.scope, self.branch if test == 1 else Branch(mask, self.branch))

    def pure(self, name: str, terms: Sequence[Term], settings: object = ()) -> Node:
        self.work += COSTS[name]
        operands = [x if type(x) is Node else self.node_of(x) for x in terms]
        numbers = tuple([x.number for x in operands])
        node = self._known.get(key := (name, numbers, settings))
        if node is None or not self.reaches(node.scope, node.branch):
            place = self.scope, self.branch
            if self.scope.depth:
                place = self.outermost([x.scope for x in operands])
            node = self._known[key] = self._logged(Node(name, operands, settings, *place), numbers)
            node.scope.items.append(node)
            if name in _SPANNED and (a := span_of(operands[0])) and (b := span_of(operands[1])):
                ends = [_FOLDS[name](p, q) for p in a for q in b]
                node.span = min(ends), max(ends)
        elif name in STEPS:  # which now serves two, so cannot be a rule's own affair
            if self.made_by.get(node) is not self.approximation:
                self.made_by.pop(node, None)
            return node
        if self.approximation:
            self.made_by.setdefault(node, self.approximation)
        return node

    def placed(self, name: str, terms: Sequence[Term] = (), settings: object = ()) -> Node:
        """Record a node that stays where it is, and is no repeat of any other."""
        self.work += 1
        operands = [self.node_of(x) for x in terms]
        node = Node(name, operands, settings, self.scope, self.branch)
        self.scope.items.append(self._logged(node, tuple(x.number for x in operands)))
        return node

    def effect(self, name: str, terms: Sequence[Term] = (), settings: object = ()) -> Node:
        """Record a node as `placed` does. It runs even if nothing uses it."""
        self.effects.append(node := self.placed(name, terms, settings))
        self.draw_count += name not in ("put", "fault")
        return node

    def twin_of(self, node: Node) -> Node:
        """Record a copy of a node, which is in no scope's items yet."""
        twin = Node(node.name, node.operands, node.settings, node.scope, node.branch)
        return self._logged(twin, tuple(x.number for x in node.operands))

    def forget_operations(self) -> None:
        """Make sure that what is recorded next, at an earlier place, finds no repeat that comes
        later.
        """
        self._known = {key: x for key, x in self._known.items() if not x.operands}

    def table(self, address: int, owner: object) -> int:
        self.kept.append(owner)
        return self.tables.setdefault(address, len(self.tables))

    def leave_to_python(self, when: Term, why: str | Reason) -> None:
        if isinstance(mask := op("both", self.branch.mask, when), Node) or mask:
            self.fault(mask, why if isinstance(why, Reason) else Reason(why, *self.locate()))

    def fault(self, mask: Term, reason: Reason) -> None:
        self.effect("fault", [mask], self.reasons.setdefault(reason, len(self.reasons)) + 1)

    def numbers_in(self, read: Node) -> Floats:
        """Return all of the table that a "data" node reads from."""
        table, size = read.settings[:2]
        memory = (ctypes.c_double * size).from_address(list(self.tables)[table])
        return np.ctypeslib.as_array(memory)

    def guess(self, text: str) -> Reason | None:
        """Return the reason to give for samples in which a guess fails, or None if it has failed
        before.
        """
        reason = Reason(text, *self.locate(), Cause.REACH)
        return None if reason in active.heap.plan.outgrown else reason

    def _witness(self, test: Node, sides: tuple[bool, ...], subject: Node | None) -> None:
        node = self.pure("witness", [self.branch.mask, test, self.position], sides)
        self.witnesses[Witness(node, self.scope, subject)] = None
        self.log.append(("asked", node.number, self.scope.number, subject and subject.number))

    def witness(self, test: Term, subject: Term | None = None) -> None:
        """Have Python check the first samples on each side of a test, if `subject` is ever used."""
        if isinstance(test, Node) and not isinstance(subject, float):
            self._witness(test, (False, True), subject)

    def witness_choice(self, a: Term, b: Term, chosen: Term) -> None:
        """Have Python check the first samples on each side of a choice of the larger or smaller
        number.
        """
        work = self.work
        self.witness(op("less", a, b), chosen)
        self.work = work

    def witness_loss(self, x: Term) -> None:
        """Have Python check the first samples in which a number is NaN or infinite."""
        work = self.work
        if isinstance(x, Node) and isinstance(test := is_finite(x), Node):
            self._witness(test, (False,), x)
        self.work = work

    def note_by_lane(self, name: str) -> None:
        self.by_lane[Reason(name, *self.locate())] = None

    def split(self, test: Term) -> list[Branch]:
        self.witness(test)
        masks = [op(name, self.branch.mask, test) for name in ("both", "unless")]
        return self.branch.shared_among(masks, test)

    def joined(self, a: Branch, b: Branch) -> Branch:
        parts, parent, unseen = a.parts | b.parts, a.common(b), list(a.parts)
        while unseen:
            part = unseen.pop()
            if part.parent and part.siblings and all(member in parts for member in part.siblings):
                for member in part.siblings:
                    del parts[member]
                parts |= part.parent.parts
                unseen += part.parent.parts
        if parts == parent.parts:
            return parent
        with self.at(self.scope, parent):
            union = Branch(op("either", a.mask, b.mask), parent)
        union.parts = parts
        return union

    def open(self, count: int | None) -> Scope:
        scope = self.scope = Scope(self.scope, self.branch, count)
        scope.number = len(self.log)
        scope.index = self.variable(0.0)
        scope.index.span = None if count is None else (0, count - 1)
        return scope

    def variable(self, start: Term) -> Node:
        """Add a variable to the current loop. It keeps its value unless it is given an update."""
        first = self.node_of(start)
        node = Node("variable", [first], (), self.scope, self.scope.entry)
        self.scope.updates[node] = self._logged(node, (first.number,))
        return node

    @contextlib.contextmanager
    def routine(self) -> Iterator[Routine]:
        """Record a routine. Meanwhile the loops around its call are out of sight."""
        self.routines.append(routine := Routine(self.root))
        routine.number, around = len(self.log), [self.scope]
        routine.active = self.argument(routine)
        routine.inside = Branch(routine.active, self.root.entry)
        while around[-1].parent:
            around.append(around[-1].outer)
        for scope in around[:-1]:
            scope.is_open = False
        try:
            with self.at(routine, routine.inside):
                yield routine
        finally:
            routine.is_open = False
            for scope in around:
                scope.is_open = True

    def argument(self, routine: Routine) -> Node:
        node = Node("argument", (), len(routine.arguments), routine, routine.entry)
        routine.arguments.append(self._logged(node, ()))
        return node

    def borrow(self, cells: Node, address: Node) -> None:
        """Make some cells of the current routine stand for those at an address of its caller's."""
        assert cells.scope.routine
        cells.operands, cells.scope.routine.lenders[cells] = [address], []
        self.log.append(("borrowed", cells.number, address.number))

    def return_with(self, terms: Sequence[Term]) -> None:
        """Record the results of the current routine."""
        routine = self.scope.routine
        assert routine
        self.branch = routine.inside
        routine.results = [self.placed("copy", [x]) for x in terms]
        self.log.append(("returns", routine.number, *(x.number for x in routine.results)))

    def invoke(self, routine: Routine, terms: Sequence[Term]) -> Iterator[Node]:
        """Record a call. Return an iterator that records each of its results in turn."""
        routine.calls.append(call := self.placed("invoke", terms, routine.number))
        call.settings = routine
        return (self.placed("result", [call], k) for k in itertools.count())

    def close(self, scope: Scope, keep: bool) -> None:
        assert scope.parent
        scope.is_open, scope.is_kept = False, keep
        self.scope, self.branch = scope.parent, scope.entry
        if keep:
            scope.parent.items.append(scope)
            updates = tuple((v.number, update.number) for v, update in scope.updates.items())
            masks = scope.going, scope.entry.mask, scope.limit
            ends = [x.number if isinstance(x, Node) else -1 for x in masks]
            self.log.append((scope.number, scope.parent.number, scope.count, updates, *ends))

    def repeat(
        self, count: int, body: Callable[..., Sequence[Term]], *start: Term
    ) -> Sequence[Term]:
        """Return the values that `body(index, *values)` leads to, after `count` turns."""
        values: Sequence[Term] = start
        if count > UNROLLED:
            return self.loop(count, body, *start)
        for index in range(count):
            values = body(float(index), *values)
        return values

    def loop(self, count: int, body: Callable[..., Sequence[Term]], *start: Term) -> Sequence[Term]:
        """Do as `repeat` does, but never write the loop out. It makes at least one turn."""
        scope, is_done = self.open(count), False
        try:
            variables = [self.variable(x) for x in start]
            values = body(scope.index, *variables)
            scope.updates |= zip(variables, map(self.node_of, values), strict=True)
            is_done = True
        finally:
            self.close(scope, is_done)
        return values

    def repeat_while(
        self, first: Term, body: Callable[..., Sequence[Term]], *start: Term
    ) -> Sequence[Term]:
        """Do as `repeat` does, but the body first says whether each lane goes on. That must soon
        fail.

        The lanes in which `first` fails make no turn.
        """
        entered = op("both", self.branch.mask, first)
        scope, is_done = self.open(None), False
        try:
            scope.is_brief, scope.active = True, (inside := self.variable(entered))
            self.branch = Branch(inside, scope.entry)
            variables = [self.variable(x) for x in start]
            again, *values = body(scope.index, *variables)
            scope.updates |= zip(variables, map(self.node_of, values), strict=True)
            scope.going = scope.updates[inside] = self.placed("copy", [op("both", inside, again)])
            is_done = True
        finally:
            self.close(scope, is_done)
        return [where(first, *pair) for pair in zip(values, start, strict=True)]

    def repeat_up_to(
        self, count: Term, most: int, body: Callable[..., Sequence[Term]], *start: Term
    ) -> Sequence[Term]:
        """Do as `repeat` does, for a count that may differ by lane and is no more than `most`."""
        if not isinstance(count, Node):
            return self.repeat(min(int(count), most), body, *start)
        if most > UNROLLED:
            limit = op("smaller", float(most), count)

            def turn(index: Term, *values: Term) -> Sequence[Term]:
                return op("less", op("add", index, 1.0), limit), *body(index, *values)

            return self.repeat_while(op("less", 0.0, count), turn, *start)
        values: Sequence[Term] = start
        for index in map(float, range(most)):
            with self.only(is_due := op("less", index, count)):
                after = body(index, *values)
            values = [where(is_due, *pair) for pair in zip(after, values, strict=True)]
        return values


def too_large() -> TooLarge:
    return TooLarge(
        f"written out, it has more than {MOST_NODES:,} operations. Keep running totals in place "
        "of lists or arrays that a long loop fills, or use whole-array operations"
    )


class _Active(threading.local):
    tape: Tape
    heap: Heap
    evaluate: Callable[..., Any]  # traces a call, for a rule that needs a function of the user's
    keep_many: Callable[..., None]  # see `frontend/semantics/keeping.py`


active = _Active()
"""This is the tape that this thread is recording, and the objects of the function that it traces.
"""


def op(name: str, *terms: Term) -> Term:
    """Record one of the operations of `fastmc_kernels.compiler.formulas`, or fold it if it is
    known.
    """
    for x in terms:
        if type(x) is not Node:
            if (simple := _simplified(name, terms)) is not None:
                return simple
            break
    if name in _FOLDS and all(type(x) is not Node or x.name == "parameter" for x in terms):
        return active.tape.of_parameters(name, terms)
    return active.tape.pure(name, terms)


def where(test: Term, a: Term, b: Term) -> Term:
    return a if is_same(a, b) else op("where", test, a, b)


def is_same(a: Term, b: Term) -> bool:
    return a is b or (type(a) is float and repr(a) == repr(b))


def negated(test: Term) -> Term:
    return op("equal", test, 0.0)


def is_finite(x: Term) -> Term:
    return op("less", op("absolute", x), math.inf)


def is_surely(name: str, a: Term, b: Term) -> bool:
    """Return whether a comparison holds, and its terms are all known or are parameters."""
    terms = [
        x.value if type(x) is Node and x.name in ("literal", "constant") else x for x in (a, b)
    ]
    return (
        all(type(x) is not Node or x.name == "parameter" for x in terms) and op(name, *terms) == 1
    )
