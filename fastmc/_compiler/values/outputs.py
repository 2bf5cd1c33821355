"""A result and the `out` argument of a NumPy function in; the result as written there, out."""

import operator
from typing import Any

import numpy as np

from ..context.refusal import Refusal
from ..registry import Function
from .arrays import as_array, current
from .expressions import Grid
from .kinds import Array, Numeric, Value, call


def written(out: Array | Grid, result: Any) -> Value:
    """Write the result of a call to its `out`, and return that."""
    if out.dtype.metadata or np.shape(out) != np.shape(result):
        raise Refusal("the type or the shape of an output may not fit")
    source_type = result.dtype if hasattr(result, "dtype") else type(result)
    if not np.can_cast(source_type, out.dtype, "same_kind"):
        raise TypeError("the result cannot be cast to the type of the output")
    call(operator.setitem, out, ..., result)
    return out


def with_outputs(compute: Function, options: dict[str, Any]) -> Value:
    """Return a ufunc's results, with its `out` and `where`. `compute` takes its other options."""
    outputs, mask = options.pop("out", None), options.pop("where", True)
    if mask is not True and (mask := as_array(mask)).dtype != bool:
        raise TypeError("where must hold truth values")

    def placed(out: Any, result: Numeric) -> Value:
        if out is None and mask is not True:
            raise Refusal("a ufunc with `where` and no `out` leaves items unset. Give it `out`")
        if out is None:
            return result
        if not isinstance(current(out), (Array, np.ndarray)):
            raise TypeError("an output must be an array")
        result = call(np.broadcast_to, result, out.shape)
        return written(out, result if mask is True else call(np.where, mask, result, out))

    results = compute(**options)
    if type(results) is not tuple:
        return placed(outputs[0] if type(outputs) is tuple else outputs, results)
    return tuple(map(placed, (*(outputs or ()), *[None] * len(results)), results))
