"""A finished tape in; the places where a last bit could decide a comparison or a rounding, out.

Most rules are *approximations*: they may give another last bit than the library does. That matters
only if a *step*, such as `>=` or `int`, meets a tie. A continuous draw never ties, but this does:

    int(1000 * (random.randint(90, 130) / 100) ** 3)

So each node is given a `Grain`, which says whether it can tie. If an approximation reaches a step
whose operands all can, its line is traced again in an exact form: see `rules/exact`. If it has no
such form, the samples that come within rounding of the step are left to Python.
"""

import collections
import contextlib
import enum
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fastmc_kernels.compiler.formulas import TRUTHS

from ..context.plan import Line
from ..context.refusal import Reason
from .flow import MEMORY, WHOLE, Flow
from .needs import Needs, is_kept
from .nodes import KNOWN, Approximation, Node, Scope, Term, is_step
from .tape import Tape

_CHOICES = {"where", "copy", "larger", "smaller", "maximum", "minimum", "argument", "result"}
_NOT_ROUNDING = {*WHOLE, *_CHOICES, *MEMORY, "absolute", "negative", "copysign", "fmod"}
_NOT_ROUNDING |= {"data", "input", "hash", "witness"}
_KEEPING_WHOLES = {*_NOT_ROUNDING - {"input", "hash"}, "add", "subtract", "multiply", "fma"}
_NEAR, _NEAR_IN_SINGLE = 1e-10, 1e-5
_MOST_TOLD_APART = 16


class Grain(enum.IntEnum):
    SMOOTH = 0  # no one value has a chance above zero
    FIXED = 1  # only a constant has, as with `max(x, 0)`
    DISCRETE = 2


def _grains(flow: Flow, mixed: set[Node], points_may_tie: bool) -> dict[Node, int]:
    """Only the `mixed` nodes are made from some draw that may be continuous."""
    grains: dict[Node, int] = {
        x: Grain.SMOOTH if x in mixed else Grain.FIXED if x.name in KNOWN else Grain.DISCRETE
        for x in flow.sources
    }

    def grain_of(node: Node) -> int:
        given = [grains[x] for x in flow.sources[node]]
        if node in flow.draws:
            return Grain.DISCRETE * (points_may_tie and node.name == "input")
        if node.name in MEMORY:  # which a constant usually only starts or pads
            return Grain.DISCRETE * (max(given) == Grain.DISCRETE)
        if node.name in _CHOICES or min(given):
            return max(given)
        is_switched = node.name == "multiply" and any(x.name in TRUTHS for x in node.operands)
        return Grain.FIXED * is_switched

    todo = sorted(mixed, key=lambda x: -x.number)
    while todo:
        if (grain := grain_of(node := todo.pop())) > grains[node]:
            grains[node] = grain
            todo += flow.users[node]
    return grains


def _may_round(node: Node) -> bool:
    """Adding 0 cannot, and nor can a product with a truth value or a literal."""
    literals = [x.value for x in node.operands if x.name == "literal"]
    if node.name == "multiply":
        return not (literals or any(x.name in TRUTHS for x in node.operands))
    return node.name not in _NOT_ROUNDING and not (node.name == "add" and 0 in literals)


