"""The kept outcomes of a part in; their quantiles, tail means and distribution function, out.

Each function returns an estimate, and the reason to doubt it if there is one. Where several levels
are asked for, those make the estimate's first axis.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.statistics.diagnosis import FEWEST_SAMPLES

from .._core import checks as check
from .._core.lazy import cached_property
from .._estimators.quantiles import QuantileEstimate, checked_levels
from .._runs.findings import Judged, in_a_row
from .._statistics.axes import Axis
from .._statistics.estimate import Estimate
from .._statistics.halves import Halves, Halving
from .._statistics.method import Method
from .._statistics.report import assess
from .._statistics.scanning import no_extremes
from .._statistics.shortfall import floors_to_watch, nothing_seen, too_few_for_the_tail
from .._statistics.tally import frequency
from .._statistics.unseen import widened
from .._statistics.window import NO_READING, Reading, readings_of
from .part import Part

_MOST_HALVED = 8  # levels. Each takes a pass over the outcomes, in case it is to be subtracted


class _Column:
    """`values` are the kept outcomes that are not missing from the `whole` column."""

    def __init__(self, part: Part, whole: Floats, values: Floats) -> None:
        self._findings, self._whole, self.values = part.findings, whole, values

    @cached_property
    def ordered(self) -> Floats:
        return np.sort(self.values)

    def _ratio(self, of: Callable[[Floats], Any]) -> float:
        """Return how much pairs or Sobol points change the error of the mean of some function."""
        if not (design := self._findings.design).is_grouped:
            return 1.0
        values = np.where(np.isnan(self._whole), np.nan, of(self._whole))
        return design.of_mean(values, self._findings.n)

    def _by_design(self, reading: Reading) -> Reading:
        """Where outcomes tie, the mass below and the mass up to the quantile both matter."""
        if not self._findings.design.is_grouped:
            return reading
        sides = (functools.partial(test, reading.value) for test in (np.greater, np.greater_equal))
        ratios = [self._ratio(side) for side in sides if 0 < np.mean(side(self.values)) < 1]
        return reading.scaled(max(ratios, default=1.0))

    def readings(self, levels: Floats) -> list[Reading]:
        if len(self.values) < 2:
            return [NO_READING] * len(levels)
        return [*map(self._by_design, readings_of(self.ordered, levels))]

    def _blank(self) -> Estimate:
        blank = frequency(math.nan, 1, self._findings.path, self._findings.seconds)
        return self._findings.by_design(blank, math.nan)

    def share_up_to(self, x: float) -> Estimate:
        if not (n := len(self.values)):
            return self._blank()
        count, findings = int(self.ordered.searchsorted(x, "right")), self._findings
        found = frequency(count, n, findings.path, findings.seconds)
        return findings.by_design(found, self._ratio(lambda values: values <= x))

    def _cut(self, q: float) -> float:
        return readings_of(self.ordered, np.array([q]))[0].value

    def beyond(self, q: float) -> Judged:
        """Do as `fastmc.tail_mean` does, from the excesses over the quantile."""
        if (n := len(self.values)) < 2:
            return self._blank(), None
        cut, findings = self._cut(q), self._findings
        cuts = [cut, *floors_to_watch(self.ordered, cut, n * (1 - q), n)]
        excesses = check.kernel_ready(np.maximum(self.values[:, None] - cuts, 0) / (1 - q))
        sums, extremes = no_extremes((len(cuts),), False).updated((excesses,), False)
        method = Method((), may_be_zero=True, has_proposal=False)
        tails = extremes.settled().tails
        found, problem = assess(sums, tails, method, findings.path, findings.seconds)
        problem = problem or too_few_for_the_tail(tails, len(cuts), n * (1 - q), n)
        problem = problem if self.values.any() else nothing_seen(n)
        found = findings.by_design(found, self._ratio(lambda x: np.maximum(x - cut, 0) / (1 - q)))
        return dataclasses.replace(widened(found), value=found.value + cut), problem

    def halves(self, halving: Halving, q: float, is_tail: bool) -> tuple[Floats, bool]:
        if len(self.values) < 2:
            return halving.blank, False
        if is_tail:
            return halving.of_mean(np.maximum(self.values - self._cut(q), 0) / (1 - q)), False
        return halving.of_quantile(self.values, self.ordered, q)


def _columns(part: Part) -> list[_Column]:
    return [_Column(part, *x) for x in zip(part.table.T, part.present(), strict=True)]


def _by_level(rows: Sequence[Sequence[Any]]) -> list[Any]:
    """Each row is a column's, and has an item for each level."""
    return [x for level in zip(*rows, strict=True) for x in level]


