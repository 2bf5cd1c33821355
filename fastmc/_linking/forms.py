"""One outcome of a trial in; its *form*, which says what parts it has, out.

    {"days": 31.5, "late": True, "cause": "rain", "costs": [1.0, 2.0]}

has the form of a dict of two numbers, a label and a row, and takes five columns of a table.
"""

import collections
import copy
import dataclasses
import datetime
import decimal
import enum
import functools
import numbers
import operator
import reprlib
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._compiler.values.chosen import Chosen
from .._compiler.values.kinds import Number
from .._compiler.values.series import Series
from .._inspect.parts import attributes_of, slots_of
from .._statistics.tally import BOOL, FLOAT, INT

KINDS = {"b": BOOL, "i": INT, "u": INT, "f": FLOAT}
ROWS = (list, range, collections.deque)
DEEPEST = 8
_NUMBERS = (numbers.Real, np.bool_, decimal.Decimal, Number)
_ATOMS = {bool, int, float, str, type(None), np.bool_, np.int64, np.float64}
_NO_OBJECTS = (type, types.ModuleType, types.FunctionType, Iterator, BaseException, enum.Enum)
_WANTED = (
    "a number, a bool, a label (a string or an enum), an array, or a list, tuple, dict or object "
    "of those"
)
_FIXED = (
    "a number, a bool, a label (a string or an enum), a list or 1-D array of numbers, or a tuple, "
    "dict or dataclass of those"
)


class Form(NamedTuple):
    """`kind` is "number", "label", "row", or the type that holds some `parts` by their `keys`.

    A row that was a pandas Series has its labels as `keys`. One of several axes has a `shape`.
    If some trials lack it, `had` says how many had it. If it `is_optional`, those had no such key
    in their dicts, where otherwise they had None.
    """

    kind: Any
    width: int = 1
    keys: tuple[Any, ...] = ()
    parts: tuple["Form", ...] = ()
    shape: tuple[int, ...] = ()
    had: int | None = None
    is_optional: bool = False

    @property
    def axes(self) -> tuple[int, ...]:
        """Return the shape of its mean."""
        return () if self.kind in ("number", "label") else self.shape or (self.width,)

    @property
    def is_mutable(self) -> bool:
        if not self.parts:
            return bool(self.kind == "row")
        return not issubclass(self.kind, tuple) or any(part.is_mutable for part in self.parts)

    @property
    def names(self) -> tuple[Any, ...]:
        """Return the keys by which its parts are picked. In a row, a number is always a place."""
        are_words = all(isinstance(x, str) for x in self.keys)
        return self.keys if self.parts or (are_words and len({*self.keys}) == self.width) else ()

    def getter(self, place: int) -> Callable[[Any], Any]:
        if self.keys and not self.parts:
            return functools.partial(_item_of_row, self, place)
        if not self.parts or issubclass(self.kind, (tuple, list)):
            return operator.itemgetter(place)
        by_key = operator.itemgetter if issubclass(self.kind, Mapping) else operator.attrgetter
        return by_key(self.keys[place])

    def leaves(self, name: str = "", start: int = 0) -> Iterator[tuple[str, int, "Form"]]:
        """Return the name and first column of each number, label and row."""
        if not self.parts:
            yield name, start, self
        for key, part in zip(self.keys, self.parts, strict=False):
            yield from part.leaves(name_of_part(name, key), start)
            start += part.width

    def aligned(self, row: Any) -> Any:
        """Return a row with its items in the order of `keys`, if it is a Series."""
        if not Series.claims(row) or (labels := tuple(row.index)) == self.keys:
            return row
        if not self.names or sorted(labels) != sorted(self.keys):
            raise TypeError
        return row.to_numpy()[[*map(labels.index, self.keys)]]

    def split(self, outcomes: Sequence[Any]) -> Iterator[Sequence[Any]]:
        """Yield the values of each leaf. It raises some error if an outcome has another form."""
        if not self.parts:
            yield [self.aligned(x) for x in outcomes] if self.keys else outcomes
            return
        is_sized = issubclass(self.kind, (tuple, list, dict))
        if set(map(type, outcomes)) != {self.kind} or (
            is_sized and set(map(len, outcomes)) != {len(self.parts)}
        ):
            raise TypeError
        if issubclass(self.kind, dict) and set().union(*outcomes) != set(self.keys):
            raise TypeError
        for place, part in enumerate(self.parts):
            yield from part.split(list(map(self.getter(place), outcomes)))

    def __str__(self) -> str:
        if self.keys and not self.parts:
            return f"a Series with the labels {reprlib.repr([*self.keys])}"
        if self.shape:
            return f"an array of shape {self.shape}"
        if not self.parts:
            return f"a row of {self.width}" if self.kind == "row" else f"a {self.kind}"
        named = (
            f"{part}"
            if type(key) is int and not issubclass(self.kind, Mapping)
            else f"{key!r}: {part}"
            for key, part in zip(self.keys, self.parts, strict=True)
        )
        return f"a {self.kind.__name__} of ({', '.join(named)})"


