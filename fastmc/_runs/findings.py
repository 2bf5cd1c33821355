"""The sums, tails and tally of all a run's trials in; estimates for any part of the outcome out."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._linking.outcomes import Form
from .._statistics.design import Design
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


def in_a_row(estimates: list[Estimate]) -> Estimate:
    """Those of one run's samples, side by side."""
    value, stderr, squares, quartics = (
        np.hstack(each)
        for each in zip(*((x.value, x.stderr, *x._powers) for x in estimates), strict=True)
    )
    gains = [np.broadcast_to(x.variance_reduction, np.size(x.value)) for x in estimates]
    sizes = [0 * x.value if x._share_of is None else x._share_of for x in estimates]
    return dataclasses.replace(
        estimates[0],
        _share_of=None if all(x._share_of is None for x in estimates) else np.hstack(sizes),
        variance_reduction=None if gains[0][0] is None else np.hstack(gains),
        value=value,
        stderr=stderr,
        reliable=all(x.reliable for x in estimates),
        pareto_k=float(np.max([x.pareto_k for x in estimates])),
        _powers=(squares, quartics),
    )


class Findings(NamedTuple):
    """`dependence` says why the trials are not independent, if that is known."""

    form: Form
    sums: Floats
    tails: Tails
    tally: Tally
    path: Path
    seconds: float
    dependence: str | None
    design: Design
    variations: Sequence[Variation] = ()  # of the columns, if any never varied or they may cancel

    @property
    def n(self) -> int:
        return Summary(self.sums[0]).count

    @property
    def deviations(self) -> Floats:
        """The standard deviation of each column."""
        summary = Summary(self.sums[0])
        return np.sqrt(summary.squares / (self.n - 1)) * summary.scale

    @property
    def doubt(self) -> str | None:
        """One that holds for all parts."""
        if self.dependence or self.path != "python" or self.deviations.any():
            return self.dependence
        varies = any(counts.shape[1] > 1 for counts in self.tally.columns.values())
        return None if varies else _ALL_THE_SAME

    def by_design(self, estimate: Estimate, ratio: Any) -> Estimate:
        """One that took the trials to be independent, with an error `ratio` times as large."""
        return estimate._by_design(ratio, self.design.freedom) if any(self.design) else estimate

    def _of_leaf(self, name: str, start: int, leaf: Form) -> Judged:
        """The sums have a constant in the place of a label."""
        sums = np.ascontiguousarray(self.sums[:, [0, *range(start + 1, start + leaf.width + 1)]])
        sides, is_row = slice(2 * start, 2 * (start + leaf.width)), leaf.kind == "row"
        tails = Tails(False, self.tails.floors[sides], self.tails.kept[sides])
        method = Method((leaf.width,) * is_row, paired=self.design.paired, has_proposal=False)
        known = [Variation(True)] if leaf.kind == "label" else self.variations[start:]
        if self.tally.kinds[start] == BOOL:  # which are never taken for constants on trust
            known = [x._replace(is_smooth=bool(x.is_smooth)) for x in known[: leaf.width]]
        method = method._replace(variations=lambda: known)
        estimate, problem = assess(sums, tails, method, self.path, self.seconds)
        if leaf.kind == "label":
            return dataclasses.replace(estimate, value=np.nan, stderr=np.nan), problem
        return estimate, problem and (f"For {name}: {problem}" if name else problem)

    def _joined(self, found: list[Judged], is_row: bool) -> Judged:
        estimate = in_a_row([each for each, _ in found]) if is_row else found[0][0]
        problem = self.doubt or next((problem for _, problem in found if problem), None)
        return dataclasses.replace(estimate, reliable=not problem), problem

    def mean(self, form: Form, start: int) -> Judged:
        """Of the part that has a form, from a column on. It is NaN for a label."""
        found = [self._of_leaf(*leaf) for leaf in form.leaves("", start)]
        return self._joined(found, bool(form.parts))

    def watched(self) -> Judged:
        """What a tolerance applies to: the mean of each number, and the share of each label."""
        found: list[Judged] = []
        for name, start, leaf in self.form.leaves():
            estimate, problem = self._of_leaf(name, start, leaf)
            if leaf.kind != "label":
                found.append((estimate, problem))
            else:
                counts = self.tally.columns.get(start, np.array([[0], [self.n]]))[1]
                shares = frequency(counts, self.n, self.path, self.seconds)
                found.append((self.by_design(shares, self.design.worst), problem))
        return self._joined(found, bool(self.form.parts))
