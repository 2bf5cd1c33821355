"""`a[mask]`, where the sample decides how many items there are: the whole array, and the mask."""

import functools
import operator
import sys
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..tape.nodes import Term
from ..tape.record import active, op
from ..tape.refusal import Refusal
from .traced import (
    Array,
    DType,
    Function,
    Value,
    Wrapper,
    as_array,
    call,
    call_plainly,
    number,
    rule,
    rule_for,
    term_of,
)

_VARYING = "the length of this array depends on the sample. Use np.where with the mask"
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


def for_any_length(*functions: object) -> Callable[[Function], Function]:
    """As `rule`, for one that is written to take selections as well as arrays."""

    def register(implementation: Function) -> Function:
        vars(implementation)["takes_selections"] = True
        return rule(*functions)(implementation)

    return register


class Selection(Wrapper):
    """One that `is_series` was taken from a pandas Series, whose reductions skip NaN.

    One that was made by a slice is a view in NumPy, and has the array and the slice as `origin`.
    """

    origin: tuple[Value, Value] | None = None
    rules: ClassVar[dict[object, Function]] = {}
    """For the functions that need its items side by side: see `library/lengths.py`."""

    def __init__(self, values: Array, mask: Array, is_series: bool = False) -> None:
        self.parts, self.is_series = (values, mask), is_series

    @classmethod
    def first(cls, values: Array, length: Any) -> "Selection":
        mask = as_array(np.arange(values.size) < length)
        mask.storage.length = term_of(length)
        return cls(values, mask)

    @staticmethod
    def view_of(whole: "Selection", part: Any) -> Any:
        """A slice is a copy here, so a change to either must outdate the other."""
        active.heap.tie(whole.parts[0].storage, getattr(part, "parts", [part])[0].storage)
        return part

    @property
    def length(self) -> Term | None:
        """If its items are known to be the first of its values."""
        return self.parts[1].storage.length  # type: ignore[no-any-return]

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

    @property
    def ndim(self) -> int:
        return 1

    def __len__(self) -> int:
        raise Refusal(
            "it needs the length of a selection by the sample. Use np.where with the mask"
        )

    @property
    def size(self) -> Any:
        return call(int, np.sum(self.parts[1])) if self.length is None else number(self.length, int)

    @property
    def shape(self) -> Any:
        return (self.size,)

    def packed(self) -> Any:
        """With its items as the first of its values."""
        return self if self.length is not None else self.rules[Selection.packed](self)

    def aligned_with(self, mask: Any) -> Value:
        """Its values, in the places of a mask that should be the same as its own."""
        values, own = self.parts
        is_alike = self.length is not None and self.length is mask.storage.length
        why = "it pairs the items that two different masks select"
        if self.length is not None and mask.storage.length is not None:
            active.tape.leave_to_python(
                0.0 if is_alike else op("not_equal", self.length, mask.storage.length), why
            )
            if values.size != mask.size:
                return np.resize(values, mask.size)
        elif own.content is not mask.content:
            active.tape.leave_to_python(term_of(np.any(own != mask)), why)
        return values

    @classmethod
    def claims(cls, value: Value) -> bool:
        items = value if type(value) in (list, tuple) and len(value) <= 8 else [value]  # type: ignore[arg-type]
        return any(type(x) is cls for x in items)  # type: ignore[attr-defined]

    @classmethod
    def call(cls, function: Any, *arguments: Any, **options: Any) -> Any:
        if function is operator.setitem and type(arguments[0]) is not cls:
            return cls.rules["fixed target"](*arguments)
        if function in (np.concatenate, np.hstack):
            return cls.rules[function](*arguments, **options)
        if function is np.where and len(arguments) == 1:
            function = np.nonzero
        if getattr(rule_for(function), "takes_selections", False):
            return call_plainly(function, *arguments, **options)
        if (first := next((x for x in arguments if type(x) is cls), None)) is None:
            raise Refusal(_VARYING)
        is_series = any(type(x) is cls and x.is_series for x in arguments)
        if function in cls.rules and not is_series:
            return cls.rules[function](*arguments, **options)
        if not is_series and len({x.length is None for x in arguments if type(x) is cls}) > 1:
            arguments = tuple(x.packed() if type(x) is cls else x for x in arguments)
            first = next(x for x in arguments if type(x) is cls)
        values, mask = first.parts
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
        raise Refusal(_VARYING)
