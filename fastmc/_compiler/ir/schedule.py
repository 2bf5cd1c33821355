"""A tape and its outputs in, a program out.

Only what the outputs and effects need is kept. Costly work is jumped over when its branch has no
lanes. A value that leaves a loop is the one from the last turn that each lane was in. A routine
that is short, or has one call, is written out in the place of each.
"""

import collections
import itertools
from collections.abc import Sequence
from typing import Any

from fastmc_kernels.compiler.effects import SPARE_CELL
from fastmc_kernels.compiler.program import (
    COSTS,
    Instruction,
    Operand,
    Program,
    parts_of,
    shared_among,
)

from ..context.refusal import Fatal
from ..program import Refill, Schedule
from . import linear
from .calls import Stack, circles, with_stack
from .needs import WORTH_A_JUMP, itself, kept_calls, loops_left
from .nodes import Node, Routine, Scope, is_in, named_cells, returned
from .tape import Tape

MOST_CELLS = 2**23
_USUAL_TURNS = 8
"""This is the guess for a loop that its lanes end."""

_LONG_COLUMN, _STAGGER = 512, 9
"""Columns of such lengths get a gap, or their first cells would all fall in one set of a cache."""

_UNWATCHED_COST = 10**5
_MOST_WRITTEN_OUT = 300
"""Writing out a routine at each of its calls may add this many instructions."""


def too_many_cells() -> Fatal:
    return Fatal(f"it holds arrays of more than {MOST_CELLS:,} numbers for each sample")


def _runs_in(scope: Scope, loop: Scope) -> bool:
    if not scope.routine:
        return is_in(scope, loop)
    return all(_runs_in(x, loop) for x in {call.scope for call in kept_calls(scope.routine)})


