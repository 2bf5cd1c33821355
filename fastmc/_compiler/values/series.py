"""A pandas Series that depends on the sample: an array, and the labels of the user's index."""

import functools
import operator
import sys
from typing import Any

import numpy as np

from ..tape.record import active
from ..tape.refusal import Refusal
from .selection import Selection
from .traced import (
    Array,
    Function,
    Number,
    Numeric,
    Value,
    Wrapper,
    as_array,
    call,
    holds_traced,
    name_of,
    rule,
    term_of,
)

_NEUTRAL = {"sum": 0, "prod": 1, "max": -np.inf, "min": np.inf}
_AS_METHODS = {np.sum, np.prod, np.mean, np.var, np.std, np.max, np.min, np.cumsum, np.cumprod}
_OPERATORS = {f for f in vars(operator).values() if callable(f)} | {abs, pow}
_PRODUCTS = {operator.matmul, np.matmul, np.dot}
_AS_ARRAYS = {
    Array,
    np.array,
    np.asarray,
    np.where,
    np.size,
    np.shape,
    np.ndim,
    np.interp,
}
_AS_ARRAYS |= {np.linalg.norm, np.count_nonzero, np.outer, np.trapezoid, np.diff, np.nansum}


def _pandas() -> Any:
    return sys.modules["pandas"]


def _values(x: Any) -> Any:
    if type(x) is Series:
        return x.parts[0]
    if not Series.claims(x):
        return x
    if not all(isinstance(kind, np.dtype) for kind in (x.dtypes if x.ndim == 2 else [x.dtype])):
        raise Refusal("it uses one of pandas' own dtypes. Use .to_numpy() or .astype(float) first")
    return x.to_numpy()


