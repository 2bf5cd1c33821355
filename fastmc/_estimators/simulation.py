"""The result of `simulate`."""

import dataclasses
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
from .._linking.outcomes import Form, name_of_part
from .._linking.replay import Replayer
from .._runs.findings import Findings, in_a_row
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
from .._statistics.window import Reading, readings_of
from . import tables
from .quantiles import QuantileEstimate, checked_levels


class Kept:
    """The first outcomes, a row for each. `remake` fills in those that a checkpoint stood for."""

    def __init__(self, table: Floats, remake: Callable[[], None] | None) -> None:
        self._table, self._remake = table, remake

    def __len__(self) -> int:
        return len(self._table)

    def row(self, index: int) -> Floats | None:
        """Return an outcome if it is at hand."""
        return None if self._remake or index >= len(self) else self._table[index]

    def finish(self) -> Floats:
        if self._remake:
            self._remake()
        self._remake = None
        self._table.setflags(write=False)
        return self._table

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, (self.finish(), None)


class Simulation:
    """The outcomes of some trials. `run["days"]` or `run[0]` is the same for one part of them.

    Means and frequencies are over all `n` trials. Quantiles come from the outcomes that were kept.

    >>> run = mc.simulate(lambda rng: {"x": (x := rng.normal()), "far": x > 2}, 10**6, rng=0)
    >>> run.samples.shape, round(run["far"].mean.value, 3), round(run["x"].quantile(0.9).value, 1)
    ((1000000, 2), 0.023, 1.3)

    Attributes:
        n: The number of trials.
        path: "simd", or "python" if the trial could not be traced.
        seconds: The time that the run took, without compilation.
        converged: Whether the tolerance was met, if one was given.
    """

    def __init__(
        self, findings: Findings, kept: Kept, replayer: Replayer, converged: bool | None
    ) -> None:
        self._findings, self._kept, self._replayer = findings, kept, replayer
        self._form, self._start, self._name = findings.form, 0, ""
        self._route: tuple[Callable[[Any], Any], ...] = ()  # from an outcome to this part of it
        self.n, self.seconds, self.converged = findings.n, findings.seconds, converged
        self.path: Path = findings.path

    def _part(
        self, form: Form, start: int, name: str, *steps: Callable[[Any], Any]
    ) -> "Simulation":
        part = Simulation(self._findings, self._kept, self._replayer, self.converged)
        part._form, part._start, part._name, part._route = form, start, name, self._route + steps
        return part

    def __getitem__(self, key: Any) -> "Simulation":
        form, count = self._form, len(self._form.parts) or self._form.width
        if form.kind in ("number", "label"):
            raise TypeError(
                f"the outcome is {form}, which has no parts: use .samples for its values"
            )
        if key in form.names:
            place = form.keys.index(key)
        elif not isinstance(key, (int, np.integer)):
            raise KeyError(f"the outcome has no part {key!r}: it is {form}")
        elif not -count <= key < count:
            raise IndexError(f"the outcome has no part {key}: it is {form}")
        else:
            place = operator.index(key) % count
        if not form.parts:
            name = name_of_part(self._name, form.names[place] if form.names else place)
            return self._part(Form("number"), self._start + place, name, form.getter(place))
        start = self._start + sum(part.width for part in form.parts[:place])
        name = name_of_part(self._name, form.keys[place])
        return self._part(form.parts[place], start, name, form.getter(place))

    def _singles(self) -> Iterator["Simulation"]:
        """A part for each column."""
        if self._form.kind in ("number", "label"):
            yield self
            return
        for key in self._form.names or range(self._form.width):
            yield from self[key]._singles()

    @property
    def _columns(self) -> slice:
        return slice(self._start, self._start + self._form.width)

    @property
    def _kind(self) -> int:
        return int(self._findings.tally.kinds[self._columns].max())

    @property
    def _shape(self) -> tuple[int, ...]:
        return () if self._form.kind in ("number", "label") else (self._form.width,)

    @property
    def _table(self) -> Floats:
        return self._kept.finish()[:, self._columns]

    def _typed(self, values: Floats) -> Array:
        return typed(values, self._kind, self._findings.tally.labels)

    @cached_property
    def samples(self) -> Array:
        """The outcomes that were kept, in order: (kept,) or (kept, k), and read-only.

        They are bools, whole numbers or floats, whichever holds them all. Labels are objects.
        Whole numbers from 2**53 have been rounded, and are floats.
        """
        if self._kind == LABEL and self._shape:
            found = np.stack([part.samples.astype(object) for part in self._singles()], axis=1)
        else:
            found = self._typed(self._table.reshape(len(self._kept), *self._shape))
        found.setflags(write=False)
        return found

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
        if counts is None and len(self._kept) == self.n:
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
        ratios = findings.design.of_shares(column, values, self.n)
        if self._kind == LABEL:
            order = np.argsort(-each, kind="stable")
            keys, each, ratios = self._typed(values[order]).tolist(), each[order], ratios[order]
        else:
            keys = list(map(bool if self._kind == BOOL else int, values.tolist()))
        found = (
            findings.by_design(frequency(count, self.n, self.path, self.seconds), ratio)
            for count, ratio in zip(each.tolist(), ratios.tolist(), strict=True)
        )
        if self._findings.doubt:
            found = (dataclasses.replace(estimate, reliable=False) for estimate in found)
        return dict(zip(keys, found, strict=True))

    def _in_order(self) -> Iterator[Floats]:
        """Each column."""
        if self._kind == LABEL:
            raise TypeError("labels have no order: take a part that is a number, or .frequencies")
        if len(self._kept) < 2:
            raise ValueError("fewer than two outcomes were kept: pass a larger `keep` to simulate")
        return map(np.sort, self._table.T)

    def _too_far(self, levels: Floats, least: float = 0.0) -> str | None:
        """Only levels from `least` count."""
        for q in levels.ravel().tolist():
            if q >= least and min(q, 1 - q) * len(self._kept) < FEWEST_SAMPLES - 1e-6:
                return (
                    f"Too few of the {len(self._kept)} outcomes that were kept reach the level "
                    f"q = {q}. Run more trials, and keep them."
                )
        return self._findings.doubt

    def _by_design(self, reading: Reading, column: Floats) -> Reading:
        """Where outcomes tie, the mass below and the mass up to the quantile both matter."""
        if not any(design := self._findings.design):
            return reading
        sides = column < reading.value, column <= reading.value
        ratios = [
            design.of_mean(side.astype(float), self.n) for side in sides if 0 < side.mean() < 1
        ]
        return reading.scaled(max(ratios, default=1.0))

    def quantile(self, q: ArrayLike) -> Estimate:
        """For each part, the least c with P(outcome <= c) >= q. Several levels come first."""
        levels = checked_levels(q)
        columns = [
            [self._by_design(reading, column) for reading in readings_of(ordered, levels.ravel())]
            for ordered, column in zip(self._in_order(), self._table.T, strict=True)
        ]
        readings = [reading for row in zip(*columns, strict=True) for reading in row]
        if problem := self._too_far(levels):
            warn_unreliable(problem)
        fields: dict[str, Any] = {"pareto_k": -math.inf, "path": self.path, "seconds": self.seconds}
        fields["_freedom"] = self._findings.design.freedom
        shape = levels.shape + self._shape
        return QuantileEstimate.of(readings, shape, len(self._kept), reliable=not problem, **fields)

    def _beyond(self, column: Floats, ordered: Floats, q: float) -> tuple[Estimate, str | None]:
        """As in `fastmc.tail_mean`, from the excesses over the quantile."""
        cut, n = readings_of(ordered, np.array([q]))[0].value, len(column)
        cuts = [cut, *floors_to_watch(ordered, cut, n * (1 - q), n)]
        excesses = check.kernel_ready(np.maximum(column[:, None] - cuts, 0) / (1 - q))
        sums, extremes = no_extremes((len(cuts),), False).updated((excesses,), False)
        method = Method((), may_be_zero=True, has_proposal=False)
        tails = extremes.settled().tails
        found, problem = assess(sums, tails, method, self.path, self.seconds)
        problem = problem or too_few_for_the_tail(tails, len(cuts), n * (1 - q), n)
        problem = problem if column.any() else nothing_seen(n)
        found = self._findings.by_design(
            found, self._findings.design.of_mean(excesses[:, 0], self.n)
        )
        return dataclasses.replace(widened(found), value=found.value + cut), problem

    def tail_mean(self, q: ArrayLike) -> Estimate:
        """For each part, the mean of its highest 1 - q. Several levels come first."""
        levels = checked_levels(q)
        columns = [
            [self._beyond(column, ordered, level) for level in levels.flat]
            for ordered, column in zip(self._in_order(), self._table.T, strict=True)
        ]
        found = [judged for row in zip(*columns, strict=True) for judged in row]
        problem = self._too_far(levels, 0.5) or next((why for _, why in found if why), None)
        if problem:
            warn_unreliable(problem)
        estimate: Estimate = found[0][0]
        if shape := levels.shape + self._shape:
            estimate = in_a_row([each for each, _ in found])
            estimate = dataclasses.replace(
                estimate, value=estimate.value.reshape(shape), stderr=estimate.stderr.reshape(shape)
            )
            if (gains := estimate.variance_reduction) is not None:
                estimate = dataclasses.replace(estimate, variance_reduction=gains.reshape(shape))
        return dataclasses.replace(estimate, reliable=not problem)

    def replay(self, index: int) -> Any:
        """Call the trial, in Python, with the draws of trial `index`, and return what it does.

        If the run was in Python, a trial past the first 1,024 shares its seed with some of those
        before it, which are then repeated first.

        Warns:
            ReliabilityWarning: If the trial or its data has changed since the run, so that this
                may not be the outcome that the run had.
        """
        if isinstance(index, (bool, np.bool_)) or not -self.n <= operator.index(index) < self.n:
            raise IndexError(f"there is no trial {index}: they go from 0 to {self.n - 1}")
        outcome = self._replayer(index := operator.index(index) % self.n)
        if self._replayer.is_outdated(outcome, self._kept.row(index), self._findings.deviations):
            warn_unreliable(
                f"The trial, or data that it reads, has changed since the run. So this may not be "
                f"the outcome that trial {index} had."
            )
        for step in self._route:
            outcome = step(outcome)
        return outcome

    def to_pandas(self) -> Any:
        """A DataFrame of the outcomes that were kept, with a column for each number and label."""
        columns = {part._name or "outcome": part.samples for part in self._singles()}
        return from_extra("pandas", "to_pandas").DataFrame(columns).rename_axis("trial")

    def _summary(self) -> tables.Summary:
        singles = list(self._singles())
        lines = [line for part in tables.shown(singles) for line in self._lines_of(part)]
        title = f'{self.n:,} trials in {self.seconds:.2g} s, on path "{self.path}"'
        notes = [f"Unreliable. {self._judged[1]}"] * bool(self._judged[1])
        if len(self._kept) < self.n and any(part._kind in (INT, FLOAT) for part in singles):
            notes.append(f"The percentiles are those of the first {len(self._kept):,} outcomes.")
        return tables.Summary(title, lines, notes)

    @staticmethod
    def _lines_of(part: "Simulation | None") -> Iterator[list[str]]:
        if part is None:
            yield ["..."]
        elif part._kind == LABEL:
            for pair in tables.shown(list(part.frequencies.items())):
                label, share = pair or ("...", None)
                name = f"{part._name} = " * bool(part._name) + tables.label_text(label)
                yield tables.line(name, share.value, share.stderr) if share else ["..."]
        else:
            deviation, table = part._findings.deviations[part._start], part._table[:, 0]
            has_levels = len(table) and part._kind != BOOL
            levels = np.quantile(table, tables.LEVELS, method="inverted_cdf") if has_levels else ()
            mean = part.mean
            yield tables.line(part._name or "outcome", mean.value, mean.stderr, deviation, *levels)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
