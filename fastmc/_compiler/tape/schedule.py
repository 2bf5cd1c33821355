"""A tape and its outputs in, a program out.

Only what the outputs and effects need is kept. Costly work is jumped over when its branch has no
lanes. A value that leaves a loop is the one from the last turn that each lane was in.
"""

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from fastmc_kernels.compiler.program import COSTS, Instruction, Operand, Program

from . import linear
from .record import Branch, Node, Scope, Tape
from .refusal import Fatal

MOST_CELLS = 2**20
_WORTH_A_JUMP = 15
_USUAL_TURNS = 8
"""The guess for a loop that its lanes end."""

_UNWATCHED_COST = 10**5


def _is_kept(scope: Any) -> bool:
    return scope is None or (scope.is_kept and _is_kept(scope.parent))


def _left(node: Node, user: Any) -> Iterator[Scope]:
    """The loops, from the inside, that a value leaves on the way to the scope that uses it."""
    scope: Any = node.scope
    while scope is not user:
        if user.depth > scope.depth:
            user = user.parent
        else:
            yield scope
            scope = scope.parent


def _itself(node: Node) -> Node:
    """A variable that never changes is its first value."""
    while node.name == "variable" and node.scope.updates[node] is node is not node.scope.index:
        node = node.operands[0]
    return node


class _Needs:
    """What is live, and which values leave each loop."""

    def __init__(self, tape: Tape) -> None:
        self.live: dict[Node | Scope, None] = {}
        self.leaving: dict[Scope, dict[Node, None]] = collections.defaultdict(dict)
        self._puts: dict[Node, list[Node]] = collections.defaultdict(list)
        roots: list[Node] = []
        for node in tape.effects:
            if _is_kept(node.scope):
                (self._puts[node.operands[-1]] if node.name == "put" else roots).append(node)
        self._mark([(node, node.scope) for node in roots])
        costs: dict[Branch, float] = collections.Counter()  # type: ignore[assignment]
        for item in self.live:
            costs[item.branch] += (
                COSTS.get(item.name, 0) if isinstance(item, Node) else _WORTH_A_JUMP
            )
        for item in list(self.live):
            mask, scope = item.branch.mask, item.scope if isinstance(item, Node) else item.parent
            if scope and isinstance(mask, Node) and costs[item.branch] >= _WORTH_A_JUMP:
                self._mark([(mask, scope)])

    def _mark(self, todo: list[tuple[Node, Scope]]) -> None:
        while todo:
            node, user = todo.pop()
            node = _itself(node)
            scope: Any = node.scope
            if scope is not user and node.name != "cells":
                for loop in _left(node, user):
                    self.leaving[loop][node] = None
            if node in self.live:
                continue
            if node.name == "unknown":
                raise node.settings
            self.live[node] = None
            if node.name == "variable":
                todo += (node.operands[0], scope.parent), (scope.updates[node], scope)
            else:
                todo += [(x, scope) for x in node.operands]
                todo += [(put, put.scope) for put in self._puts.get(node, ())]
            while scope.parent and scope not in self.live:
                self.live[scope] = None
                todo += [(x, scope) for x in (scope.going, scope.active) if scope.going]
                scope = scope.parent


