"""The outcomes of pairs or of Sobol points in; how much their errors differ from plain ones out.

Each pair, or each scrambling, is independent of the others. So the spread of their sums gives the
error of any mean, and a frequency, the mass below a quantile and an excess are all means.
"""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import BLOCK, SCRAMBLINGS, Array, Floats, Ints

_FEWEST_KEPT, _FEWEST_HITS = 256, 30
_WORST = math.sqrt(2)
"""That of pairs whose two outcomes are the same."""


class Design(NamedTuple):
    """Each method gives standard errors over those of independent trials."""

    paired: bool = False
    qmc: bool = False

    @property
    def worst(self) -> float:
        """For outcomes that were not kept."""
        return _WORST if any(self) else 1.0

    @property
    def freedom(self) -> int | None:
        return SCRAMBLINGS - 1 if self.qmc else None

    def _groups(self, kept: int, n: int) -> Ints:
        """The second half of each block has the mirror images of the first."""
        places = np.arange(kept)
        starts = places - places % BLOCK
        within = (places - starts) % (np.minimum(n - starts, BLOCK) // (1 + self.paired))
        groups: Ints = within % SCRAMBLINGS if self.qmc else starts // 2 + within
        return groups

    @np.errstate(all="ignore")
    def _ratio(self, between: Array, plain: Array, groups: int) -> Floats:
        """From the sums of squared offsets, of the groups and of single outcomes.

        All groups can agree though the answer is two outcomes' worth away. No offset is above 1.
        """
        least = np.minimum(4.0, plain)
        squares = np.maximum(between * groups / (groups - 1), least)
        return np.where(plain > 0, np.sqrt(squares / plain), 1.0)

    def of_mean(self, values: Floats, n: int) -> float:
        """`values` are those of the first of n trials."""
        if not any(self) or len(values) < min(_FEWEST_KEPT, n) or len(values) < 4:
            return self.worst
        offsets = values - values.mean()
        offsets /= np.abs(offsets).max() or 1.0
        sums = np.bincount(self._groups(len(values), n), offsets)
        ratio = float(self._ratio(sums @ sums, offsets @ offsets, len(sums)))
        is_rare = min(np.sum(offsets > 0), np.sum(offsets < 0)) < _FEWEST_HITS
        return max(ratio, 1.0) if is_rare else ratio

    def of_shares(self, column: Floats, values: Floats, n: int) -> Floats:
        """For the share of each of some `values`, which are in order and hold all the column's.

        The shares are of all n trials, so only the pairs that were kept whole say anything of them.
        """
        if self.paired and len(column) < n:
            column = column[: len(column) - len(column) % BLOCK]
        if not any(self) or len(column) < min(_FEWEST_KEPT, n) or len(column) < 4:
            return np.full(len(values), self.worst)
        groups = self._groups(len(column), n)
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
