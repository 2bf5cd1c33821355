"""`a[mask]`, where the sample decides how many items there are: the whole array, and the mask."""

import functools
import operator
import sys
from typing import Any

import numpy as np

from ..tape.record import active
from ..tape.refusal import Refusal
from .traced import (
    Array,
    DType,
    Value,
    Wrapper,
    call,
    call_plainly,
    term_of,
)

_NEUTRAL: dict[object, Any] = {np.sum: False, sum: False, np.count_nonzero: False, np.any: False}
_NEUTRAL |= {np.prod: True, np.all: True}
_SKIPPING = {
    np.sum,
    np.prod,
    np.mean,
    np.var,
    np.std,
    np.max,
    np.amax,
    np.min,
    np.amin,
    np.any,
    np.all,
}
_OPERATORS = {f for f in vars(operator).values() if callable(f)} - {
    operator.getitem,
    operator.setitem,
    operator.matmul,
}


class Selection(Wrapper):
    """One that `is_series` was taken from a pandas Series, whose reductions skip NaN.

    One that was made by a slice is a view in NumPy, and has the array and the slice as `origin`.
    """

    origin: tuple[Value, Value] | None = None

    def __init__(self, values: Array, mask: Array, is_series: bool = False) -> None:
        self.parts, self.is_series = (values, mask), is_series

    def __getattr__(self, name: str) -> Any:
        if self.is_series and name in ("var", "std"):
            return functools.partial(call, getattr(np, name), self, ddof=1)
        if self.is_series and name == "abs":
            return functools.partial(call, np.abs, self)
        return super().__getattr__(name)

    @property
    def dtype(self) -> DType:
        return self.parts[0].dtype  # type: ignore[no-any-return]

    def example(self) -> list[Any]:
        ones = np.ones(2, self.dtype)
        return [sys.modules["pandas"].Series(ones) if self.is_series else ones]

    def __len__(self) -> int:
        raise Refusal(
            "it needs the length of a selection by the sample. Use np.where with the mask"
        )

    @property
    def size(self) -> Any:
        return call(int, np.sum(self.parts[1]))

    @property
    def shape(self) -> Any:
        return (self.size,)

    def aligned_with(self, mask: Any) -> Value:
        """Its values, in the places of a mask that should be the same as its own."""
        values, own = self.parts
        if own.content is not mask.content:
            why = "it pairs the items that two different masks select"
            active.tape.leave_to_python(term_of(np.any(own != mask)), why)
        return values

    @classmethod
    def call(cls, function: Any, *arguments: Any, **options: Any) -> Any:
        if function is operator.setitem and type(arguments[0]) is not cls:
            return call_plainly(function, *arguments)
        first: Any = next(x for x in arguments if type(x) is cls)
        values, mask = first.parts
        is_series = any(type(x) is cls and x.is_series for x in arguments)
        if function in (np.dot, np.matmul, operator.matmul) and all(
            type(x) is cls for x in arguments
        ):
            return np.sum(cls(*(arguments[0] * arguments[1]).parts))
        if is_series and function in _SKIPPING:
            return function(cls(values, mask & (values == values)), *arguments[1:], **options)
        if (
            isinstance(function, np.ufunc)
            or function in _OPERATORS
            or function in (np.clip, np.where)
        ):
            if all(type(x) is cls or not np.ndim(x) for x in arguments) and not options:
                given = [x.aligned_with(mask) if type(x) is cls else x for x in arguments]
                return cls(call(function, *given), mask, is_series and function is not np.where)
        elif function in (np.var, np.std) and len(arguments) == 1 and set(options) <= {"ddof"}:
            count = np.maximum(first.size - options.get("ddof", 0), 0)
            variance = np.sum((first - np.mean(first)) ** 2) / count
            return variance if function is np.var else np.sqrt(variance)
        elif len(arguments) == 1 and not options:
            if function in _NEUTRAL:
                return call(function, call(np.where, mask, values, _NEUTRAL[function]).ravel())
            if function in (np.size, np.mean):
                return first.size if function is np.size else np.sum(first) / first.size
            if function in (np.max, np.amax, np.min, np.amin):
                active.tape.leave_to_python(term_of(~np.any(mask)), "a selection is empty")
                other = np.min if function in (np.max, np.amax) else np.max
                far = other([-np.inf, np.inf]) if values.dtype.kind == "f" else other(values)
                return function(call(np.where, mask, values, far))
        raise Refusal("the length of this array depends on the sample. Use np.where with the mask")
