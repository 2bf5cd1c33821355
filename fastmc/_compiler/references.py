"""What a function refers to, from its code."""

import contextlib
import dis
import functools
import types
from typing import Any


@functools.lru_cache(maxsize=1024)
def names_in(code: types.CodeType) -> frozenset[str]:
    inner = (names_in(const) for const in code.co_consts if isinstance(const, types.CodeType))
    return frozenset(code.co_names).union(*inner)


@functools.lru_cache(maxsize=1024)
def globals_in(code: types.CodeType) -> tuple[str, ...]:
    names = {op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL"}
    inner = (globals_in(const) for const in code.co_consts if isinstance(const, types.CodeType))
    return tuple(sorted(names.union(*inner)))


def cell_values(function: types.FunctionType) -> list[Any]:
    values: list[Any] = []
    for cell in function.__closure__ or ():
        values.append(None)
        with contextlib.suppress(ValueError):  # not yet assigned
            values[-1] = cell.cell_contents
    return values
