"""A code object in; its steps, with their order, loops and live variables, out."""

import dis
import functools
import itertools
import sys
import types
from typing import Any, NamedTuple

from ..context.refusal import Fatal

ITERATOR = -2 if sys.version_info >= (3, 15) else -1
"""This is where a loop's iterator is on the stack.

From Python 3.15 a second item lies on top of it.
"""

_NEWEST_PYTHON = (3, 15)
_STORE_ATTR = dis.opmap["STORE_ATTR"]
_ENDS = {"RETURN_VALUE", "RETURN_CONST", "RAISE_VARARGS", "RERAISE"}
_ALWAYS_JUMPS = {"JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT"}


class Handler(NamedTuple):
    """`catches` is False for one that only tidies up, as after `with`."""

    target: int
    depth: int
    pushes_place: bool
    catches: bool


class Step:
    """This is an instruction.

    A step ranks after all that can lead to it, but for the way back in a loop. `body` is the steps
    of the loop that starts here, if one does. `live` is the variables that may yet be read.
    """

    def __init__(self, found: dis.Instruction, line: int, places: dict[int, int]) -> None:
        self.name, self.value, self.text = found.opname, found.argval, found.argrepr
        self.argument, self.line, self.offset = found.arg or 0, line, found.offset
        self.target: int = places[found.argval] if found.opcode in dis.hasjrel else -1
        self.handler: Handler | None = None
        self.body: set[int] | None = None
        self.live: frozenset[str] = frozenset()
        self.rank, self.is_join = -1, False

    @property
    def action(self) -> str:
        """Return what it does, in the user's terms."""
        if self.name in ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR"):
            return f"the attribute {self.value}"
        if "SUBSCR" in self.name or "SLICE" in self.name or self.text == "[]":
            return "indexing"
        is_operator = self.name in ("BINARY_OP", "COMPARE_OP")
        return f"the operator {self.text}" if is_operator else "this line"

    def accesses(self) -> list[tuple[bool, str]]:
        """Return whether each is a write, and the variable."""
        if self.name == "LOAD_FAST_AND_CLEAR":
            return [(False, self.value), (True, self.value)]
        if not any(word in self.name for word in ("FAST", "DEREF", "CLOSURE", "CELL")):
            return []
        verbs = [x for x in self.name.split("_") if x in ("LOAD", "STORE", "DELETE", "MAKE")]
        names = self.value if isinstance(self.value, tuple) else (self.value,)
        pairs = zip(verbs, names, strict=True)
        return [(verb == "STORE" and "FAST" in self.name, name) for verb, name in pairs]


def _following(steps: list[Step], at: int) -> list[int]:
    step = steps[at]
    onward = [] if step.name in _ENDS | _ALWAYS_JUMPS else [at + 1]
    on_error = step.handler.target if step.handler else -1
    return [k for k in (on_error, step.target, *onward) if k >= 0]


def _add_handlers(code: types.CodeType, steps: list[Step], places: dict[int, int]) -> None:
    entries: Any = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    for entry in entries:
        target = places[entry.target]
        is_handler = steps[target].name == "PUSH_EXC_INFO"
        catches = is_handler and steps[target + 1].name != "WITH_EXCEPT_START"
        for offset in range(entry.start, entry.end, 2):
            if (at := places.get(offset)) is not None:
                steps[at].handler = Handler(target, entry.depth, entry.lasti, catches)


def _add_order(steps: list[Step], following: list[list[int]]) -> None:
    """A depth-first search gives the ranks, and finds the jumps back."""
    sources: list[list[int]] = [[] for _ in steps]
    path, on_path, seen, backs, rank = [(0, iter(following[0]))], {0}, {0}, [], len(steps)
    while path:
        at, onward = path[-1]
        if (to := next(onward, None)) is None:
            steps[at].rank = rank = rank - 1
            on_path.remove(path.pop()[0])
            continue
        sources[to].append(at)
        if to in on_path:
            backs.append((at, to))
        elif to not in seen:
            seen.add(to), on_path.add(to), path.append((to, iter(following[to])))  # type: ignore[func-returns-value]
    for step, own in zip(steps, sources, strict=True):
        step.is_join = len(own) > 1
    for end, start in backs:
        body = steps[start].body = steps[start].body or {start}
        todo = [end]
        while todo:
            if (at := todo.pop()) not in body:
                body.add(at)
                todo += sources[at]