class _Writer:
    def __init__(self, tape: Tape, is_sampler: bool) -> None:
        self._needs, self._is_sampler = _Needs(tape), is_sampler
        self.code: list[Instruction] = []
        self.numbers = itertools.count(len(tape.log))
        self.cells, self._bases = 0, dict[Node, int]()
        self._caught: dict[tuple[Scope, Node], int] = {}
        self._costs: dict[Scope, float] = {}
        self.main_loop: tuple[int, int] | None = None  # its label, and the variable of its lanes
        self.may_be_long = False

    def _add(self, name: str, result: int | None, *operands: Operand, settings: Any = ()) -> int:
        self.code.append(Instruction(name, result, operands, settings))
        return result or 0

    def _use(self, node: Node, user: Scope) -> Operand:
        node = _itself(node)
        if node.name == "literal":
            return node.value
        if node.name == "constant":
            return -1 - int(node.settings)
        variable = node.number
        for loop in _left(node, user) if node.scope is not user else ():
            variable = self._caught.get((loop, node), variable)
        return variable

    def cost(self, item: Node | Scope) -> float:
        if isinstance(item, Node):
            return COSTS.get(item.name, 0)
        if item not in self._costs:
            turns = min(item.count or _USUAL_TURNS, _USUAL_TURNS**2) if item.going else item.count
            body = sum(self.cost(part) for part in item.items if part in self._needs.live)
            self._costs[item] = (turns or 0) * (body + 2)
        return self._costs[item]

    def _catch(self, scope: Scope, nodes: Sequence[Node]) -> None:
        for node in nodes:
            if (caught := self._caught.get((scope, node))) is not None:
                mask = self._use(scope.active, scope) if scope.going else 1.0  # type: ignore[arg-type]
                self._add("where", caught, mask, self._use(node, scope), caught)

    def _node(self, node: Node) -> None:
        name, operands, settings = node.name, node.operands, node.settings
        if name == "cells":
            self._bases[node], self.cells = self.cells, self.cells + settings
            return
        if name in ("get", "put"):
            *operands, cells = operands
            settings = self._bases[cells], cells.settings, *settings
        result = None if name in ("put", "output", "fault", "watch") else node.number
        self._add(name, result, *(self._use(x, node.scope) for x in operands), settings=settings)

    def _loop(self, scope: Scope) -> None:
        live, top, index = self._needs.live, next(self.numbers), scope.index.number
        variables = [v for v in scope.updates if v in live and v is not scope.index]
        for variable in variables:
            self._add("copy", variable.number, self._use(variable.operands[0], scope.parent))  # type: ignore[arg-type]
        self._add("copy", index, 0.0)
        for node in self._needs.leaving[scope]:
            if scope.going or (node.name == "variable" and node.scope is scope):
                self._caught[scope, node] = self._add("copy", next(self.numbers), 0.0)
        self._add("label", None, settings=(top,))
        self._catch(scope, [scope.index, *variables])
        self.items(scope)
        updates = [self._use(scope.updates[variable], scope) for variable in variables]
        numbers = {variable.number for variable in variables}
        updates = [
            self._add("copy", next(self.numbers), x) if type(x) is int and x in numbers else x
            for x in updates
        ]
        for variable, update in zip(variables, updates, strict=True):
            self._add("copy", variable.number, update)
        again = scope.active.number if scope.going else 0  # type: ignore[union-attr]
        if scope.count is not None:
            self._add("add", index, index, 1.0)
            more = self._add("less", next(self.numbers), index, float(scope.count))
            again = self._add("both", again, again, more) if scope.going else more
        if scope.going or self.cost(scope) > _UNWATCHED_COST:
            self.may_be_long = True
            self._add("watch", None)
        self._add("jump_if_any", None, again, settings=(top,))
        if scope.going:
            self.main_loop = (top, again) if scope.depth == 1 else None

    def items(self, scope: Scope) -> None:
        leaving: dict[Any, list[Node]] = collections.defaultdict(list)
        for node in self._needs.leaving[scope]:
            inner = list(_left(node, scope))
            leaving[inner[-1] if inner else node].append(node)

        def guard(item: Node | Scope) -> Any:
            may_refill = self._is_sampler and not scope.depth and getattr(item, "going", None)
            mask = item.branch.mask
            is_whole = may_refill or not item.branch.depth or mask is scope.active
            return None if is_whole or mask is scope.entry.mask or mask not in live else mask

        live = self._needs.live
        for mask, run in itertools.groupby(filter(live.__contains__, scope.items), guard):
            items, end = list(run), None
            if mask is not None and sum(map(self.cost, items)) >= _WORTH_A_JUMP:
                end = (next(self.numbers),)
                self._add("jump_if_none", None, self._use(mask, scope), settings=end)
            for item in items:
                self._node(item) if isinstance(item, Node) else self._loop(item)
                if item in leaving:
                    self._catch(scope, leaving[item])
            if end:
                self._add("label", None, settings=end)


def schedule(tape: Tape, is_sampler: bool) -> tuple[Program, Program, float, bool]:
    """The interpreter's program and native code's, a sample's cost in additions, and whether that
    may take long.
    """
    writer = _Writer(tape, is_sampler)
    writer.items(tape.root)
    if writer.cells > MOST_CELLS:
        raise Fatal(f"it holds arrays of more than {MOST_CELLS:,} numbers for each sample")
    code, main_loop = linear.with_defaults(writer.code), writer.main_loop if is_sampler else None

    def finished(code: linear.Code) -> Program:
        code = linear.coalesced(linear.with_flags(code, next(writer.numbers)))
        return Program(tuple(code), linear.uniform_in(code), writer.cells, bool(main_loop))

    if main_loop:
        plain, parking = (
            finished(linear.refilled(code, *main_loop, writer.numbers, may_park))
            for may_park in (False, True)
        )
    else:
        plain = parking = finished(code)
    return plain, parking, writer.cost(tape.root), writer.may_be_long
