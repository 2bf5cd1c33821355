"""A run of trials on lanes in; what a loop would have done besides giving outcomes, out.

Lanes neither print nor write to the user's objects. Python runs the few trials that print, on any
thread and perhaps more than once, so their output is kept by trial and shown in order. At the end,
Python runs the last trial again, to leave the user's objects as a loop would have.
"""

import contextlib
from collections.abc import Iterator

from .._compiler.context.scratch import UNKNOWN, Place, Scratch
from .._linking.descriptions import Classes
from .._linking.replay import Replayer
from .._workers.output import Event, collected, show

_LAST_TRIALS = (1, 16, 256, 4096)


class Transcript:
    """`events` has the output that has yet to be shown, which is from trial `shown` on."""

    def __init__(self, classes: Classes) -> None:
        self.events: dict[int, list[Event]] = {}
        self.shown, self._classes = 0, classes

    @contextlib.contextmanager
    def listening(self, index: int) -> Iterator[None]:
        with collected() as events:
            try:
                yield
            finally:
                if events and index >= self.shown:
                    self.events[index] = events

    def show_before(self, end: int) -> None:
        for index in sorted(x for x in self.events if x < end):
            events = self.events.pop(index)
            show(events if index >= self.shown else [], self._classes)
        self.shown = max(self.shown, end)


def leave_last(scratch: Scratch, replayer: Replayer, n: int) -> Place | None:
    """Run as many of the last of n trials as it takes to write each place of the scratch.

    Return a place that none of a few thousand has written, though an earlier trial may have.
    """
    before = [(place, place.get()) for place in scratch.unsure]
    try:
        for place in scratch.unsure:
            place.set(UNKNOWN)
        for count in _LAST_TRIALS if scratch.size or scratch.restored else ():
            with collected():
                replayer.repeat(range(max(n - count, 0), n))
            unwritten = [place for place in scratch.unsure if place.get() is UNKNOWN]
            if not unwritten or count >= n:
                return None
    finally:
        for place, value in before:
            place.set(value if place.get() is UNKNOWN else place.get())
    return unwritten[0] if before else None
