"""Iterators whose position is part of a state, so that a branch or a loop can own it."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..library.arithmetic import extreme
from ..tape.record import active, span_of
from ..tape.refusal import Fatal, Refusal
from ..values.heap import Mutable
from ..values.indexing import pick
from ..values.traced import Number, Traced, call, current

END = object()


class Counting:
    """As a range, but any of its numbers may be traced. With no length it never ends."""

    def __init__(self, start: Any, step: Any, length: Any = None) -> None:
        self.start, self.step, self.length = start, step, length


class Zipped:
    def __init__(self, sequences: list[Any]) -> None:
        self.sequences = sequences


class Pulled:
    """The items of a library's iterator, which are kept as it cannot go back."""

    def __init__(self, iterator: Any) -> None:
        if active.heap.birth(iterator) is None:
            raise Fatal("it advances an iterator that outlives the call")
        self._iterator, self._items = iterator, list[Any]()

    def item(self, position: Any) -> Any:
        tape = active.tape
        if type(position) is Number:
            raise Refusal("the sample decides how far a library's iterator has got")
        if position == len(self._items):
            work = tape.work
            item = next(self._iterator, END)
            self._items.append((item, (tape.scope, tape.branch) if tape.work > work else None))
        item, place = self._items[position]
        if place and not tape.reaches(*place):
            raise Refusal("a library's iterator computes with the sample in several branches")
        return item


def length_of(sequence: Any) -> Any:
    """None if it has no end, or none that is known."""
    if isinstance(sequence, Zipped):
        lengths = [n for n in map(length_of, sequence.sequences) if n is not None]
        while len(lengths) > 1:
            lengths.append(extreme(False, lengths.pop(), lengths.pop()))
        return lengths[0] if lengths else None
    if isinstance(sequence, (Counting, Pulled)):
        return getattr(sequence, "length", None)
    return len(sequence)


def item_of(sequence: Any, position: Any) -> Any:
    if isinstance(sequence, Zipped):
        return tuple([item_of(part, position) for part in sequence.sequences])
    if isinstance(sequence, (Counting, range)):
        start, step = sequence.start, sequence.step
        position = position if type(step) is int and step == 1 else position * step
        return position if type(start) is int and start == 0 else position + start
    if isinstance(sequence, Pulled):
        return sequence.item(position)
    sequence = current(sequence)
    if type(position) is not Number or isinstance(sequence, Traced):
        return sequence[position]
    return (
        call(operator.getitem, sequence, position)
        if isinstance(sequence, np.ndarray)
        else pick(sequence, position)
    )


class _Iterator(Mutable):
    """A library that pulls from one is not taken back when a branch is, so that is checked."""

    def __init__(self, content: Any) -> None:
        super().__init__(active.heap, content)
        self._left_at = None

    def __iter__(self) -> Any:
        return self

    def _pull(self) -> Any:
        raise NotImplementedError

    def __next__(self) -> Any:
        if self._left_at is not None and self._left_at is not self.content:
            raise Refusal("a library reads from an iterator in several branches")
        item = self._pull()
        self._left_at = self.content
        if item is END:
            raise StopIteration
        return item


class Cursor(_Iterator):
    """Its content is its position in a sequence."""

    def __init__(self, sequence: Any) -> None:
        super().__init__(0)
        self.sequence = sequence

    def has_more(self) -> Any:
        position, length = self.content, length_of(self.sequence)
        if length is None:
            return not isinstance(self.sequence, Pulled) or self.sequence.item(position) is not END
        span = span_of(position.term) if type(position) is Number else None
        return True if span and type(length) is int and span[1] < length else position < length

    def take(self) -> Any:
        item = item_of(self.sequence, self.content)
        self.move(self.content + 1)
        return item

    def move(self, position: Any) -> None:
        active.heap.touch(self)
        self.content = position

    @property
    def remaining(self) -> int | None:
        length = length_of(self.sequence)
        return length - self.content if type(length) is type(self.content) is int else None

    def _pull(self) -> Any:
        active.heap.require_fresh(self)
        return self.take() if self.has_more() else END


class Generator(_Iterator):
    """Its content is its frame, or None while it runs and after its end."""

    def __init__(self, frame: Any, pull: Callable[[Any], Any]) -> None:
        super().__init__(frame)
        self._pull = lambda: pull(self)  # type: ignore[method-assign]
