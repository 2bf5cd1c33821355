"""Compiled stand-ins for the functions of `scipy.special`, which Numba does not know."""

import ctypes
import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types, vectorize
from numba.extending import get_cython_function_address, overload

from .helper import Helper


def forwarding(function: Any, count: int) -> Callable[..., Any] | None:
    """A plain function that passes its `count` arguments on."""
    by_count: dict[int, Callable[..., Any]] = {
        1: lambda a: function(a),
        2: lambda a, b: function(a, b),
        3: lambda a, b, c: function(a, b, c),
        4: lambda a, b, c, d: function(a, b, c, d),
    }
    return by_count.get(count)


def _from_cython(name: str, count: int) -> Callable[..., Any] | None:
    from scipy.special import cython_special

    wanted = f'"double ({"double, " * count}int __pyx_skip_dispatch)"'
    for symbol, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", symbol) and wanted in repr(capsule):
            prototype = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * count, ctypes.c_int)
            entry = prototype(get_cython_function_address(cython_special.__name__, symbol))
            return forwarding(Helper(lambda *values: entry(*values, 0), {}), count)  # noqa: B023
    return None


@functools.cache
def stand_in(ufunc: np.ufunc) -> Any:
    """The ufunc itself, if SciPy has no version of it for real numbers."""
    name = ufunc.__name__
    formula = _from_cython(name, ufunc.nin)
    if formula is None:
        return ufunc
    on_arrays, on_values = vectorize(formula), Helper(formula, {})

    def special(*values: Any) -> Any:
        return ufunc(*values)

    @overload(special, strict=False)
    def choose(*values: Any) -> Any:
        if any(isinstance(kind, types.Array) for kind in values):
            return lambda *values: on_arrays(*values)
        return lambda *values: on_values(*values)

    return special
