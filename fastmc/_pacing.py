"""Sizing batches of chunks, so that Python regains control, and sees Ctrl-C, often."""

import time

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
