"""A record, and a key, in; the columns of that part of its outcomes, out."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import Array, Floats

from .._compiler.frontend.prelude.outcomes import TOO_LONG
from .._core.errors import warn_unreliable
from .._core.lazy import cached_property
from .._linking.forms import Form, name_of_part
from .._linking.replay import Replayer
from .._runs.findings import Judged
from .._statistics.axes import Axis
from .._statistics.estimate import Estimate
from .._statistics.tally import (
    BOOL,
    INT,
    LABEL,
    MOST_VALUES,
    are_exact,
    counts_of,
    frequency,
    typed,
)
from .record import Record

Step = Callable[[Any], Any]
_MOST_NAMED = 256


class Part:
    """It has a `form`, from column `start` on. The `route` leads from an outcome to this part."""

    def __init__(self, record: Record, name: str = "") -> None:
        self.record, self.findings, self.name = record, record.findings, name
        self.form, self.start, self.route = record.findings.form, 0, tuple[Step, ...]()

    def _inner(self, form: Form, start: int, key: object, place: int) -> "Part":
        part = Part(self.record, name_of_part(self.name, key))
        part.form, part.start, part.route = form, start, (*self.route, self.form.getter(place))
        return part

    def _item(self, place: int) -> "Part":
        """Return an item of a row, or of the first axis of an array."""
        form, rest = self.form, self.form.shape[1:]
        start = self.start + place * (width := math.prod(rest))
        count = max(map(self.findings.count_of, range(start, start + width)))
        item = Form("row", width, shape=rest * (len(rest) > 1)) if rest else Form("number")
        key = form.names[place] if form.names else place
        return self._inner(item._replace(had=count), start, key, place)

    def __getitem__(self, key: Any) -> "Part":
        form, count = self.form, len(self.form.parts) or next(iter(self.form.axes), 0)
        if form.kind in ("number", "label"):
            raise TypeError(
                f"the outcome is {form}, which has no parts: use .samples for its values"
            )
        if isinstance(key, tuple) and key and form.shape:
            return functools.reduce(operator.getitem, key, self)
        if key in form.names:
            place = form.keys.index(key)
        elif not isinstance(key, (int, np.integer)) or self._is_keyed_by_numbers:
            raise KeyError(f"the outcome has no part {key!r}: it is {form}")
        elif not -count <= key < count:
            raise IndexError(f"the outcome has no part {key}: it is {form}")
        else:
            place = operator.index(key) % count
        if not form.parts:
            return self._item(place)
        start = self.start + sum(part.width for part in form.parts[:place])
        return self._inner(form.parts[place], start, form.keys[place], place)

    @property
    def _is_keyed_by_numbers(self) -> bool:
        """A key that no trial had must then not be taken for a place."""
        form = self.form
        if not (self.findings.gaps and form.parts and any(isinstance(x, int) for x in form.keys)):
            return False
        return issubclass(form.kind, dict) or form.keys != tuple(range(len(form.keys)))

    def singles(self) -> Iterator["Part"]:
        """Yield a part for each column."""
        if self.form.kind in ("number", "label"):
            yield self
            return
        for key in self.form.names or range(self.form.axes[0]):
            yield from self[key].singles()

    @property
    def title(self) -> str:
        return self.name or "outcome"

    @property
    def had(self) -> int:
        """Return the number of trials that had this part."""
        return self.findings.n if self.form.had is None else self.form.had

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.form.width)

    @property
    def kind(self) -> int:
        return int(self.findings.tally.kinds[self.columns].max())

    @property
    def shape(self) -> tuple[int, ...]:
        return self.form.axes

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Return those of its mean. The columns are labelled if they have names, and are few."""
        has_names = self.form.names not in ((), tuple(range(self.form.width)))
        if has_names and self.form.width <= _MOST_NAMED:
            own = Part(self.record)
            own.form, own.start = self.form, self.start
            return (Axis("", tuple(part.name for part in own.singles())),)
        return (Axis(),) * len(self.shape)

    @property
    def table(self) -> Floats:
        return self.record.kept.finish()[:, self.columns]

    def alone(self) -> Record:
        """Return a record that has only this part."""
        if not self.route:
            return self.record
        return self.record.narrowed(self.form, self.start)._replace(replayer=self.replay)

    def typed(self, values: Floats) -> Array:
        return typed(values, self.kind, self.findings.tally.labels)

    @cached_property
    def samples(self) -> Array:
        if self.kind == LABEL and self.shape:
            found = np.stack([part.samples.astype(object) for part in self.singles()], axis=1)
        else:
            found = self.typed(self.table.reshape(len(self.record.kept), *self.shape))
        found.setflags(write=False)
        return found

    def require_kept(self) -> None:
        if len(self.record.kept) < min(self.findings.n, 2):
            raise ValueError("fewer than two outcomes were kept: pass a larger `keep` to simulate")

    def present(self) -> list[Floats]:
        """Return the values that were kept of each column, without the missing ones."""
        if self.kind == LABEL:
            raise TypeError("labels have no order: take a part that is a number, or .frequencies")
        self.require_kept()
        return [x[~np.isnan(x)] if self.findings.gaps else x for x in self.table.T]

    @cached_property
    def judged(self) -> Judged:
        return self.findings.mean(self.form, self.start)

    @property
    def mean(self) -> Estimate:
        if self.form.kind == "label":
            raise TypeError("labels have no mean: use .frequencies")
        return dataclasses.replace(self.judged[0], converged=self.record.converged, _axes=self.axes)

    @property
    def _counts(self) -> Floats | None:
        counts = self.findings.tally.columns.get(self.start)
        if counts is None and len(self.record.kept) == self.findings.n:
            return counts_of(self.table[:, 0], self.kind)
        return counts

    @cached_property
    def frequencies(self) -> dict[Any, Estimate]:
        if self.shape:
            raise TypeError(f"the outcome is {self.form}: take a part first, as run[0].frequencies")
        if (counts := self._counts) is None:
            raise TypeError(
                "only labels and whole numbers have frequencies, and unless all outcomes are kept, "
                f"only up to {MOST_VALUES:,} different ones. Use .quantile or .samples"
            )
        (values, each), findings = counts, self.findings
        if self.kind == INT and not are_exact(values):
            raise ValueError(f"{TOO_LONG}, so they have no frequencies. Return them as strings")
        column = self.table[:, 0] if findings.design.is_grouped else values
        if (n := self.had) == findings.n:
            ratios = findings.design.of_shares(column, values, n)
        else:
            ratios = np.full(len(values), findings.design.worst)
        if self.kind == LABEL:
            order = np.argsort(-each, kind="stable")
            keys, each, ratios = self.typed(values[order]).tolist(), each[order], ratios[order]
        else:
            keys = list(map(bool if self.kind == BOOL else int, values.tolist()))
        found = (
            findings.by_design(frequency(count, n, findings.path, findings.seconds), ratio)
            for count, ratio in zip(each.tolist(), ratios.tolist(), strict=True)
        )
        if findings.doubt:
            found = (dataclasses.replace(estimate, reliable=False) for estimate in found)
        return dict(zip(keys, found, strict=True))

    def _whole(self, index: int) -> Any:
        if isinstance(replayer := self.record.replayer, str):
            raise ValueError(replayer)
        if not isinstance(replayer, Replayer):
            return replayer(index)
        row, deviations = self.record.kept.row(index), self.findings.deviations
        outcome, is_same = replayer.checked(index, row, deviations)
        if not is_same:
            warn_unreliable(
                f"The trial, or data that it reads, has changed since the run. So this may not be "
                f"the outcome that trial {index} had."
            )
        return outcome

    def replay(self, index: int) -> Any:
        n = self.findings.n
        if isinstance(index, (bool, np.bool_)) or not -n <= operator.index(index) < n:
            raise IndexError(f"there is no trial {index}: they go from 0 to {n - 1}")
        outcome = self._whole(operator.index(index) % n)
        try:
            return functools.reduce(lambda whole, step: step(whole), self.route, outcome)
        except (LookupError, AttributeError, TypeError):
            if not self.findings.gaps:
                raise
            return None
