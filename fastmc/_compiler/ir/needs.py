"""A tape's effects in; the nodes and loops that those need, out."""

import collections
from collections.abc import Iterable, Iterator, Sequence

from fastmc_kernels.compiler.program import COSTS

from ..context.refusal import Lasting
from .nodes import Branch, Node, Routine, Scope, Witness, cells_of, may_be_lost, returned

WORTH_A_JUMP = 15
"""This is the cost from which a branch that has no lanes is jumped over."""


def is_kept(scope: Scope | None) -> bool:
    return scope is None or (scope.is_kept and is_kept(scope.parent))


def kept_calls(routine: Routine) -> list[Node]:
    return [call for call in routine.calls if is_kept(call.scope)]


def loops_left(node: Node, user: Scope) -> Iterator[Scope]:
    """Yield the loops, from the inside, that a value leaves to reach the scope that uses it."""
    scope = node.scope
    while scope is not user:
        if user.depth > scope.depth:
            user = user.outer
        else:
            yield scope
            scope = scope.outer


def itself(node: Node) -> Node:
    """A variable that never changes is its first value."""
    while node.name == "variable" and node.scope.updates[node] is node is not node.scope.index:
        node = node.operands[0]
    return node


class Needs:
    """This finds the nodes that are live, and the values that leave each loop."""

    def __init__(self, effects: Sequence[Node], witnesses: Iterable[Witness]) -> None:
        self.live: dict[Node | Scope, None] = {}
        self.leaving: dict[Scope, dict[Node, None]] = collections.defaultdict(dict)
        self._puts: dict[Node, list[Node]] = collections.defaultdict(list)
        named: dict[str, list[Node]] = collections.defaultdict(list)
        for node in effects:
            if is_kept(node.scope):
                named[node.name].append(node)
        for put in named.pop("put", ()):
            for cells in cells_of(put):
                self._puts[cells].append(put)
        faults = named.pop("fault", [])
        self._keep([node for nodes in named.values() for node in nodes])
        self._keep_witnesses([each for each in witnesses if is_kept(each.scope)])
        self._keep(faults)  # last, as Python sees the samples of their tests anyway
        self._keep_masks()

    @property
    def routines(self) -> list[Routine]:
        return sorted((x for x in self.live if type(x) is Routine), key=lambda x: x.number)

    @classmethod
    def meets_unknown(cls, nodes: Iterable[Node], effects: Sequence[Node]) -> bool:
        """Return whether the value of any of some nodes is made from one that is unknown."""
        try:
            cls([x for x in effects if x.name == "put"], ())._keep([*nodes])
        except Lasting:
            return True
        return False

    def _keep(self, nodes: Sequence[Node]) -> None:
        self._mark([(node, node.scope) for node in nodes])

    def _keep_witnesses(self, witnesses: Sequence[Witness]) -> None:
        self._keep([node for node, _, subject in witnesses if subject is None])
        clean: set[Node] = set()
        for_subjects = [(node, x) for node, _, x in witnesses if x and x in self.live]
        self._keep([n for n, x in for_subjects if len(n.settings) == 2 or may_be_lost(x, clean)])

    def _keep_masks(self) -> None:
        """Keep the masks of the branches that may be jumped over."""
        costs: dict[Branch, int] = collections.defaultdict(int)
        for item in self.live:
            is_plain = isinstance(item, Node) and item.name != "invoke"
            own_cost = COSTS.get(item.name, 0) if is_plain else WORTH_A_JUMP  # type: ignore[union-attr]
            costs[item.branch] += own_cost
        for item in list(self.live):
            mask, scope = item.branch.mask, item.scope if isinstance(item, Node) else item.parent
            may_jump = item.branch.is_rare or costs[item.branch] >= WORTH_A_JUMP
            if scope and isinstance(mask, Node) and may_jump:
                self._mark([(mask, scope)])

    def _mark(self, todo: list[tuple[Node, Scope]]) -> None:
        while todo:
            node, user = todo.pop()
            node = itself(node)
            scope = node.scope
            if scope is not user and node.name != "cells":
                for loop in loops_left(node, user):
                    self.leaving[loop][node] = None
            if node in self.live:
                continue
            if node.name == "unknown":
                raise node.settings
            self.live[node] = None
            if node.name == "variable":
                todo += (node.operands[0], scope.outer), (scope.updates[node], scope)
            elif node.name == "argument" and scope.routine:
                calls = kept_calls(scope.routine)
                todo += [(call.operands[node.settings], call.scope) for call in calls]
            elif node.name == "result":
                todo += [(x, x.scope) for x in (*node.operands, *returned(node))]
            elif node.name == "invoke":  # whose other operands are needed as its arguments are
                todo += (node.operands[0], scope), (node.settings.arguments[0], node.settings)
            else:
                todo += [(x, scope) for x in node.operands]
                todo += [(put, put.scope) for put in self._puts.get(node, ())]
            while scope.parent and scope not in self.live:
                self.live[scope] = None
                if scope.going and isinstance(scope.active, Node):
                    todo += (scope.going, scope), (scope.active, scope)
                if type(scope) is Routine:
                    todo += [(call, call.scope) for call in kept_calls(scope)]
                scope = scope.parent
