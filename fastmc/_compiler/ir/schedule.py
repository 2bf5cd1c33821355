"""A tape and its outputs in, a program out.

Only what the outputs and effects need is kept. Costly work is jumped over when its branch has no
lanes. A value that leaves a loop is the one from the last turn that each lane was in.
"""

import collections
import itertools
from collections.abc import Sequence
from typing import Any

from fastmc_kernels.compiler.effects import SPARE_CELL
from fastmc_kernels.compiler.program import COSTS, Instruction, Operand, Program

from ..context.refusal import Fatal
from ..program import Refill, Schedule
from . import linear
from .needs import WORTH_A_JUMP, itself, loops_left
from .nodes import Node, Scope, cells_of, is_in
from .tape import Tape

MOST_CELLS = 2**20
_USUAL_TURNS = 8
"""This is the guess for a loop that its lanes end."""

_UNWATCHED_COST = 10**5


def too_many_cells() -> Fatal:
    return Fatal(f"it holds arrays of more than {MOST_CELLS:,} numbers for each sample")


class _Writer:
    def __init__(self, tape: Tape, is_sampler: bool) -> None:
        self._needs, self._costs = tape.needs(), dict[Scope, float]()
        self.code: list[Instruction] = []
        self.numbers = itertools.count(len(tape.log))
        self.cells, self._bases = 0, dict[Node, int]()
        for node in self._needs.live:
            if isinstance(node, Node) and node.name == "cells":
                self._bases[node] = max(self.cells, SPARE_CELL + 1)
                self.cells = self._bases[node] + node.settings
        self._caught: dict[tuple[Scope, Node], int] = {}
        self.refilled = self._main_loop(tape, is_sampler)
        self.main_loop: tuple[int, int] | None = None  # its label, and the variable of its lanes
        self.may_be_long, self.witnesses, self._limits = False, 0, 0

    def _main_loop(self, tape: Tape, is_sampler: bool) -> Scope | None:
        """Return the loop whose lanes could start on another sample as soon as they leave it."""
        live = self._needs.live
        loops = [x for x in live if isinstance(x, Scope) and x.going and not x.is_brief]
        main = next((x for x in reversed(tape.root.items) if x in loops), None)
        if not isinstance(main, Scope):
            return None
        others = [x for x in loops if not is_in(x, main)]
        if is_sampler:  # whose lanes know that they have a sample, but only up to that loop
            return main if all(x.number < main.number for x in others) else None
        has_input = any(isinstance(x, Node) and x.name.endswith("input") for x in live)
        return main if tape.draws and not (others or has_input) else None

    def _add(self, name: str, result: int | None, *operands: Operand, settings: Any = ()) -> int:
        self.code.append(Instruction(name, result, operands, settings))
        return result or 0

    def _use(self, node: Node, user: Scope) -> Operand:
        node = itself(node)
        if node.name == "literal":
            return node.value
        if node.name in ("constant", "parameter"):
            return -1 - int(node.settings)
        variable = node.number
        for loop in loops_left(node, user) if node.scope is not user else ():
            variable = self._caught.get((loop, node), variable)
        return variable

    def cost(self, item: Node | Scope) -> float:
        if isinstance(item, Node):
            return COSTS.get(item.name, 0)
        if item not in self._costs:
            turns = min(item.count or _USUAL_TURNS, _USUAL_TURNS**2) if item.going else item.count
            self._costs[item] = (turns or 0) * self.turn_cost(item)
        return self._costs[item]

    def turn_cost(self, loop: Scope) -> float:
        parts = filter(self._needs.live.__contains__, loop.items)
        return 2 + sum(self.cost(x) for x in parts if not (isinstance(x, Scope) and x.is_spare))

    def _catch(self, scope: Scope, nodes: Sequence[Node]) -> None:
        for node in nodes:
            if (caught := self._caught.get((scope, node))) is not None:
                mask = self._use(scope.active, scope) if scope.going else 1.0  # type: ignore[arg-type]
                self._add("where", caught, mask, self._use(node, scope), caught)

    def _node(self, node: Node) -> None:
        name, operands, settings = node.name, node.operands, node.settings
        if name == "cells":
            return
        if name == "address":
            self._add("copy", node.number, float(self._bases[operands[0]]))
            return
        if name == "witness":
            for side in settings:
                given = (self._use(x, node.scope) for x in operands)
                self._add(name, None, *given, settings=(2 * self.witnesses + side,))
            self.witnesses += 1
            return
        if name in ("get", "put"):
            first, *others = cells = cells_of(node)
            operands = operands[: -len(cells)]
            extent = (0, self.cells) if others else (self._bases[first], first.settings)
            settings = *extent, *settings
        result = None if name in ("put", "output", "fault", "watch") else node.number
        self._add(name, result, *(self._use(x, node.scope) for x in operands), settings=settings)

    def _loop(self, scope: Scope) -> None:
        live, top, index = self._needs.live, next(self.numbers), scope.index.number
        variables = [v for v in scope.updates if v in live and v is not scope.index]
        for variable in variables:
            self._add("copy", variable.number, self._use(variable.operands[0], scope.outer))
        self._add("copy", index, 0.0)
        for node in self._needs.leaving[scope]:
            if scope.going or (node.name == "variable" and node.scope is scope):
                self._caught[scope, node] = self._add("copy", next(self.numbers), 0.0)
        self._add("label", None, settings=(top,))
        self._catch(scope, [scope.index, *variables])
        limits, self._limits = self._limits, self._limits + bool(scope.limit)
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
        if scope.count is not None or scope.index in live:
            self._add("add", index, index, 1.0)
        if scope.count is not None:
            limit = self._use(scope.limit, scope) if scope.limit else float(scope.count)
            more = self._add("less", next(self.numbers), index, limit)
            again = self._add("both", again, again, more) if scope.going else more
        is_long = bool(scope.going and not scope.is_brief) or self.cost(scope) > _UNWATCHED_COST
        self.may_be_long |= is_long
        if is_long or self._limits > limits:  # so that the program is the same for any count
            self._add("watch", None)
        self._add("jump_if_any", None, again, settings=(top,))
        if scope is self.refilled:
            self.main_loop = top, again

    def items(self, scope: Scope) -> None:
        leaving: dict[Node | Scope, list[Node]] = collections.defaultdict(list)
        for node in self._needs.leaving[scope]:
            inner = list(loops_left(node, scope))
            leaving[inner[-1] if inner else node].append(node)

        def guard(item: Node | Scope) -> Any:
            mask = item.branch.mask
            is_whole = item is self.refilled or not item.branch.depth or mask is scope.active
            return None if is_whole or mask is scope.entry.mask or mask not in live else mask

        live = self._needs.live
        for mask, run in itertools.groupby(filter(live.__contains__, scope.items), guard):
            items, end = list(run), None
            is_worthwhile = items[0].branch.is_rare or sum(map(self.cost, items)) >= WORTH_A_JUMP
            if mask is not None and is_worthwhile:
                end = (next(self.numbers),)
                self._add("jump_if_none", None, self._use(mask, scope), settings=end)
            for item in items:
                self._node(item) if isinstance(item, Node) else self._loop(item)
                if item in leaving:
                    self._catch(scope, leaving[item])
            if end:
                self._add("label", None, settings=end)


