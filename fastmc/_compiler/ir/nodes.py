"""A tape is made of nodes, the branches whose lanes need them, and the loops that hold them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from fastmc_kernels.compiler.formulas import TRUTHS

from ..context.plan import Line

_MAKING_NAN = {"divide", "fmod", "sqrt", "exp", "expm1", "log", "log1p", "power", "tan", "gammaln"}
_MAKING_NAN |= {"ufunc", "call", "family", "get", "argument", "result"}


class Node:
    """`span` bounds a whole number that comes from the index of a loop, while that is open."""

    __slots__ = ("branch", "name", "number", "operands", "scope", "settings", "span", "value")
    value: float  # of a literal, a constant or a parameter

    def __init__(
        self, name: str, operands: Sequence[Node], settings: Any, scope: Scope, branch: Branch
    ) -> None:
        self.name, self.operands, self.settings = name, operands, settings
        self.scope, self.branch, self.number = scope, branch, -1
        self.span: tuple[float, float] | None = None


Term: TypeAlias = Node | float


KNOWN = {"literal", "constant", "parameter"}
"""These nodes have a `value`, which is the same in all samples."""

STEPS = {"floor", "ceil", "trunc", "rint", "fmod", "hash"}
STEPS |= {"less", "less_equal", "equal", "not_equal"}
"""The result of each of these can jump when the last bit of an operand changes."""


@dataclasses.dataclass(eq=False)
class Approximation:
    """This is one use of a rule whose last bits may differ from those of the library's function.

    It is at a `line` of the user's. One that `is_whole` gives whole numbers, so nothing differs.
    """

    name: str
    line: Line
    has_exact_form: bool
    is_whole: bool = False


class Branch:
    """This is some of the lanes of a parent: those of `mask`.

    A `siblings` shares out all its parent's lanes, and `test` tells the two of an `if` apart. A
    branch that several were joined into lists them as its `parts`.
    """

    is_rare = False  # so that it is jumped over however little it has to do

    def __init__(self, mask: Term, parent: Branch | None, test: Term | None = None) -> None:
        self.mask, self.parent, self.test = mask, parent, test
        self.depth: int = parent.depth + 1 if parent else 0
        self.siblings: Sequence[Branch] = ()
        self.parts = {self: None}

    def lies_in(self, other: Branch) -> bool:
        branch = self if other.depth else other
        while branch.parent and branch.depth > other.depth:
            branch = branch.parent
        return branch is other

    def common(self, other: Branch) -> Branch:
        one = self
        while one is not other:
            one, other = (one, other) if one.depth > other.depth else (other, one)
            assert one.parent
            one = one.parent
        return one

    def shared_among(self, masks: Sequence[Term], test: Term | None = None) -> list[Branch]:
        siblings = [Branch(mask, self, test) for mask in masks]
        for member in siblings:
            member.siblings = siblings
        return siblings


class Scope:
    """This is the whole tape, or a loop that runs `count` times or until no lane is `going` on.

    `updates` gives each variable's value for the next turn. `active` holds the lanes in the loop,
    and `going` is None if they all stay to the end. `compared` has each number that the user's code
    compares in the loop, with the lanes in which it does.
    """

    index: Node
    limit: Node | None = None  # the count as a constant of the run, if it comes from a parameter
    may_be_unrolled = True  # or else that would take too long to trace
    is_brief = False  # as one over the items of a collection, which is sure to end soon

    def __init__(self, parent: Scope | None, entry: Branch, count: int | None) -> None:
        self.parent, self.entry, self.branch, self.count = parent, entry, entry, count
        self.depth: int = parent.depth + 1 if parent else 0
        self.routine: Routine | None = parent.routine if parent else None
        self.items: list[Node | Scope] = []
        self.updates: dict[Node, Node] = {}
        self.active: Term = parent.active if parent else 1.0
        self.going: Node | None = None
        self.compared: list[tuple[Node, Term]] = []
        self.is_open, self.is_kept, self.number = True, parent is None, -1

    @property
    def is_spare(self) -> bool:
        """Return whether a quicker loop does its work, for all but the lanes of a rare branch."""
        return self.branch is not self.entry

    @property
    def outer(self) -> Scope:
        """This is the parent of a loop."""
        assert self.parent
        return self.parent


class Routine(Scope):
    """This is a function that is on the tape once, however many places call it.

    It counts as a child of the whole tape, but is in none of that one's items. Its `arguments` are
    nodes, of which the first has the lanes that make a call. Each of its `calls` is an "invoke"
    node, with an operand for each of those. A "result" node after that takes one of its `results`.

    It may use lane memory of its caller's. The "cells" node for that is *borrowed*: its operand is
    the argument that has the address. `lenders` has the cells that each such node may turn out to
    be.
    """

    def __init__(self, root: Scope) -> None:
        super().__init__(root, root.entry, None)
        self.arguments, self.results, self.calls = list[Node](), list[Node](), list[Node]()
        self.lenders: dict[Node, list[Node]] = {}
        self.routine, self.is_kept, self.inside = self, True, root.entry


def is_in(scope: Scope | None, loop: Scope) -> bool:
    return scope is loop or (scope is not None and is_in(scope.parent, loop))


class Witness(NamedTuple):
    """This is a request to check the first samples on some sides of a test.

    Its `node` may have been moved out of the loop that asked, and is kept only if that `scope` is,
    and any `subject` is in use.
    """

    node: Node
    scope: Scope
    subject: Node | None


def is_step(node: Node) -> bool:
    """Return whether a last bit can make a node jump. It cannot in a test for NaN or infinity."""
    if node.name not in STEPS:
        return False
    is_for_loss = any(x.name == "literal" and not math.isfinite(x.value) for x in node.operands)
    return not is_for_loss and node.operands[1:] != node.operands[:1]


def returned(result: Node) -> Sequence[Node]:
    """Return the node of a routine that a "result" is, or none while that is being traced."""
    routine: Routine = result.operands[0].settings
    return routine.results[result.settings : result.settings + 1]


def named_cells(access: Node) -> Sequence[Node]:
    """Return the cells that a "get" or a "put" names. With several, it is given an "address"."""
    return access.operands[2 if access.name == "get" else 4 :]


def lenders_of(cells: Node) -> Sequence[Node]:
    """Return the cells that some may turn out to be. Unless they are borrowed, that is them."""
    return (cells.scope.routine and cells.scope.routine.lenders.get(cells)) or [cells]


def cells_of(access: Node) -> Sequence[Node]:
    """Return the cells that a "get" or a "put" may reach."""
    return [x for cells in named_cells(access) for x in lenders_of(cells)]


def may_be_lost(node: Node, clean: set[Node]) -> bool:
    """Return whether a node comes from an operation that can make NaN or infinity of ordinary
    numbers.

    `clean` has the nodes that are known not to, and gains those that this finds.
    """
    seen, todo = {node}, [node]
    while todo:
        if (one := todo.pop()).name in _MAKING_NAN:
            return True
        sources = [*one.operands, one.scope.updates.get(one, one)] if one.name not in TRUTHS else []
        todo += (new := [x for x in sources if x not in seen and x not in clean])
        seen.update(new)
    clean |= seen
    return False
