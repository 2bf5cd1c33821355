"""The names that a trial changes, and its code, in; those that it also reads back, out.

    calls += 1                      # this only records
    log.append(x); return log[-1]   # this reads only what it has just added
    level = 0.0; level += rain      # this is reset before it is read
    level += rain; return level     # this reads what earlier trials left

The statements are taken in the order of the source, and a function where it is first named. That is
a guess at the order in which they run, so the result is good only for a warning.
"""

import dis
import itertools
import types
from collections.abc import Collection, Iterator, Sequence

from .outline import ENDINGS, SPEAKING

_ADDING = {"append", "appendleft", "extend", "add", "update", "insert", "put"}
_RESETTING = {"clear", "fill", "shuffle"}
Statement = list[dis.Instruction]


def _statements(code: types.CodeType) -> Iterator[Statement]:
    """A store of a copy, as in `x := 1` or `x = y = 1`, does not end one."""
    statement: Statement = []
    for step in dis.get_instructions(code):
        is_copied = bool(statement) and statement[-1].opname == "COPY"
        statement.append(step)
        if step.opname.startswith(ENDINGS) and not is_copied:
            yield statement
            statement = []


def _lies_in(step: dis.Instruction, target: dis.Instruction) -> bool:
    def ends(x: dis.Positions | None) -> list[tuple[int, int]]:
        line, end_line, column, end_column = (each or 0 for each in x or [0] * 4)
        return [(line, column), (end_line, end_column)]

    (start, end), (first, last) = ends(step.positions), ends(target.positions)
    return first <= start and end <= last


def _methods_of(statement: Statement, name: str) -> set[str]:
    return {str(b.argval) for a, b in itertools.pairwise(statement) if a.argval == name}


def _reads_first(statement: Statement, name: str, is_appended: bool) -> bool | None:
    """Return True if it reads the name, False if it resets it, and None if it does neither."""
    last, words = statement[-1], {x.argval for x in statement if type(x.argval) is str}
    uses = [x for x in statement if x.argval == name and x.opname != "STORE_FAST"]
    methods, blind = _methods_of(statement, name), _ADDING | ({"-1"} if is_appended else set())
    if (
        not uses
        or (methods and methods <= blind)
        or (last.opname == "POP_TOP" and words & SPEAKING)
    ):
        return None
    if last.opname == "POP_TOP":
        is_adding = methods & {*_ADDING, "setdefault"} or "at" in words
        return False if words & _RESETTING else None if is_adding else True
    inside = [x for x in uses if last.opname.startswith("STORE_") and _lies_in(x, last)]
    if not inside or (len(inside) < len(uses) and any(x.opname == "STORE_FAST" for x in statement)):
        return True
    is_in_place = any(x.opname == "BINARY_OP" and x.argrepr.endswith("=") for x in statement)
    return None if is_in_place or len(inside) < len(uses) else False


def read_back(names: Collection[str], functions: Sequence[types.FunctionType]) -> list[str]:
    """Return those of the names that some functions read before they reset them."""
    verdicts, seen, by_name = dict[str, bool](), set[int](), dict[object, list[types.CodeType]]()
    appended = set[str]()
    for function in functions:
        *_, owner, name = "", *function.__qualname__.split(".")
        by_name.setdefault(owner if name == "__init__" else name, []).append(function.__code__)

    def scan(code: types.CodeType, depth: int) -> None:
        if id(code) in seen or depth > 50:
            return
        seen.add(id(code))
        for statement in _statements(code):
            for value in (step.argval for step in statement):
                named = by_name.get(value, []) if type(value) is str else []
                for inner in [value] if type(value) is types.CodeType else named:
                    scan(inner, depth + 1)
            for name in set(names) - verdicts.keys():
                if (verdict := _reads_first(statement, name, name in appended)) is not None:
                    verdicts[name] = verdict
                elif "append" in _methods_of(statement, name):
                    appended.add(name)

    for function in functions if names else ():
        scan(function.__code__, 0)
    return [name for name in names if verdicts.get(name)]
