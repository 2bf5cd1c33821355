"""A loose layout, and how many trials had each part, in; the form that the user sees, out.

That form has the columns in order. It leaves out those that only say whether a part was there, and
the ends of rows and the keys that no trial had.
"""

import collections
import numbers
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Array, Bools, Floats, Ints

from .forms import Form
from .gaps import NUMBER, LooseLayout, Path, family_of

_RARE_SHARE, _RARE_COUNT = 0.01, 100


def taken(array: Array, sources: Ints, blank: Any, axis: int = 0) -> Any:
    """Return the items at some places on an axis, with a blank for each place that is -1."""
    found = np.take(array, sources, axis)
    found.swapaxes(axis, 0)[sources < 0] = blank
    return found


class Arrangement(NamedTuple):
    """Each column of the `form` has one of the layout's as its source, or -1 if it is all missing.

    One that is of a Counter has that Counter's column among the `counters`, and otherwise -1.
    One that `is_rare` is an item that few of its rows or dicts had, such as the end of a long row.
    `lists` has the first column of each row that was no array.
    """

    form: Form
    sources: Ints
    counters: Ints
    is_rare: Bools
    lists: frozenset[int]

    def table(self, table: Floats) -> Floats:
        """Arrange a table that has a row for each trial. What a Counter lacks is zero."""
        found: Floats = taken(table, self.sources, np.nan, 1)
        for k in np.flatnonzero(self.counters >= 0):
            found[np.isnan(found[:, k]) & ~np.isnan(table[:, self.counters[k]]), k] = 0
        return found


class _Arranger:
    def __init__(self, layout: LooseLayout, counts: list[int], total: int) -> None:
        self._layout, self._counts, self._total = layout, counts, total
        self._keys = collections.defaultdict[Path, list[Any]](list)
        for path in filter(None, layout.sorts):
            self._keys[path[:-1]].append(path[-1])
        self.columns: list[tuple[int, int, bool]] = []
        self.lists: set[int] = set()

    def _place(self, path: Path) -> int:
        """The layout may have gained columns since the counts were made."""
        place = self._layout.places.get(path, -1)
        return place if place < len(self._counts) else -1

    def _count(self, path: Path) -> int:
        return self._counts[place] if (place := self._place(path)) >= 0 else 0

    def _with_count(self, form: Form, count: int) -> Form:
        return form._replace(had=count) if count < self._total else form

    def _is_rare(self, path: Path, key: Any) -> bool:
        count, whole = self._count((*path, key)), self._count(path)
        most = max(self._count((*path, x)) for x in self._keys[path][:1] or [key])
        return count < min(max(_RARE_COUNT, _RARE_SHARE * whole), most)

    def _keys_of(self, path: Path, sort: Form) -> list[Any]:
        """A name stays even if it was always missing, unless it is a Counter's."""
        keys = self._keys[path]
        had = [key for key in keys if self._count((*path, key))]
        if sort.kind == "row" and self._layout.axes.get(path, 1) > 1:
            return [*np.ndindex(*np.max(had, axis=0) + 1)] if had else []
        if sort.kind == "row":
            return [*range(max(had, default=0) + 1)]
        if family_of(sort) == "row":
            return sorted(keys)
        is_counter = issubclass(sort.kind, collections.Counter)
        keys = had if is_counter or not all(isinstance(x, str) for x in keys) else keys
        return sorted(keys) if all(isinstance(x, numbers.Real) for x in keys) else keys

    def form(self, path: Path, counter: Path | None = None, is_rare: bool = False) -> Form:
        """Add the columns of a part. It may be one of the items of a `counter`."""
        sort = self._layout.sorts.get(path) or NUMBER
        if not sort.axes or not (keys := self._keys_of(path, sort)):
            holder = -1 if counter is None or sort != NUMBER else self._place(counter)
            self.columns.append((-1 if sort.axes else self._place(path), holder, is_rare))
            count = 0 if sort.axes else self._count(path) if holder < 0 else self._counts[holder]
            return self._with_count(NUMBER if sort.axes else sort, count)
        is_row = sort.kind == "row"
        counter = path if not is_row and issubclass(sort.kind, collections.Counter) else None
        is_open = counter is not None or not all(isinstance(x, str) for x in keys)
        parts = tuple(
            self.form((*path, key), counter, is_rare or (is_open and self._is_rare(path, key)))
            for key in keys
        )
        if family_of(sort) is dict and not self._layout.leeway.omits_nan:
            pairs = zip(keys, parts, strict=True)
            parts = tuple(
                x._replace(is_optional=(*path, k) not in self._layout.nones) for k, x in pairs
            )
        if is_row and all(part.kind == "number" for part in parts):
            shape = tuple(k + 1 for k in keys[-1]) if isinstance(keys[-1], tuple) else ()
            form = Form("row", len(parts), sort.keys, shape=shape)
            self.lists |= {len(self.columns) - len(parts)} if path in self._layout.lists else set()
        else:
            form = Form(list if is_row else sort.kind, sum(x.width for x in parts), (*keys,), parts)
        return self._with_count(form, self._count(path))


def arranged(layout: LooseLayout, counts: Ints, total: int) -> Arrangement:
    """`counts` says how many of all the trials had a value in each column."""
    arranger = _Arranger(layout, counts.tolist(), total)
    form = arranger.form(())
    sources, counters, is_rare = map(np.array, zip(*arranger.columns, strict=True))
    return Arrangement(form, sources, counters, is_rare, frozenset(arranger.lists))