def schedule(tape: Tape, is_sampler: bool) -> Schedule:
    writer = _Writer(tape, is_sampler)
    writer.items(tape.root)
    if writer.cells > MOST_CELLS + 1:
        raise too_many_cells()
    code = linear.with_defaults(linear.without_idle_witnesses(writer.code))
    loop, cost, refill = writer.main_loop, writer.cost(tape.root), None

    def finished(code: linear.Code, refills: bool = False) -> Program:
        code = linear.coalesced(linear.with_flags(code, writer.numbers))
        return Program(tuple(code), linear.uniform_in(code), writer.cells, refills)

    def refilled(label: int, active: int, may_park: bool) -> Program:
        refilling = linear.refilled(code, label, active, writer.numbers, is_sampler, may_park)
        return finished(refilling, True)

    interpreted = native = single = finished(code)
    if loop and is_sampler:
        interpreted, native = refilled(*loop, False), refilled(*loop, True)
    if loop and writer.refilled and not is_sampler:
        interpreted = finished(linear.tallied(code, *loop))
        turn, rest = writer.turn_cost(writer.refilled), cost - writer.cost(writer.refilled)
        refill = Refill(refilled(*loop, False), turn, rest)
    facts = cost, writer.may_be_long, 2 * writer.witnesses, is_sampler
    return Schedule(interpreted, native, single, refill, *facts)
