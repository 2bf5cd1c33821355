"""Showing a run's progress."""

import time
from collections.abc import Callable
from typing import Any

from fastmc_kernels.runtime.host import start_method_left_open

from .._linking.memo import users_code
from .._statistics.estimate import Estimate, describe


class Progress:
    """A tqdm bar, a user's function of the running estimate, or nothing."""

    def __init__(self, progress: Any, total: int | None, unit: str = "samples") -> None:
        self._bar, self._due, self._label, self._done = None, 0.0, "", 0
        self._tell: Callable[[Estimate], Any] | None = progress or None
        if progress is True:
            try:
                from tqdm.auto import tqdm
            except ImportError as error:
                raise ImportError(
                    "progress=True needs tqdm: install fastmc's extra 'progress'"
                ) from error
            with start_method_left_open():
                self._bar = tqdm(
                    total=total,
                    unit=f" {unit}",
                    unit_scale=unit == "samples" or (total or 0) >= 10**5,
                )
            self._tell = self._draw

    def _draw(self, estimate: Estimate) -> None:
        assert self._bar is not None
        self._bar.set_postfix_str(self._label + describe(estimate), refresh=False)
        self._bar.update(self._done + estimate.n - self._bar.n)

    def following(self, done: int, label: str) -> Callable[[Estimate], Any] | None:
        """Return what to tell of one run among several. Those before it had `done` samples."""
        self._done, self._label = done, label
        return self._tell

    def running(self, make: Callable[[], Estimate | None]) -> None:
        """Only so often that making the estimates takes a small share of the time."""
        if self._tell and (started := time.perf_counter()) >= self._due:
            estimate = make()
            self._due = started + min(10 * (time.perf_counter() - started), 5)
            if estimate is not None:
                self.final(estimate)

    def final(self, estimate: Estimate, label: str = "") -> None:
        self._label = label
        if self._tell:
            with users_code():
                self._tell(estimate)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
