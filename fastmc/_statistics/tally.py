"""Columns of labels or whole numbers in; how often each value came, with its error bar, out."""

import enum
import math
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Array, Floats, Ints
from fastmc_kernels.statistics.diagnosis import FEWEST_SAMPLES

from .._core import storage
from .estimate import Estimate, Path

Label = str | enum.Enum
Counts = Floats
"""A row of values in order, and a row of how often each came."""

BOOL, INT, FLOAT, LABEL = range(4)
MOST_VALUES = 2**16
"""A column of numbers that has more different ones is no longer counted."""

MOST_FAILURES = 2**16
"""Of the trials that fail, so many are listed."""


def text_of(label: Label) -> str:
    """It is stored, and tells a string from an enum."""
    return f"{type(label).__name__}.{label.name}" if isinstance(label, enum.Enum) else f"'{label}"


def counts_of(x: Floats, kind: int) -> Counts | None:
    """None unless all are whole. A NaN is missing, and so is not counted."""
    if (are_missing := np.isnan(x)).any():
        x = x[~are_missing]
    if kind == BOOL:
        counts = np.array([[0, 1], [len(x) - (ones := np.count_nonzero(x)), ones]], float)
        return counts[:, counts[1] > 0]
    if not np.array_equal(np.rint(x), x):
        return None
    if len(x) and x.max() - (low := x.min()) < MOST_VALUES:
        each = np.bincount((x - low).astype(np.intp))
        return np.array([low + np.flatnonzero(each), each[each > 0]])
    return np.array(np.unique(x, return_counts=True), float)


def _summed(one: Counts, other: Counts) -> Counts:
    """It takes one pass over the first, which may hold millions of labels."""
    places = np.searchsorted(one[0], other[0])
    is_old = np.append(one[0], np.nan)[places] == other[0]
    counts = one.copy()
    counts[1, places[is_old]] += other[1, is_old]
    return np.insert(counts, places[~is_old], other[:, ~is_old], axis=1)


class Tally(NamedTuple):
    """For some trials: the counts of the `columns` that can be counted, the `kinds` of all columns,
    and the `labels` that were met, by their codes. It is never changed, but that the labels are
    shared with later tallies, which add to them. `failed` has the first trials that failed.
    """

    columns: dict[int, Counts]
    kinds: Ints
    labels: dict[float, Label]
    failed: Ints = np.empty(0, np.int64)

    def merged(self, other: "Tally") -> "Tally":
        kinds = np.maximum(self.kinds, other.kinds)
        both = {
            k: _summed(x, other.columns[k]) for k, x in self.columns.items() if k in other.columns
        }
        columns = {k: x for k, x in both.items() if x.shape[1] <= MOST_VALUES or kinds[k] == LABEL}
        if other.labels is not self.labels:
            other.labels.update(self.labels | other.labels)
        failed = np.append(self.failed, other.failed[: MOST_FAILURES - len(self.failed)])
        return Tally(columns, kinds, other.labels, failed)

    def plus(self, table: Floats, kinds: Ints, labels: dict[float, Label]) -> "Tally":
        """With more outcomes, which are the rows of a table."""
        found = {k: counts_of(table[:, k], kinds[k]) for k in self.columns}
        return self.merged(Tally({k: x for k, x in found.items() if x is not None}, kinds, labels))

    def stored(self) -> dict[str, Any]:
        return {
            "columns": {str(k): storage.pack(counts) for k, counts in self.columns.items()},
            "kinds": self.kinds.tolist(),
            "labels": {text_of(label): code for code, label in self.labels.items()},
            "failed": storage.pack(self.failed.astype(float)),
        }

    def restored(self, stored: dict[str, Any]) -> "Tally":
        """An enum's members are found among the kinds of label that this one has met."""
        enums = {type(label) for label in self.labels.values() if isinstance(label, enum.Enum)}
        members: dict[str, Label] = {text_of(member): member for kind in enums for member in kind}
        labels = {
            code: members.get(text, text.removeprefix("'"))
            for text, code in stored["labels"].items()
        }
        columns = {int(k): storage.unpack(counts) for k, counts in stored["columns"].items()}
        failed = storage.unpack(stored["failed"]).astype(int) if "failed" in stored else self.failed
        return Tally(columns, np.array(stored["kinds"]), labels | self.labels, failed)


def are_exact(wholes: Floats) -> bool:
    """Return whether floats are sure to have kept all the digits of some whole numbers."""
    return bool(np.all(abs(wholes) < 2**53))


def typed(values: Floats, kind: int, labels: dict[float, Label]) -> Array:
    """Some numbers of a table of outcomes, as what they stand for. A missing label is None."""
    if kind != LABEL:
        is_exact = kind == FLOAT or are_exact(values)
        dtype = {BOOL: bool, INT: np.int64, FLOAT: np.float64}[kind if is_exact else FLOAT]
        return values.astype(dtype, copy=False)
    codes, places = np.unique(values, return_inverse=True)
    found = np.empty(len(codes), object)
    found[:] = [labels[code] if code == code else None for code in codes.tolist()]
    return found[places]


def frequency(count: Any, n: int, path: Path, seconds: float) -> Estimate:
    """The share of n samples that a count is, or that each of an array of counts is."""
    share = count / n
    variance = share * (1 - share)
    return Estimate(
        value=share,
        stderr=(variance / (n - 1 or math.nan)) ** 0.5,
        n=n,
        reliable=bool(np.all(np.minimum(count, n - count) >= FEWEST_SAMPLES)),
        pareto_k=-math.inf,
        path=path,
        seconds=seconds,
        _terms=n,
        _share_of=n + 0 * share,
        _powers=(n * variance, n * variance * (1 - 3 * variance)),
    )
