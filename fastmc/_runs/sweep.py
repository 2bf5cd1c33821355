"""Driving the engine of `quantile` through chunks: a task and levels in, their windows out.

The batches have fixed sizes, so that the sums do not depend on the threads or the clock.
"""

import numpy as np

from fastmc_kernels.engines import sifting
from fastmc_kernels.runtime.arrays import CHUNK, Floats, chunks_in

from .._compiler.linker import Linker
from .._statistics.diagnosis import no_weight
from .._statistics.window import Reading, Window
from .task import LinkedTask, Task

_MARGIN, _GROWTH, _MOST_CHUNKS = 9.0, 3, 256
_MOST_LOG_GROWTH = 100.0


class Sweep(LinkedTask):
    """`seen` of the `n` samples have been through the `windows`.

    `first_values` are those of the first chunk that have weight, in order.
    """

    def __init__(self, task: Task, linker: Linker, levels: Floats, n: int) -> None:
        linker.link_scalar(*task.functions[0], task.source._dim)
        super().__init__(task, linker)
        self._levels, self.n, self._margin = levels, n, _MARGIN
        self._kept = np.empty((min(chunks_in(n), _MOST_CHUNKS), 2, sifting.KEPT_ROW))
        self._log_unit, self._has_unit = 0.0, False
        self._restart()

    def _restart(self) -> None:
        self._open_windows()
        self.seen = self._narrowed = 0
        self.advance()

    def _open_windows(self) -> None:
        kind = self.task.ratio is not None, self.task.self_normalize
        settings = self.n, *kind, self._margin, self._log_unit
        self.windows = [Window(q, *settings) for q in self._levels.tolist()]

    def advance(self) -> None:
        """Run one batch."""
        task, done = self.task, self.seen // CHUNK
        size = min(min(max(_GROWTH * done, 1), _MOST_CHUNKS) * CHUNK, self.n - self.seen)
        chunks = chunks_in(size)
        workers = self.linker.workers_for(chunks)
        sums = np.zeros((chunks, len(self.windows), sifting.PLACES, 2))
        sizes = np.zeros(chunks, np.int64)
        bounds = np.array([window.bounds for window in self.windows])
        self._launch(sifting.sift, workers, done, size, bounds, sums, self._kept, sizes)
        kept = np.hstack([self._kept[k, :, :count] for k, count in enumerate(sizes.tolist())])
        kept = kept.take(kept[0].argsort(), axis=1)
        if not done:
            self.first_values = kept[0]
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
        for window, totals in zip(self.windows, sums.sum(axis=0), strict=True):
            window.add(totals, kept)
            if is_due:
                window.narrow(self.seen)

    def readings(self) -> list[Reading] | None:
        """From the samples so far, if every window has its quantile."""
        found = [None if window.is_empty else window.read(self.seen) for window in self.windows]
        return None if None in found else [reading for reading in found if reading]

    def finish(self) -> list[Reading]:
        """If a window has lost its quantile, the same samples go through wider ones."""
        while True:
            while self.seen < self.n:
                self.advance()
            if any(window.is_empty for window in self.windows):
                raise no_weight(self.n)
            if found := self.readings():
                return found
            self._margin *= 16
            self._restart()
