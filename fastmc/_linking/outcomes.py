"""A trial's outcomes in, a table of floats out, with a row for each.

    {"days": 31.5, "late": True, "cause": "rain", "costs": [1.0, 2.0]}

has the form of a dict of two numbers, a label and a row, and takes five columns. A label's column
holds a hash of its text, so lanes, workers and checkpoints agree on it without having met.
"""

import collections
import copy
import dataclasses
import datetime
import decimal
import enum
import functools
import hashlib
import itertools
import numbers
import operator
import reprlib
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Array, Floats

from .._compiler.frontend.prelude import outcomes as prelude
from .._compiler.registry import Function
from .._compiler.values.chosen import Chosen
from .._compiler.values.kinds import DType, Number
from .._compiler.values.series import Series
from .._core import checks as check
from .._core.lazy import cached_property
from .._statistics.tally import BOOL, FLOAT, INT, LABEL, Label, text_of, typed
from .memo import memo
from .vectorized import is_vectorized

_NUMBERS = (numbers.Real, np.bool_, decimal.Decimal, Number)
_KINDS = {"b": BOOL, "i": INT, "u": INT, "f": FLOAT}
_USUAL = {bool: BOOL, np.bool_: BOOL, int: INT, np.int64: INT, float: FLOAT, np.float64: FLOAT}
"""These are packed in a third of the time that NumPy takes to find their type."""

_WANTED = (
    "a number, a bool, a label (a string or an enum), a list or 1-D array of numbers, or a tuple, "
    "dict or dataclass of those"
)


class Form(NamedTuple):
    """`kind` is "number", "label", "row", or the type that holds some `parts` by their `keys`.

    A row that was a pandas Series has its labels as `keys`.
    """

    kind: Any
    width: int = 1
    keys: tuple[Any, ...] = ()
    parts: tuple["Form", ...] = ()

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
        by_key = operator.itemgetter if issubclass(self.kind, dict) else operator.attrgetter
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

    @property
    def is_mutable(self) -> bool:
        if not self.parts:
            return bool(self.kind == "row")
        return not issubclass(self.kind, tuple) or any(part.is_mutable for part in self.parts)

    def copy_of(self, outcome: Any) -> Any:
        """Return a copy that later trials cannot change, or the outcome if it has another form."""
        if not self.parts:
            return outcome.copy() if self.kind == "row" and hasattr(outcome, "copy") else outcome
        if type(outcome) is not self.kind:
            return outcome
        if issubclass(self.kind, (tuple, list)):
            if len(outcome) != len(self.parts):
                return outcome
            items = [*map(Form.copy_of, self.parts, outcome)]
            return items if self.kind is list else _rebuilt(self.kind, items)
        copied = outcome.copy() if self.kind is dict else copy.copy(outcome)
        for key, part in zip(self.keys, self.parts, strict=True):
            if part.is_mutable and isinstance(copied, dict) and key in copied:
                copied[key] = part.copy_of(copied[key])
            elif part.is_mutable and hasattr(copied, str(key)):
                object.__setattr__(copied, key, part.copy_of(getattr(copied, key)))
        return copied

    def __str__(self) -> str:
        if self.keys and not self.parts:
            return f"a Series with the labels {reprlib.repr([*self.keys])}"
        if not self.parts:
            return f"a row of {self.width}" if self.kind == "row" else f"a {self.kind}"
        named = (
            f"{part}" if type(key) is int and self.kind is not dict else f"{key!r}: {part}"
            for key, part in zip(self.keys, self.parts, strict=True)
        )
        return f"a {self.kind.__name__} of ({', '.join(named)})"


def _copy_of_flat_dict(outcome: object) -> object:
    return outcome.copy() if type(outcome) is dict else outcome


def _rebuilt(kind: Any, items: list[object]) -> object:
    if issubclass(kind, tuple):
        return tuple.__new__(kind, items)
    list.extend(made := list.__new__(kind), items)
    return made


def _item_of_row(form: Form, place: int, row: Any) -> Any:
    return np.asarray(form.aligned(row))[place]


