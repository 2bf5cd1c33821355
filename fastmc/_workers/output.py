"""What a trial prints, logs and warns in a worker, in; the same output from the caller, out.

A worker collects *events* in place of showing them. The caller shows those of the pieces that it
accepts, in the order of the trials, through its own streams, handlers and filters.
"""

import contextlib
import ctypes
import io
import logging
import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from .._inspect.parts import are_plain
from .._linking.descriptions import Classes, name_of_class
from .customs import Customs

Event = tuple[str, Any]
"""The kind is "stdout", "stderr", "log", "warning", or "bytes" for a write to a descriptor."""


class _Stream(io.TextIOBase):
    encoding = "utf-8"

    def __init__(self, name: str, collector: "Collector") -> None:
        self._name, self._collector, self._real = name, collector, getattr(sys, name)

    def write(self, text: str) -> int:
        if not (isinstance(text, str) and self._collector.is_watched()):
            return self._real.write(text)  # type: ignore[no-any-return]
        self._collector.add(self._name, str(text))
        return len(text)


class Collector:
    """`is_watched` says whether the current thread is a trial's. Others are left alone."""

    def __init__(self, is_watched: Callable[[], bool]) -> None:
        self.is_watched, self.events = is_watched, list[Event]()
        self._files: dict[int, Any] = {}

    def add(self, kind: str, content: object) -> None:
        self._drain()
        self.events.append((kind, content))

    def _drain(self) -> None:
        for descriptor, file in self._files.items():
            if file.tell():
                file.seek(0)
                self.events.append(("bytes", (descriptor, file.read())))
                file.truncate(file.seek(0))

    @contextlib.contextmanager
    def of_descriptors(self) -> Iterator[None]:
        """Collect what compiled code and other programs print. That takes a whole process."""
        with contextlib.ExitStack() as undo:
            for descriptor in (1, 2):
                file = undo.enter_context(tempfile.TemporaryFile(buffering=0))
                undo.callback(os.close, real := os.dup(descriptor))
                undo.callback(os.dup2, real, descriptor)
                os.dup2(file.fileno(), descriptor)
                self._files[descriptor] = file
            undo.callback(self._drain)
            for stream in filter(None, (sys.__stdout__, sys.__stderr__)):
                undo.callback(stream.flush)
            undo.callback(ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush, None)
            yield

    def _either(self, own: Callable[..., Any], real: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *given, **named: (own if self.is_watched() else real)(*given, **named)

    def _log(self, logger: logging.Logger, record: logging.LogRecord) -> None:
        fields = {k: x if are_plain([x]) else str(x) for k, x in vars(record).items()}
        trace = record.exc_info and logging.Formatter().formatException(record.exc_info)
        fields |= {"msg": record.getMessage(), "args": None, "exc_info": None, "exc_text": trace}
        self.add("log", fields)

    def _warn(self, message: object, category: type, file: str, line: int, *_: object) -> None:
        self.add("warning", (str(message), name_of_class(category), file, line))

    def _in_place_of(self, owner: object, name: str, own: Callable[..., Any]) -> Any:
        return replaced(owner, name, self._either(own, getattr(owner, name)))

    @contextlib.contextmanager
    def of_text(self) -> Iterator[None]:
        """Collect what Python prints and logs."""
        with (
            replaced(sys, "stdout", _Stream("stdout", self)),
            replaced(sys, "stderr", _Stream("stderr", self)),
            self._in_place_of(logging.Logger, "handle", self._log),
        ):
            yield

    @contextlib.contextmanager
    def of_python(self, customs: Customs) -> Iterator[None]:
        """Collect warnings too, and log at the levels of another process."""

        def is_enabled(logger: logging.Logger, level: int) -> bool:
            return level >= customs.level_of(logger.name)

        with (
            self.of_text(),
            self._in_place_of(logging.Logger, "isEnabledFor", is_enabled),
            self._in_place_of(warnings, "showwarning", self._warn),
        ):
            yield


_replacing = threading.RLock()


@contextlib.contextmanager
def collected() -> Iterator[list[Event]]:
    """Collect what this thread prints and logs."""
    thread = threading.get_ident()
    collector = Collector(lambda: threading.get_ident() == thread)
    with _replacing, collector.of_text():
        yield collector.events


@contextlib.contextmanager
def replaced(owner: object, name: str, value: object) -> Iterator[None]:
    real = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, real)


def _warn_again(classes: Classes, message: str, category: str, file: str, line: int) -> None:
    """Its module remembers which warnings have been shown."""
    scopes = (getattr(x, "__dict__", {}) for x in [*sys.modules.values()])
    scope = next((x for x in scopes if x.get("__file__") == file), vars(sys.modules["__main__"]))
    kind = UserWarning
    with contextlib.suppress(LookupError, AttributeError):
        kind = classes[category]
    registry = scope.setdefault("__warningregistry__", {})
    warnings.warn_explicit(message, kind, file, line, scope.get("__name__"), registry)


def show(events: list[Event], classes: Classes) -> None:
    for kind, content in events:
        if kind == "log":
            logging.getLogger(content["name"]).handle(logging.makeLogRecord(content))
        elif kind == "warning":
            _warn_again(classes, *content)
        elif kind == "bytes":
            _flush()
            with open(content[0], "wb", closefd=False) as descriptor:
                descriptor.write(content[1])
        elif stream := getattr(sys, kind):
            stream.write(content)
    if events:
        _flush()


def _flush() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
