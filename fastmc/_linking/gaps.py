"""Outcomes that differ in their forms in; a table of floats out, with NaN for what is missing.

A *loose* layout has a column for every part that any outcome has had, and grows as it meets more.
Each part is known by its *path* of keys. The column of a part that holds others has a 1 where it
was there. So after `{"when": 3}` and `{"when": None, "costs": [2.5]}`, the table is:

    (failed)    ()    ("when",)    ("costs",)    ("costs", 0)
    nan         1     3            nan           nan
    nan         1     nan          1             2.5

Columns are only ever added at the end. `arrangement.py` puts them in order for the user.
"""

import collections
import dataclasses
import enum
import functools
import itertools
import operator
import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats, Ints

from .._compiler.values.series import Series
from .._core.checks import TooManyOutputsError
from .._statistics.tally import BOOL, FLOAT, LABEL
from .forms import (
    DEEPEST,
    ROWS,
    Form,
    attributes_shown,
    copy_of,
    is_array,
    is_number,
    is_table,
    name_of_part,
    unwanted,
)
from .outcomes import TOO_LARGE, Columns, Layout, as_floats, misfit, with_index

Path = tuple[Any, ...]
MOST_COLUMNS = 2**14
NUMBER, WORD, ROW = Form("number"), Form("label"), Form("row")
_KEYS = (str, int, float, enum.Enum, type(None))


class Leeway(NamedTuple):
    """This says what `simulate` takes for missing, besides None."""

    omits_nan: bool = False
    catch: tuple[type[Exception], ...] = ()


@dataclasses.dataclass(frozen=True, eq=False)
class Failure:
    """This stands for the outcome of a trial that raised one of the errors to `catch`."""

    error: Exception | None = None


class MisfitError(Exception):
    """Its arguments are a path, and what sort of part was found there."""


def not_finite(value: float, name: str) -> ValueError:
    advice = '. If that means that it is missing, pass nan_policy="omit"' * bool(value != value)
    return ValueError(f"trial returned {value}{f' for {name}' * bool(name)}{advice}")


def sort_of(value: Any, is_part: bool) -> Form:
    """Return a form with no parts, which says only what sort of thing a value is."""
    if isinstance(value, (str, enum.Enum)):
        return WORD
    if is_number(value) or (is_array(value) and not value.ndim):
        return NUMBER
    if is_table(value) or isinstance(value, Mapping):
        return Form(type(value) if isinstance(value, dict) else dict)
    if Series.claims(value) and is_array(value) and [*value.index] != [*range(len(value))]:
        return Form("row", len(value), tuple(value.index))
    has_axes = hasattr(value, "dtype") and value.ndim and value.dtype.kind in "biufUO"
    if has_axes or isinstance(value, (*ROWS, collections.UserList)):
        return ROW
    if isinstance(value, tuple) or (not hasattr(value, "__array__") and attributes_shown(value)):
        return Form(type(value))
    raise unwanted(value, is_part)


def family_of(sort: Form) -> object:
    """Return what two parts must share, if they are to have the same path."""
    if isinstance(kind := sort.kind, str):
        return frozenset(sort.keys) if sort.names else sort.keys or kind
    if issubclass(kind, (tuple, list)):
        return object if hasattr(kind, "_fields") else "row"
    return dict if issubclass(kind, Mapping) else object


def parts_of(value: Any, sort: Form) -> Mapping[Any, Any]:
    if (family := family_of(sort)) is dict:
        return value if isinstance(value, dict) else dict(value.items())
    if family is object:
        fields = getattr(value, "_fields", None) if isinstance(value, tuple) else None
        return dict(zip(fields, value, strict=True)) if fields else attributes_shown(value)
    return dict(enumerate(value))


def plain_key(key: Any) -> Any:
    """Return a key in a form that workers and checkpoints can be told of."""
    if isinstance(key, tuple):
        return tuple(map(plain_key, key))
    if isinstance(key := key.item() if isinstance(key, np.generic) else key, _KEYS) and key == key:
        return key
    raise TypeError(
        f"trial returned a dict with the key {key!r}. The keys may be numbers, strings, enums or "
        "tuples of those"
    )


