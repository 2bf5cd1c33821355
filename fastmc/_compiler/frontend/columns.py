"""This has the steps from which the prelude's DataFrame is made, as `primitives.py` has others."""

import collections
import functools
import sys
from typing import Any

import numpy as np

from ..context.refusal import Inherent, Refusal
from ..ir.tape import active
from ..values.arrays import as_array, current, holds_traced, known
from ..values.kinds import Array, Value
from ..values.numbers import is_number, term_of
from ..values.selection import Selection
from ..values.sequences import array_of, has_rows, rows_of
from ..values.series import Series, values_of
from ..values.store import Collection

_VARYING = "the sample decides how many rows a DataFrame has"


def series(values: Value, index: Value) -> Any:
    return Series(values, index)


@functools.lru_cache(maxsize=32)
def row_class(names: tuple[str, ...]) -> Any:
    return collections.namedtuple("Pandas", names, rename=True)


def is_words(value: Value) -> bool:
    return isinstance(value, Collection) and "_labels" in vars(value)


def is_mask(value: Any) -> bool:
    return getattr(value, "dtype", None) == np.dtype(bool)


def number_from(value: Value) -> Any:
    if not is_number(value):
        raise Refusal("it maps a column of labels to what are no numbers")
    return value


def _length_of(value: Any) -> int | None:
    if is_number(value) or isinstance(value, str):
        return None
    if is_words(value) or (Series.claims(value) and value.ndim == 1):
        return len(value._index if is_words(value) else value.index)
    if type(length := rows_of(value).size if has_rows(value) else None) is not int:
        raise Inherent(_VARYING)
    return length


def index_for(columns: list[Any], index: Value) -> Any:
    """Return the labels of the rows. A column that has its own must have those."""
    pandas, lengths = sys.modules["pandas"], [*filter(None, map(_length_of, columns))]
    if holds_traced(index) or not (lengths or index is not None):
        raise Inherent(_VARYING)
    if index is not None:
        return pandas.Index(index)
    return next((x.index for x in columns if Series.claims(x)), pandas.RangeIndex(lengths[0]))


def labels_in(value: Any, size: int) -> Any:
    """Return the items of a column if they are strings, and otherwise None."""
    if isinstance(value, str):
        return (value,) * size
    value = value.tolist() if Series.claims(value) and not holds_traced(value) else value
    if not has_rows(value) or not (rows := rows_of(value)).schema.is_text:
        return None
    if rows.size != size:
        raise Inherent("the columns of a DataFrame have different lengths")
    return tuple(rows.at(float(k)) for k in range(size))


def column_of(value: Any, index: Any) -> Series:
    """Return a column of numbers. It is a copy, as in pandas."""
    if Series.claims(value) and not value.index.equals(index):
        raise Refusal("it combines Series whose labels differ. Align them beforehand")
    value = array_of(rows_of(value)) if isinstance(value, Collection) else values_of(value)
    if type(value) is Selection:
        raise Inherent(_VARYING)
    if (array := as_array(value)).shape not in ((), (len(index),)):
        raise Inherent("the columns of a DataFrame have different lengths")
    return Series(Array.of(array.content.broadcast((len(index),)), array.dtype), index)


def whole_mask(key: Any, index: Any) -> Array:
    """Return a mask of all the rows. One of a selection's rows leaves out the others."""
    if type(key) is Selection and key.is_series and is_mask(key):
        return as_array(key.parts[0] & key.parts[1])
    if not is_mask(column := column_of(key, index)) or is_number(key):
        raise Inherent("it picks the rows of a DataFrame by anything but a mask")
    return column.parts[0]


def within(column: Any, mask: Array) -> Value:
    """Return the rows of a column where a mask of all the rows holds."""
    if is_words(column):
        vars(made := active.heap.adopt(object.__new__(type(column)))).update(
            vars(column), _mask=mask
        )
        return made
    return Selection(column.parts[0], mask, True)


def spread(value: Any, mask: Array) -> Value:
    """Return a number, or a value for each of all the rows, which matters where a mask holds."""
    if type(value) is Selection and value.is_series:
        return value.aligned_with(mask)
    if not (is_number(value) or (Series.claims(value) and len(value) == len(mask))):
        raise Inherent("it spreads an array over the rows that a mask selects")
    return values_of(value)


def column_within(value: Any, index: Any, mask: Array) -> Value:
    return within(column_of(spread(value, mask), index), mask)


def possible_values(column: Any) -> list[Any]:
    """Return those that the items of a column can have, in order."""
    if is_words(column):
        return sorted(rows_of(column._labels).schema.options)
    if not holds_traced(values := known(current(column.parts[0]))):
        return [*np.unique(values).tolist()]
    why = "it groups by numbers other than 0 and 1, which depend on the sample. Use labels"
    if values.dtype.kind == "f":
        raise Inherent(why)
    active.tape.leave_to_python(term_of(np.any((values != 0) & (values != 1))), why)
    return [False, True] if is_mask(column) else [0, 1]
