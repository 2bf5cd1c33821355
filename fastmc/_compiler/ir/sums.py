"""A finished tape in; its sums over data rearranged, where that is much cheaper.

`algebra.py` takes what is fixed out of a turn. Here a quick loop is built from what is left, in
which a group of logarithms is the logarithm of one product. The loop as written stays behind it:

    for group in range(10):                             total = 0
        product = 1                                     for i in range(300):
        for i in range(30):                       for       total -= 2.5 * log1p((y[i] / s)**2)
            product *= 1 + c * y[30 * group + i]**2
        logs += log(product)
    total = -2.5 * logs
    if it is not finite, a margin failed, or its parts nearly cancel:
        total = the loop as written

So NaN, infinities and numbers of extreme size come out as they always would. Which of the two a
lane gets depends on that lane alone.
"""

import collections
import contextlib
import functools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence

from fastmc_kernels.compiler.effects import INDEXED
from fastmc_kernels.compiler.formulas import FORMULAS
from fastmc_kernels.compiler.program import COSTS

from ..context.budget import MOST_STEPS
from .algebra import Algebra, Sum
from .facts import LoopFacts, is_uniform
from .needs import Needs
from .nodes import Branch, Node, Scope, Term, Witness, is_in, is_step
from .tape import Tape, negated, op

_REPEATABLE = {*FORMULAS, "data", "input", "get", "family", "ufunc", "variable", "witness", "fault"}
_MOST_ITEMS = 400
_WORTHWHILE, _COST_OF_CHECKS, _MOST_WRITTEN_OUT = 0.9, 40, 12
_LEAST_MARGIN, _MOST_CANCELLING = 1e-250, 2.0**10
_COST_OF_A_GROUP, _GROUPS = 500, range(4, 31)
"""The costlier a turn, the shorter a group can afford to be, and the further from 1 its numbers."""

Item = Node | Scope
_Key = tuple[Node, Term, bool]
"""This is a total, a factor, and whether what that multiplies depends on the data alone."""


def _items_in(loop: Scope) -> Iterator[Item]:
    """Yield a loop's items in order, with those of its inner loops."""
    yield from loop.updates
    for item in loop.items:
        yield item
        if isinstance(item, Scope):
            yield from _items_in(item)


class _Turn:
    """This is what the quick loop does in a turn. Its nodes stand unused in the loop as written.

    The `totals` are the variables that are only added to. The others are `carried` as they were.
    """

    def __init__(
        self,
        facts: LoopFacts,
        live: Sequence[Node],
        totals: Sequence[Node],
        pinned: Collection[Node],
    ) -> None:
        self._facts, loop, algebra = facts, facts.loop, Algebra(facts, pinned)
        self.totals: dict[Node, tuple[Sum, dict[Term, list[Term]]]] = {}
        for total in totals:
            constant, terms = algebra.summed(loop.updates[total], True)
            if terms.count((1.0, total)) == 1:
                added = tuple(x for x in terms if x != (1.0, total))
                self.totals[total] = Sum(constant, added).split()
        variables = [x for x in live if x in loop.updates and x is not loop.index]
        self.carried = [x for x in variables if x not in self.totals]
        self.witnesses = [
            (mask, algebra.test(test), x)
            for x in live
            if x.name == "witness"
            for mask, test, _ in [x.operands]
            if test not in algebra.settled and not is_uniform(test)
        ]
        faults = [negated(algebra.test(x.operands[0])) for x in live if x.name == "fault"]
        self.margins = [*algebra.margins, *faults]
        self.operands = [x for _, logs in self.totals.values() for xs in logs.values() for x in xs]
        self.added = [x for rest, _ in self.totals.values() for _, x in rest.terms]
        roots = [*self.margins, *self.operands, *self.added, *self.carried]
        self.needed = self._behind(roots + [x for witness in self.witnesses for x in witness[:2]])

    def _behind(self, roots: Iterable[Term]) -> set[Item]:
        found: set[Item] = set()
        todo = [x for x in roots if isinstance(x, Node)]
        while todo:
            if (node := todo.pop()) not in found and not self._facts.is_fixed(node):
                found |= {node, node.scope}
                todo += [*node.operands, node.scope.updates.get(node, node), node.scope.index]
                todo += [] if node.scope is self._facts.loop else [node.scope.outer.index]
        return found

    def cost(self) -> float:
        """Return the cost of a turn, without the logarithms of groups."""
        own = [x for x in self.margins if not is_uniform(x)]
        tracked = sum(not self._facts.is_fixed(x) for x in own)
        tracked += sum(2 - self._facts.is_at_least_one(x) for x in self.operands)
        additions = sum(not is_uniform(x) for x in self.added)
        return _cost(self._facts, self.needed, False) + tracked + additions


