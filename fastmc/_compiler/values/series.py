"""This has a pandas Series that depends on the sample: an array, and the labels of the user's
index.
"""

import functools
import operator
import sys
import types
from typing import Any, NoReturn, Self, final

import numpy as np

from ..context.refusal import Refusal
from ..ir.tape import active
from ..registry import Internal, name_of
from .arrays import as_array, holds_traced
from .indexing import pick
from .kinds import Array, Composite, Dtype, Number, Numeric, Value, call
from .numbers import term_of
from .selection import Selection

_NEUTRAL = {"sum": 0, "prod": 1, "max": -np.inf, "min": np.inf}
_MOST_APPLIED = 256


def _pandas() -> types.ModuleType:
    return sys.modules["pandas"]


def values_of(x: Any) -> Any:
    if type(x) is Series:
        return x.parts[0]
    if not Series.claims(x):
        return x
    if not all(isinstance(kind, np.dtype) for kind in (x.dtypes if x.ndim == 2 else [x.dtype])):
        raise Refusal("it uses one of pandas' own dtypes. Use .to_numpy() or .astype(float) first")
    return x.to_numpy()


@final
class Series(Composite):
    """Reductions skip NaN, and two Series combine only if their labels are the same."""

    rank = 2
    parts: tuple[Array]

    def __init__(self, values: Value, index: Value) -> None:
        self.parts = (as_array(values),)
        self.index: Any = index

    def as_array(self) -> Array:
        return self.parts[0]

    def example(self) -> list[Any]:
        return [_pandas().Series([1], dtype=self.dtype)]

    def __iter__(self) -> Any:
        return (x.item() for x in self.parts[0])

    def _as_in_numpy(self, name: str) -> Value:
        (values,) = self.parts
        if name == "values":
            return values
        if name in ("iloc", "loc"):
            return Locator(self, name)
        if name in (*_NEUTRAL, "mean", "var", "std", "cumsum", "cumprod"):
            return functools.partial(self.reduced, name)
        if name in ("abs", "round", "any", "all", "dot"):
            return functools.partial(call, np.matmul if name == "dot" else getattr(np, name), self)
        if name in ("count", "median", "quantile", "dropna"):
            return getattr(Selection(values, values == values, True), name)
        if name in ("cummax", "cummin", "idxmax", "idxmin", "argmax", "argmin"):
            return functools.partial(self._of_extremes, name)
        if name in ("isna", "isnull", "notna", "notnull"):
            return lambda: (self == self) != name.startswith("is")
        if name in ("tolist", "to_list"):
            return values.tolist  # type: ignore[attr-defined]
        if name in ("add", "sub", "mul", "truediv", "div", "pow", "lt", "le", "gt", "ge"):
            return lambda other: call(
                getattr(operator, name.replace("div", "truediv", name == "div")), self, other
            )
        if name.startswith("_"):
            raise AttributeError(name)
        raise Refusal(f"Series.{name} cannot be traced. Use .to_numpy() first")

    def to_numpy(self, dtype: Dtype = None) -> Value:
        return self.parts[0].astype(dtype or self.dtype)

    def astype(self, dtype: Dtype) -> Any:
        return Series(self.to_numpy(dtype), self.index)

    def copy(self) -> Self:
        return self.astype(None)

    def fillna(self, value: Numeric) -> Numeric:
        if np.ndim(value) or isinstance(value, dict):
            raise Refusal("it fills a Series from another. Use np.where")
        return Series(np.where(np.isnan(self.parts[0]), value, self.parts[0]), self.index)

    def _whole(self) -> Any:
        """Return its values. Python takes the samples in which one is missing."""
        (values,) = self.parts
        active.tape.leave_to_python(term_of(np.any(values != values)), "a Series has a NaN")
        return values

    def _beside(self, other: Any) -> Any:
        if not (Series.claims(other) and self.index.equals(other.index)):
            raise Refusal("it combines Series whose labels differ. Align them beforehand")
        return Series(values_of(other), self.index)

    def _of_extremes(self, name: str) -> Value:
        values = self._whole()
        if name.startswith("cum"):
            return Series(getattr(np, f"{name[3:]}imum").accumulate(values), self.index)
        place = getattr(np, f"arg{name[3:]}")(values)
        return place if name.startswith("arg") else pick(self.index.tolist(), call(int, place))

    def shift(self, periods: int = 1) -> Any:
        places = np.arange(len(self)) - periods
        is_inside = (places >= 0) & (places < len(self))
        moved = self.parts[0][np.where(is_inside, places, 0)]
        if moved.dtype.kind == "b":
            raise Refusal("it shifts a Series of bools, which makes it one of objects")
        return Series(np.where(is_inside, moved, np.nan), self.index) if periods else self.copy()

    def diff(self, periods: int = 1) -> Value:
        return self - self.shift(periods)

    def pct_change(self, periods: int = 1) -> Value:
        self._whole()
        return self / self.shift(periods) - 1

    def clip(self, lower: Value = None, upper: Value = None) -> Value:
        return call(np.clip, self, lower, upper)

    def head(self, n: int = 5) -> Value:
        return Locator(self, "iloc")[:n]

    def tail(self, n: int = 5) -> Value:
        return Locator(self, "iloc")[slice(-n, None) if n else slice(0)]

    def isin(self, values: Any) -> Value:
        return Series(np.isin(self._whole(), [*values]), self.index)

    def nunique(self) -> Value:
        return call(int, np.unique(self._whole()).size)

    def corr(self, other: Any) -> Value:
        return np.corrcoef(self._whole(), self._beside(other)._whole())[0, 1]

    def cov(self, other: Any) -> Value:
        return np.cov(self._whole(), self._beside(other)._whole())[0, 1]

    def apply(self, func: Any) -> Value:
        """The function is traced once for each item, and must give numbers."""
        if not callable(func) or len(self) > _MOST_APPLIED:
            refuse_series("apply")
        return Series([active.evaluate(func, x) for x in self], self.index)

    map = apply

    def between(self, left: Numeric, right: Numeric) -> Value:
        return (self >= left) & (self <= right)

    def where(self, cond: Value, other: Value = np.nan) -> Value:
        for x in filter(Series.claims, (cond, other)):
            self._beside(x)
        if self.dtype.kind != "f" and as_array(values_of(other)).dtype != self.dtype:
            raise Refusal("the sample decides the type of a Series. Use .astype(float) first")
        return Series(np.where(values_of(cond), self.parts[0], values_of(other)), self.index)

    def reduced(self, name: str, ddof: int = 1) -> Value:
        (values,) = self.parts
        there = values == values
        if name in ("cumsum", "cumprod"):
            running = getattr(np, name)(np.where(there, values, _NEUTRAL[name[3:]]))
            return Series(np.where(there, running, values), self.index)
        if name in _NEUTRAL:
            total = getattr(np, name)(
                np.where(there, values, _NEUTRAL[name]) if values.dtype.kind == "f" else values
            )
            may_be_empty = name in ("max", "min") and values.dtype.kind == "f"
            return np.where(np.any(there), total, np.nan) if may_be_empty else total
        if name == "mean":
            return self.sum() / np.sum(there)
        squares = np.sum(np.where(there, (values - self.mean()) ** 2, 0))
        variance = np.where(np.sum(there) > ddof, squares / (np.sum(there) - ddof), np.nan)
        return variance if name == "var" else np.sqrt(variance)

    @classmethod
    def claims(cls, value: object) -> bool:
        kind = type(value)
        return kind is cls or (
            kind.__name__ in ("Series", "DataFrame") and kind.__module__.startswith("pandas")
        )


