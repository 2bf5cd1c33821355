"""A finished tape in; for each output, what its code says of values that no sample has shown, out.

Samples that all agree do not prove that an output is constant, but its code may:

    rng.dirichlet([2, 2]).sum()     is smooth, so if a thousand samples agree then all do
    rng.random() < 0.999            has a step, on whose other side lies a value that is 1 away
"""

from collections.abc import Sequence

from fastmc_kernels.compiler.formulas import TRUTHS

from ..._statistics.method import Variation
from .facts import is_uniform
from .flow import MEMORY, WHOLE, Flow
from .nodes import KNOWN, Node, cells_of
from .tape import Tape

_SENTINEL = 1e15
"""A number of this size stands for infinity, and is no value that a model expects to give."""

_SUMS = {"add", "subtract", "negative", "copy", "where", "argument", "result", *MEMORY}
_SMOOTH = {
    *_SUMS - {"where", "argument", "result"},
    "multiply",
    "divide",
    "fma",
    "sqrt",
    "power",
    "log",
    "sin",
    "cos",
}
"""None of these has a step or a kink, or levels off as `exp` and `tanh` do."""


def _is_of_a_grid(read: Node) -> bool:
    """Return whether a read has a row and a column, so may never reach some of its table."""
    index = read.operands[0]
    is_scaled = any(x.name == "multiply" for x in (index, *index.operands))
    return is_scaled or all(read.settings[-2:])


class _Steps:
    """For each node of a flow, this finds the `jump` and the `reach` of a `Variation`.

    `size` is that of a known number, or of the known factor of a draw.
    """

    def __init__(self, tape: Tape, flow: Flow, constants: Sequence[float]) -> None:
        self._tape, self._flow, self._constants = tape, flow, constants
        self.jump, self.reach, self._size = (dict.fromkeys(flow.sources, 0.0) for _ in range(3))
        self._ends: dict[Node, tuple[float, float]] = {}  # of the choices among known numbers
        for _ in range(2):  # as a variable or a cell comes before what is written to it
            for node in sorted(flow.sources, key=lambda x: x.number):
                self._find_ends(node)
                self._spread(node)

    def _find_ends(self, node: Node) -> None:
        sources = self._flow.sources[node]
        if node.name in KNOWN:
            numbers = [node.value if node.name == "literal" else self._constants[node.settings]]
        elif node.name == "data":
            row = self._tape.numbers_in(node)[:: max(*node.settings[-2:], 1)]
            numbers = [] if _is_of_a_grid(node) else [row.min(), row.max()]
        elif node.name == "where" and sources and all(x in self._ends for x in sources):
            numbers = [end for x in sources for end in self._ends[x]]
        else:
            numbers = [0.0, 1.0] * (node.name in TRUTHS)
        if numbers and all(abs(x) < _SENTINEL for x in numbers):
            self._ends[node] = low, high = min(numbers), max(numbers)
            self._size[node] = max(-low, high)
            self.jump[node] = 0.0 if is_uniform(node) else high - low

    def _spread(self, node: Node) -> None:
        sources = self._flow.sources[node]
        if node in self._flow.draws or (node.name in WHOLE and not is_uniform(node)):
            self._size[node] = 1.0
            self.jump[node] = float(node.name in WHOLE or node in self._tape.counts)
        elif node.name in _SUMS and sources and node not in self._ends:
            self.jump[node] = max(self.jump[x] for x in sources)
            sizes = [self._size[x] for x in sources if node.name == "where"]
            self.reach[node] = max(*(self.reach[x] for x in sources), *sizes, 0.0)
        elif node.name in ("multiply", "divide", "fma"):
            (a, b, *added), is_ratio = sources, node.name == "divide"
            if not is_ratio and is_uniform(a):
                a, b = b, a
            factor = self._size[b] and (1 / self._size[b] if is_ratio else self._size[b])
            self._size[node] = 0.0 if added else self._size[a] * factor
            for found in (self.jump, self.reach):
                parts = found[a] * factor, 0.0 if is_ratio else found[b] * self._size[a]
                found[node] = max(*parts, *(found[x] for x in added))


def variations(tape: Tape, constants: Sequence[float], points_may_tie: bool) -> list[Variation]:
    """Return what is known of each output. `constants` are those of the run."""
    flow = Flow(tape, outputs := tape.outputs)

    puts = (x for x in tape.effects if x.name == "put")
    chosen = (x for x in puts if not all(map(is_uniform, (*x.operands[:2], x.operands[3]))))
    uneven = {cells for put in chosen for cells in cells_of(put)}  # written where the sample says

    def is_smooth(node: Node) -> bool:
        if node in uneven or (node.name == "get" and not all(map(is_uniform, node.operands[:2]))):
            return False
        if node in flow.draws:
            return not (node in tape.counts or (points_may_tie and node.name == "input"))
        return is_uniform(node) if node.name not in _SMOOTH else not node.scope.going

    def is_not_zeroed(node: Node) -> bool:
        zeros = (x.name == "literal" and x.value == 0 for x in node.operands)
        return node.name != "multiply" or not any(zeros)

    rough = flow.reached_from((x for x in flow.sources if not is_smooth(x)), is_not_zeroed)
    steps, found = _Steps(tape, flow, constants), []
    for x in outputs:
        is_known = x.name != "get" if x in rough else not tape.is_partial
        found.append(Variation(x not in rough if is_known else None, steps.jump[x], steps.reach[x]))
    return found
