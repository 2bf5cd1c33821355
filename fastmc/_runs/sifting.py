"""Driving the engine of `quantile` through chunks: a task and levels in, their windows out.

The batches have fixed sizes, so that the sums do not depend on the threads or the clock.
"""

import math
from typing import cast

import numpy as np

from fastmc_kernels.engines import sifting
from fastmc_kernels.runtime.arrays import CHUNK, Floats, Ints, chunks_in

from .._linking.linker import Linker
from .._statistics.diagnosis import no_weight
from .._statistics.in_order import in_order
from .._statistics.window import Reading, WholeWindow, Window, are_crowded, groups_of
from .task import LinkedTask, Task

_MARGIN, _GROWTH, _MOST_CHUNKS = 9.0, 3, 256
_MOST_LOG_GROWTH, _MOST_WHOLE = 100.0, 2**24


class Sifter(LinkedTask):
    """`seen` of the `n` samples have been through the windows.

    `first_values` are those of the first chunk that have weight, in order. With weights and many
    levels, spans would overlap for most of the run. All the samples are then kept, and sorted once.
    """

    def __init__(self, task: Task, linker: Linker, levels: Floats, n: int) -> None:
        linker.link_scalar(*task.functions[0], task.source._dim)
        super().__init__(task, linker)
        self.levels, self.n, self._margin = levels, n, _MARGIN
        self._engine, crowded = sifting.sift, are_crowded(np.unique(levels), _MARGIN, -(-n // 4))
        self._keeps_all = bool(task.ratio) and crowded and n <= _MOST_WHOLE
        chunks = chunks_in(n) if self._keeps_all else min(chunks_in(n), _MOST_CHUNKS)
        self._kept, self._sizes = (
            np.empty((chunks, 2, sifting.KEPT_ROW)),
            np.zeros(chunks, np.int64),
        )
        self._log_unit, self._has_unit = 0.0, False
        self._restart()

    def _restart(self) -> None:
        self._open_windows()
        self.seen, self._narrowed, self._taken, self.linker.left = 0, 0, 0, self.n
        self.advance()

    def _open_windows(self) -> None:
        kind = self.task.ratio is not None, self.task.self_normalize
        settings = self.n, *kind, self._margin, self._log_unit
        make = WholeWindow if self._keeps_all else Window
        self._windows = [make(group, *settings) for group in groups_of(self.levels, kind[0])]

    def _sift(self, size: int) -> tuple[Floats, Floats, Ints]:
        """Return each window's sums, and what each chunk of a batch has kept, with its size."""
        done, chunks = self.seen // CHUNK, chunks_in(size)
        place = slice(first := done * self._keeps_all, first + chunks)
        kept, sizes = self._kept[place], self._sizes[place]
        bounds = np.array([window.bounds for window in self._windows[: self._keeps_all or None]])
        sums, sizes[:] = np.zeros((chunks, len(bounds), sifting.PLACES, 2)), 0
        self._launch(self.linker.workers_for(chunks), done, size, bounds, sums, kept, sizes)
        return sums.sum(axis=0), kept, sizes

    def _give_all(self) -> None:
        """Sort the samples so far, for windows that take them all at once."""
        if self._keeps_all and self._taken < self.seen:
            chunks, self._taken = chunks_in(self.seen), self.seen
            samples = in_order(self._kept[:chunks], self._sizes[:chunks])
            if self.task.self_normalize and samples.size:
                self._log_unit = float(samples[1].max())
                self._open_windows()
            for window in self._windows:
                cast(WholeWindow, window).take(samples)

    def advance(self) -> None:
        """Run one batch."""
        task, done = self.task, self.seen // CHUNK
        size = min(min(max(_GROWTH * done, 1), _MOST_CHUNKS) * CHUNK, self.n - self.seen)
        sums, rows, sizes = self._sift(size)
        if not done:
            self.first_values = np.sort(rows[0, 0, : sizes[0]])
        if self._keeps_all:
            self.seen += size
            return None
        if task.ratio:
            kept = in_order(rows, sizes)
        else:
            kept = np.hstack([rows[k, :1, :count] for k, count in enumerate(sizes.tolist())])
            if any(window.needs_order for window in self._windows):
                kept.sort()
        if task.self_normalize and kept.size:  # the heaviest weight is always among those kept
            is_first, top = not self._has_unit, float(kept[1].max())
            if is_first or top > self._log_unit + _MOST_LOG_GROWTH:
                self._log_unit, self._has_unit = top, True
                if not is_first:  # the sums may have overflowed
                    return self._restart()
                self._open_windows()
        self.seen += size
        is_due = 2 * self._narrowed <= self.seen < self.n
        self._narrowed = self.seen if is_due else self._narrowed
        for window, totals in zip(self._windows, sums, strict=True):
            window.add(totals, kept)
            if is_due:
                window.narrow(self.seen)
        return None

    def readings(self) -> list[Reading] | None:
        """From the samples so far, for each level as it was given, if none has been lost."""
        self._give_all()
        found: dict[float, Reading] = {}
        for window in self._windows:
            if window.is_empty or not (readings := window.read(self.seen)):
                return None
            found.update(zip(window.levels.tolist(), readings, strict=True))
        return [found[q] for q in self.levels.tolist()]

    def tail_of_weights(self, readings: list[Reading]) -> tuple[float, bool]:
        """The largest Pareto k of the weights behind any quantile, and whether it is too high."""
        values = dict(zip(self.levels.tolist(), (x.value for x in readings), strict=True))
        tails = [(-math.inf, False)]
        for window in self._windows:
            tails += window.tails_of_weights(np.array([values[q] for q in window.levels]))
        return max(k for k, _ in tails), any(is_heavy for _, is_heavy in tails)

    def finish(self) -> list[Reading]:
        """If a window has lost its quantile, the same samples go through wider ones."""
        while True:
            while self.seen < self.n:
                self.advance()
            self._give_all()
            if any(window.is_empty for window in self._windows):
                raise no_weight(self.n)
            if found := self.readings():
                return found
            self._margin *= 16
            self._restart()
