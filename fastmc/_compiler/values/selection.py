"""`a[mask]`, where the sample decides how many items there are: the whole array, and the mask."""

import operator
from typing import Any

import numpy as np

from ..tape.record import active
from ..tape.refusal import Refusal
from .traced import Array, Wrapper, call, call_plainly, term_of

_NEUTRAL: dict[Any, Any] = {np.sum: False, sum: False, np.count_nonzero: False, np.any: False}
_NEUTRAL |= {np.prod: True, np.all: True}
_OPERATORS = {f for f in vars(operator).values() if callable(f)} - {
    operator.getitem,
    operator.setitem,
    operator.matmul,
}


class Selection(Wrapper):
    def __init__(self, values: Array, mask: Array) -> None:
        self.parts = values, mask

    def example(self) -> list[Any]:
        return [np.ones(2, self.parts[0].dtype)]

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

    def aligned_with(self, mask: Any) -> Any:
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
        if function in (np.dot, np.matmul, operator.matmul):
            return np.sum(arguments[0] * arguments[1])
        if (
            isinstance(function, np.ufunc)
            or function in _OPERATORS
            or function in (np.clip, np.where)
        ):
            if all(type(x) is cls or not np.ndim(x) for x in arguments) and not options:
                given = [x.aligned_with(mask) if type(x) is cls else x for x in arguments]
                return cls(call(function, *given), mask)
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
