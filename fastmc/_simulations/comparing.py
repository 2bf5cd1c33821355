"""One number of several scenarios in; the errors of the differences between their means, out.

The scenarios share their draws, so their means rise and fall together. Each mean has the error that
all its trials give. The outcomes that were kept give the correlation between two of those errors.
"""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Floats, Ints

from .._statistics.design import effective_count
from .._statistics.estimate import width_of
from .._statistics.tally import LABEL
from .part import Part

_FEWEST_KEPT, _MOST_RIVALS = 100, 32


def require_number(part: Part, what: str) -> None:
    if part.shape or part.kind == LABEL:
        raise TypeError(f"{what} needs one number from each trial, but the outcome is {part.form}")


class Comparison:
    """`values` and `errors` are those of the means. `freedom` is that of Student's t."""

    def __init__(self, parts: list[Part]) -> None:
        means, records = [part.judged[0] for part in parts], [part.record for part in parts]
        self.values, self.errors = np.array([(x.value, x.stderr) for x in means], float).T
        origin = next((x.origin for x in records if x.origin.in_python), records[0].origin)
        groups = origin.groups(extent := min(x.reach for x in records))
        self._sizes = np.array([x.findings.n if x.extent is None else x.extent for x in records])
        self._units = np.array([self._unit(part, groups) for part in parts])
        self._is_whole, self._kept = bool(extent == self._sizes.max()), extent
        count = effective_count(np.bincount(groups)) if extent >= _FEWEST_KEPT else math.inf
        self.freedom = max(min([count - 1, *(x._freedom or x.n - 1 for x in means if x.n > 1)]), 1)

    @staticmethod
    def _unit(part: Part, groups: Ints) -> Floats:
        """Return what each group of trials adds to the error of a mean, scaled to length 1."""
        places, values = part.record.places, part.table[:, 0]
        places = np.arange(len(values)) if places is None else places
        has = (places < len(groups)) & ~np.isnan(values)
        offsets = values[has] - values[has].mean() if has.any() else values[has]
        offsets /= np.abs(offsets).max(initial=0) or 1.0
        sums = np.bincount(groups[places[has]], offsets, groups.max(initial=0) + 1)
        return sums / (np.linalg.norm(sums) or 1.0)

    def correlations(self, one: Ints | int, others: Ints | slice) -> Floats:
        """Unless all were kept, two scenarios may yet differ in a few of the other trials."""
        found = np.einsum("...g,...g", self._units[one], self._units[others])
        if self._is_whole:
            return np.clip(found, -1, 1)  # type: ignore[no-any-return]
        if self._kept < _FEWEST_KEPT:
            return np.full(np.shape(found), np.nan)
        ours, theirs = self._sizes[one], self._sizes[others]
        shared = np.sqrt(np.minimum(ours, theirs) / np.maximum(ours, theirs))
        return np.clip(found * shared, -1, 1 - 4 / self._kept)  # type: ignore[no-any-return]

    def errors_beside(self, place: int) -> Floats:
        """A correlation that is not known is taken to be the worst, which is -1."""
        own, together = (
            self.errors[place],
            np.nan_to_num(self.correlations(place, slice(None)), nan=-1),
        )
        return np.sqrt((self.errors - own) ** 2 + 2 * (1 - together) * self.errors * own)  # type: ignore[no-any-return]

    def contenders(self, is_smallest: bool, level: float) -> list[int]:
        """Return the places of those that no other is shown to beat, best first.

        This is the screening of Nelson, Swann, Goldsman and Song (2001). The true best meets k - 1
        rivals, so each test has 1 / (k - 1) of the risk. Only the leaders are tried as rivals,
        which can but leave more in.
        """
        scores = -self.values if is_smallest else self.values
        order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores == scores)]
        width = width_of((1 - level) / max(len(order) - 1, 1), self.freedom)
        is_beaten = np.zeros(len(scores), bool)
        for rival in order[:_MOST_RIVALS].tolist():
            margin = max(width, 0) * self.errors_beside(rival) + 1e-13 * abs(scores[rival])
            is_beaten |= scores[rival] - scores > margin
        return [place for place in order.tolist() if not is_beaten[place]]
