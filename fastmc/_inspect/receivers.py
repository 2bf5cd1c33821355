"""An instruction that makes a call in; the name of whatever receives its result, out.

    cost = 2 * draw()           "cost"
    self.rain = draw()          "rain"
    {"delay": draw()}           "delay"
    if draw() < 0.5: ...        None

It reads the source if it can, and otherwise the bytecode, which shows only the plainest cases.
"""

import ast
import dis
import functools
import itertools
import linecache
import types

Position = tuple[int | None, int | None, int | None, int | None]
_STORES = ("STORE_FAST", "STORE_DEREF", "STORE_NAME", "STORE_GLOBAL", "STORE_ATTR")
_UNCLEAR = ("RETURN", "POP", "SWAP", "UNPACK", "BUILD", "YIELD", "STORE", "JUMP", "FOR", "LIST")


def position_of(code: types.CodeType, offset: int) -> Position:
    """Return the first and last lines, and the first and last columns, of an instruction."""
    return next(itertools.islice(code.co_positions(), offset // 2, None))


@functools.lru_cache(maxsize=8)
def _parents_in(source: str) -> dict[ast.AST, ast.AST]:
    try:
        return {x: node for node in ast.walk(ast.parse(source)) for x in ast.iter_child_nodes(node)}
    except (SyntaxError, ValueError, RecursionError):
        return {}


def _name_of(target: ast.AST) -> str | None:
    match target:
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return name
        case ast.Subscript(slice=ast.Constant(value=str(key))):
            return key
        case ast.Subscript(value=whole) | ast.Starred(value=whole):
            return _name_of(whole)
        case ast.Tuple(elts=parts) | ast.List(elts=parts):
            return ", ".join(filter(None, map(_name_of, parts)))
    return None


def _receiver_of(node: ast.AST, parents: dict[ast.AST, ast.AST]) -> str | None:
    inner = node
    while parent := parents.get(node):
        match parent:
            case ast.Assign(targets=[ast.Tuple(elts=targets), *_]) if isinstance(node, ast.Tuple):
                pairs = zip(node.elts, targets, strict=False)
                return next((_name_of(target) for x, target in pairs if x is inner), None)
            case ast.Assign(targets=[target, *_]) if node is parent.value:
                return _name_of(target)
            case ast.AugAssign() | ast.AnnAssign() | ast.NamedExpr() if node is parent.value:
                return _name_of(parent.target)
            case ast.Dict(keys=keys, values=values) if node in values:
                key = keys[values.index(node)]
                if isinstance(key, ast.Constant) and isinstance(key.value, str):
                    return key.value
            case ast.Call(func=ast.Attribute(attr="append" | "extend" | "add", value=whole)) if (
                isinstance(parents.get(parent), ast.Expr)
            ):
                return _name_of(whole)
            case ast.Call(func=maker) if isinstance(node, ast.keyword):
                if (name := _name_of(maker) or "") == "dict" or name[:1].isupper():
                    return node.arg
            case ast.stmt() | ast.Lambda():
                return None
        inner, node = node, parent
    return None


def _by_bytecode(code: types.CodeType, offset: int) -> str | None:
    later = [x for x in dis.get_instructions(code) if x.offset > offset]
    for step, following in itertools.pairwise(later):
        if step.opname in _STORES and not following.opname.startswith("STORE"):
            return str(step.argval)
        if step.opname.startswith(_UNCLEAR):
            break
    return None


def receiver_of(code: types.CodeType, offset: int) -> str | None:
    _, line, _, column = position_of(code, offset)
    parents = _parents_in("".join(linecache.getlines(code.co_filename)))
    for node in parents:
        if isinstance(node, ast.Call) and (node.end_lineno, node.end_col_offset) == (line, column):
            return _receiver_of(node, parents)
    return _by_bytecode(code, offset)
