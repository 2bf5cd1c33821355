"""The outcomes of pairs or of Sobol points in; how much their errors differ from plain ones out.

Each pair, or each scrambling, is independent of the others. So the spread of their sums gives the
error of any mean, and a frequency, the mass below a quantile and an excess are all means.
"""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import BLOCK, Array, Floats, Ints

_FEWEST_KEPT, _FEWEST_HITS = 256, 30
_WORST = math.sqrt(2)
"""That of pairs whose two outcomes are the same."""


def effective_count(sizes: Ints) -> float:
    """Return how many equal groups would give as steady a variance as those of some sizes."""
    return float(sizes.sum()) ** 2 / max(float(np.square(sizes, dtype=float).sum()), 1)


class Design(NamedTuple):
    """Each method gives standard errors over those of independent trials.

    Outcomes that were derived from others may have their own `groups`, which are independent of
    each other. `effective` is then their effective number.
    """

    paired: bool = False
    scramblings: int = 0
    groups: Ints | None = None
    effective: float = 0.0

    def with_groups(self, groups: Ints) -> "Design":
        """The groups are numbered afresh, so that none is empty."""
        sizes = np.bincount(groups)
        numbers = np.cumsum(sizes > 0) - 1
        return self._replace(groups=numbers[groups], effective=effective_count(sizes))

    @property
    def is_grouped(self) -> bool:
        return self.paired or self.scramblings > 0 or self.groups is not None

    @property
    def worst(self) -> float:
        """For outcomes that were not kept."""
        return _WORST if self.is_grouped else 1.0

    @property
    def freedom(self) -> int | None:
        if self.groups is not None:
            return max(round(self.effective) - 1, 1) if self.effective < 1000 else None
        return self.scramblings - 1 if self.scramblings else None

    def groups_of(self, kept: int, n: int) -> Ints:
        """Return the group of each of the first of n trials.

        The second half of each block has the mirror images of the first.
        """
        if self.groups is not None or not self.is_grouped:
            return np.arange(kept) if self.groups is None else self.groups[:kept]
        places = np.arange(kept)
        starts = places - places % BLOCK
        within = (places - starts) % (np.minimum(n - starts, BLOCK) // (1 + self.paired))
        units: Ints = starts // (1 + self.paired) + within
        return units % self.scramblings if self.scramblings else units

    @np.errstate(all="ignore")
    def _ratio(self, between: Array, plain: Array, groups: int, may_jump: bool = True) -> Floats:
        """From the sums of squared offsets, of the groups and of single outcomes.

        At a jump, all groups can agree though the answer is two outcomes' worth away. No offset is
        above 1.
        """
        least = np.minimum(4.0, plain) * (may_jump | (between < 1e-14 * plain))
        squares = np.maximum(between * groups / max(groups - 1, 1), least)
        return np.where(plain > 0, np.sqrt(squares / plain), 1.0)

    def of_mean(self, values: Floats, n: int, may_jump: bool = True) -> float:
        """`values` are those of the first of n trials.

        A trial that lacks a value leaves the mean as it is, and so counts as being at that.
        """
        if not self.is_grouped or len(values) < min(_FEWEST_KEPT, n) or len(values) < 4:
            return self.worst
        if not (has := values == values).any():
            return self.worst
        offsets = np.where(has, values - values.mean(where=has), 0.0)
        offsets /= np.abs(offsets).max() or 1.0
        sums = np.bincount(self.groups_of(len(values), n), offsets)
        ratio = float(self._ratio(sums @ sums, offsets @ offsets, len(sums), may_jump))
        is_rare = min(np.sum(offsets > 0), np.sum(offsets < 0)) < _FEWEST_HITS
        return max(ratio, 1.0) if is_rare else ratio

    def of_shares(self, column: Floats, values: Floats, n: int) -> Floats:
        """For the share of each of some `values`, which are in order and hold all the column's.

        The shares are of all n trials, so only the pairs that were kept whole say anything of them.
        """
        if self.paired and len(column) < n:
            column = column[: len(column) - len(column) % BLOCK]
        if not self.is_grouped or len(column) < min(_FEWEST_KEPT, n) or len(column) < 4:
            return np.full(len(values), self.worst)
        groups = self.groups_of(len(column), n)
        sizes = np.bincount(groups)
        keys = np.searchsorted(values, column) * len(sizes) + groups
        cells, counts = np.unique(keys, return_counts=True)
        which, group = np.divmod(cells, len(sizes))
        hits, squares, crossed = (
            np.bincount(which, counts * factor, len(values)) for factor in (1, counts, sizes[group])
        )
        share = hits / len(column)
        between = squares - 2 * share * crossed + share**2 * (sizes @ sizes)
        ratios = self._ratio(between, hits * (1 - share), len(sizes))
        is_rare = np.minimum(hits, len(column) - hits) < _FEWEST_HITS
        return np.where(is_rare, np.maximum(ratios, 1.0 if len(column) == n else _WORST), ratios)
