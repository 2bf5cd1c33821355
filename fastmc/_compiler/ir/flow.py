"""Some nodes of a finished tape in; the nodes that their values are made from, out."""

import collections
from collections.abc import Callable, Iterable, Sequence

from fastmc_kernels.compiler.formulas import TRUTHS

from .needs import kept_calls
from .nodes import Node, cells_of, returned
from .tape import Tape

WHOLE = {*TRUTHS, "floor", "ceil", "trunc", "rint", "bitwise_and", "bitwise_or", "bitwise_xor"}
MEMORY = {"variable", "get", "cells"}
DRAWN = {"uniform", "normal", "exponential", "reseed", "variate", "draw", "input", "next_input"}
DRAWN |= {"keyed_uniform", "keyed_normal", "keyed_exponential"}


def _sources(node: Node, tape: Tape) -> Sequence[Node]:
    """Return the operands that a node's value is made from, without indices, masks and tests."""
    if node in tape.counts or node in tape.steered:
        return ()
    if node.name == "variable":
        return node.operands[0], node.scope.updates[node]
    if node.name in ("where", "ufunc", "call"):
        return node.operands[1:]
    if node.name == "argument" and node.scope.routine:
        return [call.operands[node.settings] for call in kept_calls(node.scope.routine)]
    if node.name == "result":
        return returned(node)
    if node.name == "get":
        return cells_of(node)
    if node.name == "cells":
        return ()
    return () if node.name in WHOLE or node.name in DRAWN or node.name == "data" else node.operands


class Flow:
    """This is the part of a tape that some `ends` take their values from.

    It goes back as far as known numbers, `draws`, and the steps that give whole numbers.
    """

    def __init__(self, tape: Tape, ends: Iterable[Node]) -> None:
        written = collections.defaultdict[Node, list[Node]](list)
        for put in (x for x in tape.effects if x.name == "put"):
            for cells in cells_of(put):
                written[cells].append(put.operands[2])
        self.sources: dict[Node, Sequence[Node]] = {}
        self.users = collections.defaultdict[Node, list[Node]](list)
        todo = [*ends]
        while todo:
            if (node := todo.pop()) not in self.sources:
                self.sources[node] = found = written.get(node) or _sources(node, tape)
                todo += found
                for source in found:
                    self.users[source].append(node)
        self.draws = {x for x in self.sources if x.name in DRAWN or x in tape.steered}

    def reached_from(self, starts: Iterable[Node], passes: Callable[[Node], object]) -> set[Node]:
        """Return some nodes, and those that are made from them through nodes that pass."""
        found = set(todo := [*starts])
        while todo:
            for user in self.users[todo.pop()]:
                if user not in found and passes(user):
                    found.add(user)
                    todo.append(user)
        return found

    def behind(self, ends: Iterable[Node], passes: Callable[[Node], object]) -> dict[Node, None]:
        """Return the nodes that some ends are made from, through nodes that pass."""
        found, todo = dict[Node, None](), [*ends]
        while todo:
            if (node := todo.pop()) not in found and passes(node):
                found[node] = None
                todo += self.sources[node]
        return found