def refuse_series(function: object) -> NoReturn:
    raise Refusal(f"{name_of(function)} cannot be traced for a Series. Use .to_numpy() first")


class Locator(Internal):
    """pandas itself finds the positions."""

    def __init__(self, series: Any, way: str | None) -> None:
        self._series, self._way = series, way

    def __getitem__(self, key: Any) -> Value:
        series, index = self._series, self._series.index
        if series.ndim != 1:
            return refuse_series(operator.getitem)
        if holds_traced(key):
            if getattr(key, "dtype", None) == np.dtype(bool):
                if not np.ndim(key) or (Series.claims(key) and not key.index.equals(index)):
                    return refuse_series(operator.getitem)
                values, mask = call(operator.getitem, values_of(series), values_of(key)).parts
                return Selection(values, mask, True)
            if type(key) is not Number:
                return refuse_series(operator.getitem)
            if self._way != "iloc":
                if not index.equals(_pandas().RangeIndex(len(index))):
                    return refuse_series(operator.getitem)
                key = np.where(key < 0, len(index), key)[()]  # no label is negative
            return call(operator.getitem, values_of(series), values_of(key))
        places = _pandas().Series(np.arange(len(index)), index)
        found = (getattr(places, self._way) if self._way else places)[key]
        if np.ndim(found):
            return Series(values_of(series)[found.to_numpy()], found.index)
        return values_of(series)[int(found)]
