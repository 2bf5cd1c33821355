"""Saying in one line why nothing is happening, if compiling takes long and someone is watching.

Compiles that follow each other closely count as one wait, in which each thing is said once.
"""

import contextlib
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator

PATIENCE, _PAUSE = 2.0, 1.0  # seconds


def _is_watched() -> bool:
    """Whether errors are shown on a terminal or in a notebook. A worker's never count."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        is_shown = hasattr(shell, "kernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False
    return is_shown and multiprocessing.parent_process() is None


class _Wait:
    """Only the thread that holds Numba's compiler lock enters."""

    def __init__(self) -> None:
        self._is_open, self._said = False, set[str]()
        self._began = self._ended = -_PAUSE

    def _speak(self, text: str) -> None:
        self._said.add(text)
        with contextlib.suppress(OSError, ValueError):
            print(f"fastmc: {text}", file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def __call__(self, describe: Callable[[], str]) -> Iterator[None]:
        if self._is_open or not _is_watched():
            yield
            return
        if (now := time.monotonic()) - self._ended > _PAUSE:
            self._began, self._said = now, set()
        text = describe()
        timer = threading.Timer(self._began + PATIENCE - now, lambda: self._speak(text))
        timer.daemon = self._is_open = True
        try:
            if text not in self._said:
                with contextlib.suppress(RuntimeError):  # no new threads once Python is ending
                    timer.start()
            yield
        finally:
            timer.cancel()
            self._is_open, self._ended = False, time.monotonic()


compiling = _Wait()
"""A context manager for any compiling. It is given a function that says what is compiled."""
