"""A tape in, text out: a line for each operation that its effects need.

`v7` is a node, and `[v4]` after a line is the mask of the lanes that need it.
"""

from collections.abc import Iterator

from .needs import Needs, itself
from .nodes import KNOWN, Node, Scope, Term, returned


def _name(term: Term) -> str:
    if not isinstance(term, Node):
        return repr(term)
    node = itself(term)
    return repr(node.value) if node.name in KNOWN else f"v{node.number}"


def _operation(node: Node, needs: Needs) -> str:
    name, operands = node.name, [_name(x) for x in node.operands]
    if name == "witness":
        sides = "both sides" if len(node.settings) == 2 else "the false side"
        return f"witness {sides} of {operands[1]}"
    if name == "invoke":
        pairs = zip(operands, node.settings.arguments, strict=True)
        return f"call r{node.settings.number}({', '.join(x for x, y in pairs if y in needs.live)})"
    if name == "result":
        return f"v{node.number} = its {_name(returned(node)[0])}"
    if name == "output":
        return f"output {node.settings[0]} = {operands[0]}"
    if name == "fault":
        return f"leave {operands[0]} to Python, for reason {node.settings}"
    if name in ("input", "data", "get", "put"):
        first, *steps = node.settings[-3:]
        moves = [f"{k} * {x}" for k, x in zip(steps, operands, strict=False) if k]
        array = {"input": "x", "data": f"table{node.settings[0]}"}.get(name, operands[-1])
        place = f"{array}[{' + '.join([*moves, *[str(first)] * bool(first or not moves)])}]"
        return f"{place} = {operands[2]}" if name == "put" else f"v{node.number} = {place}"
    return f"v{node.number} = {name}({', '.join(operands)})"


def _lines(scope: Scope, needs: Needs) -> Iterator[str]:
    for item in filter(needs.live.__contains__, scope.items):
        mask = _name(item.branch.mask)
        is_whole = mask in ("1.0", _name(scope.active))
        lanes = "" if is_whole else f"  [{mask}]"
        if isinstance(item, Node):
            yield from [_operation(item, needs) + lanes] * (item.name != "position")
            continue
        variables = [v for v in item.updates if v in needs.live and v is not item.index]
        yield from (f"{_name(v)} = {_name(v.operands[0])}" for v in variables)
        turns = "count()" if item.count is None else f"range({item.count})"
        watch = f", while any {_name(item.active)}" if item.going else ""
        yield f"for {_name(item.index)} in {turns}{watch}:{lanes}"
        yield from (f"    {line}" for line in _lines(item, needs))
        yield from (f"    {_name(v)} <- {_name(item.updates[v])}" for v in variables)


def text_of(root: Scope, needs: Needs) -> str:
    lines = [*_lines(root, needs)]
    for routine in needs.routines:
        arguments = ", ".join(_name(x) for x in routine.arguments if x in needs.live)
        lines += (
            f"routine r{routine.number}({arguments}):",
            *(f"    {x}" for x in _lines(routine, needs)),
        )
    return "\n".join(lines)
