"""The samples near some quantiles, and sums of the rest, in; the quantiles and intervals out.

The interval is Woodruff's: that of the mass beyond the quantile, mapped through the sorted samples.
It needs no density, so ties and skewness do it no harm.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from fastmc_kernels.engines.sifting import Bounds
from fastmc_kernels.runtime.arrays import Floats, Ints
from fastmc_kernels.statistics.diagnosis import examine_tail
from fastmc_kernels.statistics.ordering import add_up_weights

from .tails import tail_length

SCORES = np.linspace(-6, 6, 1201)
"""Numbers of standard errors, at which the ends of intervals are read off."""

_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")
_SPARE_SAMPLES, _MOST_APART, _WIDEST_GAP, _MOST_LOG_RANGE, _WORTH_KEEPING = 5, 8, 0.2, 100, 0.4


class Reading(NamedTuple):
    ends: Floats  # for each of SCORES, and infinite beyond the samples
    stderr: float
    mass_error: float  # the standard error of the mass below the quantile
    effective: float  # the samples' worth that lies on its smaller side

    @property
    def value(self) -> float:
        return float(self.ends[len(SCORES) // 2])

    def scaled(self, ratio: float) -> "Reading":
        """If the error of the mass is that many times as large."""
        middle = len(SCORES) // 2
        steps = np.arange(-middle, middle + 1) * ratio
        places = middle + 1 + np.clip(np.sign(steps) * np.ceil(abs(steps)), -middle - 1, middle + 1)
        ends = np.r_[-np.inf, self.ends, np.inf][places.astype(int)]
        low, high = ends[np.searchsorted(SCORES, [-1.96 - 1e-9, 1.96 - 1e-9])]
        return Reading(ends, (high - low) / 3.92, self.mass_error * ratio, self.effective)


NO_READING = Reading(np.full(len(SCORES), np.nan), np.nan, np.nan, 0.0)


class Cumulated(NamedTuple):
    """These are a window's values, the running sums from 0 of their weights and of the squares of
    those, and its plain samples.
    """

    values: Floats
    running: Floats
    squared: Floats
    plain: Floats


def _padded(values: Floats, places: Ints, first: float) -> Floats:
    """Index the values as if `first` came before them, and its negative after."""
    inside = values[np.clip(places - 1, 0, len(values) - 1)] if len(values) else 0.0
    return np.where(places == 0, first, np.where(places > len(values), -first, inside))


def are_crowded(levels: Floats, margin: float, seen: int) -> bool:
    """Return whether the spans of some levels, which are in order, would keep most samples."""
    widths = 2 * margin * np.sqrt(levels * (1 - levels) / seen)
    return bool(np.minimum(widths[1:], np.diff(levels)).sum() >= _WORTH_KEEPING)


def groups_of(levels: Floats, weighted: bool) -> list[Floats]:
    """The levels that share each window, in order.

    The engine counts what lies outside each window, which is quickest for a few. Many levels share
    one with their neighbours, as sorting the samples once then costs less.
    """
    ordered = np.unique(levels)
    is_apart = np.diff(ordered) > (_WIDEST_GAP if len(ordered) > _MOST_APART else 0)
    if weighted:  # whose sums are taken from one end, and in one unit
        sizes = np.log(np.minimum(ordered, 1 - ordered)) // _MOST_LOG_RANGE
        is_apart |= np.diff(ordered > 0.5) | (np.diff(sizes) != 0)
    return np.split(ordered, np.flatnonzero(is_apart) + 1)


class Window:
    """Each level has a span, which narrows as samples come, to `margin` standard errors each way.

    Its table has distinct values, with the sums of their weights and of the squares of those. What
    lies outside all the spans stands in it at -inf and inf, and what lies between two at one value
    there. Samples without weights that lie inside a span are `plain`, and only sorted.

    With weights, the mass is taken from the nearer end, which is where a good proposal is accurate.
    `log_unit` is about the largest log weight.
    """

    def __init__(
        self,
        levels: Floats,
        n: int,
        weighted: bool,
        self_normalize: bool,
        margin: float,
        log_unit: float,
    ) -> None:
        self.levels, self._n, self._margin, self._self_normalize = levels, n, margin, self_normalize
        self._from_top, self._weighted = weighted and bool(levels[0] > 0.5), weighted
        self._masses = 1 - levels if self._from_top else levels
        self._lows, self._highs = np.full(len(levels), -np.inf), np.full(len(levels), np.inf)
        least = min(levels.min(), 1 - levels.max())
        self._shift = log_unit + math.log(least) / 2 * weighted  # so that squares fit
        self._pieces, self._plain = [np.empty((3, 0))], [np.empty(0)]
        self._heaviest, self._tail_size = np.empty((2, 0)), tail_length(n) + 1
        # For each level, no lesser log weight is in the tail.
        self._heavy = np.full(len(levels), -np.inf if weighted else np.inf)

    @property
    def bounds(self) -> Bounds:
        low, high = self._lows[0], self._highs[-1]
        start = low if self._from_top and not self._self_normalize else -math.inf
        end = math.inf if self._from_top or self._self_normalize else high
        return Bounds(low, high, self._shift, start, end, self._heavy.min())

    @property
    def is_empty(self) -> bool:
        return not any(map(len, self._plain)) and not any(piece[1].any() for piece in self._pieces)

    @property
    def needs_order(self) -> bool:
        """Whether `add` must be given its values in order."""
        return self._weighted or self._lows[-1] > -math.inf or self._highs[0] < math.inf

    def _cuts(self, values: Floats) -> tuple[Floats, Ints]:
        """Ordered values fall in runs: before a span, on its lower edge, inside, on its upper edge,
        and so on. Returns a value to stand for each run, and the places where they start and end.
        """
        is_gap = self._highs[:-1] < self._lows[1:]
        lows, highs = self._lows[np.r_[True, is_gap]], self._highs[np.r_[is_gap, True]]
        marks = np.stack([lows, lows, highs, np.nextafter(highs, np.inf)], 1).ravel()
        places = [values.searchsorted(x, side) for x in (lows, highs) for side in _SIDES]
        cuts = np.maximum.accumulate(np.stack(places, 1).ravel())
        return np.r_[-np.inf, marks[:-1], np.inf], np.r_[0, cuts, len(values)]

    def _file(self, values: Floats, sums: Floats | None) -> None:
        """Take ordered values, with rows of their weights and squares unless they are plain."""
        marks, cuts = self._cuts(values)
        runs = [slice(*ends) for ends in itertools.pairwise(cuts.tolist())]
        if sums is None:
            totals = np.tile(np.diff(cuts), (2, 1))
            self._plain += [values[run].copy() for run in runs[2::4]]
        else:
            totals = np.array([sums[:, run].sum(axis=1) for run in runs]).T
            self._pieces += [np.vstack([values[run], sums[:, run]]) for run in runs[2::4]]
        self._pieces.append(np.delete(np.vstack([marks, totals]), np.s_[2::4], axis=1))

    @np.errstate(over="ignore")
    def add(self, sums: Floats, kept: Floats) -> None:
        """The kernel's sums for its four places, and rows of values and of any log weights."""
        values, (low, high) = kept[0], self.bounds[:2]
        self._pieces.append(np.array([[-np.inf, low, high, np.inf], *sums.T]))
        if not self.needs_order:
            self._plain.append(values)
            return
        inside = slice(values.searchsorted(low, "right"), values.searchsorted(high))
        weights = np.exp(kept[1, inside] - self._shift) if self._weighted else None
        self._file(values[inside], None if weights is None else np.array([weights, weights**2]))
        if self._weighted:
            self._heaviest = np.hstack([self._heaviest, kept[:, kept[1] > self._floors(values)]])

    def _floors(self, values: Floats) -> Floats:
        """For samples with these values, the log weight that may put them in some level's tail."""
        if self._self_normalize:
            return self._heavy[:1]
        if self._from_top:
            floors = np.r_[np.inf, np.minimum.accumulate(self._heavy)]
            return np.take(floors, self._lows.searchsorted(values, "right"))
        floors = np.r_[np.minimum.accumulate(self._heavy[::-1])[::-1], np.inf]
        return np.take(floors, self._highs.searchsorted(values))

    def _deciding(self, values: Floats, cuts: Floats) -> Ints:
        """For quantiles at some cuts, how many values have weights that count.

        The values are in order, from the end at which the mass is taken.
        """
        if self._self_normalize:  # where all count, so that one cut stands for the rest
            return np.array([len(values)])
        if self._from_top:
            return len(values) - values[::-1].searchsorted(cuts)
        return values.searchsorted(cuts, "right")

    def _heaviest_in_order(self) -> Floats:
        return self._heaviest[:, self._heaviest[0].argsort(kind="stable")]

    def _tails(self, cuts: Floats) -> list[Floats]:
        """For each cut, the largest of those log weights. Each tail starts from the last."""
        values, logs = self._heaviest_in_order()[:, :: -1 if self._from_top else 1]
        counts, tails = self._deciding(values, cuts).tolist(), {0: logs[:0]}
        for start, end in itertools.pairwise(sorted({0, *counts})):
            both = np.concatenate([tails[start], logs[start:end]])
            both.partition(first := max(len(both) - self._tail_size, 0))
            tails[end] = np.sort(both[first:])
        return [tails[count] for count in counts]

    def _table(self) -> tuple[Floats, Floats]:
        """From the end at which the mass is taken, and the plain samples in order."""
        if len(self._pieces) > 1:
            values, *sums = np.hstack(self._pieces)
            values, places = np.unique(values, return_inverse=True)
            table = np.array([values, *(np.bincount(places, row) for row in sums)])
            self._pieces = [table[:, table[1] > 0]]
        if len(self._plain) > 1:
            self._plain = [np.concatenate(self._plain)]
            self._plain[0].sort()
        return self._pieces[0][:, :: -1 if self._from_top else 1], self._plain[0]

    def _cumulated(self) -> Cumulated:
        (values, weights, squares), plain = self._table()
        return Cumulated(values, np.r_[0, weights.cumsum()], np.r_[0, squares.cumsum()], plain)

    def _values_at(self, masses: Floats, table: Cumulated) -> Floats:
        """What is outside a level's own span is infinite."""
        values, running, _, plain = table
        if self._from_top:
            found = _padded(values, running.searchsorted(masses, "right"), np.inf)
        elif not len(plain):
            found = _padded(values, running.searchsorted(masses), -np.inf)
        else:
            before = np.r_[0, plain.searchsorted(values), len(plain)]
            entries = (running + before[:-1]).searchsorted(masses)
            found = _padded(values, entries, -np.inf)
            ranks = np.ceil(masses - running[entries - 1])
            is_plain = (ranks <= before[entries]) & (entries > 0)
            found[is_plain] = plain[ranks[is_plain].astype(int) - 1]
        found[found < self._lows[:, None]], found[found > self._highs[:, None]] = -np.inf, np.inf
        return found

    @np.errstate(all="ignore")
    def _around(
        self, seen: int, scores: Floats, spare: Floats | float = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """For each level, the values at some standard errors and `spare` samples from its quantile.

        Also the standard errors of the masses, and the effective samples on the smaller sides.
        """
        _, running, squared, _ = table = self._cumulated()
        p = self._masses
        total = running[-1] if self._self_normalize else seen * math.exp(-self._shift)
        target = p * total
        if self._weighted:
            within = np.interp(target, running, squared)
            effective = np.minimum(target, running[-1]) ** 2 / within
        else:
            within, effective = target, np.minimum(target, total - target)
        if self._self_normalize:
            variance = (1 - p) ** 2 * within + p * p * (squared[-1] - within)
        else:
            variance = np.maximum(within - target * (target / seen), 0)
        if not (variance < math.inf).all():
            raise OverflowError("the weights span a range too wide for floats")
        steps = scores * np.sqrt(variance)[:, None] + spare * (within / target)[:, None]
        masses = target[:, None] + (-steps if self._from_top else steps)
        return self._values_at(masses, table), np.sqrt(variance) / total, effective

    def _is_worth_narrowing(self, seen: int) -> bool:
        """The spans of many levels overlap for long, and until then sorting is in vain."""
        if self.needs_order or len(self.levels) == 1:
            return True
        return 2 * seen < self._n and not are_crowded(self.levels, self._margin, seen)

    def narrow(self, seen: int) -> None:
        if self.is_empty or not self._is_worth_narrowing(seen):
            return
        sides = np.array([-self._margin, self._margin])
        ends = self._around(seen, sides, _SPARE_SAMPLES * sides)[0].T
        lows, highs = np.clip(ends, self._lows, self._highs)
        self._lows = np.minimum.accumulate(np.where(lows < np.inf, lows, self._lows)[::-1])[::-1]
        self._highs = np.maximum.accumulate(np.where(highs > -np.inf, highs, self._highs))
        (table,), (plain,) = self._pieces, self._plain
        self._pieces, self._plain = [], []
        self._file(table[0], table[1:])
        self._file(plain, None)
        if self._weighted:
            tails = self._tails(self._highs if self._from_top else self._lows)
            floors = [x[0] if len(x) == self._tail_size else -np.inf for x in tails]
            self._heavy = np.maximum(self._heavy, floors)
            values, logs = self._heaviest
            self._heaviest = self._heaviest[:, logs >= self._floors(values)]

    def read(self, seen: int) -> list[Reading] | None:
        """None if the window has lost a quantile, which takes very uneven weights."""
        ends, mass_errors, effective = self._around(seen, SCORES)
        is_lost = (ends[:, 0] == -np.inf) & (self._lows > -np.inf)
        is_lost |= (ends[:, -1] == np.inf) & (self._highs < np.inf)
        listed, _, _, plain = self._cumulated()
        values = np.r_[listed[:1], listed[-1:], plain[:1], plain[-1:]]
        seen_ends = np.clip(ends, values.min(), values.max())
        if is_lost.any() or not np.isfinite(seen_ends).all():
            return None
        ends[:, len(SCORES) // 2] = seen_ends[:, len(SCORES) // 2]
        low, high = seen_ends[:, np.searchsorted(SCORES, [-1.9601, 1.9599])].T
        stderrs = np.where(effective >= 1, (high / 2 - low / 2) / 1.96, np.inf)
        return list(map(Reading, ends, stderrs.tolist(), mass_errors.tolist(), effective.tolist()))

    @np.errstate(all="ignore")
    def tails_of_weights(self, quantiles: Floats) -> Iterator[tuple[float, bool]]:
        """The Pareto k of the weights that decide each quantile, and whether it is too high."""
        if not self._weighted:
            return
        values, _, squared, _ = self._cumulated()
        totals = squared[self._deciding(values, quantiles)]
        for tail, heavy, total in zip(self._tails(quantiles), self._heavy, totals, strict=False):
            if len(tail):
                tail = tail if len(tail) == self._tail_size else np.r_[heavy, tail]
                shares = np.exp(2 * (tail - self._shift)) / total
                yield examine_tail(tail, True, 1 / np.sum(shares * shares), np.empty(len(tail)))


class WholeWindow(Window):
    """This is given all the weighted samples at once, and in order. So it needs no spans."""

    def take(self, samples: Floats) -> None:
        """`samples` has a row of values and a row of log weights."""
        self._heaviest = samples
        values, logs = samples[:, :: -1 if self._from_top else 1]
        sums = np.empty((2, len(logs) + 1))
        add_up_weights(samples[1], self._from_top, self._shift, *sums)
        self._sums = Cumulated(values, *sums, np.empty(0))  # type: ignore[call-arg]

    @property
    def is_empty(self) -> bool:
        return not self._sums.running[-1]

    def _heaviest_in_order(self) -> Floats:
        return self._heaviest

    def _cumulated(self) -> Cumulated:
        return self._sums


def readings_of(ordered: Floats, levels: Floats) -> list[Reading]:
    """From all the samples, which are in order and have no weights."""
    window = Window(levels, len(ordered), False, False, margin=0.0, log_unit=0.0)
    window._plain = [ordered]
    readings = window.read(len(ordered))
    assert readings  # which only uneven weights can lose
    return readings
