"""The times of a function's calls in; a forecast of the next ones out."""

import contextlib
import sys
import time
from collections.abc import Iterator

_TELLING_SECONDS, _MEMORY_SECONDS, _GROWTH = 0.02, 5.0, 8


class Timing:
    """The first call may also import, compile or load something. So it counts only until there are
    others, and tells nothing if it `is_cold`: if there is a sign that it did.
    """

    def __init__(self) -> None:
        self.total, self.is_cold, self._pieces = 0.0, False, 0
        self._samples = self._seconds = 0.0

    @property
    def each(self) -> float:
        return max(self._seconds / self._samples, 1e-8)

    @property
    def is_telling(self) -> bool:
        if self._pieces == 1:
            return not self.is_cold and self._seconds >= 10 * _TELLING_SECONDS
        return self._seconds >= _TELLING_SECONDS

    def samples_in(self, seconds: float) -> int:
        """Return how many should take that long, but not many more than have been timed."""
        return int(min(seconds / self.each, _GROWTH * self._samples))

    def add(self, samples: int, seconds: float) -> None:
        kept = 0.0 if self._pieces == 1 else 0.5 if self._seconds > _MEMORY_SECONDS else 1.0
        self._samples, self._seconds = (
            kept * self._samples + samples,
            kept * self._seconds + seconds,
        )
        self.total, self._pieces = self.total + seconds, self._pieces + 1

    @contextlib.contextmanager
    def of(self, samples: int) -> Iterator[None]:
        started, modules = time.perf_counter(), len(sys.modules)
        yield
        self.is_cold = len(sys.modules) > modules
        self.add(samples, time.perf_counter() - started)
