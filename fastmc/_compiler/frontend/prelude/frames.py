"""This has a small DataFrame that a function makes from its draws.

The tracer follows these methods.

A frame is a dict of columns. Each is a Series, a selection from one if rows have been filtered, or
`Words`. This is imported only once the user has imported pandas.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...registry import Function
from ...values.kinds import Value
from ...values.store import Collection
from .. import columns as lanes
from ..primitives import copy_of, give_up, holding, is_known
from .lists import Labels

_SUMMARIES = ("sum", "mean", "min", "max", "std", "var", "median", "count")


class Words(Collection):
    """This is a column of labels, in the rows of which a `mask` holds, if there is one."""

    stands_for, is_sequence, parts = pd.Series, False, ()

    def __init__(self, labels: Any, index: Any, mask: Any = None) -> None:
        self._labels, self._index, self._mask = labels, index, mask

    def _of_each(self, function: Function) -> Any:
        column = lanes.series(np.array([function(x) for x in self._labels]), self._index)
        return column if self._mask is None else column[self._mask]

    def __eq__(self, other: Any) -> Any:
        if not isinstance(other, str):
            give_up("it compares a column of labels with what is no string")
        return self._of_each(lambda x: x == other)

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def isin(self, values: Iterable[Value]) -> Any:
        wanted = tuple(values)
        return self._of_each(lambda x: x in wanted)

    def map(self, arg: Any) -> Any:
        if isinstance(arg, dict):
            return self._of_each(lambda x: lanes.number_from(arg[x]))
        return self._of_each(lambda x: lanes.number_from(arg(x)))

    iloc = property(lambda self: self)

    def __getitem__(self, mask: Any) -> Any:
        if self._mask is None and type(mask) is slice:
            return Words(self._labels[mask], self._index[mask])
        return Words(self._labels, self._index, lanes.whole_mask(mask, self._index))

    def __len__(self) -> Any:
        return len(self._index) if self._mask is None else int(self._mask.sum())

    def __iter__(self) -> Iterator[Any]:
        return iter(self.tolist())

    def tolist(self) -> list[Any]:
        if self._mask is None:
            return list(self._labels)
        return [x for x, is_kept in zip(self._labels, self._mask, strict=True) if is_kept]

    def to_numpy(self) -> Any:
        return holding(Labels, copy_of(self.tolist()))

    values = property(to_numpy)

    def value_counts(self, normalize: bool = False) -> _Counts:
        return _Counts(self, normalize)


class _Counts(Collection):
    """The sample decides the order of the counts of some labels, so each can only be looked up."""

    stands_for, is_sequence, parts = pd.Series, False, ()

    def __init__(self, words: Words, are_shares: bool) -> None:
        self._words, self._are_shares = words, are_shares

    def get(self, key: Value, default: Value = None) -> Any:
        if not (count := (self._words == key).sum()):
            return default
        return count / len(self._words) if self._are_shares else count

    def __getitem__(self, key: Value) -> Any:
        if (found := self.get(key)) is None:
            raise KeyError(key)
        return found


def _column(value: Any, index: Any) -> Any:
    if type(value) is pd.Series and lanes.is_words(value):
        return value
    if (labels := lanes.labels_in(value, len(index))) is not None:
        return Words(labels, index)
    return lanes.column_of(value, index)


def _columns_in(data: Any, names: Any) -> dict[Any, Any]:
    if isinstance(data, dict):
        return data if names is None else {name: data[name] for name in names}
    if isinstance(data, list) and isinstance(data[0], dict):
        if any(len(row) != len(data[0]) for row in data):
            give_up("the rows of a DataFrame have different keys")
        return {name: [row[name] for row in data] for name in names or data[0]}
    if isinstance(data, list):
        found = [[row[k] for row in data] for k in range(len(data[0]))]
    else:
        found = [*np.transpose(data)] if np.ndim(data) == 2 else [data]
    return dict(zip(range(len(found)) if names is None else names, found, strict=True))


def frame_of(data: Any = None, index: Any = None, columns: Any = None) -> Frame:
    given = _columns_in(data, columns)
    own = lanes.index_for(list(given.values()), index)
    return Frame({name: _column(x, own) for name, x in given.items()}, own)


def assigned(data: Any, index: Any, /, **columns: Any) -> Frame:
    return frame_of(data, index).assign(**columns)


def crosstab(index: Any, columns: Any) -> Frame:
    """Count the rows that have each pair of values. Python takes a sample that lacks a value."""
    table = frame_of({"down": index, "across": columns})
    (down, rows), (across, each) = _Groups(table, "down").found(), _Groups(table, "across").found()
    labels = pd.Index(down)
    counts = [lanes.series(np.array([(x & y).sum() for x in rows]), labels) for y in each]
    return Frame(dict(zip(across, counts, strict=True)), labels)


class Frame(Collection):
    stands_for, is_sequence, parts = pd.DataFrame, False, ()

    def __init__(self, columns: dict[Any, Any], index: Any, mask: Any = None) -> None:
        self._columns, self._index, self._mask = columns, index, mask

    def _whole_index(self) -> Any:
        if self._mask is not None:
            give_up("it needs the labels of the rows that a mask has selected")
        return self._index

    index = property(_whole_index)
    loc = property(lambda self: _Locator(self, "loc"))
    iloc = property(lambda self: _Locator(self, "iloc"))
    at, iat = loc, iloc
    columns = property(lambda self: pd.Index(list(self._columns)))
    shape = property(lambda self: (len(self), len(self._columns)))
    empty = property(lambda self: not len(self) or not self._columns)
    values = property(lambda self: self.to_numpy())

    def __len__(self) -> int:
        return len(self._index) if self._mask is None else int(self._mask.sum())

    def __bool__(self) -> bool:
        give_up("the truth value of a DataFrame is ambiguous")

    def __iter__(self) -> Iterator[Any]:
        return iter(self._columns)

    def __contains__(self, name: Value) -> bool:
        return name in self._columns

    def __getattr__(self, name: str) -> Any:
        if name not in self._columns:
            raise AttributeError(name)
        return self._columns[name]

    def _like(self, columns: dict[Any, Any]) -> Frame:
        return Frame(columns, self._index, self._mask)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, (str, int)):
            return self._columns[key]
        if isinstance(key, list) and is_known(key) and not isinstance(key[0], bool):
            return self._like({name: self._columns[name] for name in key})
        mask = lanes.whole_mask(key, self._index)
        return Frame(
            {k: lanes.within(x, mask) for k, x in self._columns.items()}, self._index, mask
        )

    def __setitem__(self, name: Any, value: Any) -> None:
        if not isinstance(name, (str, int)):
            give_up("it sets several columns or rows of a DataFrame at once")
        if not self._columns and not len(self._index):
            self._index = lanes.index_for([value], None)
        if self._mask is None:
            self._columns[name] = _column(value, self._index)
        else:
            self._columns[name] = lanes.column_within(value, self._index, self._mask)

    def copy(self) -> Frame:
        return self._like(dict(self._columns))

    def assign(self, **columns: Any) -> Frame:
        made = self.copy()
        for name, value in columns.items():
            made[name] = value(made) if callable(value) else value
        return made

    def drop(self, *, columns: Any) -> Frame:
        made = self.copy()
        for name in columns if isinstance(columns, list) else [columns]:
            del made._columns[name]
        return made

    def head(self, n: int = 5) -> Any:
        return self.iloc[:n]

    def tail(self, n: int = 5) -> Any:
        return self.iloc[slice(-n, None) if n else slice(0)]

    def iterrows(self) -> Iterator[Any]:
        for label, row in zip(self.index.tolist(), self.to_numpy(), strict=True):
            yield label, lanes.series(row, self.columns)

    def itertuples(self, index: bool = True) -> Iterator[Any]:
        columns = {"Index": self.index, **self._columns} if index else self._columns
        kind = lanes.row_class(tuple(columns))
        for row in zip(*[x.tolist() for x in columns.values()], strict=True):
            yield kind(*row)

    def items(self) -> Iterator[Any]:
        return iter(self._columns.items())

    def to_numpy(self) -> Any:
        self._whole_index()
        return np.column_stack([x.to_numpy() for x in self._columns.values()])

    def _reduced(self, name: str, axis: Any, **options: Any) -> Any:
        if axis in (0, "index"):
            found = [getattr(x, name)(**options) for x in self._columns.values()]
            return lanes.series(np.array(found), self.columns)
        table = self.to_numpy()
        if axis not in (1, "columns") or np.any(table != table):
            give_up("it reduces the rows of a DataFrame that has a NaN")
        return lanes.series(getattr(np, name)(table, axis=1, **options), self._index)

    def sum(self, axis: Any = 0) -> Any:
        return self._reduced("sum", axis)

    def prod(self, axis: Any = 0) -> Any:
        return self._reduced("prod", axis)

    def mean(self, axis: Any = 0) -> Any:
        return self._reduced("mean", axis)

    def median(self, axis: Any = 0) -> Any:
        return self._reduced("median", axis)

    def min(self, axis: Any = 0) -> Any:
        return self._reduced("min", axis)

    def max(self, axis: Any = 0) -> Any:
        return self._reduced("max", axis)

    def any(self, *, axis: Any = 0) -> Any:
        return self._reduced("any", axis)

    def all(self, *, axis: Any = 0) -> Any:
        return self._reduced("all", axis)

    def std(self, axis: Any = 0, *, ddof: int = 1) -> Any:
        return self._reduced("std", axis, ddof=ddof)

    def var(self, axis: Any = 0, *, ddof: int = 1) -> Any:
        return self._reduced("var", axis, ddof=ddof)

    def _mapped(self, function: Function, other: Any = 0) -> Frame:
        if np.ndim(other):
            give_up("it combines a whole DataFrame with what is no number. Use its columns")
        return self._like({name: function(x, other) for name, x in self._columns.items()})

    def cumsum(self) -> Frame:
        return self._mapped(lambda x, _: x.cumsum())

    def cumprod(self) -> Frame:
        return self._mapped(lambda x, _: x.cumprod())

    def abs(self) -> Frame:
        return self._mapped(lambda x, _: x.abs())

    def groupby(self, by: Any) -> _Groups:
        if not isinstance(by, str):
            give_up("it groups a DataFrame by anything but one of its columns")
        return _Groups(self, by)


def _define_operator(name: str) -> None:
    function = getattr(operator, name)
    setattr(Frame, f"__{name}__", lambda self, other: self._mapped(function, other))
    if name in ("add", "sub", "mul", "truediv"):
        setattr(Frame, f"__r{name}__", lambda self, x: self._mapped(lambda a, b: function(b, a), x))


for _name in ("add", "sub", "mul", "truediv", "pow", "lt", "le", "gt", "ge", "eq", "ne"):
    _define_operator(_name)


class _Locator:
    def __init__(self, frame: Frame, way: str) -> None:
        self._frame, self._way = frame, way

    def __getitem__(self, key: Any) -> Any:
        frame, (rows, names) = self._frame, key if type(key) is tuple else (key, slice(None))
        if self._way == "iloc" or (type(names) is slice and names == slice(None)):
            names = list(frame._columns)[names]
        part = frame[names]
        if type(rows) is slice and rows == slice(None):
            return part
        if np.ndim(rows) and lanes.is_mask(rows):
            return part[rows]
        frame._whole_index()
        if not isinstance(names, list):
            return getattr(part, self._way)[rows]
        if type(rows) is slice and self._way == "iloc":
            return Frame({name: x.iloc[rows] for name, x in part.items()}, frame.index[rows])
        found = {name: getattr(x, self._way)[rows] for name, x in part._columns.items()}
        if type(rows) is slice:
            return Frame(found, found[names[0]].index)
        return lanes.series(np.array(list(found.values())), part.columns)

    def __setitem__(self, key: Any, value: Any) -> None:
        frame = self._frame
        if self._way != "loc" or type(key) is not tuple or not lanes.is_mask(key[0]):
            give_up("it writes to a DataFrame, other than to a column under a mask")
        old, mask = frame[key[1]], lanes.whole_mask(key[0], frame._whole_index())
        values: Any = lanes.spread(value, mask)
        new = np.where(mask, values, old.to_numpy())
        if new.dtype != old.dtype:
            give_up("it writes a value to a column of a narrower type")
        frame[key[1]] = new


class _Groups:
    """The groups are taken to be all that there can be. Python takes a sample that lacks one."""

    def __init__(self, frame: Frame, by: str, name: str | None = None) -> None:
        self._frame, self._by, self._name = frame, by, name

    def __getitem__(self, name: Any) -> _Groups:
        if isinstance(name, list):
            return _Groups(self._frame[[self._by, *name]], self._by)
        return _Groups(self._frame, self._by, name)

    def found(self) -> tuple[list[Any], list[Any]]:
        """Return the value that each group has, and the mask of its rows."""
        keys = self._frame[self._by]
        groups = lanes.possible_values(keys)
        masks = [keys == group for group in groups]
        if any(not mask.any() for mask in masks):
            give_up("a group of a DataFrame is empty")
        return groups, masks

    def _reduced(self, function: Function) -> Any:
        groups, masks = self.found()
        return lanes.series(np.array([function(mask) for mask in masks]), pd.Index(groups))

    def size(self) -> Any:
        return self._reduced(lambda mask: mask.sum())

    def __getattr__(self, name: str) -> Any:
        if self._name is None and name in self._frame:
            return self[name]
        if name not in _SUMMARIES:
            give_up(f"{name} of the groups of a DataFrame cannot be traced")
        return lambda: self._summary(name)

    def _summary(self, name: str) -> Any:
        if self._name is not None:
            return self._reduced(lambda mask: getattr(self._frame[mask][self._name], name)())
        return frame_of({x: self[x]._summary(name) for x in self._frame if x != self._by})
