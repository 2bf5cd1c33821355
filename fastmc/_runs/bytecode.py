"""A function's code in, what it does out: without its docstring, messages or own names."""

import dis
import functools
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

_IDLE = {"NOP", "EXTENDED_ARG", "RESUME", "MAKE_CELL", "COPY_FREE_VARS"}
_VARIABLES = {*dis.haslocal, *dis.hasfree}


class Reading(NamedTuple):
    """`steps` are pairs of an operation and its argument. `outer` names the globals and free
    variables, and `attributes` the attributes and short strings, in their order in the source.
    """

    steps: tuple[tuple[str, Any], ...]
    outer: tuple[str, ...]
    attributes: tuple[str, ...]


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """With those of the functions inside it."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "KW_NAMES":  # which Python 3.11 does not look up
            instruction = instruction._replace(argval=code.co_consts[instruction.arg or 0])
        yield instruction
        if isinstance(instruction.argval, types.CodeType):
            yield from _instructions(instruction.argval)


def _constant(value: Any) -> Any:
    if isinstance(value, types.CodeType):
        return "code", value.co_argcount
    if isinstance(value, str) and value.count(" ") > 1:
        return "a message"
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


def _place(instruction: dis.Instruction) -> tuple[int, int]:
    where = instruction.positions
    return (where.lineno or 0, where.col_offset or 0) if where else (0, 0)


@functools.lru_cache(maxsize=1024)
def read(code: types.CodeType) -> Reading:
    instructions = [each for each in _instructions(code) if each.opname not in _IDLE]
    outer: dict[str, None] = {}
    attributes: dict[str, None] = {}
    for each in sorted(instructions, key=_place):
        is_free = each.opname == "LOAD_DEREF" and each.argval in code.co_freevars
        if is_free or each.opname == "LOAD_GLOBAL":
            outer[each.argval] = None
        elif (
            isinstance(each.argval, str)
            and each.opcode not in _VARIABLES
            and "STORE" not in each.opname
        ):
            attributes[each.argval] = None
    numbers = {
        name: k
        for k, name in enumerate(
            (*outer, *code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
        )
    }
    steps = []
    for each in instructions:
        argument = each.argval
        if each.opcode in _VARIABLES or each.opname.endswith("_GLOBAL"):
            names = argument if isinstance(argument, tuple) else [argument]
            argument = [numbers.setdefault(name, len(numbers)) for name in names]
            argument = None if each.opname == "LOAD_CLOSURE" else argument  # sorted by their names
        elif each.opcode in dis.hasconst:
            argument = _constant(argument)
        elif each.opcode not in dis.hasname:
            argument = each.arg
        steps.append((each.opname, argument))
    return Reading(tuple(steps), tuple(outer), tuple(attributes))
