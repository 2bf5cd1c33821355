"""The sums, tails and tally of all a run's trials in; estimates for any part of the outcome out."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Bools, Floats, Ints
from fastmc_kernels.statistics import summary as fields

from .._linking.forms import Form
from .._statistics.design import Design
from .._statistics.diagnosis import seem_constant
from .._statistics.estimate import Estimate, Path
from .._statistics.method import Method, Variation
from .._statistics.report import assess
from .._statistics.summary import Summary
from .._statistics.tails import Tails
from .._statistics.tally import BOOL, Tally, frequency

Judged = tuple[Estimate, str | None]
"""An estimate, and why it is unreliable if it is."""

_ALL_THE_SAME = (
    "Every trial gave the same outcome. Either it seeds itself with a constant, or it draws "
    "nothing, or its other outcomes are too rare for so few trials."
)


def in_a_row(estimates: list[Estimate], shape: tuple[int, ...] = (-1,)) -> Estimate:
    """Those of one run's samples, side by side."""

    def joined(parts: Any) -> Any:
        pairs = zip(parts, estimates, strict=True)
        rows = [np.broadcast_to(part, np.shape(x.value)).ravel() for part, x in pairs]
        return np.concatenate(rows).reshape(shape)

    first, gains = estimates[0], [x.variance_reduction for x in estimates]
    sizes = [0.0 if x._share_of is None else x._share_of for x in estimates]
    is_even = all(not np.ndim(x._terms) and x._terms == first._terms for x in estimates)
    is_even = is_even and all(np.array_equal(x._freedom, first._freedom) for x in estimates)
    freedoms = [math.inf if x._freedom is None else x._freedom for x in estimates]
    return dataclasses.replace(
        first,
        _share_of=None if all(x._share_of is None for x in estimates) else joined(sizes),
        variance_reduction=None if any(x is None for x in gains) else joined(gains),
        value=joined(x.value for x in estimates),
        stderr=joined(x.stderr for x in estimates),
        reliable=all(x.reliable for x in estimates),
        pareto_k=float(np.fmax.reduce([x.pareto_k for x in estimates])),
        _powers=tuple(joined(x._powers[k] for x in estimates) for k in range(2)),
        _terms=first._terms if is_even else joined(x._terms for x in estimates),
        _freedom=first._freedom if is_even else joined(freedoms),
    )


class Gaps(NamedTuple):
    """If some parts are missing, this says how many trials had each column.

    A column that `is_rare` is an item of a row or a dict that few had, and gives no warning. For
    pairs and Sobol points, its error is some `ratio` times that of independent trials.
    """

    counts: Ints
    is_rare: Bools
    ratios: Floats
    failures: int


