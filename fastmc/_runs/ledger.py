"""Spans of samples and their values in; the same values out, whenever the engine asks again.

The engine sums whole chunks, and a chunk of slow samples can take hours. So a run goes through the
first part of a chunk several times, further each time, and only the new samples are called. The
values of one function in one block are a *page*. A checkpoint stores the pages.
"""

from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import BLOCK, Floats

from .._core import storage
from .._linking.calls import Calls
from .._linking.spans import Span, stretch_at

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Owner(NamedTuple):
    """A function's place in the linker, and whether it was known to draw."""

    place: int
    draws: bool


class Page(NamedTuple):
    """Each sample has a column of `values`, and a hash of its point among the `marks`.

    A point can depend on the size of its block, as the mirror image in a pair does. Trials have no
    points, and so no marks.
    """

    values: Floats
    marks: Floats | None

    @property
    def size(self) -> int:
        return int(self.values.shape[1])

    def up_to(self, size: int) -> "Page":
        return Page(self.values[:, :size], None if self.marks is None else self.marks[:size])


def _marks_of(span: Span) -> Floats | None:
    if span.x is None:
        return None
    bits = np.ascontiguousarray(span.x).view(np.uint64)
    odd = 2 * np.arange(len(bits), dtype=np.uint64)[:, None] + np.uint64(1)
    mixed = (bits ^ bits >> np.uint64(32)) * _MIXER * odd
    return np.array(mixed.sum(axis=0) >> np.uint64(11), float)


class Ledger:
    def __init__(self) -> None:
        self._pages: dict[tuple[int, int, Owner], Page] = {}  # by block, turn and owner
        self._hidden: set[int] = set()

    @staticmethod
    def _key(owner: Owner, span: Span) -> tuple[int, int, Owner]:
        return span.first - span.first % BLOCK, span.turn, owner

    @property
    def end(self) -> int:
        """Return the number of the sample after the last that it holds."""
        return max((key[0] + page.size for key, page in self._pages.items()), default=0)

    def missing(self, owner: Owner, span: Span) -> Span | None:
        """Return the part of a block's first samples that has yet to be called."""
        if owner.place in self._hidden or not (page := self._pages.get(self._key(owner, span))):
            return span
        size = min(page.size, span.size)
        if page.marks is not None and size:
            differs = page.marks[:size] != _marks_of(span.between(0, span.first + size))
            size = int(differs.argmax()) if differs.any() else size
        if size == span.size:
            return None
        return span.between(stretch_at(span.first + size, span.is_fine).start, span.end)

    def values(self, owner: Owner, span: Span) -> Floats:
        return self._pages[self._key(owner, span)].values[:, : span.size]

    def add(self, owner: Owner, span: Span, values: Floats, calls: Calls) -> None:
        """The values are those of the span's first samples. They replace any from there on."""
        key, page = self._key(owner, span), Page(values, _marks_of(span)).up_to(values.shape[1])
        if owner.place in self._hidden:
            self._hidden.remove(owner.place)
            page = self._pages.get(key, page)
        elif offset := span.first % BLOCK:
            old = self._pages[key].up_to(offset)
            marks = None if page.marks is None else np.hstack([old.marks, page.marks])  # type: ignore[list-item]
            page = Page(calls.joined([old.values, page.values]), marks)
        self._pages[key] = page.up_to(BLOCK)

    def hide(self, place: int) -> None:
        """Make a function's next request start with a call, whether or not its value is known."""
        self._hidden.add(place)

    def drop(self, owner: Owner, span: Span) -> None:
        del self._pages[self._key(owner, span)]

    def drop_before(self, end: int, opening: int) -> None:
        """The first `opening` samples stay, as every call of a run starts with them."""
        self._pages = {
            key: page if key[0] >= end else page.up_to(opening - key[0])
            for key, page in self._pages.items()
            if not opening <= key[0] < end
        }

    def stored(self) -> list[Any]:
        return [
            [block, turn, *owner, *(None if x is None else storage.pack(x) for x in page)]
            for (block, turn, owner), page in self._pages.items()
        ]

    def restore(self, stored: list[Any]) -> None:
        for block, turn, place, draws, values, marks in stored:
            page = Page(storage.unpack(values), marks and storage.unpack(marks))
            self._pages[block, turn, Owner(place, draws)] = page
