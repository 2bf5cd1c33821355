"""A worker's side: a piece of a run in; its values and output, or a reason to drop them, out.

A *piece* is some consecutive spans of one function. The worker runs it on its own copy of the
user's objects, and compares those before and after. If they differ, the piece has an effect that
only the caller can make.
"""

import contextlib
import importlib.machinery
import os
import pickle
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._compiler.draws import bystanders
from .._compiler.draws.borrowing import global_states, put_back
from .._inspect.owners import package_of
from .._inspect.reach import Reach
from .._linking.calls import Calls, News
from .._linking.spans import Span
from .customs import Customs
from .guard import Guard, Stopped
from .obstacles import changes, functions_of
from .output import Collector, Event
from .pool import process
from .shipping import CannotShipError, Shipment

_THIS_IMPORT, _MOST_COPIES = uuid.uuid4().hex, 2


def this_process() -> tuple[str, int]:
    return _THIS_IMPORT, os.getpid()


class Piece(NamedTuple):
    """`place` says whose spans they are. In the file `trail`, each sample is noted as it starts."""

    caller: tuple[str, int]
    place: int
    spans: list[Span]
    trail: str | None = None


class Reply(NamedTuple):
    """`values` has a table for each span. `checking` is the time spent looking for effects."""

    values: list[Floats]
    news: News
    events: list[Event]
    seconds: float
    checking: float


def _has_compiled_code(packages: set[str]) -> bool:
    modules = (x for name, x in [*sys.modules.items()] if package_of(name) in packages)
    files = (str(getattr(x, "__dict__", {}).get("__file__")) for x in modules)
    suffixes = tuple(importlib.machinery.EXTENSION_SUFFIXES)
    return "ctypes" in packages or any(file.endswith(suffixes) for file in files)


@contextlib.contextmanager
def _with_no_draws() -> Iterator[None]:
    """A function that is not known to draw must leave the global generators as they are."""
    with bystanders.kept_off():
        states = global_states()
        yield
        if put_back(states):
            raise CannotShipError("it draws where fastmc could not foresee that")


class _Copy:
    """This is a worker's copy of the functions of one run."""

    def __init__(self, payload: bytes) -> None:
        self._shipment: Shipment = pickle.loads(payload)
        with self._guarded(Customs.here()):
            self._calls, self._customs = self._shipment.opened()
        self._functions = functions_of(self._calls)
        self._reach, self._is_tried = Reach(self._functions), self._shipment.is_forced

    @contextlib.contextmanager
    def _guarded(self, customs: Customs) -> Iterator[list[Event]]:
        guard = Guard(self._shipment.is_forced)
        collector = Collector(guard.is_watched)
        whole = collector.of_descriptors() if process.is_own_worker else contextlib.nullcontext()
        try:
            with whole, customs.kept(), collector.of_python(customs), guard.watching():
                yield collector.events
        finally:
            if guard.stopped:  # even if the trial caught that
                raise CannotShipError(guard.stopped)

    def _values(self, calls: Calls, piece: Piece) -> tuple[list[Floats], list[Event]]:

        def note(index: int) -> None:
            trail.seek(0)
            trail.write(b"%20d" % index)

        generators, tables = calls.reference.generators, list[Floats]()
        calls.forget()
        with contextlib.ExitStack() as stack:
            trail = stack.enter_context(Path(piece.trail or os.devnull).open("wb", buffering=0))
            events = stack.enter_context(self._guarded(self._customs))
            stack.enter_context(generators.borrowed() if generators else _with_no_draws())
            for span in piece.spans:
                calls.run(span, done := list[Floats](), note if piece.trail else None)
                tables.append(calls.joined(done)[:, : span.size])
        if calls.has_repeated:
            calls.has_repeated = False
            return self._values(calls, piece)
        return [*map(calls.padded, tables)], events

    def _require_repeatable(self, calls: Calls, piece: Piece, values: Floats) -> None:
        """A generator in compiled code cannot be seeded, and may start alike in every worker."""
        self._is_tried = True
        if _has_compiled_code(self._reach.packages):
            again = self._values(calls, piece._replace(spans=[piece.spans[0].head(1)]))[0][0]
            if not np.array_equal(again, calls.padded(values[:, : again.shape[1]]), equal_nan=True):
                raise CannotShipError(
                    "the same seed gave it two results, so it may draw from a generator in "
                    "compiled code, which could start alike in every worker. Seed that from the "
                    "trial's `seed`, or pass `workers=` if there is none"
                )

    def _require_no_effect(self) -> None:
        before, self._reach = self._reach, Reach(self._functions)
        if changed := before.changed_in(self._reach):
            raise CannotShipError(changes(changed))
        if name := self._shipment.other_setting():
            raise CannotShipError(f"{name} has another value in a worker than it has here")
        plots = sys.modules.get("matplotlib.pyplot")
        if plots and plots.get_fignums():
            plots.close("all")
            raise CannotShipError("it leaves figures open")

    def run(self, piece: Piece) -> Reply:
        calls, started = self._calls[piece.place], time.perf_counter()
        values, events = self._values(calls, piece)
        news, seconds = calls.news(), time.perf_counter() - started
        if not self._is_tried:
            self._require_repeatable(calls, piece, values[0])
        started = time.perf_counter()
        self._require_no_effect()
        return Reply(values, news, events, seconds, time.perf_counter() - started)


_copies: dict[str, _Copy | str] = {}
_turn = threading.Lock()
"""The guard and the generators belong to a whole process, so its threads take turns."""


def run_piece(name: str, payload: bytes | None, piece: Piece) -> Reply | str | None:
    """This is the task. A text says why the caller must run this piece, and all that follow.

    An error is not sent back: the caller meets it again, with the user's own frames.
    """
    if piece.caller == this_process():
        return "the executor's workers are threads, and Python runs one thread at a time"
    with _turn:
        if name not in _copies and payload is None:
            return None
        try:
            copy = _copies[name] = _copies.pop(name, "") or _Copy(payload or b"")
            return copy if isinstance(copy, str) else copy.run(piece)
        except CannotShipError as refusal:
            reason = str(refusal)
        except (Exception, SystemExit, KeyboardInterrupt, Stopped) as error:
            reason = f"in a worker it raised {error!r}"
        finally:
            for oldest in [*_copies][:-_MOST_COPIES]:
                del _copies[oldest]
        _copies[name] = reason
        return reason