def _is_number(value: object) -> bool:
    """NumPy counts a span of time as a whole number, though it has a unit."""
    return isinstance(value, _NUMBERS) and not isinstance(value, np.timedelta64)


def name_of_part(whole: str, key: object) -> str:
    if not isinstance(key, str):
        return f"{whole}[{key}]"
    return f"{whole}.{key}" if whole else key


def _items_of(outcome: Any) -> list[tuple[object, object]]:
    if isinstance(outcome, dict):
        return list(outcome.items())
    if isinstance(outcome, (tuple, list)):
        return list(zip(getattr(outcome, "_fields", range(len(outcome))), outcome, strict=True))
    fields = dataclasses.fields(outcome) if dataclasses.is_dataclass(type(outcome)) else ()
    return [(field.name, getattr(outcome, field.name)) for field in fields]


def form_of(outcome: Any, depth: int = 0) -> Form:
    """Return the form of an outcome, which may hold traced values."""
    if isinstance(outcome, (str, enum.Enum, Chosen)):
        return Form("label")
    if _is_number(outcome):
        return Form("number")
    if isinstance(outcome, (list, range, collections.deque)):
        if outcome and all(map(_is_number, outcome)):
            return Form("row", len(outcome))
    elif getattr(getattr(outcome, "dtype", None), "kind", None) in _KINDS:
        if not outcome.shape:
            return Form("number")
        if len(outcome.shape) == 1 and len(outcome):
            return Form("row", len(outcome), tuple(outcome.index) if Series.claims(outcome) else ())
    if depth < 8 and (items := _items_of(outcome)):
        parts = tuple(form_of(part, depth + 1) for _, part in items)
        return Form(type(outcome), sum(x.width for x in parts), tuple(k for k, _ in items), parts)
    if shape := getattr(outcome, "shape", None):
        found = f"an array of shape {shape} and type {getattr(outcome, 'dtype', 'object')}"
    else:
        found = " ".join(repr(outcome).split())[:60]
    advice = ". Is its `return` missing?" if outcome is None and not depth else ""
    if isinstance(outcome, (np.timedelta64, datetime.timedelta)):
        advice = ". Divide a span of time by its unit"
    raise TypeError(f"trial must return {_WANTED}, not {'one with ' * bool(depth)}{found}{advice}")


