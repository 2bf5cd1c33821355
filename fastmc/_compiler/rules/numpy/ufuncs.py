"""This is about any ufunc that has no rule of its own, in NumPy or elsewhere.

Its loop is called lane by lane.
"""

import contextlib
import functools
import re
from typing import Any

import numpy as np

from ...context.refusal import Refusal
from ...ir.tape import active
from ...registry import instances_of, no_rule, rule
from ...values.arrays import as_array, holds_traced
from ...values.by_lane import by_lane, rows_by_lane
from ...values.complexes import Complex, real_and_imaginary
from ...values.elementwise import apply, require_finite
from ...values.kinds import DType, Symbolic, Value, call
from ...values.numbers import term_of
from ...values.outputs import with_outputs, written


def _of_floats(ufunc: np.ufunc, *operands: Value) -> Value:
    """Its loop for float64 stands for no other type's, but for whole numbers in place of floats."""
    result = apply(ufunc, by_lane(ufunc), *operands)
    if result.dtype != float or result.dtype.metadata:
        raise no_rule(ufunc)
    has_whole = any(as_array(x).dtype.kind != "f" for x in operands)
    if has_whole and re.search("[ilpq]", "".join(ufunc.types)):
        require_finite(result, f"{ufunc.__name__} of a whole number is not finite")
    return result


def _type_of(x: Value) -> type | DType:
    if type(x) in (int, float, complex):
        return type(x)
    return np.dtype(complex if Complex.claims(x) else as_array(x).dtype.type)


def _parts(x: Value, dtype: DType) -> tuple[Value, ...]:
    if dtype.kind != "c":
        return (as_array(x).astype(dtype),)
    real, imaginary = real_and_imaginary(x if Complex.claims(x) else as_array(x))
    if holds_traced(imaginary) and Complex.claims(x):  # where its sign may not be Python's
        active.tape.leave_to_python(term_of(np.any(imaginary == 0)), "a complex number is real")
    return real, imaginary


def _one_of(dtype: DType, *_: Value) -> Value:
    return np.float64(1) if dtype.kind == "c" else dtype.type(1)


_example_for = functools.cache(lambda dtype: functools.partial(_one_of, dtype))


@rule(instances_of(np.ufunc), exact=True)
def by_own_loop(ufunc: np.ufunc, *operands: Value) -> Value:
    if not any(map(Complex.claims, operands)):
        with contextlib.suppress(Refusal):
            return _of_floats(ufunc, *operands)
        if ufunc.nout == 1 and any(as_array(x).dtype.metadata for x in operands):
            raise no_rule(ufunc)  # as its type may be another for some samples
    given = [_type_of(x) for x in operands]
    dtypes = ufunc.resolve_dtypes((*given, *[None] * ufunc.nout))
    parts = [x for pair in zip(operands, dtypes, strict=False) for x in _parts(*pair)]
    results = []
    for rows, dtype in zip(rows_by_lane(ufunc, dtypes), dtypes[ufunc.nin :], strict=True):
        found = [apply(_example_for(dtype), row, *parts) for row in rows]
        results.append(Complex(*found) if dtype.kind == "c" else found[0])
    return tuple(results) if ufunc.nout > 1 else results[0]


@rule(Symbolic.__array_ufunc__, exact=True)
def _from_library(ufunc: np.ufunc, method: str, *operands: Value, **options: Any) -> Value:
    """NumPy comes here when a library's own code gives a traced value to a ufunc."""
    if method == "__call__":
        return with_outputs(functools.partial(call, ufunc, *operands), options)
    (out,) = options.pop("out", (None,))
    result = call(getattr(np.ufunc, method), ufunc, *operands, **options)
    return result if out is None else written(out, result)