def _cost(facts: LoopFacts, items: Iterable[Item], has_jumps: bool) -> float:
    """Return the cost of one turn."""
    total = 0.0
    for node in (x for x in items if isinstance(x, Node) and not is_uniform(x)):
        may_skip = has_jumps and node.branch.mask not in (facts.loop.entry.mask, facts.loop.active)
        turns, scope = 0.5 if may_skip else 1.0, node.scope
        while scope is not facts.loop:
            turns, scope = turns * (scope.count or 1), scope.outer
        total += turns * COSTS.get(node.name, 0)
    return total


def _plus(total: Term, x: Term) -> Term:
    if isinstance(x, Node) and x.name == "multiply":
        return op("fma", *x.operands, total)
    return op("add", total, x)


class _QuickLoop:
    """Records it. A state has `least`, the smallest margin so far; the carried variables; and a sum
    for each factor of each total, which is of logarithms or of other nodes.
    """

    def __init__(self, tape: Tape, facts: LoopFacts, turn: _Turn, size: int) -> None:
        self._size = size  # of a group
        self._tape, self._facts, self._turn, self._loop = tape, facts, turn, facts.loop
        self._added: dict[_Key, list[Term]] = collections.defaultdict(list)
        self._multiplied: dict[_Key, list[Term]] = {}
        for total, (rest, logs) in turn.totals.items():
            self._multiplied |= {(total, factor, False): xs for factor, xs in logs.items()}
            for factor, x in rest.terms:
                self._added[total, factor, is_uniform(x)].append(x)

    def _copy_node(self, node: Node, copies: dict[Term, Term], place: Sequence[Term]) -> Node:
        """`place` has the group and the turn in it, which a read can take as they are."""
        operands, settings = [copies.get(x, x) for x in node.operands], node.settings
        steps = settings[-2:] if node.name in INDEXED else (1, 1)
        if 0 in steps and node.operands[steps[0] == 0] is self._loop.index:
            operands[:2], settings = place, (*settings[:-2], self._size * sum(steps), sum(steps))
        record = self._tape.placed if node.name in ("get", "ufunc") else self._tape.pure
        return record(node.name, operands, settings)

    def _copy(self, scope: Scope, copies: dict[Term, Term], place: Sequence[Term]) -> None:
        """Copy nodes without their jumps, as all of them may run in any lane."""
        tape, needed = self._tape, self._turn.needed
        for item in filter(needed.__contains__, scope.items):
            if isinstance(item, Node):
                copies[item] = self._copy_node(item, copies, place)
                continue
            inner = tape.open(item.count)
            variables = [x for x in item.updates if x in needed and x is not item.index]
            made = {x: tape.variable(copies.get(x.operands[0], x.operands[0])) for x in variables}
            copies.update([(item.index, inner.index), *made.items()])
            self._copy(item, copies, place)
            for old, new in made.items():
                inner.updates[new] = tape.node_of(copies.get(item.updates[old], item.updates[old]))
            tape.close(inner, True)

    def _step(self, group: Term, index: Term, least: Term, *state: Term) -> list[Term]:
        """The sums of logarithms are products here."""
        turn, values = self._turn, iter(state)
        copies: dict[Term, Term] = {x: next(values) for x in turn.carried}
        copies[self._loop.index] = op("fma", group, float(self._size), index)
        self._copy(self._loop, copies, (group, index))
        for mask, test, old in turn.witnesses:
            operands = copies.get(mask, mask), copies.get(test, test), self._tape.position
            node = self._tape.pure("witness", operands, old.settings)
            self._tape.witnesses[Witness(node, self._tape.scope, None)] = None
        margins = [copies[x] for x in turn.margins if not self._facts.is_fixed(x)]
        after = [copies.get(x, x) for x in map(self._loop.updates.__getitem__, turn.carried)]
        for xs in self._added.values():
            after.append(functools.reduce(_plus, map(copies.__getitem__, xs), next(values)))
        for xs in self._multiplied.values():
            product = next(values)
            for x in xs:  # a negative number or an underflow shows at once, and an overflow lasts
                product = op("multiply", product, copies[x])
                margins += [product] * (not self._facts.is_at_least_one(x))
            after.append(product)
        return [functools.reduce(functools.partial(op, "smaller"), margins, least), *after]

    def _group(self, size: int, group: Term, *state: Term) -> list[Term]:
        others, step = len(state) - len(self._multiplied), functools.partial(self._step, group)
        after: Sequence[Term] = [*state[:others], *[1.0] * len(self._multiplied)]
        if self._multiplied or self._turn.cost() > _MOST_WRITTEN_OUT:
            after = self._tape.loop(size, step, *after)
        else:  # or else it would wait for totals that do not fit in registers
            for index in range(size):
                after = step(float(index), *after)
        pairs = zip(state[others:], after[others:], strict=True)
        return [*after[:others], *(op("add", logs, op("log", x)) for logs, x in pairs)]

    def record(self) -> tuple[Term, dict[Node, Term]]:
        """Record the quick loop.

        Return the lanes in which it holds, and each variable's final value.
        """
        turn, count = self._turn, self._loop.count or 0
        sums = [*self._added, *self._multiplied]
        state: Sequence[Term] = [1.0, *(x.operands[0] for x in turn.carried), *[0.0] * len(sums)]

        groups, rest = divmod(count, self._size)
        state = self._tape.loop(groups, functools.partial(self._group, self._size), *state)
        if rest:
            state = self._group(rest, float(groups), *state)
        margins = state[0], *filter(self._facts.is_fixed, turn.margins)
        tests = [op("less", _LEAST_MARGIN, x) for x in margins]
        finals = dict(zip(turn.carried, state[1:], strict=False))
        for total, (rest_of_turn, _) in turn.totals.items():
            value = op("multiply", rest_of_turn.constant, float(count))
            bulk = op("absolute", value)
            for k, (owner, factor, _) in enumerate(sums):
                if owner is total:
                    part = state[1 + len(turn.carried) + k]
                    size_of_part = op("absolute", part)
                    if k >= len(self._added):  # each number of a product may be off by a rounding
                        size_of_part = op("add", size_of_part, float(count))
                    value = op("fma", factor, part, value)
                    bulk = op("fma", op("absolute", factor), size_of_part, bulk)
            allowed = op("multiply", op("absolute", value), _MOST_CANCELLING)
            tests += op("less_equal", bulk, allowed), op("less", bulk, 1e200)
            finals[total] = op("add", total.operands[0], value)
        return functools.reduce(functools.partial(op, "both"), tests), finals