class Series(Wrapper):
    """Reductions skip NaN, and two Series combine only if their labels are the same."""

    def __init__(self, values: Any, index: Any) -> None:
        self.parts, self.index = (as_array(values),), index

    def example(self) -> list[Any]:
        return [_pandas().Series([1], dtype=self.dtype)]

    def __iter__(self) -> Any:
        return (x.item() for x in self.parts[0])

    def __getattr__(self, name: str) -> Any:
        (values,) = self.parts
        if name in ("values", "dtype"):
            return values if name == "values" else values.dtype
        if name in ("iloc", "loc"):
            return _Locator(self, name)
        if name in (*_NEUTRAL, "mean", "var", "std", "cumsum", "cumprod"):
            return functools.partial(self._reduced, name)
        if name in ("abs", "clip", "round", "any", "all", "dot"):
            return functools.partial(call, np.matmul if name == "dot" else getattr(np, name), self)
        if name in ("add", "sub", "mul", "truediv", "div", "pow", "lt", "le", "gt", "ge"):
            return lambda other: call(
                getattr(operator, name.replace("div", "truediv", name == "div")), self, other
            )
        if name.startswith("_"):
            raise AttributeError(name)
        raise Refusal(f"Series.{name} cannot be traced. Use .to_numpy() first")

    def to_numpy(self, dtype: Any = None) -> Any:
        return self.parts[0].astype(dtype or self.dtype)

    def astype(self, dtype: Any) -> Any:
        return Series(self.to_numpy(dtype), self.index)

    def copy(self) -> Any:
        return self.astype(None)

    def fillna(self, value: Any) -> Numeric:
        if np.ndim(value) or isinstance(value, dict):
            raise Refusal("it fills a Series from another. Use np.where")
        return Series(np.where(np.isnan(self.parts[0]), value, self.parts[0]), self.index)

    def _reduced(self, name: str, ddof: int = 1) -> Any:
        (values,) = self.parts
        there = values == values
        if name in ("cumsum", "cumprod"):
            running = getattr(np, name)(np.where(there, values, _NEUTRAL[name[3:]]))
            return Series(np.where(there, running, values), self.index)
        if name in _NEUTRAL:
            total = getattr(np, name)(
                np.where(there, values, _NEUTRAL[name]) if values.dtype.kind == "f" else values
            )
            return (
                np.where(np.any(there), total, np.nan)
                if name in ("max", "min") and values.dtype.kind == "f"
                else total
            )
        if name == "mean":
            return self.sum() / np.sum(there)
        squares = np.sum(np.where(there, (values - self.mean()) ** 2, 0))
        variance = np.where(np.sum(there) > ddof, squares / (np.sum(there) - ddof), np.nan)
        return variance if name == "var" else np.sqrt(variance)

    @classmethod
    def claims(cls, value: Value) -> bool:
        kind = type(value)
        return kind is cls or (
            kind.__name__ in ("Series", "DataFrame") and kind.__module__.startswith("pandas")
        )

    @classmethod
    def call(cls, function: Any, *arguments: Any, **options: Any) -> Any:
        first, labelled = arguments[0], [x for x in arguments if cls.claims(x)]
        plain, index = [_values(x) for x in arguments], labelled[0].index
        if function is operator.getitem and cls.claims(first):
            return _Locator(first, None)[arguments[1]]
        if function in _AS_METHODS and type(first) is cls and len(arguments) == 1:
            return first._reduced(function.__name__, **{"ddof": 0, **options})
        if function in (np.any, np.all) and first.ndim == len(arguments) == 1:  # they skip NaN
            return function(
                np.where(plain[0] == plain[0], plain[0] != 0, function is np.all), **options
            )
        if function is np.clip and any(holds_traced(x) or cls.claims(x) for x in arguments[1:]):
            is_open = np.any([np.any(np.isnan(x)) for x in plain[1:] if x is not None])
            active.tape.leave_to_python(term_of(is_open), "a Series is clipped at NaN")
        if function in _AS_ARRAYS or function is operator.getitem or function is np.dot:
            return plain[0] if function is Array else call(function, *plain, **options)
        if (
            function in _PRODUCTS
            and first.ndim == 2
            and len(labelled) == 1
            and first is labelled[0]
        ):
            product = call(function, *plain)
            return cls(product, index) if product.ndim == 1 else _refuse(function)
        if any(x.ndim != 1 for x in labelled):
            raise Refusal("it mixes the sample with a whole DataFrame. Use its columns")
        if not all(index.equals(x.index) for x in labelled):
            raise Refusal("it combines Series whose labels differ. Align them beforehand")
        if function in _PRODUCTS:
            return call(function, *plain)
        if function is not operator.setitem and (
            isinstance(function, np.ufunc)
            or function in _OPERATORS
            or function in (np.clip, np.round)
        ):
            result = call(function, *plain, **options)
            return cls(result, index) if result.shape == (len(index),) else _refuse(function)
        if function is operator.setitem and not cls.claims(first):
            return call(function, *plain)
        if getattr(function, "__module__", "").startswith(("scipy", "fastmc")):
            return call(function, *plain, **options)
        return _refuse(function)


def _refuse(function: Function) -> Numeric:
    raise Refusal(f"{name_of(function)} cannot be traced for a Series. Use .to_numpy() first")


class _Locator:
    """pandas itself finds the positions."""

    def __init__(self, series: Any, way: str | None) -> None:
        self._series, self._way = series, way

    def __getitem__(self, key: Any) -> Any:
        series, index = self._series, self._series.index
        if series.ndim != 1:
            return _refuse(operator.getitem)
        if holds_traced(key):
            if getattr(key, "dtype", None) == np.dtype(bool):
                if not np.ndim(key) or (Series.claims(key) and not key.index.equals(index)):
                    return _refuse(operator.getitem)
                values, mask = call(operator.getitem, _values(series), _values(key)).parts
                return Selection(values, mask, True)
            if type(key) is not Number:
                return _refuse(operator.getitem)
            if self._way != "iloc":
                if not index.equals(_pandas().RangeIndex(len(index))):
                    return _refuse(operator.getitem)
                key = np.where(key < 0, len(index), key)[()]  # no label is negative
            return call(operator.getitem, _values(series), _values(key))
        places = _pandas().Series(np.arange(len(index)), index)
        found = (getattr(places, self._way) if self._way else places)[key]
        return (
            Series(_values(series)[found.to_numpy()], found.index)
            if np.ndim(found)
            else _values(series)[int(found)]
        )


@rule("pandas:core.indexing._LocationIndexer.__getitem__")
def _by_indexer(indexer: Any, key: Value) -> Value:
    return _Locator(indexer.obj, indexer.name)[key]