class Findings(NamedTuple):
    """`dependence` says why the trials are not independent, if that is known.

    With `gaps`, the first row of the `sums` is that of all n trials, and not of each column's.
    `lists` has the first column of each row that the trial did not return as an array.
    """

    form: Form
    sums: Floats
    tails: Tails
    tally: Tally
    path: Path
    seconds: float
    dependence: str | None
    design: Design
    variations: Sequence[Variation] = ()  # of the columns, if any never varied or they may cancel
    gaps: Gaps | None = None
    lists: frozenset[int] = frozenset()

    def narrowed(self, form: Form, start: int) -> "Findings":
        """Return those of the part that has a form, from a column on."""
        own, tally, gaps = slice(start, end := start + form.width), self.tally, self.gaps
        columns = {k - start: x for k, x in tally.columns.items() if start <= k < end}
        return self._replace(
            form=form,
            sums=self._sums_of(range(start, end)),
            tails=self._tails_of(range(start, end)),
            tally=tally._replace(columns=columns, kinds=tally.kinds[own]),
            variations=self.variations[own],
            gaps=gaps
            and Gaps(gaps.counts[own], gaps.is_rare[own], gaps.ratios[own], gaps.failures),
            lists=frozenset(k - start for k in self.lists if start <= k < end),
        )

    def _sums_of(self, columns: range) -> Floats:
        return self.sums.take([0, *range(columns.start + 1, columns.stop + 1)], axis=1)

    def _tails_of(self, columns: range) -> Tails:
        sides = slice(2 * columns.start, 2 * columns.stop)
        return Tails(False, self.tails.floors[sides], self.tails.kept[sides])

    @property
    def n(self) -> int:
        return Summary(self.sums[0]).count

    def count_of(self, column: int) -> int:
        return int(self.gaps.counts[column]) if self.gaps else self.n

    @property
    def deviations(self) -> Floats:
        """The standard deviation of each column."""
        summary, counts = Summary(self.sums[0]), self.gaps.counts if self.gaps else self.n
        return np.sqrt(summary.squares / np.maximum(counts - 1, 1)) * summary.scale

    @property
    def doubt(self) -> str | None:
        """One that holds for all parts."""
        if self.dependence or self.path != "python" or self.deviations.any() or not self.n:
            return self.dependence
        if self.variations and all(x.is_smooth for x in self.variations):
            return None
        varies = any(counts.shape[1] > 1 for counts in self.tally.columns.values())
        return None if varies or (self.gaps and self.gaps.counts.min() < self.n) else _ALL_THE_SAME

    def by_design(self, estimate: Estimate, ratio: Any) -> Estimate:
        """One that took the trials to be independent, with an error `ratio` times as large."""
        return (
            estimate._by_design(ratio, self.design.freedom) if self.design.is_grouped else estimate
        )

    def _of_too_few(self, columns: range, shape: tuple[int, ...]) -> Judged:
        count, blank = self.count_of(columns.start), np.full(shape, np.nan)[()]
        means = Summary(self.sums[0]).mean[columns].reshape(shape)[()] if count else blank
        found = frequency(blank, count or 1, self.path, self.seconds)
        found = dataclasses.replace(found, value=means, n=count, reliable=False, _share_of=None)
        return found, f"{('None', 'Only one')[count]} of the {self.n:,} trials had a value."

    def _of_columns(self, columns: range, shape: tuple[int, ...], known: Any) -> Judged:
        """They all have the same count."""
        if (count := self.count_of(columns.start)) < 2 and self.gaps:
            found, problem = self._of_too_few(columns, shape)
        else:
            sums, tails = self._sums_of(columns), self._tails_of(columns)
            if self.gaps:
                sums[0, 0, [fields.COUNT, fields.TOTAL, fields.TOTAL_SQUARED]] = count
            paired = self.design.paired and not self.gaps
            method = Method(shape, paired=paired, has_proposal=False, variations=lambda: known)
            found, problem = assess(sums, tails, method, self.path, self.seconds)
        if self.gaps:
            found = self.by_design(found, self.gaps.ratios[columns].reshape(shape)[()])
        return found, problem

    def _known_of(self, start: int, leaf: Form) -> list[Variation]:
        known = [*self.variations[start : start + leaf.width]] or [Variation()] * leaf.width
        if leaf.kind == "label":
            return [Variation(True)]
        if self.tally.kinds[start] == BOOL and self.variations:  # never taken for a constant
            return [x._replace(is_smooth=bool(x.is_smooth)) for x in known]
        if self.gaps and leaf.axes:  # whose items are judged a few at a time
            summary, own = Summary(self.sums[0]), slice(start, start + leaf.width)
            guesses = seem_constant(summary.squares[own] == 0, summary.mean[own])
            known = [Variation(True) if y else x for x, y in zip(known, guesses, strict=True)]
        return known

    def _of_leaf(self, name: str, start: int, leaf: Form) -> list[tuple[Judged, bool]]:
        """Judge each stretch of columns that the same number of trials had, and say if it is rare.

        The sums have a constant in the place of a label.
        """
        known, found = self._known_of(start, leaf), []
        every, gaps = range(start, start + leaf.width), self.gaps
        groups = itertools.groupby(every, lambda k: gaps and (gaps.counts[k], gaps.is_rare[k]))
        for key, (first, *rest) in groups:
            columns, own = range(first, first + 1 + len(rest)), known[first - start :]
            shape = (len(columns),) * bool(leaf.axes)
            estimate, problem = self._of_columns(columns, shape, own)
            if leaf.kind == "label":
                estimate = dataclasses.replace(estimate, value=np.nan, stderr=np.nan)
            elif problem and (shown := name + f"[{first - start}:]" * (first > start)):
                problem = f"For {shown}: {problem}"
            found.append(((estimate, problem), bool(key and key[1])))
        return found

    def _joined(self, found: list[Judged], form: Form, shape: tuple[int, ...]) -> Judged:
        estimate = in_a_row([each for each, _ in found], shape) if shape else found[0][0]
        problem = self.doubt or next((problem for _, problem in found if problem), None)
        n = self.n if form.had is None else form.had
        return dataclasses.replace(estimate, reliable=not problem, n=n), problem

    def mean(self, form: Form, start: int) -> Judged:
        """Of the part that has a form, from a column on. It is NaN for a label.

        Its rare items do not make it unreliable, unless it has no others.
        """
        found = [x for leaf in form.leaves("", start) for x in self._of_leaf(*leaf)]
        is_lenient = not all(is_rare for _, is_rare in found)
        judged = [(x, None if is_rare and is_lenient else why) for (x, why), is_rare in found]
        return self._joined(judged, form, form.axes)

    def problem(self) -> str | None:
        """Return the reason for doubt that `watched` would give, which takes longer."""
        found = (x for leaf in self.form.leaves() for x in self._of_leaf(*leaf))
        return self.doubt or next((why for (_, why), is_rare in found if why and not is_rare), None)

    def watched(self) -> Judged:
        """What a tolerance applies to: the mean of each number, and the share of each label."""
        found: list[Judged] = []
        for name, start, leaf in self.form.leaves():
            for (estimate, problem), is_rare in self._of_leaf(name, start, leaf):
                if leaf.kind == "label" and (n := self.count_of(start)):
                    counts = self.tally.columns.get(start, np.array([[0], [n]]))[1]
                    shares = frequency(counts, n, self.path, self.seconds)
                    estimate = self.by_design(shares, self.design.worst)
                found += [] if is_rare else [(estimate, problem)]
        whole = self.form._replace(had=None)
        return self._joined(found, whole, (-1,) * bool(whole.axes))