def _group_size(count: int, cost: float, has_logs: bool) -> int:
    """Return a size of group that leaves no turns over, if there is one nearby."""
    if not has_logs and cost > _MOST_WRITTEN_OUT:
        return count
    affordable = round(_COST_OF_A_GROUP / max(cost, 1)) if has_logs else 0
    most = min(max(affordable, _GROUPS[0]), _GROUPS[-1], count)
    return next((k for k in range(most, 2 * most // 3, -1) if count % k == 0), most)


@contextlib.contextmanager
def _just_before(tape: Tape, loop: Scope) -> Iterator[None]:
    """Record at that place, as if nothing after it had been."""
    later, scope = [], loop
    while scope.parent:
        at = scope.parent.items.index(scope)
        later.append((scope.parent, scope.parent.items[at:]))
        del scope.parent.items[at:]
        scope.parent.is_open, scope = True, scope.parent
    tape.forget_operations()
    with tape.at(loop.outer, loop.entry):
        yield
    for scope, items in later:
        scope.items += items
        scope.is_open = scope is tape.root


def _plan(tape: Tape, facts: LoopFacts, live: Sequence[Node]) -> _Turn:
    loop, pinned = facts.loop, set[Node]()
    totals = [x for x in live if x in loop.updates and x is not loop.index]
    loop.is_open = True
    with tape.at(loop, loop.entry):
        while True:  # until no total is also read, and no node is found in two ways
            turn = _Turn(facts, live, totals, pinned)
            kept, exact = [x for x in turn.totals if x not in turn.needed], turn.needed & {*live}
            if kept == totals and exact <= pinned:
                loop.is_open = False
                return turn
            totals, pinned = kept, {x for x in live if x in exact or x in pinned}


def _become(tape: Tape, loop: Scope, node: Node, is_due: Term, quick: Term) -> None:
    """Make what left the loop a choice after it, so that its users need no change."""
    twin = tape.twin_of(node)
    for item in [loop, *_items_in(loop)]:
        item.branch.mask = twin if item.branch.mask is node else item.branch.mask
        if isinstance(item, Node):
            item.operands = [twin if x is node else x for x in item.operands]
        else:
            item.items = [twin if x is node else x for x in item.items]
            item.updates = {k: twin if x is node else x for k, x in item.updates.items()}
    node.name, node.operands = "where", [tape.node_of(x) for x in (is_due, twin, quick)]
    node.settings, node.scope, node.branch = (), loop.outer, loop.entry
    loop.outer.items.insert(loop.outer.items.index(loop) + 1, node)
    tape.log.append(("became", node.number, *(x.number for x in node.operands)))


def _rearrange(tape: Tape, loop: Scope, needs: Needs, may_tie: bool) -> bool:
    """Return whether it did."""
    items = [x for x in (loop, *_items_in(loop)) if x in needs.live]
    live = [x for x in items if isinstance(x, Node)]
    ends = {x: v for v, x in loop.updates.items() if v in needs.live and x.name != "variable"}
    if (
        len(items) > _MOST_ITEMS
        or any(x.going or not x.count for x in items if isinstance(x, Scope))
        or any(x.name not in _REPEATABLE for x in live)
        or any(x not in ends for x in needs.leaving[loop])
        or (may_tie and not any(x.name in ("exp", "log", "log1p", "logaddexp") for x in live))
    ):
        return False
    facts, count = LoopFacts(tape, loop), loop.count or 0
    with _just_before(tape, loop):
        turn = _plan(tape, facts, live)
        logs = sum(len(logs) for _, logs in turn.totals.values())
        size = _group_size(count, turn.cost(), bool(logs))
        cost = count * turn.cost() + logs * math.ceil(count / size) * COSTS["log"] + _COST_OF_CHECKS
        is_unusable = not turn.totals or 0.0 in turn.margins
        if is_unusable or cost > _WORTHWHILE * count * _cost(facts, live, True):
            return False
        holds, finals = _QuickLoop(tape, facts, turn, size).record()
        is_due = op("unless", loop.entry.mask, holds)
    loop.branch = Branch(is_due, loop.entry)
    loop.branch.is_rare = True
    for node in needs.leaving[loop]:
        _become(tape, loop, node, is_due, finals[ends[node]])
    return True


def _decisive(tape: Tape, needs: Needs) -> Needs:
    """Return the nodes that are rounded or compared.

    A sum of tenths may then tie, and must keep its last bit.
    """
    nodes = [x for x in needs.live if isinstance(x, Node)]
    return Needs([x for x in nodes if x.name == "put" or is_step(x)], ())


def rearrange_sums(tape: Tape, exact: Collection[Node]) -> None:
    """The tape must be the active one. An inner loop has the first chance.

    A loop stays as it is if it gives any of the `exact` nodes, whose last bits matter.
    """
    if not any(isinstance(item, Scope) for item in tape.root.items):
        return
    needs = tape.needs()
    loops = [x for x in _items_in(tape.root) if isinstance(x, Scope) and x in needs.live]
    decisive, done = _decisive(tape, needs).live, list[Scope]()
    for loop in reversed([x for x in loops if x.count and not x.going]):
        is_new = not any(is_in(other, loop) for other in done)
        is_new &= not any(x in exact for x in needs.leaving[loop])
        if tape.budget.spent > MOST_STEPS // 8:
            break
        may_tie = tape.draws or any(x in decisive for x in needs.leaving[loop])
        if is_new and _rearrange(tape, loop, needs, may_tie):
            done.append(loop)