class Layout:
    """`kinds` has the widest type met in each column, and `labels` those met, by their codes.

    `lists` has the first column of each row that is not an array.
    """

    def __init__(self, form: Form) -> None:
        check.outputs("trial", form.width)
        self.form, self.leaves = form, list(form.leaves())
        self.kinds = np.full(form.width, BOOL)
        self.labels: dict[float, Label] = {}
        self._codes: dict[Label, float] = {}
        self.lists: set[int] = set()
        for _, start, leaf in self.leaves:
            self.kinds[start] = LABEL if leaf.kind == "label" else BOOL

    def copy(self) -> "Layout":
        other = Layout(self.form)
        other.kinds[:], other.labels, other._codes = self.kinds, {**self.labels}, {**self._codes}
        other.lists = {*self.lists}
        return other

    def typed(self, values: Floats, kind: int) -> Array:
        """Give a column its type. The kind may be from earlier outcomes than these."""
        found = typed(values, kind, self.labels)
        if kind in (BOOL, INT) and (found != values).any():
            raise ValueError(prelude.WIDER)
        return found

    def recipe(self, form: Form | None = None, start: int = 0) -> prelude.Recipe:
        """Return the recipe for making an outcome again from its row."""
        form = form or self.form
        if form.parts:
            starts = itertools.accumulate((part.width for part in form.parts), initial=start)
            return prelude.whole, form.kind, form.keys, tuple(map(self.recipe, form.parts, starts))
        if form.kind == "label":
            return prelude.label, start, self.labels
        kind = {BOOL: bool, INT: int, FLOAT: float}[self.kinds[start]]
        if form.kind == "number":
            return prelude.number, start, kind
        return prelude.numbers, start, start + form.width, kind, start in self.lists

    def taking_rows(self, name: str, function: Function) -> Any:
        """Turn a function of an outcome into a function of its row."""
        is_plain = not (self.form.parts or self.lists) and self.kinds[0] == FLOAT
        if is_vectorized(check.function(name, function)):
            if self.form.parts or self.form.kind == "label":
                raise TypeError(f"{name} cannot be vectorized, as it is given {self.form}")
        elif not is_plain:
            made = functools.partial(prelude.of_outcome, function, self.recipe())
            return memo().setdefault(("rows", id(function), id(self)), made)  # for a new start too
        return function

    def code_of(self, label: Label) -> float:
        if label not in self._codes:
            if not isinstance(label, (str, enum.Enum)):
                raise TypeError
            code = float(int.from_bytes(hashlib.sha256(text_of(label).encode()).digest()[:7]) >> 3)
            self._codes[label] = code
            self.labels[code] = label if isinstance(label, enum.Enum) else str(label)
        return self._codes[label]

    @cached_property
    def copier(self) -> Callable[[Any], Any] | None:
        """A trial may fill one list for all its outcomes, so each is copied as it comes."""
        if self.form.kind is dict and not any(part.is_mutable for part in self.form.parts):
            return _copy_of_flat_dict
        return self.form.copy_of if self.form.is_mutable else None

    def note(self, start: int, leaf: Form, dtype: DType, value: object) -> None:
        if leaf.kind == "row" and not hasattr(value, "dtype"):
            self.lists.add(start)
        if self.kinds[start] < (kind := _KINDS[dtype.kind]):
            self.kinds[start : start + leaf.width] = kind

    def _filled(self, outcomes: Sequence[object]) -> Floats:
        rows = np.empty((self.form.width, len(outcomes)))
        for (_, start, leaf), values in zip(self.leaves, self.form.split(outcomes), strict=True):
            if leaf.kind == "label":
                for label in set(values):
                    self.code_of(label)
                rows[start] = list(map(self._codes.__getitem__, values))
                continue
            if leaf.kind == "number" and (kinds := set(map(type, values))) <= _USUAL.keys():
                if kinds == {bool}:
                    rows[start] = np.frombuffer(bytearray(values), bool)
                else:
                    rows[start] = np.frombuffer(struct.pack(f"{len(values)}d", *values))
                self.kinds[start] = max(self.kinds[start], *map(_USUAL.__getitem__, kinds))
                continue
            array = np.array(values)
            if array.dtype == object and all(map(_is_number, array.flat)):
                array = array.astype(float)
            if array.shape[1:] != (leaf.width,) * (leaf.kind == "row"):
                raise TypeError
            self.note(start, leaf, array.dtype, values[0])
            rows[start : start + leaf.width] = array.T
        return rows

    def rows(self, outcomes: Sequence[object], first: int) -> Floats:
        """Return a row of values for each column of the table.

        The outcomes are those of the trials from number `first`.
        """
        try:
            return self._filled(outcomes)
        except (OverflowError, struct.error):
            if len(outcomes) == 1:
                raise with_index(
                    ValueError("trial returned a number too large for a float"), first
                ) from None
        except (TypeError, ValueError, LookupError, AttributeError):
            pass
        if len(outcomes) > 1:
            return np.hstack([self.rows([x], first + k) for k, x in enumerate(outcomes)])
        raise _misfit(form_at(outcomes[0], first), self.form, first)


def _misfit(found: Form, usual: Form, index: int) -> ValueError:
    advice = (
        "Return the same form each time, with rows of one length: pad a path that ends early, or "
        "return a summary of it"
    )
    if str(found) == str(usual) and found.parts:
        advice = "Two classes have one name. Define the class once, outside the trial"
    elif any(leaf.keys for _, _, leaf in usual.leaves()):
        advice = "Give each Series the same labels, by .reindex, or drop them, by .to_numpy()"
    return ValueError(f"trial {index} returned {found}, but others return {usual}. {advice}")


def form_at(outcome: object, index: int) -> Form:
    try:
        return form_of(outcome)
    except TypeError as error:
        raise with_index(error, index) from None


def with_index(error: Exception, index: int) -> Exception:
    if (note := f"This was in trial {index}.") not in getattr(error, "__notes__", ()):
        error.add_note(note)
    return error