class Ties:
    """Making one finds the approximations of a tape that can meet a tie.

    `points_may_tie` says whether the function's argument may come from a discrete distribution. If
    it `keeps_outputs`, then any that are made of discrete draws alone may be compared later.

    Attributes:
        exact: The nodes whose last bits matter.
        lines: Those of the user's that should be traced in their exact forms.
    """

    def __init__(self, tape: Tape, points_may_tie: bool, keeps_outputs: bool) -> None:
        self._tape, self._made_by = tape, tape.made_by
        self.exact, self.lines = dict[Node, None](), set[Line]()
        self._doubtful, self._steps = list[Node](), dict[Node, Approximation]()
        rounding = [x for x, by in self._made_by.items() if not by.is_whole and _may_round(x)]
        if not tape.made_by and not points_may_tie:
            return
        steps, outputs = self._ends()
        outputs = outputs * keeps_outputs
        flow = self._flow = Flow(tape, [*outputs, *(y for x in steps for y in x.operands)])
        mixed = flow.reached_from(flow.draws - tape.counts, bool)
        grains = self._grains = _grains(flow, mixed, points_may_tie)
        steps = [x for x in steps if min(both := [grains[y] for y in x.operands]) and max(both) > 1]
        compared = flow.behind((y for x in steps for y in x.operands), grains.__getitem__)
        self.exact = compared | flow.behind((x for x in outputs if x not in mixed), bool)
        rounding = [x for x in rounding if x in self.exact and grains[x] == Grain.DISCRETE]
        rounding = self._not_of_wholes(rounding) if rounding else []
        self.lines = {by.line for x in rounding if (by := self._made_by[x]).has_exact_form}
        self._doubtful = [x for x in rounding if x in compared]
        if not self.lines:
            self._find_steps(steps)

    def _ends(self) -> tuple[list[Node], list[Node]]:
        """Return the steps that decide a sample's draws, branches or outputs, and those outputs."""
        roots = list[Node]()
        for node in self._tape.effects:
            mask = node.branch.mask if node.name == "fault" else node
            roots += [mask] if isinstance(mask, Node) and is_kept(node.scope) else []
        live = [x for x in Needs(roots, ()).live if isinstance(x, Node)]
        return [*filter(is_step, live)], self._tape.outputs

    def _is_fraction(self, node: Node) -> bool:
        """Return whether a node may not be whole, even if all its sources are."""
        tape = self._tape
        if node.name == "parameter":
            return not isinstance(tape.recipe.values[tape.slots[node]], (int, np.integer))
        if node.name in KNOWN or node.name == "data":
            numbers = np.array(node.value) if node.name in KNOWN else tape.numbers_in(node)
            return bool(
                np.any(np.isfinite(numbers) & ((numbers % 1 != 0) | (abs(numbers) > 2**32)))
            )
        return node.name not in _KEEPING_WHOLES and node not in tape.counts

    def _not_of_wholes(self, nodes: list[Node]) -> list[Node]:
        """Sums and products of whole numbers are the same in any order, and so are their roots."""
        flow = self._flow
        unsure = flow.behind(nodes, lambda x: x not in self._tape.wholes)
        fractions = flow.reached_from(filter(self._is_fraction, unsure), unsure.__contains__)

        def is_exact(x: Node) -> bool:
            is_root = x.name == "sqrt" and not self._made_by[x].has_exact_form
            return (x.operands[0] if is_root else x) not in fractions

        return [x for x in nodes if not is_exact(x)]

    def _find_steps(self, steps: list[Node]) -> None:
        """A rule may compare its own approximations, to choose a formula or to end a loop."""
        by_rule = collections.defaultdict[Approximation, list[Node]](list)
        for node in self._doubtful:
            by_rule[self._made_by[node]].append(node)
        groups, deciding = [*by_rule.values()], {self._made_by.get(x) for x in steps}
        if len(groups) > _MOST_TOLD_APART:  # so one of them is named for most of the others
            groups = [x for by, x in by_rule.items() if by in deciding]
            others = [x for x in self._doubtful if self._made_by[x] not in deciding]
            groups += [others] * bool(others)
        for nodes in groups:
            reached, by = self._flow.reached_from(nodes, self._grains.get), self._made_by[nodes[0]]
            for step in steps:
                if self._made_by.get(step) is not by and not reached.isdisjoint(step.operands):
                    self._steps.setdefault(step, by)

    def leave_to_python(self) -> None:
        """Flag the samples that come within rounding of a step.

        A sum may cancel, so rounding is judged by the largest number that any approximation of the
        sample has had. That is kept in a cell of lane memory.
        """
        if not self._steps:
            return
        tape, added = self._tape, _Insertions(self._tape)
        is_single = any(x.name == "single" for x in self.exact)
        near, record = _NEAR_IN_SINGLE if is_single else _NEAR, _recorder(tape)
        with added.after(tape.position):
            cell = tape.placed("cells", (), 1)
            tape.effect("put", [0.0, 0.0, 0.0, 1.0, cell], (0, 0, 0))

        def largest(numbers: Sequence[Node]) -> Term:
            found: Term = tape.placed("get", [0.0, 0.0, cell], (0, 0, 0))
            for x in numbers:
                found = record("larger", found, record("absolute", x))
            return found

        for node in self._doubtful:
            with added.after(node):
                sizes = [node, *node.operands[: 2 * (node.name in ("add", "subtract"))]]
                tape.effect("put", [0.0, 0.0, largest(sizes), node.branch.mask, cell], (0, 0, 0))
        for step, by in self._steps.items():
            with added.after(step):
                allowed = record("multiply", largest(step.operands), near)
                is_near = record("less", _gap(record, step), allowed)
                why = f"the last bit of {by.name} decides a tie. Use whole numbers, or round first"
                tape.fault(record("both", step.branch.mask, is_near), Reason(why, *by.line))
        added.finish()


def _recorder(tape: Tape) -> Callable[..., Node]:
    return lambda name, *terms: tape.placed(name, terms)


def _gap(record: Callable[..., Node], step: Node) -> Term:
    """Record how far a step's operands are from where its result jumps."""
    a, b = step.operands[0], step.operands[-1]
    if step.name in TRUTHS:
        return record("absolute", record("subtract", a, b))
    if step.name == "hash":
        return 0.0
    if step.name == "fmod":
        rest = record("absolute", step)
        return record("smaller", rest, record("subtract", record("absolute", b), rest))
    gap = record("absolute", record("subtract", a, record("rint", a)))
    return record("subtract", 0.5, gap) if step.name == "rint" else gap


class _Insertions:
    """This records nodes in the middle of a finished tape."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._added = collections.defaultdict[Node | Scope, list[Node | Scope]](list)

    @contextlib.contextmanager
    def after(self, node: Node) -> Iterator[None]:
        items, node.scope.items = node.scope.items, self._added[node]
        with self._tape.at(node.scope, node.branch):
            yield
        node.scope.items = items

    def finish(self) -> None:
        for scope in {x.scope for x in self._added if isinstance(x, Node)}:
            scope.items = [y for x in scope.items for y in (x, *self._added.get(x, ()))]
