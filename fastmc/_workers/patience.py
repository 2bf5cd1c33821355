"""Doing something on another thread, if a call on this one turns out to be slow."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def when_slow(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """Take the action once the block has run that long. With 0, take it first, on this thread.

    A call that imports modules may be slow only this once, so it is given that time again.
    """
    if not seconds:
        action()
        yield
        return
    has_ended, imported = threading.Event(), len(sys.modules)

    def watch(modules: int) -> None:
        while not has_ended.wait(seconds):
            if modules == (modules := len(sys.modules)):
                return action()
        return None

    watcher = threading.Thread(target=watch, args=[imported], daemon=True)
    watcher.start()
    try:
        yield
    finally:
        has_ended.set()
        watcher.join()
