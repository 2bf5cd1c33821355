"""Stopping a trial in a worker just before it does what cannot be undone, such as writing a file.

A worker runs ahead of the trials that the caller has accepted, and its work may be dropped. So such
an effect must be left to the caller, which makes it once and in order. Python announces these
through its audit hooks. Compiled code that calls the system directly is not seen.
"""

import contextlib
import functools
import os
import sys
import threading
import types
from collections.abc import Iterator
from typing import Any

from .._inspect.owners import is_installed

_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_ON_FILES = ("remove", "rename", "rmdir", "mkdir", "truncate", "link", "symlink", "chmod", "utime")
_ON_PROGRAMS = ("system", "exec", "spawn", "posix_spawn", "fork", "forkpty", "startfile")
_EFFECTS = {
    **dict.fromkeys(["open", *(f"os.{x}" for x in _ON_FILES)], "it writes to files"),
    **dict.fromkeys(["os.chdir", "os.putenv", "os.unsetenv"], "it changes its environment"),
    **dict.fromkeys(["builtins.input", "builtins.breakpoint"], "it asks for input"),
}
_MAYBE_EFFECTS = {
    **dict.fromkeys(
        ["subprocess.Popen", *(f"os.{x}" for x in _ON_PROGRAMS)], "it starts a program"
    ),
    **dict.fromkeys(["socket.connect", "socket.sendto", "socket.bind"], "it uses the network"),
    "sqlite3.connect": "it opens a database",
}
_HOUSEKEEPERS = ("importlib", "tempfile", "numba", "fastmc_kernels", "fastmc._compiler")
"""What these write, such as compiled code, is no part of a trial's work."""

FORCING = "Pass `workers=` if it does no harm to repeat that, or to do it out of order"


class Stopped(BaseException):
    """This is no Exception, so that a trial's own handlers let it through."""


def _is_housekeeping() -> bool:
    frame: types.FrameType | None = sys._getframe(1)
    while frame and is_installed(home := str(frame.f_globals.get("__name__"))):
        if home.startswith(_HOUSEKEEPERS):
            return True
        frame = frame.f_back
    return False


class Guard:
    """It watches this thread and any that start meanwhile. `stopped` says what it has stopped.

    If it `is_forced`, it lets through what only may be an effect.
    """

    current: "Guard | None" = None

    def __init__(self, is_forced: bool) -> None:
        self.stopped: str | None = None
        self._events = _EFFECTS | ({} if is_forced else _MAYBE_EFFECTS)
        self._others = {x.ident for x in threading.enumerate()} - {threading.get_ident()}
        self._scratch = [os.devnull]

    def is_watched(self) -> bool:
        return Guard.current is self and threading.get_ident() not in self._others

    def _is_scratch(self, path: Any) -> bool:
        """A trial's own temporary files are. So is a descriptor, which it must have opened."""
        if isinstance(path, int):
            return True
        full = os.path.abspath(os.fsdecode(path)) + os.sep
        return any(full.startswith(x + os.sep) for x in self._scratch)

    def _is_harmless(self, event: str, given: tuple[Any, ...]) -> bool:
        if event == "open" and not given[2] & _WRITING:
            return True
        if event == "os.mkdir" and os.path.isdir(given[0]):
            return True
        paths = given[: 2 if event in ("os.rename", "os.link", "os.symlink") else 1]
        is_on_files = self._events[event] == _EFFECTS["open"]
        return (is_on_files and all(map(self._is_scratch, paths))) or _is_housekeeping()

    def hear(self, event: str, given: tuple[Any, ...]) -> None:
        if event in ("tempfile.mkstemp", "tempfile.mkdtemp"):
            self._scratch.append(os.path.abspath(os.fsdecode(given[0])))
        elif event in self._events and self.is_watched() and not self._is_harmless(event, given):
            self.stopped = self._events[event] + f". {FORCING}" * (event in _MAYBE_EFFECTS)
            raise Stopped

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        _listen()
        Guard.current = self
        try:
            yield
        finally:
            Guard.current = None


def _hear(event: str, given: tuple[Any, ...]) -> None:
    if guard := Guard.current:
        guard.hear(event, given)


@functools.cache
def _listen() -> None:
    """A hook cannot be removed, so it is added once, and only in a worker."""
    sys.addaudithook(_hear)
