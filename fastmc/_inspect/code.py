"""A code object in; the names that it uses, out. Each answer is kept for as long as its code is."""

import contextlib
import dis
import functools
import types
import weakref
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

T = TypeVar("T")
_LOAD_GLOBAL, _IMPORT_NAME = dis.opmap["LOAD_GLOBAL"], dis.opmap["IMPORT_NAME"]


def remembered(read: Callable[[types.CodeType], T]) -> Callable[[types.CodeType], T]:
    """Cache a function of code with no limit, as one package may have thousands of functions."""
    known: dict[int, T] = {}

    @functools.wraps(read)
    def recall(code: types.CodeType) -> T:
        if id(code) not in known:
            known[id(code)] = read(code)
            weakref.finalize(code, known.pop, id(code), None).atexit = False
        return known[id(code)]

    return recall


class Names(NamedTuple):
    """The names in some code, and in the functions inside it.

    `every` has the globals and the attributes. An import is its level and the module's name.
    """

    every: frozenset[str]
    globals: tuple[str, ...]
    imports: tuple[tuple[int, str], ...]


def _codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        yield from _codes_in(constant) if isinstance(constant, types.CodeType) else ()


def _globals_read(code: types.CodeType) -> Iterator[str]:
    """Read the bytes directly, which is twenty times as quick as `dis`, for large packages."""
    data = code.co_code
    operations, at = data[::2], -1
    while (at := operations.find(_LOAD_GLOBAL, at + 1)) >= 0:
        start = at
        while start and operations[start - 1] == dis.EXTENDED_ARG:
            start -= 1
        yield code.co_names[int.from_bytes(data[2 * start + 1 : 2 * at + 2 : 2]) >> 1]


@remembered
def names_in(code: types.CodeType) -> Names:
    every, outer, imports = set[str](), set[str](), dict[tuple[int, str], None]()
    for inner in _codes_in(code):
        every.update(inner.co_names)
        outer.update(_globals_read(inner))
        if _IMPORT_NAME not in inner.co_code[::2]:
            continue
        steps = [x for x in dis.get_instructions(inner) if x.opname != "EXTENDED_ARG"]
        for level, parts, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                members = (f"{step.argval}.{x}".lstrip(".") for x in parts.argval or ())
                names = [step.argval.partition(".")[0], step.argval, *members]
                imports |= dict.fromkeys((level.argval, name) for name in names)
    return Names(frozenset(every), tuple(sorted(outer)), tuple(imports))


def imports_of(function: types.FunctionType) -> list[str]:
    """Return the full names of the modules that a function may import as it runs."""
    package = str(function.__globals__.get("__package__")).split(".")
    imports = names_in(function.__code__).imports
    paths = ([*package[: len(package) + 1 - up if up else 0], name] for up, name in imports)
    return [".".join(path).rstrip(".") for path in paths]


def cell_values(function: types.FunctionType) -> list[object]:
    """Return what a function's closure holds, with None for a variable that has no value yet."""
    values: list[object] = []
    for cell in function.__closure__ or ():
        values.append(None)
        with contextlib.suppress(ValueError):
            values[-1] = cell.cell_contents
    return values
