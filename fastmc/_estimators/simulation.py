"""The result of `simulate`."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Array, Floats
from fastmc_kernels.statistics.diagnosis import FEWEST_SAMPLES

from .._compiler.frontend.prelude.outcomes import TOO_LONG
from .._core import checks as check
from .._core.errors import from_extra, warn_unreliable
from .._core.lazy import cached_property
from .._linking.arrangement import Arrangement
from .._linking.forms import Form, name_of_part
from .._linking.replay import Replayer
from .._runs.findings import Findings, in_a_row
from .._runs.trials import TrialRun
from .._statistics.estimate import Estimate, Path
from .._statistics.method import Method
from .._statistics.report import assess
from .._statistics.scanning import no_extremes
from .._statistics.shortfall import floors_to_watch, nothing_seen, too_few_for_the_tail
from .._statistics.tally import (
    BOOL,
    FLOAT,
    INT,
    LABEL,
    MOST_VALUES,
    are_exact,
    counts_of,
    frequency,
    typed,
)
from .._statistics.unseen import widened
from .._statistics.window import NO_READING, Reading, readings_of
from . import tables
from .quantiles import QuantileEstimate, checked_levels


def failed_note(failures: int, n: int) -> str | None:
    if not failures:
        return None
    return (
        f"{failures:,} of {n:,} trials failed, and count as missing. The results may be biased, if "
        "whether a trial fails has to do with its outcome. See `failures` for the errors."
    )


class Kept:
    """The first of n outcomes, a row for each. The run makes those that a checkpoint stood for."""

    def __init__(self, run: TrialRun, n: int, arrangement: Arrangement | None) -> None:
        self._run: TrialRun | None = run
        self._table, self._arrangement = run.kept[:n], arrangement
        if not run.lacking:
            self.finish()

    def __len__(self) -> int:
        return len(self._table)

    def row(self, index: int) -> Floats | None:
        """Return an outcome if it is at hand."""
        return None if self._run or index >= len(self) else self._table[index]

    def finish(self) -> Floats:
        if run := self._run:
            run.remake()
            table = run.kept[: len(self)]
            self._table = self._arrangement.table(table) if self._arrangement else table
        self._run = None
        self._table.setflags(write=False)
        return self._table

    def __getstate__(self) -> dict[str, Any]:
        self.finish()
        return vars(self)


class Simulation:
    """The outcomes of some trials. `run["days"]` or `run[0]` is the same for one part of them.

    Means and frequencies are over all the trials that have the part. Quantiles come from the
    outcomes that were kept.

    >>> run = mc.simulate(lambda rng: {"x": (x := rng.normal()), "far": x > 2}, 10**6, rng=0)
    >>> run.samples.shape, round(run["far"].mean.value, 3), round(run["x"].quantile(0.9).value, 1)
    ((1000000, 2), 0.023, 1.3)

    Attributes:
        n: The number of trials. For a part, it is the number in which that was not missing.
        path: "simd", or "python" if the trial could not be traced.
        seconds: The time that the run took, without compilation.
        converged: Whether the tolerance was met, if one was given.
    """

    def __init__(
        self,
        findings: Findings,
        kept: Kept,
        replayer: Replayer,
        converged: bool | None,
        errors: dict[int, Exception] | None,
    ) -> None:
        self._findings, self._kept, self._replayer, self._errors = findings, kept, replayer, errors
        self._form, self._start, self._name = findings.form, 0, ""
        self._route: tuple[Callable[[Any], Any], ...] = ()  # from an outcome to this part of it
        self.n, self.seconds, self.converged = findings.n, findings.seconds, converged
        self.path: Path = findings.path

    def _part(self, form: Form, start: int, name: str, step: Callable[[Any], Any]) -> "Simulation":
        part = Simulation(self._findings, self._kept, self._replayer, self.converged, self._errors)
        part._form, part._start, part._name, part._route = form, start, name, (*self._route, step)
        part.n = part._had
        return part

    @property
    def _had(self) -> int:
        """Return the number of trials that had this part."""
        return self._findings.n if self._form.had is None else self._form.had

    def _item(self, place: int) -> "Simulation":
        """Of a row, or of the first axis of an array."""
        form, rest = self._form, self._form.shape[1:]
        start = self._start + place * (width := math.prod(rest))
        count = max(map(self._findings.count_of, range(start, start + width)))
        item = Form("row", width, shape=rest * (len(rest) > 1)) if rest else Form("number")
        name = name_of_part(self._name, form.names[place] if form.names else place)
        return self._part(item._replace(had=count), start, name, form.getter(place))

    def __getitem__(self, key: Any) -> "Simulation":
        form, count = self._form, len(self._form.parts) or next(iter(self._form.axes), 0)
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
        start = self._start + sum(part.width for part in form.parts[:place])
        name = name_of_part(self._name, form.keys[place])
        return self._part(form.parts[place], start, name, form.getter(place))

    @property
    def _is_keyed_by_numbers(self) -> bool:
        """A key that no trial had must then not be taken for a place."""
        has_gaps = self._findings.gaps and self._form.parts and issubclass(self._form.kind, dict)
        return bool(has_gaps) and any(isinstance(x, int) for x in self._form.keys)

    def _singles(self) -> Iterator["Simulation"]:
        """A part for each column."""
        if self._form.kind in ("number", "label"):
            yield self
            return
        for key in self._form.names or range(self._form.axes[0]):
            yield from self[key]._singles()

    @property
    def _columns(self) -> slice:
        return slice(self._start, self._start + self._form.width)

    @property
    def _kind(self) -> int:
        return int(self._findings.tally.kinds[self._columns].max())

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._form.axes

    @property
    def _table(self) -> Floats:
        return self._kept.finish()[:, self._columns]

    def _typed(self, values: Floats) -> Array:
        return typed(values, self._kind, self._findings.tally.labels)

    @cached_property
    def samples(self) -> Array:
        """The outcomes that were kept, read-only. The first axis has the trials, in order.

        They are bools, whole numbers or floats, whichever holds them all. Labels are objects.
        Whole numbers from 2**53 have been rounded, and are floats. A missing number is NaN, and a
        missing label None.
        """
        if self._kind == LABEL and self._shape:
            found = np.stack([part.samples.astype(object) for part in self._singles()], axis=1)
        else:
            found = self._typed(self._table.reshape(len(self._kept), *self._shape))
        found.setflags(write=False)
        return found

    @cached_property
    def failures(self) -> dict[int, Exception]:
        """The errors that `catch` caught, by their trials. Only the first 65,536 are kept.

        They have no tracebacks. To get one, `replay` that trial.
        """
        failed = self._findings.tally.failed.tolist()
        if self._errors is None:
            return self._replayer.failures(failed) if failed else {}
        return {index: self._errors[index] for index in failed if index in self._errors}

    @cached_property
    def _judged(self) -> tuple[Estimate, str | None]:
        return self._findings.mean(self._form, self._start)

    @property
    def mean(self) -> Estimate:
        """One number, or a row in the outcome's order, which has NaN in the place of a label."""
        if self._form.kind == "label":
            raise TypeError("labels have no mean: use .frequencies")
        return dataclasses.replace(self._judged[0], converged=self.converged)

    @property
    def _counts(self) -> Floats | None:
        counts = self._findings.tally.columns.get(self._start)
        if counts is None and len(self._kept) == self._findings.n:
            return counts_of(self._table[:, 0], self._kind)
        return counts

    @cached_property
    def frequencies(self) -> dict[Any, Estimate]:
        """The share of each label that came, commonest first, or of each whole number, in order."""
        if self._shape:
            raise TypeError(
                f"the outcome is {self._form}: take a part first, as run[0].frequencies"
            )
        if (counts := self._counts) is None:
            raise TypeError(
                "only labels and whole numbers have frequencies, and unless all outcomes are kept, "
                f"only up to {MOST_VALUES:,} different ones. Use .quantile or .samples"
            )
        (values, each), findings = counts, self._findings
        if self._kind == INT and not are_exact(values):
            raise ValueError(f"{TOO_LONG}, so they have no frequencies. Return them as strings")
        column = self._table[:, 0] if any(findings.design) else values
        if (n := self._had) == findings.n:
            ratios = findings.design.of_shares(column, values, n)
        else:
            ratios = np.full(len(values), findings.design.worst)
        if self._kind == LABEL:
            order = np.argsort(-each, kind="stable")
            keys, each, ratios = self._typed(values[order]).tolist(), each[order], ratios[order]
        else:
            keys = list(map(bool if self._kind == BOOL else int, values.tolist()))
        found = (
            findings.by_design(frequency(count, n, self.path, self.seconds), ratio)
            for count, ratio in zip(each.tolist(), ratios.tolist(), strict=True)
        )
        if self._findings.doubt:
            found = (dataclasses.replace(estimate, reliable=False) for estimate in found)
        return dict(zip(keys, found, strict=True))

    def _present(self) -> list[Floats]:
        """Return the values that were kept of each column, without the missing ones."""
        if self._kind == LABEL:
            raise TypeError("labels have no order: take a part that is a number, or .frequencies")
        if len(self._kept) < 2:
            raise ValueError("fewer than two outcomes were kept: pass a larger `keep` to simulate")
        return [x[~np.isnan(x)] if self._findings.gaps else x for x in self._table.T]

    def _too_far(self, levels: Floats, columns: list[Floats], least: float = 0.0) -> str | None:
        """Only levels from `least` count, and rare items count only if there are no others."""
        gaps, sizes = self._findings.gaps, np.array([*map(len, columns)])
        are_rare = gaps.is_rare[self._columns] if gaps else sizes < 0
        size = sizes[~are_rare | are_rare.all()].min()
        for q in levels.ravel().tolist():
            if q >= least and min(q, 1 - q) * size < FEWEST_SAMPLES - 1e-6:
                return (
                    f"Too few of the {size} outcomes that were kept reach the level "
                    f"q = {q}. Run more trials, and keep them."
                )
        return self._findings.doubt

    def _ratio_for(self, values: Floats) -> float:
        """Return how much pairs or Sobol points change the error of the mean of some values."""
        design, is_whole = self._findings.design, len(values) == len(self._kept)
        return design.of_mean(values, self._findings.n) if is_whole else design.worst

    def _by_design(self, reading: Reading, column: Floats) -> Reading:
        """Where outcomes tie, the mass below and the mass up to the quantile both matter."""
        if not any(self._findings.design):
            return reading
        sides = column < reading.value, column <= reading.value
        ratios = [self._ratio_for(side.astype(float)) for side in sides if 0 < side.mean() < 1]
        return reading.scaled(max(ratios, default=1.0))

    def quantile(self, q: ArrayLike) -> Estimate:
        """For each part, the least c with P(outcome <= c) >= q. Several levels come first."""
        levels, present = checked_levels(q), self._present()
        columns = [
            [self._by_design(x, column) for x in readings_of(np.sort(column), levels.ravel())]
            if len(column) > 1
            else [NO_READING] * levels.size
            for column in present
        ]
        readings = [reading for row in zip(*columns, strict=True) for reading in row]
        if problem := self._too_far(levels, present):
            warn_unreliable(problem)
        fields: dict[str, Any] = {"pareto_k": -math.inf, "path": self.path, "seconds": self.seconds}
        fields["_freedom"] = self._findings.design.freedom
        shape = levels.shape + self._shape
        return QuantileEstimate.of(
            readings, shape, max(map(len, present)), reliable=not problem, **fields
        )

    def _beyond(self, column: Floats, ordered: Floats, q: float) -> tuple[Estimate, str | None]:
        """As in `fastmc.tail_mean`, from the excesses over the quantile."""
        if len(column) < 2:
            blank = frequency(math.nan, 1, self.path, self.seconds)
            return self._findings.by_design(blank, math.nan), None
        cut, n = readings_of(ordered, np.array([q]))[0].value, len(column)
        cuts = [cut, *floors_to_watch(ordered, cut, n * (1 - q), n)]
        excesses = check.kernel_ready(np.maximum(column[:, None] - cuts, 0) / (1 - q))
        sums, extremes = no_extremes((len(cuts),), False).updated((excesses,), False)
        method = Method((), may_be_zero=True, has_proposal=False)
        tails = extremes.settled().tails
        found, problem = assess(sums, tails, method, self.path, self.seconds)
        problem = problem or too_few_for_the_tail(tails, len(cuts), n * (1 - q), n)
        problem = problem if column.any() else nothing_seen(n)
        found = self._findings.by_design(found, self._ratio_for(excesses[:, 0]))
        return dataclasses.replace(widened(found), value=found.value + cut), problem

    def tail_mean(self, q: ArrayLike) -> Estimate:
        """For each part, the mean of its highest 1 - q. Several levels come first."""
        levels, present = checked_levels(q), self._present()
        columns = [
            [self._beyond(column, ordered, level) for level in levels.flat]
            for ordered, column in zip(map(np.sort, present), present, strict=True)
        ]
        found = [judged for row in zip(*columns, strict=True) for judged in row]
        problem = self._too_far(levels, present, 0.5) or next((x for _, x in found if x), None)
        if problem:
            warn_unreliable(problem)
        shape = levels.shape + self._shape
        estimate = in_a_row([each for each, _ in found], shape) if shape else found[0][0]
        return dataclasses.replace(estimate, reliable=not problem)

    def replay(self, index: int) -> Any:
        """Call the trial, in Python, with the draws of trial `index`, and return what it does.

        If the run was in Python, a trial past the first 1,024 shares its seed with some of those
        before it, which are then repeated first. A trial that failed raises its error again.

        Warns:
            ReliabilityWarning: If the trial or its data has changed since the run, so that this
                may not be the outcome that the run had.
        """
        n, deviations = self._findings.n, self._findings.deviations
        if isinstance(index, (bool, np.bool_)) or not -n <= operator.index(index) < n:
            raise IndexError(f"there is no trial {index}: they go from 0 to {n - 1}")
        index = operator.index(index) % n
        outcome, is_same = self._replayer.checked(index, self._kept.row(index), deviations)
        if not is_same:
            warn_unreliable(
                f"The trial, or data that it reads, has changed since the run. So this may not be "
                f"the outcome that trial {index} had."
            )
        try:
            return functools.reduce(lambda whole, step: step(whole), self._route, outcome)
        except (LookupError, AttributeError, TypeError):
            if not self._findings.gaps:
                raise
            return None

    def to_pandas(self) -> Any:
        """A DataFrame of the outcomes that were kept, with a column for each number and label."""
        columns = {part._name or "outcome": part.samples for part in self._singles()}
        return from_extra("pandas", "to_pandas").DataFrame(columns).rename_axis("trial")

    def _summary(self) -> tables.Summary:
        singles, n, gaps = list(self._singles()), self._findings.n, self._findings.gaps
        has_shares, lines = any(part._had < n for part in singles), list[list[str]]()
        for part in tables.shown(singles):
            share = [tables.percent(part._had / n)] if part and has_shares else []
            lines += ([name, *share, *rest] for name, *rest in self._lines_of(part))
        title = f'{n:,} trials in {self.seconds:.2g} s, on path "{self.path}"'
        notes = [f"Unreliable. {self._judged[1]}"] * bool(self._judged[1])
        notes += filter(None, [gaps and failed_note(gaps.failures, n)])
        if len(self._kept) < n and any(part._kind in (INT, FLOAT) for part in singles):
            notes.append(f"The percentiles are those of the first {len(self._kept):,} outcomes.")
        return tables.Summary(title, lines, notes, has_shares=has_shares)

    @staticmethod
    def _lines_of(part: "Simulation | None") -> Iterator[list[str]]:
        if part is None:
            yield ["..."]
        elif not part._had:
            yield [part._name or "outcome"]
        elif part._kind == LABEL:
            for pair in tables.shown(list(part.frequencies.items())):
                label, share = pair or ("...", None)
                name = f"{part._name} = " * bool(part._name) + tables.label_text(label)
                yield tables.line(name, share.value, share.stderr) if share else ["..."]
        else:
            deviation, table = part._findings.deviations[part._start], part._table[:, 0]
            table = table[~np.isnan(table)]
            has_levels = len(table) and part._kind != BOOL
            levels = np.quantile(table, tables.LEVELS, method="inverted_cdf") if has_levels else ()
            mean = part.mean
            yield tables.line(part._name or "outcome", mean.value, mean.stderr, deviation, *levels)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