def name_at(path: Path) -> str:
    return functools.reduce(name_of_part, path, "")


def _copy_unless_failed(outcome: object) -> object:
    return outcome if type(outcome) is Failure else copy_of(outcome)


class LooseLayout(Columns):
    """`sorts` has the sort of each part, or None if that was always missing. `places` has its
    column, and `failed` is that of the failures. `count` is the width, once it is settled.

    A layout that began as a `fixed` one keeps those columns first. In a table of only those, every
    part was there. `constants` are the columns that a trace has shown to have only one value.
    """

    def __init__(self, leeway: Leeway, fixed: Layout | None = None) -> None:
        super().__init__(0)
        self.leeway, self.fixed, self.fixed_width = leeway, fixed, fixed.width if fixed else 0
        self.sorts: dict[Path, Form | None] = {}
        self.places: dict[Path, int] = {}
        self.axes: dict[Path, int] = {}  # how many each row has
        self.lists: set[Path] = set()  # the rows that were not arrays
        self.nones: set[Path] = set()  # the parts that have been None
        self.constants: set[int] = set()
        self._grids: dict[tuple[Path, tuple[int, ...]], Ints] = {}
        self.count = self.fixed_width
        if fixed:
            self._take_over(fixed.form, (), 0)
            self.take_labels(fixed)
        self.failed, self.count = self.count, self.count + 1
        self.kinds = np.full(self.count, BOOL)
        self.kinds[: self.fixed_width] = fixed.kinds if fixed else BOOL

    def _take_over(self, form: Form, path: Path, start: int) -> None:
        if not form.axes:
            self.sorts[path], self.places[path] = form, start
            return
        is_named = form.keys not in ((), tuple(range(form.width))) and not form.parts
        sort = form if is_named else ROW if form.kind in ("row", list) else Form(form.kind)
        self.sorts[path], self.places[path], self.count = sort, self.count, self.count + 1
        if family_of(sort) == "row":
            self.axes[path] = 1
        if form.kind == "row" and self.fixed and start in self.fixed.lists:
            self.lists.add(path)
        keys = form.keys if form.parts else range(form.width)
        for key, part in zip(keys, form.parts or itertools.repeat(NUMBER), strict=False):
            self._take_over(part, (*path, plain_key(key)), start)
            start += part.width

    def blank(self) -> "LooseLayout":
        """Return one with the same columns, that has met no label."""
        other = LooseLayout(self.leeway)
        other.sorts, other.places, other.axes = {**self.sorts}, {**self.places}, {**self.axes}
        other.fixed_width, other.failed, other.count = self.fixed_width, self.failed, self.count
        other.kinds, other.constants = self.kinds.copy(), self.constants
        other.lists, other.nones = {*self.lists}, {*self.nones}
        return other

    def copy(self) -> "LooseLayout":
        (other := self.blank()).take_labels(self)
        return other

    def name_of(self, column: int) -> str:
        return name_at(next(path for path, place in self.places.items() if place == column))

    @property
    def copier(self) -> Callable[[Any], Any] | None:
        return None if self.sorts.get(()) in (NUMBER, WORD) else _copy_unless_failed

    def blanks(self, width: int) -> Floats:
        """Return the values of the columns that a table lacks, if it has only the first so many."""
        columns = np.arange(width, self.width)
        return np.where((columns < self.failed) & (width == self.fixed_width), 1.0, np.nan)

    def padded(self, rows: Floats) -> Floats:
        if len(rows) == self.width:
            return rows
        return np.vstack([rows, np.repeat(self.blanks(len(rows))[:, None], rows.shape[1], 1)])

    def column(self, path: Path, sort: Form) -> int:
        """Return that of a part, which is added if it is new. Call `settle` afterwards."""
        if known := self.sorts.get(path):
            if known is not sort and family_of(known) != family_of(sort):
                raise MisfitError(path, sort)
            return self.places[path]
        if len(path) > DEEPEST:
            raise TypeError(
                f"trial returned parts that are nested more than {DEEPEST} deep, at {name_at(path)}"
            )
        if self.count >= MOST_COLUMNS:
            raise too_many(path[:-1])
        self.sorts[path], self.places[path], self.count = sort, self.count, self.count + 1
        if sort.kind == "label":
            self.widen(self.places[path], LABEL)
        return self.places[path]

    def settle(self) -> None:
        if self.count > self.width:
            self.kinds = np.pad(self.kinds, (0, self.count - self.width), constant_values=BOOL)

    def widen(self, columns: Any, kind: Any) -> None:
        self.settle()
        self.kinds[columns] = np.maximum(self.kinds[columns], kind)

    def note_row(self, path: Path, row: object) -> None:
        if not hasattr(row, "dtype"):
            self.lists.add(path)

    def require_axes(self, path: Path, count: int) -> None:
        if self.axes.setdefault(path, count) != count:
            raise MisfitError(path, Form("row", shape=(0,) * count))

    def grid(self, path: Path, shape: tuple[int, ...]) -> Ints:
        """Return the columns of the numbers of an array, in order."""
        if (path, shape) not in self._grids:
            if np.prod(shape) > MOST_COLUMNS:
                raise too_many(path)
            self.require_axes(path, len(shape))
            keys = np.ndindex(shape) if len(shape) > 1 else range(shape[0])
            found = np.array([self.column((*path, key), NUMBER) for key in keys], int)
            if len(self._grids) > 256:
                self._grids.clear()
            self._grids[path, shape] = found
        return self._grids[path, shape]

    def sources_in(self, other: "Layout | LooseLayout") -> Ints:
        """Take on another's parts. Return its column for each of this one's, or -1 if it has none.

        For a part that holds others, that is any column that is missing just when the part is.
        """
        loose = other if isinstance(other, LooseLayout) else LooseLayout(self.leeway, other)
        for path, count in loose.axes.items():
            self.require_axes(path, count)
        self.lists, self.nones = self.lists | loose.lists, self.nones | loose.nones
        own, theirs = [self.failed], [loose.failed]
        for path, sort in loose.sorts.items():
            self.sorts.setdefault(path, None)
            if sort:
                if sort.keys and (self.sorts[path] or sort).keys != sort.keys:
                    raise MisfitError(path, sort)
                own.append(self.column(path, sort))
                theirs.append(loose.places[path])
        self.widen(own, loose.kinds[theirs])
        self.take_labels(other)
        (sources := np.full(self.width, -1))[own] = theirs
        if loose is not other:
            sources[sources >= other.width], sources[self.failed] = 0, -1
        return sources

    def rows(self, outcomes: Sequence[object], first: int) -> Floats:
        """Return a row of values for each column. The outcomes are of the trials from `first`."""
        try:
            return _Filling(self).table(outcomes)
        except TooManyOutputsError:
            raise
        except (MisfitError, TypeError, ValueError, OverflowError, struct.error) as error:
            if len(outcomes) == 1:
                raise self._explained(error, first) from None
        finally:
            self.settle()
        each = [self.rows([x], first + k) for k, x in enumerate(outcomes)]
        return np.hstack([*map(self.padded, each)])

    def _explained(self, error: Exception, index: int) -> Exception:
        if isinstance(error, MisfitError):
            path, found = error.args
            usual = self.sorts[path] or found
            if found.shape or usual == found:
                usual = Form("row", shape=(0,) * self.axes[path])
            return misfit(_Sort(*found), _Sort(*usual), index, name_at(path))
        is_large = isinstance(error, (OverflowError, struct.error))
        return with_index(ValueError(TOO_LARGE) if is_large else error, index)


