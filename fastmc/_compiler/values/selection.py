"""This is about `a[mask]`, where the sample decides how many items there are: the whole array, and
the mask.
"""

import functools
import sys
from typing import Any, final

import numpy as np

from ..context.refusal import Refusal
from ..ir.nodes import Term
from ..ir.tape import active, op
from .arrays import as_array
from .expressions import Grid
from .kinds import Array, Composite, Numeric, Value, call, number
from .numbers import term_of

VARYING = "the length of this array depends on the sample. Use np.where with the mask"


def require_simple(is_simple: object) -> None:
    """Refuse a call on a selection, unless it has only the options that its rule handles."""
    if not is_simple:
        raise Refusal(VARYING)


@final
class Selection(Composite):
    """This is an array of which a mask selects some items. One that `is_series` was taken from a
    pandas Series, whose reductions skip NaN.

    One that was made by a slice is a view in NumPy, and has the array and the slice as `origin`.
    A slice of another selection is a `window`: that one's values, and the rows of its places there.
    """

    origin: tuple[Value, Value] | None = None
    window: tuple[Array, Any] | None = None
    parts: tuple[Array, Array]
    rank = 0

    def __init__(self, values: Numeric, mask: Numeric, is_series: bool = False) -> None:
        self.parts, self.is_series = (as_array(values), as_array(mask)), is_series

    @classmethod
    def first(cls, values: Array | Grid, length: Any) -> "Selection":
        mask = as_array(np.arange(values.size) < length)
        mask.storage.length = term_of(length)
        return cls(values, mask)

    @staticmethod
    def view_of(whole: "Selection", part: Value) -> Value:
        """A slice is a copy here, so a change to either must outdate the other."""
        active.heap.tie(whole.parts[0].storage, getattr(part, "parts", [part])[0].storage)
        return part

    @property
    def length(self) -> Term | None:
        """This is its length if its items are known to be the first of its values, and otherwise
        None.
        """
        return self.parts[1].storage.length

    def _as_in_numpy(self, name: str) -> Value:
        if self.is_series and name in ("var", "std"):
            return functools.partial(call, getattr(np, name), self, ddof=1)
        if self.is_series and name == "abs":
            return functools.partial(call, np.abs, self)
        if self.is_series and name in ("values", "to_numpy"):
            return Selection(*self.parts) if name == "values" else lambda: Selection(*self.parts)
        if self.is_series and name in ("count", "median", "quantile", "dropna"):
            values, mask = self.parts
            there = Selection(values, mask & (values == values), name == "dropna")
            if name in ("count", "dropna"):
                return lambda: there if name == "dropna" else np.int64(0) + there.size
            return functools.partial(call, getattr(np, name), there)
        if self.is_series and name == "empty":
            return self.size == 0
        return super()._as_in_numpy(name)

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

    def as_array(self) -> Array:
        raise Refusal(VARYING)

    def filled(self, neutral: Value) -> Array:
        """Return all its values, with a neutral number in place of those that are left out."""
        return as_array(call(np.where, self.parts[1], self.parts[0], neutral))

    def aligned_with(self, mask: Array) -> Value:
        """Return its values, in the places of a mask that should be the same as its own."""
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
    def claims(cls, value: object) -> bool:
        items = value if type(value) in (list, tuple) and len(value) <= 8 else [value]  # type: ignore[arg-type]
        return any(type(x) is cls for x in items)  # type: ignore[attr-defined]


def row_of(a: Value) -> Array | Selection:
    """Return an array that has one axis, or a selection."""
    row = a if type(a) is Selection else as_array(a)
    if row.ndim != 1 or row.dtype.itemsize not in (1, 8):
        raise Refusal("an array whose length depends on the sample must have one axis")
    return row
