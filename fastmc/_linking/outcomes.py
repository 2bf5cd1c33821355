"""A trial's outcomes in, a table of floats out, with a row for each.

A *layout* says which column holds which part of an outcome. This has the one for outcomes that all
have the same form, and `gaps.py` that for any others. A label's column holds a hash of its text, so
lanes, workers and checkpoints agree on it without having met.
"""

import enum
import functools
import hashlib
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Array, Floats, Ints

from .._compiler.frontend.prelude import outcomes as prelude
from .._compiler.registry import Function
from .._core import checks as check
from .._core.lazy import cached_property
from .._statistics.tally import BOOL, FLOAT, INT, LABEL, Label, text_of, typed
from .forms import KINDS, Form, copy_of, form_of, is_number
from .memo import memo
from .recipes import Recipes
from .vectorized import is_vectorized

_USUAL = {bool: BOOL, np.bool_: BOOL, int: INT, np.int64: INT, float: FLOAT, np.float64: FLOAT}
"""These are packed in a third of the time that NumPy takes to find their type."""

TOO_LARGE = "trial returned a number too large for a float"


def as_floats(values: Sequence[Any]) -> tuple[Floats, int]:
    """Return some numbers, or some rows or arrays of one shape, with their widest type.

    It raises some error if they are anything else.
    """
    if (kinds := set(map(type, values))) == {bool}:
        return np.frombuffer(bytearray(values), bool), BOOL
    if kinds <= _USUAL.keys():
        packed = np.frombuffer(struct.pack(f"{len(values)}d", *values))
        return packed, max(map(_USUAL.__getitem__, kinds))
    array = np.array(values)
    if array.dtype == object and all(map(is_number, array.flat)):
        array = array.astype(float)
    return array, KINDS[array.dtype.kind]


class Columns:
    """This is what all layouts share. `kinds` has the widest type met in each column, and `labels`
    those met, by their codes.
    """

    def __init__(self, width: int) -> None:
        self.kinds: Ints = np.full(width, BOOL)
        self.labels: dict[float, Label] = {}
        self._codes: dict[Label, float] = {}

    @property
    def width(self) -> int:
        return len(self.kinds)

    def code_of(self, label: Label) -> float:
        if label not in self._codes:
            if not isinstance(label, (str, enum.Enum)):
                raise TypeError
            code = float(int.from_bytes(hashlib.sha256(text_of(label).encode()).digest()[:7]) >> 3)
            self._codes[label] = code
            self.labels[code] = label if isinstance(label, enum.Enum) else str(label)
        return self._codes[label]

    def codes_of(self, labels: Sequence[Label]) -> list[float]:
        for label in set(labels):
            self.code_of(label)
        return list(map(self._codes.__getitem__, labels))

    def take_labels(self, other: "Columns") -> None:
        self.labels |= other.labels
        self._codes |= other._codes

    def padded(self, rows: Floats) -> Floats:
        """Return what `rows` gave earlier, with the columns that have been added since."""
        return rows


class Layout(Columns):
    """The outcomes have one `form`. `lists` has the first column of each row that is no array."""

    def __init__(self, form: Form) -> None:
        check.outputs("trial", form.width)
        super().__init__(form.width)
        self.form = form
        self.leaves: list[tuple[str, int, Form]] = list(form.leaves())
        self.lists: set[int] = set()
        for _, start, leaf in self.leaves:
            self.kinds[start] = LABEL if leaf.kind == "label" else BOOL

    def blank(self) -> "Layout":
        """Return one with the same columns, that has met no outcome."""
        return Layout(self.form)

    def copy(self) -> "Layout":
        other = self.blank()
        other.kinds[:], other.lists = self.kinds, {*self.lists}
        other.take_labels(self)
        return other

    def name_of(self, column: int) -> str:
        return str(next(x for x, start, _ in reversed(self.leaves) if start <= column))

    def typed(self, values: Floats, kind: int) -> Array:
        """Give a column its type. The kind may be from earlier outcomes than these."""
        found = typed(values, kind, self.labels)
        if kind in (BOOL, INT) and (found != values).any():
            raise ValueError(prelude.WIDER)
        return found

    def recipe(self) -> prelude.Recipe:
        """Return the recipe for making an outcome again from its row."""
        return Recipes(self.kinds, self.labels, self.lists).of(self.form, 0)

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

    @cached_property
    def copier(self) -> Callable[[Any], Any] | None:
        return copy_of if self.form.is_mutable else None

    def note(self, start: int, leaf: Form, kind: int, value: object) -> None:
        if leaf.kind == "row" and not hasattr(value, "dtype"):
            self.lists.add(start)
        if self.kinds[start] < kind:
            self.kinds[start : start + leaf.width] = kind

    def fitted(self, outcomes: Sequence[object]) -> Floats | None:
        """Return a row of values for each column of the table, if all the outcomes fit."""
        rows = np.empty((self.form.width, len(outcomes)))
        try:
            for (_, start, leaf), values in zip(
                self.leaves, self.form.split(outcomes), strict=True
            ):
                if leaf.kind == "label":
                    rows[start] = self.codes_of(values)
                    continue
                array, kind = as_floats(values)
                if array.shape[1:] != leaf.axes:
                    return None
                self.note(start, leaf, kind, values[0])
                rows[start : start + leaf.width] = array.T
        except (TypeError, ValueError, LookupError, AttributeError, OverflowError, struct.error):
            return None
        return rows

    def rows(self, outcomes: Sequence[object], first: int) -> Floats:
        """Do as `fitted` does, or raise an error. They are those of the trials from `first`."""
        if (rows := self.fitted(outcomes)) is not None:
            return rows
        if len(outcomes) > 1:
            return np.hstack([self.rows([x], first + k) for k, x in enumerate(outcomes)])
        if (found := form_at(outcomes[0], first)) == self.form:
            raise with_index(ValueError(TOO_LARGE), first)
        raise misfit(found, self.form, first)


def misfit(found: Form, usual: Form, index: int, name: str = "") -> ValueError:
    advice = "Return the same form each time"
    if str(found) == str(usual) and found.parts:
        advice = "Two classes have one name. Define the class once, outside the trial"
    elif any(leaf.keys for _, _, leaf in (*usual.leaves(), *found.leaves())):
        advice = "Give each Series the same labels, by .reindex, or drop them, by .to_numpy()"
    place = f" for {name}" * bool(name)
    return ValueError(f"trial {index} returned {found}{place}, but others return {usual}. {advice}")


def form_at(outcome: object, index: int) -> Form:
    try:
        return form_of(outcome)
    except TypeError as error:
        raise with_index(error, index) from None


def with_index(error: Exception, index: int) -> Exception:
    if (note := f"This was in trial {index}.") not in getattr(error, "__notes__", ()):
        error.add_note(note)
    return error