def _item_of_row(form: Form, place: int, row: Any) -> Any:
    return np.asarray(form.aligned(row))[place]


def is_number(value: object) -> bool:
    """NumPy counts a span of time as a whole number, though it has a unit."""
    return isinstance(value, _NUMBERS) and not isinstance(value, np.timedelta64)


def is_array(value: object) -> bool:
    """Return whether it is an array of real numbers. That may have no axes."""
    return getattr(getattr(value, "dtype", None), "kind", None) in KINDS


def is_table(value: object) -> bool:
    """Return whether it is a DataFrame."""
    return Series.claims(value) and value.ndim == 2  # type: ignore[attr-defined]


def name_of_part(whole: str, key: object) -> str:
    if isinstance(key, tuple):
        return f"{whole}[{', '.join(map(str, key))}]"
    if not isinstance(key, str):
        return f"{whole}[{key}]"
    return f"{whole}.{key}" if whole else key


def attributes_shown(item: Any) -> dict[str, Any]:
    """Return the fields of a dataclass, or the public attributes of any other plain object."""
    if dataclasses.is_dataclass(kind := type(item)):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    if issubclass(kind, _NO_OBJECTS):
        return {}
    slots = {x.__name__: getattr(item, x.__name__, None) for x in slots_of(kind)}
    return {k: x for k, x in (slots | attributes_of(item)).items() if not k.startswith("_")}


def _items_of(outcome: Any) -> list[tuple[object, object]]:
    if isinstance(outcome, dict):
        return list(outcome.items())
    if isinstance(outcome, (tuple, list)):
        return list(zip(getattr(outcome, "_fields", range(len(outcome))), outcome, strict=True))
    return [*attributes_shown(outcome).items()] if dataclasses.is_dataclass(type(outcome)) else []


def form_of(outcome: Any, depth: int = 0) -> Form:
    """Return the form of an outcome, which may hold traced values.

    It raises a TypeError for one that only a loose layout could hold: see `gaps.py`.
    """
    if isinstance(outcome, (str, enum.Enum, Chosen)):
        return Form("label")
    if is_number(outcome):
        return Form("number")
    if isinstance(outcome, ROWS):
        if outcome and all(map(is_number, outcome)):
            return Form("row", len(outcome))
    elif is_array(outcome):
        if not outcome.shape:
            return Form("number")
        if len(outcome.shape) == 1 and len(outcome):
            return Form("row", len(outcome), tuple(outcome.index) if Series.claims(outcome) else ())
    if depth < DEEPEST and (items := _items_of(outcome)):
        parts = tuple(form_of(part, depth + 1) for _, part in items)
        return Form(type(outcome), sum(x.width for x in parts), tuple(k for k, _ in items), parts)
    raise unwanted(outcome, bool(depth), _FIXED)


def unwanted(value: object, is_part: bool, wanted: str = _WANTED) -> TypeError:
    if shape := getattr(value, "shape", None):
        found = f"an array of shape {shape} and type {getattr(value, 'dtype', 'object')}"
    else:
        found = " ".join(repr(value).split())[:60]
    advice = ". Is its `return` missing?" if value is None and not is_part else ""
    if isinstance(value, (np.timedelta64, datetime.timedelta)):
        advice = ". Divide a span of time by its unit"
    if isinstance(value, (set, frozenset)):
        advice = ". Return a sorted list, or a Counter"
    return TypeError(f"trial must return {wanted}, not {'one with ' * is_part}{found}{advice}")


def copy_of(outcome: Any, depth: int = 0) -> Any:
    """Return a copy that later trials cannot change. A trial may fill one list for all of them."""
    if (kind := type(outcome)) in _ATOMS or depth > DEEPEST:
        return outcome
    if kind is list or isinstance(outcome, tuple):
        if _ATOMS.issuperset(map(type, outcome)):
            return outcome.copy() if kind is list else outcome
        items = [copy_of(x, depth + 1) for x in outcome]
        return items if kind is list else tuple.__new__(kind, items)
    if kind is dict and _ATOMS.issuperset(map(type, outcome.values())):
        return outcome.copy()
    if hasattr(kind, "__array__"):
        return outcome.copy() if hasattr(outcome, "copy") else outcome
    parts: Any = ()
    if isinstance(outcome, (Mapping, list, collections.deque, collections.UserList)):
        parts = outcome.items() if isinstance(outcome, Mapping) else enumerate(outcome)
        put: Any = operator.setitem
    elif not (parts := attributes_shown(outcome).items()):
        return outcome
    else:
        put = object.__setattr__
    copied = dict(outcome) if kind is types.MappingProxyType else copy.copy(outcome)
    for key, part in [*parts]:
        if type(part) not in _ATOMS:
            put(copied, key, copy_of(part, depth + 1))
    return copied
