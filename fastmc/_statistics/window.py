"""The samples near one quantile, and sums of the rest, in; the quantile and its interval out.

The interval is Woodruff's: that of the mass beyond the quantile, mapped through the sorted samples.
It needs no density, so ties and skewness do it no harm.
"""

import math
from typing import NamedTuple

import numpy as np

from fastmc_kernels.engines.sifting import Bounds
from fastmc_kernels.runtime.arrays import Bools, Floats
from fastmc_kernels.statistics.diagnosis import examine_tail

from .tails import tail_length

SCORES = np.linspace(-6, 6, 1201)
"""Numbers of standard errors, at which the ends of intervals are read off."""

_SPARE_SAMPLES = 5


class Reading(NamedTuple):
    ends: Floats  # for each of SCORES, and infinite beyond the samples
    stderr: float
    mass_error: float  # the standard error of the mass below the quantile
    effective: float  # the samples' worth that lies on its smaller side

    @property
    def value(self) -> float:
        return float(self.ends[len(SCORES) // 2])


class Window:
    """It narrows as samples come, to `margin` standard errors on each side of the quantile.

    Its table has each distinct value, with the sums of its weights and of their squares. What lies
    outside the window stands in it at -inf and inf. With weights, the mass is taken from the nearer
    end, which is where a good proposal is accurate. `log_unit` is about the largest log weight.
    """

    def __init__(
        self, q: float, n: int, weighted: bool, self_normalize: bool, margin: float, log_unit: float
    ) -> None:
        self.q, self._margin, self._self_normalize = q, margin, self_normalize
        self.from_top, self._weighted = weighted and q > 0.5, weighted
        self._mass = 1 - q if self.from_top else q
        self._low, self._high = -math.inf, math.inf
        self._shift = log_unit + math.log(min(q, 1 - q)) / 2 * weighted  # so that squares fit
        self._pieces = [np.empty((3, 0))]
        self._heaviest, self._tail_size = np.empty((2, 0)), tail_length(n) + 1
        self._heavy = -math.inf if weighted else math.inf  # no lesser log weight is in the tail

    @property
    def bounds(self) -> Bounds:
        start = self._low if self.from_top and not self._self_normalize else -math.inf
        end = math.inf if self.from_top or self._self_normalize else self._high
        return Bounds(self._low, self._high, self._shift, start, end, self._heavy)

    @property
    def is_empty(self) -> bool:
        return not any(piece[1].any() for piece in self._pieces)

    @np.errstate(over="ignore")
    def add(self, sums: Floats, kept: Floats) -> None:
        """The kernel's sums for its four places, and rows of sorted values and log weights."""
        (values, logs), bounds = kept, self.bounds
        inside = slice(values.searchsorted(self._low, "right"), values.searchsorted(self._high))
        weights = np.exp(logs[inside] - self._shift)
        self._pieces.append(np.array([values[inside], weights, weights * weights]))
        self._pieces.append(np.array([[-np.inf, self._low, self._high, np.inf], *sums.T]))
        if self._weighted:
            is_heavy = (logs > bounds.heavy) & (values >= bounds.start) & (values <= bounds.end)
            self._heaviest = np.hstack([self._heaviest, kept[:, is_heavy]])

    def _decides(self, values: Floats, cut: float) -> Bools:
        """Whose weights count, if the quantile is at `cut`."""
        return (values >= cut if self.from_top else values <= cut) | self._self_normalize

    def _tail(self, cut: float) -> Floats:
        """The largest of their log weights, in order."""
        values, logs = self._heaviest
        return np.sort(logs[self._decides(values, cut)])[-self._tail_size :]

    def _table(self) -> Floats:
        """From the end at which the mass is taken."""
        if len(self._pieces) > 1:
            values, *sums = np.hstack(self._pieces)
            values, places = np.unique(values, return_inverse=True)
            table = np.array([values, *(np.bincount(places, row) for row in sums)])
            self._pieces = [table[:, table[1] > 0]]
        return self._pieces[0][:, :: -1 if self.from_top else 1]

    @np.errstate(all="ignore")
    def _around(
        self, seen: int, scores: Floats, spare: Floats | float = 0.0
    ) -> tuple[Floats, float, float]:
        """The values at some standard errors and `spare` samples from the quantile.

        Also the standard error of the mass, and the effective samples on the smaller side.
        """
        values, weights, squares = self._table()
        running, squared, p = np.r_[0, weights.cumsum()], np.r_[0, squares.cumsum()], self._mass
        total = running[-1] if self._self_normalize else seen * math.exp(-self._shift)
        within = np.interp(target := p * total, running, squared)
        if self._self_normalize:
            variance = (1 - p) ** 2 * within + p * p * (squared[-1] - within)
        else:
            variance = max(within - target * (target / seen), 0)
        if not variance < math.inf:
            raise OverflowError("the weights span a range too wide for floats")
        steps = scores * math.sqrt(variance) + spare * within / target
        padded = np.r_[
            np.inf if self.from_top else -np.inf, values, -np.inf if self.from_top else np.inf
        ]
        if self.from_top:
            ends = padded[np.searchsorted(running, target - steps, "right")]
        else:
            ends = padded[np.searchsorted(running, target + steps)]
        effective = (
            min(target, running[-1]) ** 2 / within
            if self._weighted
            else min(target, total - target)
        )
        return ends, math.sqrt(variance) / total, float(effective)

    def narrow(self, seen: int) -> None:
        if self.is_empty:
            return
        sides = np.array([-self._margin, self._margin])
        ends = self._around(seen, sides, _SPARE_SAMPLES * sides)[0]
        low, high = np.clip(ends, self._low, self._high).tolist()
        self._low, self._high = (
            low if low < math.inf else self._low,
            high if high > -math.inf else self._high,
        )
        values = self._pieces[0][0]
        values[values < self._low], values[values > self._high] = -np.inf, np.inf
        if len(tail := self._tail(self._high if self.from_top else self._low)) == self._tail_size:
            self._heavy = max(self._heavy, tail[0])
        values, logs = self._heaviest
        may_decide = self._decides(values, self._low if self.from_top else self._high)
        self._heaviest = self._heaviest[:, may_decide & (logs >= self._heavy)]

    def read(self, seen: int) -> Reading | None:
        """None if the window has lost the quantile, which takes very uneven weights."""
        ends, mass_error, effective = self._around(seen, SCORES)
        if (ends[0] == -np.inf < self._low) or (ends[-1] == np.inf > self._high):
            return None
        values = self._table()[0]
        seen_ends = np.clip(ends, values.min(), values.max())
        if not np.isfinite(seen_ends).all():
            return None
        ends[len(ends) // 2] = seen_ends[len(ends) // 2]
        low, high = seen_ends[np.searchsorted(SCORES, [-1.9601, 1.9599])]
        stderr = (high / 2 - low / 2) / 1.96 if effective >= 1 else math.inf
        return Reading(ends, float(stderr), mass_error, effective)

    @np.errstate(all="ignore")
    def tail_of_weights(self, value: float) -> tuple[float, bool]:
        """The Pareto k of the weights that decide the quantile, and whether it is too high."""
        tail, table = self._tail(value), self._table()
        if not len(tail):
            return -math.inf, False
        tail = tail if len(tail) == self._tail_size else np.r_[self._heavy, tail]
        squares = np.exp(2 * (tail - self._shift)) / table[2, self._decides(table[0], value)].sum()
        return examine_tail(tail, True, 1 / np.sum(squares * squares), np.empty(len(tail)))


def reading_of(ordered: Floats, q: float) -> Reading:
    """From all the samples, which are in order and have no weights."""
    n = len(ordered)
    reach = SCORES[-1] * math.sqrt(n * q * (1 - q)) + _SPARE_SAMPLES
    first, end = max(int(n * q - reach), 0), min(int(n * q + reach) + 1, n)
    window = Window(q, n, weighted=False, self_normalize=False, margin=0.0, log_unit=0.0)
    outside = np.array([[first] * 2, [0, 0], [0, 0], [n - end] * 2], float)
    window.add(outside, np.stack([ordered[first:end], np.zeros(end - first)]))
    reading = window.read(n)
    assert reading  # which only uneven weights can lose
    return reading