class _Writer:
    def __init__(self, tape: Tape, is_sampler: bool) -> None:
        self._needs, self._costs = tape.needs(), dict[Scope, float]()
        self.code: list[Instruction] = []
        self.numbers = itertools.count(len(tape.log))
        self._circles = circles(self._needs)
        self.stacks = {x: Stack(next(self.numbers), tape.deepest) for x in self._circles.values()}
        self.passed = {x.depth: None for x in self.stacks.values()}  # between routines
        self.routines: dict[tuple[Routine, ...], linear.Code] = {}
        self._bodies: dict[Routine, linear.Code] = {}
        self._names: dict[Node, dict[int, int]] = {}  # for each call that is written out
        self._inlets = collections.defaultdict[object, int](self.numbers.__next__)
        self.cells, self._bases = 0, dict[Node, int]()
        for node in self._needs.live:
            if isinstance(node, Node) and node.name == "cells" and not node.operands:
                self._bases[node], stack = max(self.cells, SPARE_CELL + 1), self._stack_of(node)
                self.cells = self._bases[node] + node.settings * (stack.most if stack else 1)
                self.cells += _STAGGER * (node.settings % _LONG_COLUMN == 0)
        self._caught: dict[tuple[Scope, Node], int] = {}
        self.refilled = self._main_loop(tape, is_sampler)
        self.main_loop: tuple[int, int] | None = None  # its label, and the variable of its lanes
        self.may_be_long, self.witnesses, self._limits = False, 0, 0

    def _stack_of(self, node: Node) -> Stack | None:
        return self.stacks.get(self._circles.get(node.scope.routine, ()))  # type: ignore[arg-type]

    def _main_loop(self, tape: Tape, is_sampler: bool) -> Scope | None:
        """Return the loop whose lanes could start on another sample as soon as they leave it."""
        live = self._needs.live
        loops = [x for x in live if isinstance(x, Scope) and x.going and not x.is_brief]
        main = next((x for x in reversed(tape.root.items) if x in loops), None)
        if not isinstance(main, Scope) or self._circles:
            return None
        others = [x for x in loops if not _runs_in(x, main)]
        if is_sampler:  # whose lanes know that they have a sample, but only up to that loop
            return main if all(x.number < main.number and not x.routine for x in others) else None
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
            return self.cost(item.settings) if item.name == "invoke" else COSTS.get(item.name, 0)
        if item not in self._costs and type(item) is Routine:
            self._costs[item] = WORTH_A_JUMP  # for any call that comes back to it
            calls = _USUAL_TURNS if item in self._circles else 1
            self._costs[item] = max(calls * self.turn_cost(item), WORTH_A_JUMP)
        elif item not in self._costs:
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

    def _temporary(self, name: str, *operands: Operand) -> int:
        return self._add(name, next(self.numbers), *operands)

    def _address(self, cells: Node) -> Operand:
        """A routine that is in a circle has its cells anew at each depth."""
        if cells.operands:
            return cells.operands[0].number
        base, stack = float(self._bases[cells]), self._stack_of(cells)
        return self._temporary("fma", stack.depth, float(cells.settings), base) if stack else base

    def _access(self, node: Node) -> None:
        cells, *others = named = named_cells(node)
        i, j, *rest = (self._use(x, node.scope) for x in node.operands[: -len(named)])
        extent, (first, down, across) = (0, self.cells), node.settings
        if not others and (cells.operands or self._stack_of(cells)):
            if down or across:
                j = self._temporary("fma", j, float(across), float(first))
                j = self._temporary("fma", i, float(down), j) if down else j
                j = self._temporary(
                    "smaller", self._temporary("larger", j, 0.0), cells.settings - 1.0
                )
                first, across = 0, 1
            i, down = self._address(cells), 1
        elif not others:
            extent = self._bases[cells], cells.settings
        result = node.number if node.name == "get" else None
        self._add(node.name, result, i, j, *rest, settings=(*extent, first, down, across))

    def _body(self, routine: Routine) -> linear.Code:
        """It takes its arguments from its inlets."""
        if routine not in self._bodies:
            outer, self.code = self.code, []
            for argument in filter(self._needs.live.__contains__, routine.arguments):
                self._add("copy", argument.number, self._inlets[argument])
            if routine in self._circles or self.cost(routine) > _UNWATCHED_COST:
                self._add("watch", None)
                self.may_be_long = True
            self.items(routine)
            self._bodies[routine], self.code = self.code, outer
        return self._bodies[routine]

    def _write_out(self, call: Node, given: dict[Node, Operand]) -> None:
        body = self._body(call.settings)
        own = (x.result for x in body if x.result is not None and x.result not in self.passed)
        labels = (x.settings[0] for x in body if x.name == "label")
        inlets = [self._inlets[x] for x in given]
        names = self._names[call] = {x: next(self.numbers) for x in (*inlets, *own, *labels)}
        for inlet, x in zip(inlets, given.values(), strict=True):
            self._add("copy", names[inlet], x)
        for step in body:
            has_label = step.name == "label" or step.name.startswith("jump")
            settings = (names[step.settings[0]],) if has_label else step.settings
            self.code.append(linear.renamed(step._replace(settings=settings), names))

    def _define(self, members: tuple[Routine, ...]) -> None:
        """Write a routine of the program. Its inlet says which of a circle is called."""
        if members in self.routines:
            return
        code = self.routines[members] = [Instruction("routine", None, (), (members[0].number,))]
        which, live = self._inlets[members], self._needs.live
        self.passed |= dict.fromkeys([which] * (len(members) > 1))
        for member in members:
            self.passed |= {self._inlets[x]: None for x in member.arguments if x in live}
            self.passed |= {x.number: None for x in member.results if x in live}
        for k, member in enumerate(members[1:], 1):
            code.append(Instruction("equal", is_it := next(self.numbers), (which, float(k))))
            code.append(Instruction("jump_if_any", None, (is_it,), (self._inlets[member],)))
        for member in members:
            code += Instruction("label", None, (), (self._inlets[member],)), *self._body(member)
            code += [Instruction("leave", None)] * (member in self._circles)
        code.append(Instruction("return", None, (), (members[0].number,)))

    def _call(self, call: Node) -> None:
        routine, live = call.settings, self._needs.live
        pairs = zip(routine.arguments, call.operands, strict=True)
        given = {x: self._use(value, call.scope) for x, value in pairs if x in live}
        circle, copies = self._circles.get(routine), len(kept_calls(routine)) - 1
        if not circle and copies * len(self._body(routine)) <= _MOST_WRITTEN_OUT:
            self._write_out(call, given)
            return
        self._define(members := circle or (routine,))
        end = (next(self.numbers),)
        self._add("jump_if_none", None, given[routine.arguments[0]], settings=end)
        for argument, x in given.items():
            self._add("copy", self._inlets[argument], x)
        if circle and call.scope.routine in circle:
            self._add("recurse", None, settings=(self._inlets[routine],))
        else:
            if len(members) > 1:
                self._add("copy", self._inlets[members], float(members.index(routine)))
            self._add("enter", None, settings=(members[0].number,))
        self._add("label", None, settings=end)

    def _node(self, node: Node) -> None:
        name, operands, settings = node.name, node.operands, node.settings
        if name in ("get", "put", "invoke"):
            (self._call if name == "invoke" else self._access)(node)
        elif name == "address":
            self._add("copy", node.number, self._address(operands[0]))
        elif name == "depth":
            self._add("copy", node.number, stack.depth if (stack := self._stack_of(node)) else 0.0)
        elif name == "result":
            found = returned(node)[0].number
            self._add("copy", node.number, self._names.get(operands[0], {}).get(found, found))
        elif name == "witness":
            for side in settings:
                given = (self._use(x, node.scope) for x in operands)
                self._add(name, None, *given, settings=(2 * self.witnesses + side,))
            self.witnesses += 1
        elif name != "cells":
            result = None if name in ("output", "fault", "watch") else node.number
            self._add(
                name, result, *(self._use(x, node.scope) for x in operands), settings=settings
            )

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
    starts = [Instruction("copy", x, (0.0,)) for x in writer.passed]
    code = [*starts, *writer.code, *itertools.chain(*writer.routines.values())]
    code = linear.with_defaults(linear.without_idle_witnesses(code))
    loop, cost, refill = None if writer.routines else writer.main_loop, writer.cost(tape.root), None

    def finished(code: linear.Code, refills: bool = False) -> Program:
        code, cells = linear.with_flags(code, writer.numbers), writer.cells
        shared = shared_among(parts_of(code)) if writer.routines else ()
        main, *routines = parts_of(linear.coalesced(code, shared))
        code = [*main]
        for members, part in zip(writer.routines, routines, strict=True):
            if stack := writer.stacks.get(members):
                cells = max(cells, SPARE_CELL + 1)
                part, size = with_stack(part, stack, cells, shared, writer.numbers)
                cells += size
            code += part
        if cells > MOST_CELLS + 1:
            raise too_many_cells()
        return Program(tuple(code), linear.uniform_in(code), cells, refills)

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
