"""This has the intercepts for compiled functions: those of `@njit` and `@vectorize`, and C
functions.
"""

import ctypes
import functools
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.np.ufunc.dufunc import DUFunc

from fastmc_kernels.compiler.scalar.scipy_special import forwarding

from ..context.refusal import Refusal
from ..frontend.sandbox.guard import natively
from ..frontend.state import Call, Frame
from ..frontend.tracer import Tracer
from ..registry import Function, instances_of, intercept, no_rule
from ..values.arrays import current, holds_traced
from ..values.kinds import Traced, Value, call

intercept(numba.literal_unroll)(lambda _, __, items: items)


@functools.lru_cache(maxsize=256)
def _as_ufunc(address: int, count: int) -> Function:
    """Wrap a C function of doubles as a ufunc."""
    entry = ctypes.CFUNCTYPE(*[ctypes.c_double] * (count + 1))(address)
    return numba.vectorize([numba.float64(*[numba.float64] * count)])(forwarding(entry, count))


@intercept(instances_of(DUFunc, ctypes.CFUNCTYPE(None).__mro__[1]))
def _foreign(_: Tracer, function: Any, *given: Value) -> Value:
    """Compiled code from elsewhere is called as a ufunc."""
    arguments = [current(x) for x in given]
    if not isinstance(function, DUFunc):
        kinds = {function.restype, *(function.argtypes or [None])}
        if kinds != {ctypes.c_double} or len(arguments) > 4:
            raise no_rule(function)
        function = _as_ufunc(ctypes.cast(function, ctypes.c_void_p).value, len(arguments))
    if not holds_traced(arguments):
        return natively(function, *arguments)
    function(*(x.example()[0] if isinstance(x, Traced) else x for x in arguments))
    return call(function.ufunc, *arguments)


@intercept(instances_of(Dispatcher))
def _jitted(tracer: Tracer, function: Dispatcher, /, *given: Value, **options: Value) -> Value:
    """Its Python source is traced, with Numba's arithmetic and any conversions that it declares."""
    tracer.meets_numba, arguments = True, list(given)
    declared = [] if function._can_compile else function.nopython_signatures
    if function.locals or len(declared) > 1:
        raise Refusal("a jitted function has several signatures, or declares its locals")
    if declared:
        kinds = (*declared[0].args, declared[0].return_type)
        *casts, result = (
            getattr(np, f"{kind}", None) if isinstance(kind, numba.types.Number) else None
            for kind in kinds
        )
        pairs = zip(casts, arguments, strict=True)
        arguments = [tracer.evaluate(cast, x) if cast else x for cast, x in pairs]
        if result not in (None, np.float64):
            return Call(result, (tracer.evaluate(numba.njit(function.py_func), *arguments),))
    return Frame(function.py_func, arguments, options, True)
