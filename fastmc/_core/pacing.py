"""Calling kernels, and returning to Python often enough to see Ctrl-C."""

import contextlib
import functools
import math
import sys
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any, TypeVar

import numpy as np

from fastmc_kernels.runtime.arrays import BLOCK, ROW, Floats, Ints
from fastmc_kernels.runtime.threads import outlast, workers_for
from fastmc_kernels.simd.stages import Stage

from .checks import MEMORY
from .lazy import cached_property

T = TypeVar("T")
_SECONDS = 0.2
_SHARE_OF_MEMORY = 0.25
"""There are no more threads than can have their work space in this share of the memory."""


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


class Runner:
    """Calls the kernels that run the stages of one call. A `Linker` adds users' functions.

    `left` is the number of samples that are still to run, if its caller has said so. One that
    `is_aside` is not on the main thread, whose caller therefore sees to Ctrl-C.
    """

    left, is_aside, _most_workers = 0, False, sys.maxsize
    _sample_seconds = _most_seconds = math.inf

    @property
    def calls_python(self) -> bool:
        return False

    @property
    def needs_probation(self) -> bool:
        """Whether any stage is a user's, of which not all is known before it has run."""
        return False

    @property
    def users_seconds(self) -> float:
        """A generous bound on the time of one sample in users' functions."""
        return 0.0

    def key_for(self, points: Floats) -> int:
        """The key from which a user's function draws, where it is given points and no seed."""
        return 0

    def will_run(self, *stages: Stage) -> None:
        """Say what a sample goes through, so that a brief call need not be timed first."""
        self._most_seconds = sum([stage.most_seconds for stage in stages], self.users_seconds)
        each = 8 * ROW * max(stage.work for stage in stages) + 1
        self._most_workers = int(min(max(_SHARE_OF_MEMORY * MEMORY / each, 1), sys.maxsize))

    def is_brief(self, size: int) -> bool:
        each = self._sample_seconds if self.is_timed else self._most_seconds
        return size <= 2 * BLOCK or size * each < 2 * _SECONDS

    @property
    def may_be_long(self) -> bool:
        """Whether a single sample may take any time at all."""
        return False

    @cached_property
    def stop(self) -> Ints:
        return np.zeros(1, np.int64)

    @property
    def is_timed(self) -> bool:
        return self._sample_seconds < math.inf

    def workers_for(self, chunks: int, least: int = 1) -> int:
        return 1 if self.calls_python else min(workers_for(chunks, least), self._most_workers)

    def run(self, work: Callable[..., T], *arguments: Any) -> T:
        return work(*arguments)

    def before(self, size: int) -> None:
        """A kernel is about to run that many samples."""

    def after(self, size: int, workers: int, seconds: float) -> None:
        """A kernel has run some samples."""
        self._sample_seconds, self.left = seconds / size, max(self.left - size, 0)

    @contextlib.contextmanager
    def _stopping(self) -> Iterator[None]:
        self.stop[0] = 1
        try:
            yield
        finally:
            self.stop[0] = 0

    def _run_aside(self, call: Callable[[], None]) -> None:
        with futures.ThreadPoolExecutor(1, "fastmc") as aside:
            running = aside.submit(call)
            try:
                running.result()
            finally:
                if not running.done():
                    with self._stopping():
                        outlast([running])

    def run_paced(self, engine: Any, workers: int, chunks: int, size: int, *arguments: Any) -> None:
        """Call an engine so that Ctrl-C ends it within a block, however slow its stages are.

        Python handles signals only on its main thread, between calls. So a call that may be long
        is made from another thread. The engine watches its first argument for the order to stop.
        """
        self.before(size)
        started, arguments = time.perf_counter(), (workers, chunks, self.stop, *arguments)
        # Python, if it is called, sees signals at every block.
        if (self.is_brief(size) and not self.may_be_long) or self.calls_python or self.is_aside:
            self.run(engine, *arguments)
        else:
            self._run_aside(functools.partial(self.run, engine, *arguments))
        if size:
            self.after(size, workers, time.perf_counter() - started)
