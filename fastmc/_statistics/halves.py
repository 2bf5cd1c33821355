"""The outcomes of a run in; how a statistic differs between halves of them, out.

A quantile is no mean, so the difference of two cannot be taken trial by trial. But the trials can
be split into halves, in the same 128 ways for any run with the same seed. The spread of the
difference from one half to the other then gives its error. This is McCarthy's balanced repeated
replication: the trials fall into independent groups, and a Hadamard matrix sorts those into halves.
"""

import functools
import hashlib
import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Bools, Floats, Ints

from .design import effective_count

_SPLITS, _REACH = 128, 6.0  # the second is in standard errors


class Draws(NamedTuple):
    """This is what decides the draws of a run's trials. A tolerance leaves its `n` open."""

    key: int
    n: int
    paired: bool
    scramblings: int
    is_open: bool
    by_source: bool

    def require_paired(self, other: "Draws") -> None:
        if self.key != other.key:
            cause = "they have different seeds. Give both the same whole number as `rng`"
        elif self.paired != other.paired:
            cause = "only one of them has antithetic=True"
        elif self.scramblings != other.scramblings:
            is_both = self.scramblings and other.scramblings
            cause = "their scramblings differ" if is_both else "only one of them has qmc=True"
        elif self.by_source != other.by_source:
            cause = "only one is from a study, where each source has its own stream. Sweep both"
        elif self.n != other.n and not (self.is_open and other.is_open):
            cause = f"one has {self.n:,} trials and the other {other.n:,}. Give both the same n"
        else:
            return
        raise ValueError(f"the two runs are not paired, because {cause}")


@functools.cache
def _sides(count: int) -> Bools:
    """Return whether each group, in a row, is in the first half of each split."""
    signs = np.ones((1, 1), bool)
    while len(signs) < count:
        signs = np.block([[signs, signs], [signs, ~signs]])
    flips = np.unpackbits(np.frombuffer(hashlib.sha256(b"halves").digest(), np.uint8))
    return signs ^ flips[:count, None].astype(bool)  # type: ignore[no-any-return]


class Halving:
    """This splits the trials that have some value. `groups` says which of them go together."""

    def __init__(self, groups: Ints, scramblings: int) -> None:
        count = 1 << (scramblings - 1).bit_length() if scramblings else _SPLITS
        self._groups, self._sides = groups % count, np.hstack([_sides(count), ~_sides(count)])
        self._counts = np.bincount(self._groups, minlength=count)
        self._sizes, self.count = self._counts @ self._sides, effective_count(self._counts)

    @property
    def blank(self) -> Floats:
        return np.full((3, len(self._counts)), np.nan)

    def _with_gaps(self, shifts: Floats) -> Floats:
        """Add the gap between the two halves, scaled to have the error of the whole."""
        sizes, shifts = self._sizes.reshape(2, -1), np.where(self._sizes, shifts, 0).reshape(2, -1)
        scale = np.sqrt(sizes[0] * sizes[1] * self.count / max(self.count - 1, 1)) / sizes.sum(0)
        return np.vstack([shifts, (shifts[0] - shifts[1]) * scale])

    def of_mean(self, values: Floats) -> Floats:
        sums = np.bincount(self._groups, values - values.mean(), len(self._counts))
        return self._with_gaps(np.einsum("g,gs", sums, self._sides) / np.maximum(self._sizes, 1))

    def count_for_quantile(self, q: float) -> float:
        """The halves differ by only the values near a quantile, whose spacing is itself noisy.

        That gives the variance about the root of pi n q (1 - q) degrees of freedom.
        """
        near = math.sqrt(math.pi * len(self._groups) * q * (1 - q))
        return 1 + 1 / (1 / max(self.count - 1, 1) + 1 / max(near, 1))

    def of_quantile(self, values: Floats, ordered: Floats, q: float) -> tuple[Floats, bool]:
        """Also return whether the values near the quantile tie. Only those need be in order."""
        n, reach = len(values), _REACH * math.sqrt(len(values) * q * (1 - q)) + _REACH
        low, middle, high = np.clip(np.ceil(n * q + np.array([-reach, 0, reach])) - 1, 0, n - 1)
        near = ordered[int(low) : int(high) + 1]
        below = np.bincount(self._groups[values <= near[0]], minlength=len(self._counts))
        inside = np.flatnonzero((values > near[0]) & (values < near[-1]))
        inside = inside[values[inside].argsort()]
        lacking = np.ceil(self._sizes * q - 1e-9) - below @ self._sides
        passed = self._sides[self._groups[inside]].cumsum(0, np.int32) < lacking
        found = np.r_[near[0], values[inside], near[-1]][(lacking > 0) + passed.sum(0)]
        has_ties = 2 * np.count_nonzero(np.diff(near)) < len(near)
        return self._with_gaps(found - ordered[int(middle)]), bool(has_ties)


class Halves(NamedTuple):
    """For each output, the `table` has three rows, with a column for each split.

    The first two say how far each half is from the whole, and the third is their scaled gap.
    `counts` has each output's effective number of groups.
    """

    draws: Draws
    table: Floats
    has_ties: Bools
    counts: Floats

    def picked(self, places: Ints) -> "Halves":
        return Halves(self.draws, self.table[places], self.has_ties[places], self.counts[places])

    def minus(self, other: "Halves") -> "Halves":
        self.draws.require_paired(other.draws)
        counts = np.minimum(self.counts, other.counts)
        return Halves(self.draws, self.table - other.table, self.has_ties | other.has_ties, counts)

    @property
    def stderr(self) -> Floats:
        """A quantile of whole numbers moves by whole steps, which an interval must then reach."""
        spread = np.sqrt(np.mean(self.table[:, 2] ** 2, axis=1))
        steps = np.quantile(abs(self.table[:, :2]), 0.95, axis=(1, 2), method="higher") / 1.96
        return np.maximum(spread, steps * self.has_ties)