class _Sort(Form):
    """This is a sort as a message names it."""

    def __str__(self) -> str:
        if self.shape:
            return f"an array with {len(self.shape)} {'axis' if len(self.shape) == 1 else 'axes'}"
        return super().__str__() if self.keys else f"a {getattr(self.kind, '__name__', self.kind)}"


def too_many(path: Path) -> TooManyOutputsError:
    place = f", in {name_at(path)}" * bool(path)
    return TooManyOutputsError(
        f"the outcomes of trial have too many parts{place}. Unless they are numbers and rows of "
        f"one form, with nothing missing, the limit is {MOST_COLUMNS:,} in all. Return a summary"
    )


class _Filling:
    """This takes the outcomes apart, one path at a time. `trials` says whose some values are."""

    def __init__(self, layout: LooseLayout) -> None:
        self._layout, self._cells = layout, list[tuple[Any, Ints, Any]]()

    def table(self, outcomes: Sequence[object]) -> Floats:
        self._put((), outcomes, np.arange(len(outcomes)))
        self._layout.settle()
        table = np.full((self._layout.width, len(outcomes)), np.nan)
        for columns, trials, values in self._cells:
            table[columns, trials] = values
        return table

    def _put(self, path: Path, values: Sequence[Any], trials: Ints) -> None:
        layout, examples = self._layout, dict(zip(map(type, values), values, strict=True))
        layout.sorts.setdefault(path, None)
        if type(None) in examples or Failure in examples:
            if examples.pop(Failure, None) is not None:
                self._cells.append((layout.failed, trials[[type(x) is Failure for x in values]], 1))
            if examples.pop(type(None), True) is None:
                layout.nones.add(path)
            are_there = [x is not None and type(x) is not Failure for x in values]
            values, trials = [*itertools.compress(values, are_there)], trials[are_there]
        if not examples:
            return
        is_plain = not any(hasattr(x, "ndim") and not is_number(x) for x in examples.values())
        for value in (values[0], *examples.values()) if is_plain else values:
            column = layout.column(path, sort_of(value, bool(path)))
        sort = layout.sorts[path] or NUMBER
        if sort.kind == "label":
            self._cells.append((column, trials, layout.codes_of(values)))
        elif sort.kind == "number":
            self._put_numbers(path, column, *as_floats(values), trials)
        else:
            self._cells.append((column, trials, 1))
            layout.note_row(path, values[0])
            if not (sort.kind == "row" and self._put_rows(path, sort, values, trials)):
                self._put_parts(path, sort, values, trials)

    def _put_numbers(self, path: Path, columns: Any, x: Floats, kind: int, trials: Ints) -> None:
        if kind == FLOAT and not self._layout.leeway.omits_nan and np.isnan(x).any():
            raise not_finite(np.nan, name_at(path))
        self._layout.widen(columns, kind)
        self._cells.append((columns, trials, x))

    def _put_rows(self, path: Path, sort: Form, rows: Sequence[Any], trials: Ints) -> bool:
        """Take those of each shape at once. Return False if some hold anything but numbers."""
        try:
            rows = [*map(sort.aligned, rows)] if sort.keys else rows
        except TypeError:
            raise MisfitError(path, sort_of(rows[-1], True)) from None
        groups, found = collections.defaultdict[tuple[int, ...], list[int]](list), []
        for k, row in enumerate(rows):
            groups[getattr(row, "shape", None) or (len(row),)].append(k)
        for shape, members in groups.items():
            if np.prod(shape) > MOST_COLUMNS:
                raise too_many(path)
            try:
                array, kind = as_floats([rows[k] for k in members])
            except (TypeError, ValueError, LookupError):
                return False
            if array.shape[1:] != shape:
                return False
            found += [(shape, array, kind, trials[members])] if array.size else []
        for shape, array, kind, own in found:
            columns = self._layout.grid(path, shape)[:, None]
            self._put_numbers(path, columns, array.reshape(len(own), -1).T, kind, own)
        return True

    def _put_parts(self, path: Path, sort: Form, values: Sequence[Any], trials: Ints) -> None:
        wholes = [parts_of(x, sort) for x in values]
        if family_of(sort) == "row":
            self._layout.require_axes(path, 1)
        if len(keys := dict.fromkeys(itertools.chain.from_iterable(wholes))) > MOST_COLUMNS:
            raise too_many(path)
        holders: Any = None
        if sum(map(len, wholes)) < len(keys) * len(wholes):
            holders = collections.defaultdict(list)
            for k, whole in enumerate(wholes):
                for key in whole:
                    holders[key].append(k)
        for key in keys:
            having = [wholes[k] for k in holders[key]] if holders else wholes
            parts = [*map(operator.itemgetter(key), having)]
            self._put((*path, plain_key(key)), parts, trials[holders[key]] if holders else trials)


AnyLayout = Layout | LooseLayout
