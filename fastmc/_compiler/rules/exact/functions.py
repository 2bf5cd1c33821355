"""This has the exact forms of elementwise functions: the library's own code, lane by lane."""

import contextlib
import ctypes
import functools
import math
import operator
import sys
from typing import Any

import numpy as np

from ...context.refusal import Refusal
from ...ir.nodes import Term
from ...ir.tape import active
from ...registry import DECLINED, Exactly, Function, Matching, instances_of, rule
from ...values.arrays import as_array, holds_traced
from ...values.by_lane import by_lane
from ...values.elementwise import Elementwise
from ...values.kinds import Value, ndim_of
from ...values.numbers import is_number
from ..builtins.numbers import as_in_math, logarithm
from ..numpy.arithmetic import raised
from ..numpy.formulas import ELEMENTWISE
from ..numpy.ufuncs import by_own_loop

_IN_C = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double)
_SHORTCUTS = 2, 0.5, -1
"""NumPy takes such a power of an array by a product, a root or a division, as fastmc does."""


def _in_python(function: Function, *x: float) -> float:
    try:
        return float(function(*x))
    except (ArithmeticError, ValueError):
        return math.nan


@functools.cache
def _address_of(function: Function, count: int) -> int | None:
    """Find the C library's function that one of `math` calls, and try that they agree.

    Python has its own code for a few, such as `hypot`.
    """
    with contextlib.suppress(AttributeError, OSError, TypeError):
        library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        found = _IN_C((function.__name__, library))
        points = np.random.default_rng(0).lognormal(size=(2000, 2)).tolist()
        pairs = [(_in_python(function, *x[:count]), found(*x)) for x in points]
        if all(own == other for own, other in pairs if math.isfinite(own)):
            return ctypes.cast(found, ctypes.c_void_p).value
    return None


def _in_c(function: Function, count: int) -> Elementwise | None:
    if count > 2 or not (address := _address_of(function, count)):
        return None

    def formula(*x: Term) -> Term:
        tape = active.tape
        tape.note_by_lane(function.__name__)
        return tape.pure("call", [tape.branch.mask, x[0], x[-1]], (tape.table(address, None),))

    return Elementwise(formula, cost=50, raises=True)


@rule(Matching(lambda x: getattr(x, "__self__", None) is math), on=Exactly)
def _from_math(function: Function, *x: Value) -> Value:
    if (row := _in_c(function, 1 if function is math.log else len(x))) is None:
        return DECLINED
    return (logarithm if function is math.log else as_in_math)(row, *x)


@rule(instances_of(np.ufunc), on=Exactly)
def _from_ufunc(ufunc: np.ufunc, *operands: Any, **options: Value) -> Value:
    """NumPy takes a power to be another function if the exponent is one number."""
    if ufunc is np.power and not options and not ndim_of(operands[1]):
        return _of_array(*operands)
    with contextlib.suppress(Refusal):
        return DECLINED if options else by_own_loop(ufunc, *operands)
    return DECLINED


def _of_array(x: Value, y: Any) -> Value:
    if as_array(x).dtype == np.float32:
        return DECLINED
    row = ELEMENTWISE["power"]
    if holds_traced(y) or ndim_of(y) or y not in _SHORTCUTS:
        row = row._replace(floats=by_lane(np.power).floats, cost=50)
    return raised(row, as_array(x), y)


@rule(pow, operator.pow, on=Exactly)
def _power(x: Value, y: Value) -> Value:
    if not (is_number(x) and is_number(y)):
        return _of_array(x, y)
    if (row := _in_c(math.pow, 2)) is None or np.float32 in (as_array(x).dtype, as_array(y).dtype):
        return DECLINED
    return raised(ELEMENTWISE["power"]._replace(floats=row.floats), x, y)