def _add_liveness(steps: list[Step], following: list[list[int]], always: frozenset[str]) -> None:
    accesses, is_changing = [step.accesses()[::-1] for step in steps], True
    while is_changing:
        is_changing = False
        for at in reversed(range(len(steps))):
            live = always.union(*(steps[to].live for to in following[at]))
            for is_write, name in accesses[at]:
                live = live - {name} if is_write else live | {name}
            is_changing |= live != steps[at].live
            steps[at].live = live


@functools.lru_cache(maxsize=4096)
def _steps_of(code: types.CodeType) -> list[Step]:
    """A prefix that only widens an argument is no step. A jump to one goes to what follows it."""
    found, places, steps, line = list[dis.Instruction](), dict[int, int](), [], code.co_firstlineno
    for x in dis.get_instructions(code):
        places[x.offset] = len(found)
        found += [x] * (x.opname != "EXTENDED_ARG")
    for x in found:
        line = (x.positions and x.positions.lineno) or line
        steps.append(Step(x, line, places))
        if x.opname == "KW_NAMES":
            steps[-1].value = code.co_consts[x.arg]  # type: ignore[index]
        elif x.opname == "LOAD_COMMON_CONSTANT":
            steps[-1].value = dis._common_constants[x.arg]  # type: ignore[attr-defined]
    _add_handlers(code, steps, places)
    following = [_following(steps, at) for at in range(len(steps))]
    _add_order(steps, following)
    uses_super = "__class__" in code.co_freevars
    _add_liveness(steps, following, frozenset(["__class__", *code.co_varnames[:1]] * uses_super))
    return steps


def steps_of(code: types.CodeType) -> list[Step]:
    if sys.version_info[:2] > _NEWEST_PYTHON:
        raise Fatal("this fastmc cannot trace the bytecode of this Python. Upgrade fastmc")
    return _steps_of(code)


def _stores(code: types.CodeType, name: str) -> list[bool]:
    """Return whether each store to a cell's variable may run many times."""
    steps = steps_of(code)
    looping = {at for step in steps for at in step.body or ()}
    own = (at for at, x in enumerate(steps) if x.name == "STORE_DEREF" and x.value == name)
    inner = (x for x in code.co_consts if type(x) is types.CodeType and name in x.co_freevars)
    return [*(at in looping for at in own), *(True for x in inner if _stores(x, name))]


@functools.lru_cache(maxsize=4096)
def is_set_once(code: types.CodeType, name: str) -> bool:
    """Return whether a variable that inner functions share keeps the first value that it gets."""
    is_parameter = name in code.co_varnames
    return _stores(code, name) == [False] * (not is_parameter)


@functools.lru_cache(maxsize=4096)
def attributes_set_in(code: types.CodeType) -> list[tuple[str, bool]]:
    """Return each attribute that some code sets in a variable, and whether that is the first."""
    pairs = itertools.pairwise(steps_of(code)) if _STORE_ATTR in code.co_code[::2] else ()
    first = [(False, x) for x in code.co_varnames[:1]]
    stores = ((a.accesses()[-1:], b.value) for a, b in pairs if b.name == "STORE_ATTR")
    return [(name, owner == first) for owner, name in stores if owner]


def leads_to_call(steps: list[Step], at: int) -> bool:
    """Return whether a step adds the last items to the arguments of a call."""
    if "LIST_TO_TUPLE" not in steps[at + 1].name + steps[at + 1].text:
        return False
    for_keywords = ("PUSH_NULL", "BUILD_MAP", "LOAD_", "DICT_MERGE")
    rest = [*itertools.takewhile(lambda x: x.name.startswith(for_keywords), steps[at + 2 :])]
    is_bare = all(x.name == "PUSH_NULL" for x in rest) or rest[-1].name == "DICT_MERGE"
    return is_bare and steps[at + 2 + len(rest)].name == "CALL_FUNCTION_EX"


def returns_nothing(code: types.CodeType) -> bool:
    """Return whether it can only give None, and so is called for its effects."""
    steps = steps_of(code)
    givers = (
        step if step.name == "RETURN_CONST" else before
        for before, step in itertools.pairwise(steps)
        if step.name in ("RETURN_VALUE", "RETURN_CONST", "YIELD_VALUE")
    )
    is_chosen = any(step.name == "RETURN_VALUE" and step.is_join for step in steps)
    return not is_chosen and all("CONST" in x.name and x.value is None for x in givers)
