"""This has iterators whose position is part of a state, so that a branch or a loop can own it."""

import gc
import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, Self

import numpy as np

from ..context.heap import Content, Mutable
from ..context.refusal import Inherent, Refusal
from ..ir.nodes import Branch, Scope, Term
from ..ir.tape import active, is_same, op, span_of
from ..registry import Internal, marker
from ..values.arrays import current
from ..values.chosen import Chosen
from ..values.elementwise import extreme
from ..values.indexing import pick
from ..values.kinds import Computed, Number, Traced, Value, Whole, call
from ..values.numbers import term_of
from ..values.rows import Rows
from ..values.selection import Selection
from ..values.sequences import live_rows, places_in_order, rows_of, store_of
from ..values.store import Store
from .sandbox.guard import as_python_would

END = marker()
_MOST_PULLED = 1024
UNORDERED = "the order of a set could decide the result. Loop over sorted(...)"


class Counting(Internal):
    """This is a range, any of whose numbers may be traced. With no length it never ends."""

    def __init__(
        self, start: Computed | int, step: Computed | int, length: Whole | None = None
    ) -> None:
        self.start, self.step, self.length = start, step, length


class Zipped(Internal):
    def __init__(self, sequences: list[Value]) -> None:
        self.sequences = sequences


class Cycled(Internal):
    """This is some items, over and over without end."""

    length = None

    def __init__(self, items: tuple[Value, ...]) -> None:
        self.items = items


class Keyed(Internal):
    """This is a dict or a view of one, a set or a deque.

    As in Python, a loop sees each value as it is when its turn comes, and cannot go on once the
    container has grown or shrunk.
    """

    def __init__(self, source: Collection[Value]) -> None:
        is_view = not isinstance(source, (dict, set, frozenset)) and hasattr(source, "mapping")
        self._container: Any = gc.get_referents(source)[0] if is_view else source
        self._form = type(source).__name__.rpartition("_")[2] if is_view else "keys"
        self._keys = list(current(self._container))

    def __len__(self) -> int:
        now = current(self._container)
        active.tape.budget.spend_on_items(len(now))
        if len(now) != len(self._keys) or not all(map(operator.is_, now, self._keys)):
            raise Refusal("a loop changes the container that it goes through")
        return len(now)

    def _entry(self, key: Value) -> Value:
        if self._form == "keys":
            return key
        value = dict.__getitem__(self._container, key)
        return value if self._form == "values" else (key, value)

    def item(self, position: Whole) -> Value:
        if type(position) is Number:
            return pick([self._entry(key) for key in self._keys], position)
        return self._entry(self._keys[position])


class Watched(Internal):
    """This is a deque in lane memory, or the keys or values of a dict there. Unless it
    `is_ordered`, it is a set.

    A loop cannot go on once the number of items has changed, or the place of the first one.
    """

    def __init__(self, store: Store, is_ordered: bool) -> None:
        self.store, self.is_ordered, self._length = store, is_ordered, rows_of(store).length
        self._place_of = places_in_order(store, rows_of(store))
        self._first_start = self._start

    __iter__: Callable[[], Iterator[Value]]  # as the prelude, which is traced, can loop over one

    @property
    def _start(self) -> Term:
        """Return the place of the first item in the store, or 0 if no such place is kept."""
        return term_of(self.store.content.start) if type(self.store) is Store else 0.0

    def rows(self) -> Rows:
        if not self.is_ordered:
            raise Inherent(UNORDERED)
        rows = rows_of(self.store)
        for now, at_first in (rows.length, self._length), (self._start, self._first_start):
            if not is_same(now, at_first):
                why = "a loop changes the container that it goes through"
                active.tape.leave_to_python(op("not_equal", now, at_first), why)
        return rows._replace(length=self._length, read=lambda k: rows.read(self._place_of(k)))


def _rows_in(sequence: Value) -> Rows | None:
    """Return the rows of a sequence whose items or length differ by lane, or else None."""
    if isinstance(sequence, Watched):
        return sequence.rows()
    if type(sequence) is Selection:
        return live_rows(sequence)
    return rows_of(sequence) if type(sequence) is Chosen or store_of(sequence) else None


