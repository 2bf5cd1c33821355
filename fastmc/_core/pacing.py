"""Returning to Python often enough to see Ctrl-C."""

import functools
import math
import time
from concurrent import futures
from typing import Any

import numpy as np

from fastmc_kernels.runtime.arrays import BLOCK

from .stages import Runner

_SECONDS = 0.2


class Pace:
    """Results never depend on how the chunks were batched."""

    def __init__(self, most: int, growth: int) -> None:
        self._most, self._growth = most, growth
        self._since = time.perf_counter()

    def next_batch(self, previous: int) -> int:
        """The size for the next batch, from the time that the previous one took."""
        now = time.perf_counter()
        elapsed, self._since = now - self._since, now
        in_time = int(previous * _SECONDS / max(elapsed, 1e-9))
        return max(min(in_time, previous * self._growth, self._most), 2)


class Interruptible:
    """Calls an engine so that Ctrl-C ends it within a block, however slow a user's function is.

    Python handles signals only on its main thread, between calls. So a call that may be long is
    made from another thread, and the engine watches its first argument for the order to stop.
    """

    def __init__(self, runner: Runner) -> None:
        self._runner, self._sample_seconds = runner, math.inf

    def run(self, engine: Any, workers: int, chunks: int, size: int, *arguments: Any) -> None:
        stop, started = np.zeros(1, np.int64), time.perf_counter()
        call = functools.partial(self._runner.run, engine, workers, chunks, stop, *arguments)
        brief = size <= 2 * BLOCK or size * self._sample_seconds < 2 * _SECONDS
        if brief or self._runner.calls_python:  # which returns to Python at every block
            call()
        else:
            with futures.ThreadPoolExecutor(1, "fastmc") as aside:
                try:
                    aside.submit(call).result()
                finally:
                    stop[0] = 1
        if size:
            self._sample_seconds = (time.perf_counter() - started) / size
