"""Driving the engine of `quantile` through chunks: a task and levels in, their windows out.

The batches have fixed sizes, so that the sums do not depend on the threads or the clock.
"""

import time

import numpy as np

from fastmc_kernels.engines import sifting
from fastmc_kernels.engines.expectation import WEIGHT_ROWS
from fastmc_kernels.random.tickets import TICKET_ROWS
from fastmc_kernels.runtime.arrays import CHUNK, ROW, Floats, aligned, chunks_in
from fastmc_kernels.runtime.jit import InvalidValueError

from .._compiler.linker import Linker
from .._statistics.diagnosis import no_weight
from .._statistics.window import Reading, Window
from .local import Task, explain_block

_MARGIN, _GROWTH, _MOST_CHUNKS = 9.0, 3, 256
_MOST_LOG_GROWTH = 100.0


class Sweep:
    """`seen` of the `n` samples have been through the `windows`."""

    def __init__(self, task: Task, levels: Floats, n: int) -> None:
        self._task, self._levels, self.n, self.linker = task, levels, n, Linker()
        self._kept = np.empty((min(chunks_in(n), _MOST_CHUNKS), 2, sifting.KEPT_ROW))
        self._margin, self._started = _MARGIN, time.perf_counter()
        self._log_unit, self._has_unit = 0.0, False
        self.linker.settle(self._restart)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started - self.linker.compiling_seconds

    def _restart(self) -> None:
        task, linker = self._task, self.linker
        self._function = linker.link_scalar(*task.functions[0], task.source._dim)
        self._sampler = task.source._stage("_sampler", linker)
        self._log_weight = task.ratio.stage(linker) if task.ratio else None
        self._stages = [self._function, self._sampler, *filter(None, [self._log_weight])]
        linker.will_run(*self._stages)
        self._open_windows()
        self.seen = self._narrowed = 0
        self.advance()

    def _open_windows(self) -> None:
        kind = self._task.ratio is not None, self._task.self_normalize
        settings = self.n, *kind, self._margin, self._log_unit
        self.windows = [Window(q, *settings) for q in self._levels.tolist()]

    def advance(self) -> None:
        """Run one batch."""
        task, done, dim = self._task, self.seen // CHUNK, self._task.source._dim or 1
        size = min(min(max(_GROWTH * done, 1), _MOST_CHUNKS) * CHUNK, self.n - self.seen)
        chunks = chunks_in(size)
        workers = self.linker.workers_for(chunks)
        rows = WEIGHT_ROWS + dim + 1 + max(stage.work for stage in self._stages) + TICKET_ROWS
        spaces, in_progress = aligned(workers, rows, ROW), np.zeros(workers, np.int64)
        sums, sizes = (
            np.zeros((chunks, len(self.windows), sifting.PLACES, 2)),
            np.zeros(chunks, np.int64),
        )
        log_weight = self._log_weight.address if self._log_weight else 0
        stages = self._sampler.address, log_weight, self._function.address
        plan = np.array([task.key, *stages, dim, done, self.seen + size], np.int64)
        bounds = np.array([window.bounds for window in self.windows])
        arguments = plan, bounds, in_progress, spaces, sums, self._kept, sizes
        try:
            self.linker.run_paced(sifting.sift, workers, chunks, size, *arguments)
        except InvalidValueError:
            raise explain_block(task, self.linker, spaces[0, :, : in_progress[0]], 1, 1) from None
        kept = np.hstack([self._kept[k, :, :count] for k, count in enumerate(sizes.tolist())])
        kept = kept.take(kept[0].argsort(), axis=1)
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