class Pulled(Internal):
    """This is the items of a library's iterator, which are kept as it cannot go back.

    It reads its `sources` only as it goes, so they must not change until it has ended. If the
    sample decides how far it has got, it is run to its end, which gives it a `length`.
    """

    length: int | None = None
    _is_interrupted = False

    def __init__(self, iterator: Iterator[Value], sources: Sequence[Value], is_inert: bool) -> None:
        self.is_inert = (
            is_inert  # if it reads no other iterator and calls nothing, so may run ahead
        )
        self._iterator, self._sources = iterator, {id(x): x for x in sources}
        self._items: list[tuple[Value, tuple[Scope, Branch] | None]] = []
        active.heap.lent |= self._sources

    def finish(self) -> None:
        """It must have an end that is near, and compute nothing with the sample."""
        while len(self._items) <= _MOST_PULLED and not (self._items and self._items[-1][0] is END):
            self.item(len(self._items))
            if self._items[-1][1]:
                break
        if self._items[-1][0] is not END or any(place for _, place in self._items):
            raise Refusal("the sample decides how far a library's iterator has got")
        self.length = len(self._items) - 1

    def item(self, position: Whole) -> Value:
        tape = active.tape
        if type(position) is Number:
            if self.length is None:
                raise Refusal("the sample decides how far a library's iterator has got")
            return pick([item for item, _ in self._items[:-1]], position)
        if position == len(self._items):
            if self._is_interrupted:  # many iterators act as if they had ended after an error
                raise Refusal("a library's iterator is read again after an error")
            work, self._is_interrupted = tape.work, True
            item = as_python_would(next, (self._iterator, END), {}, True, False)
            self._is_interrupted = False
            self._items.append((item, (tape.scope, tape.branch) if tape.work > work else None))
            for key in self._sources if item is END else ():
                active.heap.lent.pop(key, None)
        item, place = self._items[position]
        if place and not tape.reaches(*place):
            raise Refusal("a library's iterator computes with the sample in several branches")
        return item


def length_of(sequence: Value) -> Whole | None:
    """Return a sequence's length, or None if it has no end that is known."""
    if isinstance(sequence, Zipped):
        lengths = [n for n in map(length_of, sequence.sequences) if n is not None]
        while len(lengths) > 1:
            lengths.append(extreme(False, lengths.pop(), lengths.pop()))
        return lengths[0] if lengths else None
    if isinstance(sequence, (Counting, Cycled, Pulled)):
        return sequence.length
    return rows.size if (rows := _rows_in(sequence)) else len(current(sequence))


def item_of(sequence: Value, position: Whole) -> Value:
    if isinstance(sequence, Zipped):
        return tuple([item_of(part, position) for part in sequence.sequences])
    if isinstance(sequence, (Counting, range)):
        start, step = sequence.start, sequence.step
        moved = position if type(step) is int and step == 1 else position * step
        return moved if type(start) is int and start == 0 else moved + start
    if isinstance(sequence, Cycled):
        return item_of(sequence.items, position % len(sequence.items))  # type: ignore[arg-type]
    if isinstance(sequence, (Keyed, Pulled)):
        return sequence.item(position)
    if rows := _rows_in(sequence):
        return rows.at(term_of(position))
    sequence = current(sequence)
    if type(position) is not Number or isinstance(sequence, Traced):
        return sequence[position]
    if isinstance(sequence, np.ndarray):
        return call(operator.getitem, sequence, position)
    return pick(sequence, position)


class _Iterator(Mutable):
    """A library that pulls from one is not taken back when a branch is, so that is checked."""

    def __init__(self, content: Content) -> None:
        super().__init__(active.heap, content)
        self._left_at = None

    def __iter__(self) -> Self:
        return self

    def _pull(self) -> Value:
        raise NotImplementedError

    def __next__(self) -> Value:
        if self._left_at is not None and self._left_at is not self.content:
            raise Refusal("a library reads from an iterator in several branches")
        item = self._pull()
        self._left_at = self.content
        if item is END:
            raise StopIteration
        return item


class Cursor(_Iterator):
    """This is an iterator over a sequence. Its content is its position."""

    def __init__(self, sequence: Value) -> None:
        super().__init__(0)
        self.sequence = sequence

    def has_more(self) -> Value:
        if (
            type(self.content) is Number
            and type(self.sequence) is Pulled
            and self.sequence.is_inert
        ):
            self.sequence.finish()
        position, length = self.content, length_of(self.sequence)
        parts = self.sequence.sequences if type(self.sequence) is Zipped else ()
        if type(position) is int and type(length) is Number:  # where a known part may have ended
            passed = (n for n in map(length_of, parts) if type(n) is int and n <= position)
            length = next(passed, length)
        if length is None:
            return not isinstance(self.sequence, Pulled) or self.sequence.item(position) is not END
        span = span_of(position.term) if type(position) is Number else None
        return True if span and type(length) is int and span[1] < length else position < length

    def take(self) -> Value:
        item = item_of(self.sequence, self.content)
        self.move(self.content + 1)
        return item

    def move(self, position: Whole) -> None:
        active.heap.touch(self)
        self.content = position

    @property
    def remaining(self) -> int | None:
        length = length_of(self.sequence)
        return length - self.content if type(length) is type(self.content) is int else None

    def _pull(self) -> Value:
        active.heap.require_fresh(self)
        return self.take() if self.has_more() else END


class GeneratorCall(_Iterator):
    """This is a call of a generator function.

    Its content is its frame, or None while it runs and after its end.
    """

    def __init__(self, frame: Content, pull: Callable[[Value], Value]) -> None:
        super().__init__(frame)
        self._pull = lambda: pull(self)  # type: ignore[method-assign]

    @property
    def source(self) -> Cursor | None:
        """Return what a generator expression goes through.

        Where that is kept varies with the Python.
        """
        frame = self.content
        if not frame or frame.function.__name__ != "<genexpr>":
            return None
        return next((x for x in (*frame.stack, frame.names.get(".0")) if type(x) is Cursor), None)
