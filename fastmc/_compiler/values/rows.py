"""Any sequence in; a way to read it at a place that may differ by lane, out.

`Rows` are the same for a list of cards, a range, an array and a collection in lane memory. Slicing
and picking make new ones from them, and nothing is read until they are copied or indexed.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..context.plan import OBJECTS, Line, Room
from ..context.refusal import Cause, Reason, Refusal
from ..ir.nodes import Node, Term
from ..ir.tape import MOST_NODES, active, is_same, negated, op, span_of, where
from .arrays import as_array
from .chosen import (
    INSTANCE,
    UNIT,
    Chosen,
    Population,
    Schema,
    built,
    code_of,
    joined,
    padded,
    split,
)
from .expressions import Data, Grid, Terms, picker
from .kinds import Array, Value, number, only
from .numbers import is_number, kinds_of, require_exact, term_of

Read = Callable[[Term], Term]
WHOLE = Schema(only(int))
OUT_OF_RANGE = "an index is out of range"
_MOST_TESTED = 4
"""A choice among more than this is a load."""


class Rows(NamedTuple):
    """There are `length` items, and never more than `most`. `read` gives the terms of one."""

    schema: Schema
    length: Term
    most: int
    read: Callable[[Term], Sequence[Term]]

    @property
    def size(self) -> Any:
        return number(self.length, int)

    def at(self, place: Term) -> Any:
        """Return the item at a place, which must be in range."""
        return built(self.schema, self.read(place))

    def item(self, index: Term) -> Any:
        return self.at(checked_index(index, self.length))

    def taken(self, places: "Rows") -> "Rows":
        return places._replace(schema=self.schema, read=lambda k: self.read(places.read(k)[0]))

    def sliced(self, start: Term | None, stop: Term | None, step: int) -> "Rows":
        """Slice the rows as Python would."""
        low, high = (0.0, self.length) if step > 0 else (-1.0, op("subtract", self.length, 1.0))

        def clipped(end: Term | None, default: Term) -> Term:
            if end is None:
                return default
            inside = where(op("less", end, 0.0), op("add", end, self.length), end)
            return inside if is_same(end, low) and step > 0 else clip(inside, low, high)

        first = clipped(start, low if step > 0 else high)
        last = clipped(stop, high if step > 0 else low)
        length = op("divide", op("subtract", last, first), float(step))
        length = op("larger", 0.0, length if abs(step) == 1 else op("ceil", length))
        most = self.most
        if not (isinstance(start, Node) or isinstance(stop, Node)):
            ends = [None if x is None else int(x) for x in (start, stop)]
            sizes = {self.most, *(min(abs(x) + k, self.most) for x in ends if x for k in (0, 1))}
            most = max(len(range(size)[ends[0] : ends[1] : step]) for size in sizes)
        return self.taken(counted(first, float(step), length, most))


def clip(x: Term, low: Term, high: Term) -> Term:
    return op("smaller", op("larger", low, x), high)


def plus(a: Term, b: Term) -> Term:
    """Add two whole numbers."""
    return b if a == 0 else a if b == 0 else op("add", a, b)


def counted(start: Term, step: Term, length: Term, most: int) -> Rows:
    most = most if isinstance(length, Node) else int(length)
    return Rows(WHOLE, length, most, lambda k: [plus(op("multiply", k, step), start)])


def require_room(size: Term, room: int = 0) -> None:
    """Leave to Python the lanes that need more. If any of the first do, there will be more."""
    plan, tape = active.heap.plan, active.tape
    if not isinstance(size, Node):
        plan.require_room(int(size))
    room = room or plan.room
    why = Reason(f"a collection outgrows its room of {room:,}", *tape.locate(), Cause.REACH)
    tape.leave_to_python(op("less", float(room), size), why)


def require_within(size: Term, room: Room, limit: int, line: Line | None = None) -> None:
    """Do as `require_room` does, for a limit that has a room of its own."""
    tape, may_grow = active.tape, active.heap.plan.size_of(room, line) == limit < room.most
    text, cause = (
        f"{room.what} outgrows its room of {limit:,}",
        Cause.REACH if may_grow else Cause.FORM,
    )
    tape.leave_to_python(
        op("less", float(limit), size), Reason(text, *line or tape.locate(), cause)
    )


def new_member(population: Population, place: Term) -> Term:
    """Return the term of an instance that is being made, after so many others."""
    if not isinstance(size := op("add", place, 1.0), Node) and size > population.room:
        active.heap.plan.require_room(int(size))
    require_within(size, OBJECTS, population.room)
    return op("fma", place, INSTANCE, code_of(population))


def bounded(size: Term) -> int:
    """Return the most that a size can be, in the lanes that have room for it."""
    if (most := _upper_bound(size, 8)) > active.heap.plan.room or not isinstance(size, Node):
        require_room(size)
    return int(max(min(most, active.heap.plan.room), 0))


def _upper_bound(x: Term, depth: int) -> float:
    if span := span_of(x):
        return span[1]
    if not isinstance(x, Node) or not depth or x.name not in ("smaller", "larger", "where", "add"):
        return np.inf
    bounds = [_upper_bound(y, depth - 1) for y in x.operands[-2:]]
    return min(bounds) if x.name == "smaller" else sum(bounds) if x.name == "add" else max(bounds)


def from_start(length: Term, index: Term) -> Term:
    return where(op("less", index, 0.0), op("add", index, length), index)


def checked_index(index: Term, length: Term) -> Term:
    """Return an index counted from the start.

    The samples in which it is out of range are left to Python.
    """
    span = span_of(index)
    if span and not isinstance(length, Node) and span[0] >= 0 and span[1] < length:
        return index
    index = from_start(length, index)
    inside = op("both", op("less_equal", 0.0, index), op("less", index, length))
    active.tape.leave_to_python(negated(inside), OUT_OF_RANGE)
    return index


def _tested(terms: Sequence[Term], place: Term) -> Term:
    found = terms[-1]
    for k in reversed(range(len(terms) - 1)):
        found = where(op("equal", place, float(k)), terms[k], found)
    return found


def reader_of(terms: Any) -> Read:
    """Return a function that reads a list of terms, or a NumPy array of floats, at any place."""
    is_known = isinstance(terms, np.ndarray) or not any(isinstance(x, Node) for x in terms)
    read: Read
    if len(terms) <= _MOST_TESTED * (2 - is_known):
        read = functools.partial(_tested, list(map(float, terms)) if is_known else terms)
    elif not is_known:
        read = picker(Terms(np.array(terms, object)))
    elif _is_even(table := np.asarray(terms, float)):
        first, step = float(table[0]), float(table[1] - table[0])
        return lambda k: first if not step else plus(op("multiply", k, step), first)
    else:
        known, name = active.tape.look_ups, table.tobytes()  # so that one copy is in the cache
        read = known[name] = known.get(name) or picker(Data(table))

    def at(place: Term) -> Term:
        if isinstance(place, Node):
            return read(place)
        term = terms[min(max(int(place), 0), len(terms) - 1)]
        return term if isinstance(term, Node) else float(term)

    return at


def _is_even(table: Grid) -> bool:
    steps = table[0] + (table[1] - table[0]) * np.arange(len(table))
    is_whole = table[0].is_integer() and table[1].is_integer() and (table[0] or table[1])
    is_equal = is_whole and np.array_equal(table, steps)
    return bool(is_equal and not np.signbit(table[table == 0]).any())


def of_items(items: Sequence[Value]) -> Rows:
    """Return the rows of some items. Raise `Unencodable` unless all have terms of one form."""
    if len(items) > MOST_NODES * 4:
        raise Refusal("it picks from a very long list. Use an array")
    active.tape.budget.spend_on_items(8 * len(items))
    if items and (kinds := set(map(type, items))) <= {float, int, bool}:
        require_exact(*items if int in kinds else ())
        schema, readers = Schema(frozenset(kinds)), [reader_of(np.array(items, float))]
    else:
        active.tape.budget.spend(len(items) // 2)
        pairs = [split(x) for x in items]
        schema = joined(schema for schema, _ in pairs)
        by_column = zip(*(padded(terms, schema) for _, terms in pairs), strict=True)
        readers = [reader_of(x) for x in by_column]
    return Rows(schema, float(len(items)), len(items), lambda k: [read(k) for read in readers])


def schema_of(array: Array) -> Schema:
    kinds = kinds_of(np.ones((), array.dtype)[()])
    return Schema(kinds | {np.int64} if array.dtype.metadata else kinds)


def of_array(array: Array) -> Rows:
    """Return its items in C order, as they are now."""
    if not array.size:
        return of_items(())
    read = picker(array.content)
    return Rows(schema_of(array), float(array.size), array.size, lambda k: [read(k)])


def case_of(chosen: Chosen) -> Term:
    """Return the place of its case among its `cases`."""
    ranks = np.array(sorted(chosen.schema.codes)) / UNIT
    place = op("subtract", op("floor", op("multiply", chosen.term, 1 / UNIT)), float(ranks[0]))
    if ranks[-1] - ranks[0] >= len(ranks):
        table = np.searchsorted(ranks, np.arange(ranks[0], ranks[-1] + 1))
        active.tape.budget.spend_on_bytes(table.nbytes)
        place = reader_of(table.astype(float))(place)
    return where(chosen.is_object(), place, float(len(ranks))) if chosen.schema.is_mixed else place


def whole_term(x: Value) -> Term:
    if not is_number(x) or as_array(x).dtype.kind not in "iu":
        raise Refusal("a size or an index may not be a whole number. Use int()")
    return term_of(x)