def _axes(part: Part, name: str, levels: Floats) -> tuple[Axis, ...]:
    return (Axis(name, tuple(levels.flat[:].tolist())),) * levels.ndim + part.axes


def _halves(part: Part, columns: list[_Column], levels: Floats, is_tail: bool) -> Halves | None:
    if levels.size > _MOST_HALVED:
        return None
    record, draws = part.record, part.record.origin.draws
    groups, rows, counts = record.of_rows(record.origin.groups(record.reach)), [], []
    of_all = Halving(groups, draws.scramblings)
    for column, whole in zip(columns, part.table.T, strict=True):
        is_whole = len(column.values) == len(whole)
        halving = of_all if is_whole else Halving(groups[~np.isnan(whole)], draws.scramblings)
        rows.append([column.halves(halving, q, is_tail) for q in levels.flat])
        counts.append(
            [halving.count if is_tail else halving.count_for_quantile(q) for q in levels.flat]
        )
    table, has_ties = map(np.array, zip(*_by_level(rows), strict=True))
    return Halves(draws, table, has_ties, np.array(_by_level(counts)))


def _too_far(part: Part, levels: Floats, columns: list[_Column], least: float = 0.0) -> str | None:
    """Only levels from `least` count, and rare items count only if there are no others."""
    gaps, sizes = part.findings.gaps, np.array([len(x.values) for x in columns])
    are_rare = gaps.is_rare[part.columns] if gaps else sizes < 0
    size = sizes[~are_rare | are_rare.all()].min()
    for q in levels.ravel().tolist():
        if q >= least and min(q, 1 - q) * size < FEWEST_SAMPLES - 1e-6:
            return (
                f"Too few of the {size} outcomes that were kept reach the level "
                f"q = {q}. Run more trials, and keep them."
            )
    return part.findings.doubt


def quantile(part: Part, q: ArrayLike) -> Judged:
    levels, columns, findings = checked_levels(q), _columns(part), part.findings
    problem = _too_far(part, levels, columns)
    return QuantileEstimate.of(
        _by_level([column.readings(levels.ravel()) for column in columns]),
        levels.shape + part.shape,
        max(len(column.values) for column in columns),
        reliable=not problem,
        pareto_k=-math.inf,
        path=findings.path,
        seconds=findings.seconds,
        _freedom=findings.design.freedom,
        _axes=_axes(part, "q", levels),
        _halves=_halves(part, columns, levels, False),
    ), problem


def _joined(found: list[Estimate], shape: tuple[int, ...], **fields: Any) -> Estimate:
    estimate = in_a_row(found, shape) if shape else found[0]
    return dataclasses.replace(estimate, n=max(x.n for x in found), **fields)


def tail_mean(part: Part, q: ArrayLike) -> Judged:
    levels, columns = checked_levels(q), _columns(part)
    found = _by_level([[*map(column.beyond, levels.flat)] for column in columns])
    problem = _too_far(part, levels, columns, 0.5) or next((x for _, x in found if x), None)
    return _joined(
        [estimate for estimate, _ in found],
        levels.shape + part.shape,
        reliable=not problem,
        _axes=_axes(part, "q", levels),
        _halves=_halves(part, columns, levels, True),
    ), problem


def cdf(part: Part, x: ArrayLike) -> Judged:
    """A share near 0 or 1 is marked unreliable, but gives no warning, as its interval is sound."""
    if (points := check.floats("x", x)).ndim > 1 or not points.size:
        raise ValueError(f"x must be a number or a 1-D array of them, but has shape {points.shape}")
    if np.isnan(points).any():
        check.reject("x", points, np.isnan(points), "must not be NaN")
    found = _by_level([[*map(column.share_up_to, points.flat)] for column in _columns(part)])
    problem = part.findings.doubt
    is_reliable = not problem and all(share.reliable for share in found)
    shape, axes = points.shape + part.shape, _axes(part, "x", points)
    return _joined(found, shape, reliable=is_reliable, _axes=axes), problem
