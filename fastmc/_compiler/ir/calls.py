"""A finished tape in; which of its routines are called, and which call each other, out.

Routines that can lead back to each other are a *circle*. A program never enters a routine again
before it has returned, so a whole circle becomes one routine of the program. A call within that is
a jump, and what the caller still needs waits on a stack in lane memory:

    stack[depth] = the variables that are live, and where to come back to
    depth += 1
    jump to the start
"""

import collections
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from fastmc_kernels.compiler.program import Instruction, lifetimes

from .linear import Code
from .needs import Needs, kept_calls
from .nodes import Node, Routine, Scope

T = TypeVar("T")


def _reached(start: T, following: dict[T, list[T]]) -> dict[T, None]:
    found, todo = dict[T, None](), [*following.get(start, ())]
    while todo:
        if (one := todo.pop()) not in found:
            found[one] = None
            todo += following.get(one, ())
    return found


def is_closed(routine: Routine) -> bool:
    """Return whether it uses only its own nodes, and those that all lanes have outside any loop."""
    scopes: list[Scope] = [routine]
    for scope in scopes:
        scopes += (x for x in scope.items if isinstance(x, Scope))
        nodes = [x for x in (*scope.items, *scope.updates) if isinstance(x, Node)]
        for x in {*scope.updates.values(), *(x for node in nodes for x in node.operands)}:
            if x.scope.routine is not routine and (x.scope.parent or x.branch.depth):
                return False
    return True


def settle(routines: Sequence[Routine]) -> None:
    """Drop the routines that only speculative turns called. Find who lends memory to the others."""
    for routine in routines:
        routine.is_kept = False
    while new := [x for x in routines if not x.is_kept and kept_calls(x)]:
        for routine in new:
            routine.is_kept = True
    lent = {
        cells: [call.operands[cells.operands[0].settings].operands[0] for call in kept_calls(x)]
        for x in routines
        for cells in x.lenders
    }
    for routine in routines:
        for cells in routine.lenders:
            behind = _reached(cells, lent)
            routine.lenders[cells] = [x for x in behind if x not in lent]
            for lender in behind:
                lender.settings = max(lender.settings, cells.settings)


def circles(needs: Needs) -> dict[Routine, tuple[Routine, ...]]:
    """Return the circle of each routine that is in one."""
    callees = collections.defaultdict[Routine, list[Routine]](list)
    for routine in needs.routines:
        for caller in filter(None, (call.scope.routine for call in kept_calls(routine))):
            callees[caller].append(routine)
    reached = {x: _reached(x, callees) for x in needs.routines}
    found = {x: [y for y in reached if y in reached[x] and x in reached[y]] for x in reached}
    return {x: tuple(circle) for x, circle in found.items() if circle}


class Stack(NamedTuple):
    """`depth` is the variable that counts its frames, which is less than `most`."""

    depth: int
    most: int


def with_stack(
    part: Sequence[Instruction],
    stack: Stack,
    base: int,
    shared: Collection[int],
    numbers: Iterator[int],
) -> tuple[Code, int]:
    """Turn the "recurse" and "leave" steps of a circle into jumps.

    Return the code, and the number of cells that its stack takes from `base` on.
    """
    (first, last), depth = lifetimes(part), stack.depth
    calls = {
        at: [x for x in first if first[x] < at < last[x] and x not in shared]
        for at, instruction in enumerate(part)
        if instruction.name == "recurse"
    }
    size = 1 + max(map(len, calls.values()), default=0)
    backs, leaving, done = {at: next(numbers) for at in calls}, next(numbers), next(numbers)

    def place(k: int) -> tuple[int, ...]:
        return base, size * stack.most, k, size, 0

    def jump(label: int, name: str = "jump_if_any", test: int | float = 1.0) -> Instruction:
        return Instruction(name, None, (test,), (label,))

    def recursion(at: int) -> Iterable[Instruction]:
        for k, x in enumerate([float(at), *calls[at]]):
            yield Instruction("put", None, (depth, 0.0, x, 1.0), place(k))
        yield Instruction("add", depth, (depth, 1.0))
        yield jump(part[at].settings[0])
        yield Instruction("label", None, (), (backs[at],))
        for k, x in enumerate(calls[at], 1):
            yield Instruction("get", x, (depth, 0.0), place(k))

    code: Code = []
    for at, x in enumerate(part[:-1]):
        code += recursion(at) if at in calls else [jump(leaving) if x.name == "leave" else x]
    code += Instruction("label", None, (), (leaving,)), jump(done, "jump_if_none", depth)
    code.append(Instruction("subtract", depth, (depth, 1.0)))
    code.append(Instruction("get", origin := next(numbers), (depth, 0.0), place(0)))
    for at, back in backs.items():
        code.append(Instruction("equal", is_it := next(numbers), (origin, float(at))))
        code.append(jump(back, test=is_it))
    return [*code, Instruction("label", None, (), (done,)), part[-1]], size * stack.most
