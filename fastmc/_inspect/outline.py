"""A function's code in; its outline, out. That is what it does, without what it is called.

Docstrings, messages and the names of variables are left out, so that changing them changes nothing.
"""

import dis
import types
from collections.abc import Iterator
from typing import NamedTuple

from .code import remembered

_IDLE = {"NOP", "EXTENDED_ARG", "RESUME", "MAKE_CELL", "COPY_FREE_VARS"}
_VARIABLES = {*dis.haslocal, *dis.hasfree}
ENDINGS = ("POP_", "STORE_", "RETURN_", "RAISE_", "YIELD_")
_DISCARDS = ("POP_TOP", "STORE_NAME")
SPEAKING = {"print", "warn", "debug", "info", "warning", "error", "critical", "log", "__doc__"}


class Outline(NamedTuple):
    """`steps` are pairs of an operation and its argument. `outer` names the globals and free
    variables, and `attributes` the attributes and short strings, in their order in the source.
    """

    steps: tuple[tuple[str, object], ...]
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


def _constant(value: object) -> object:
    if isinstance(value, types.CodeType):
        return "code", value.co_argcount, value.co_exceptiontable
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


def _place(instruction: dis.Instruction) -> tuple[int, int]:
    where = instruction.positions
    return (where.lineno or 0, where.col_offset or 0) if where else (0, 0)


def _without_messages(instructions: list[dis.Instruction]) -> Iterator[dis.Instruction]:
    """Blank out the phrases of each statement that only raises an error, prints or logs."""
    start = 0
    for end, last in enumerate(instructions, 1):
        if last.opname.startswith(ENDINGS) or end == len(instructions):
            statement, start = instructions[start:end], end
            speaks = any(x.opcode in dis.hasname and x.argval in SPEAKING for x in statement)
            is_message = last.opname == "RAISE_VARARGS" or (speaks and last.opname in _DISCARDS)
            for x in statement:
                is_phrase = x.opcode in dis.hasconst and type(x.argval) is str and " " in x.argval
                yield x._replace(argval="a message") if is_message and is_phrase else x


@remembered
def outline_of(code: types.CodeType) -> Outline:
    instructions = [*_without_messages([x for x in _instructions(code) if x.opname not in _IDLE])]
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
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    numbers = {name: k for k, name in enumerate((*outer, *arguments))}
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
    steps.append(("handlers", code.co_exceptiontable))
    return Outline(tuple(steps), tuple(outer), tuple(attributes))
