"""A ufunc that has no formula here in; a row that calls its own compiled loop out.

NumPy hands out the loop for given types. A complex number is two terms, and a ufunc with several
results has a row for each.
"""

import ctypes
import itertools
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastmc_kernels.compiler.effects import UFUNC_OPERANDS, UFUNC_WORDS

from ..ir.nodes import Node, Term
from ..ir.tape import active, op
from ..registry import no_rule
from .elementwise import Elementwise
from .kinds import DType

_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_FLOAT = np.dtype(float)


def _loop_of(ufunc: Any, dtypes: Sequence[DType]) -> int:
    """Return its number among the tape's tables."""
    try:
        given = (*dtypes[: ufunc.nin], *[None] * ufunc.nout)
        found, capsule = ufunc._resolve_dtypes_and_context(given)
        ufunc._get_strided_loop(capsule)
        address = _pointer_in(capsule, b"numpy_1.24_ufunc_call_info")
    except (AttributeError, TypeError, ValueError):
        raise no_rule(ufunc) from None
    needs_python = ctypes.c_bool.from_address(address + 3 * ctypes.sizeof(ctypes.c_void_p)).value
    if found != tuple(dtypes) or needs_python or ufunc.signature:
        raise no_rule(ufunc)
    return active.tape.table(address, (ufunc, capsule))


def _starts(dtypes: Sequence[DType], first: int) -> list[int]:
    """Return the word of each, and the one after them all."""
    return [*itertools.accumulate((1 + (x.kind == "c") for x in dtypes), initial=first)]


def rows_by_lane(ufunc: np.ufunc, dtypes: Sequence[DType]) -> list[list[Elementwise]]:
    """Return a formula for each part of each of a ufunc's results.

    The operands' `dtypes` come first.
    """
    tape, given, made = active.tape, dtypes[: ufunc.nin], dtypes[ufunc.nin :]
    (*inputs, used), (*outputs, end) = _starts(given, 0), _starts(made, UFUNC_OPERANDS)
    is_little = sys.byteorder == "little"
    is_held = all(x in (float, complex) or (x.kind in "iu" and is_little) for x in dtypes)
    if not is_held or used > UFUNC_OPERANDS or end > UFUNC_WORDS or len(dtypes) > 8:
        raise no_rule(ufunc)
    table, starts = _loop_of(ufunc, dtypes), sum(x << 4 * k for k, x in enumerate(inputs + outputs))
    wholes = sum((x.kind in "iu") << k for k, x in zip(inputs, given, strict=True))

    def row(word: int, dtype: DType) -> Elementwise:
        settings = table, starts, wholes | (dtype.kind in "iu") << UFUNC_OPERANDS, word

        def formula(*terms: Term) -> Term:
            is_known = not any(isinstance(x, Node) for x in terms)
            if is_known and {*given, *made} == {_FLOAT} and len(made) == 1:
                return float(ufunc(*terms))
            tape.note_by_lane(ufunc.__name__)
            operands = [tape.branch.mask, *terms, *[0.0] * (UFUNC_OPERANDS - len(terms))]
            result, size = tape.pure("ufunc", operands, settings), 256.0**dtype.itemsize
            if dtype.kind != "i" or dtype.itemsize == 8:
                return result
            return op("fma", op("less_equal", size / 2, result), -size, result)

        return Elementwise(formula, cost=50, grows=True, raises=True)

    return [
        [row(start + k, dtype) for k in range(1 + (dtype.kind == "c"))]
        for start, dtype in zip(outputs, made, strict=True)
    ]


def by_lane(ufunc: np.ufunc) -> Elementwise:
    """Return the formula of a ufunc that takes floats and gives one."""
    if ufunc.nout != 1:
        raise no_rule(ufunc)
    return rows_by_lane(ufunc, (_FLOAT,) * (ufunc.nin + 1))[0][0]
