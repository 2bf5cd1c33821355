"""This has the items of a collection in lane memory, where their number may differ by lane.

A `Store` has a column for each term of an item. Its length, and what is known of its items, are its
content on the heap, and so are merged and carried round loops as any numbers are. It is a ring, so
that taking the first item moves no other.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..ir.nodes import Node, Term
from ..ir.tape import active, op, where
from .boxes import Packer
from .chosen import NOTHING, Chosen, Member, Schema, Unencodable, joined, split
from .kinds import LaneMemory, Value, Whole, number
from .memory import Memory
from .numbers import term_of
from .order import Order
from .pages import Pages, is_worth_paging
from .rows import Rows, checked_index, clip, plus, require_room


@dataclasses.dataclass(frozen=True)
class ItemFacts:
    """This is what is known of all a store's items.

    There are at `most` so many. If it `is_hashed`, all are in its index. For the values of a dict,
    `by_key` pairs each string with the schemas of what was put there, and None with all others.
    """

    schema: Schema = NOTHING
    most: int = 0
    is_hashed: bool = False
    by_key: frozenset[tuple[str | None, Schema]] = frozenset()

    def with_schema(self, schema: Schema) -> "ItemFacts":
        return dataclasses.replace(self, schema=schema)

    @property
    def keyed(self) -> frozenset[tuple[str | None, Schema]]:
        return self.by_key or frozenset([(None, self.schema)] * (self.schema != NOTHING))

    def under(self, key: Value) -> Schema:
        """Return the schema of the value at a key. In a record, each has a type of its own."""
        own = [x for name, x in self.by_key if name in (None, key)] if type(key) is str else []
        return joined(own) if own else self.schema

    def __or__(self, other: "ItemFacts") -> "ItemFacts":
        is_hashed = self.is_hashed and other.is_hashed
        by_key = self.keyed | other.keyed if self.by_key or other.by_key else self.by_key
        return ItemFacts(self.schema | other.schema, max(self.most, other.most), is_hashed, by_key)


class Extent(NamedTuple):
    length: Whole
    start: Whole
    facts: ItemFacts


def _offset(x: Term, stop: Node | None = None, depth: int = 0) -> tuple[Node | None, float]:
    """Write a term as a node and a number to add to it.

    A count that ended loops have kept is a plain number.
    """
    if not isinstance(x, Node) or x.name in ("literal", "constant"):
        return None, x.value if isinstance(x, Node) else x
    if x is stop or depth > 200:
        return x, 0.0
    if x.name == "add" and x.operands[1].name in ("literal", "constant"):
        base, first = _offset(x.operands[0], stop, depth + 1)
        return base, first + x.operands[1].value
    if x.name == "where" and stop and depth < 12:
        one, other = (_offset(y, stop, depth + 1) for y in x.operands[1:])
        return one if one == other else (x, 0.0)
    scope = x.scope
    if x.name == "variable" and scope.count and not (scope.is_open or scope.going):
        base, step = _offset(scope.updates[x], x, depth + 1)
        if base is x and x is not scope.index:
            base, first = _offset(x.operands[0], stop, depth + 1)
            return base, first + step * (scope.count - 1)
    return x, 0.0


class Store(LaneMemory):
    """`memory` may be that of another, which is then not to be used again.

    The keys and the values of a dict may share an `order`. Their places then say nothing of that.
    A list of ints and floats may have `tags`, which say which each item is. A long list has
    `least_room` of its own, and with a `fill` its first column is kept in pages.
    """

    content: Extent
    order: Order | None = None
    last_probe: Any = None  # of its index
    fill: float | None = None
    is_ring, least_room, _has_float = True, 0, True

    def __init__(self, holds_keys: bool = False, memory: Memory | None = None) -> None:
        self.holds_keys, self.site, plan = holds_keys, active.heap.site(), active.heap.plan
        is_hashed = holds_keys and self.site in plan.hashed
        super().__init__(active.heap, Extent(0, 0, ItemFacts(is_hashed=is_hashed)))
        self.memory, self.index = memory or Memory(), Memory()
        self.tags = Memory() if self.site in plan.tagged and not memory else None
        self._packer = None if holds_keys else Packer(self.site)

    @classmethod
    def filled(cls, item: Value, length: int) -> "Store":
        """Return a long one, all of whose items are the same known number or object."""
        made, (schema, (fill,)) = cls(), split(item)
        made.is_ring, made.least_room, made.tags = False, 2 * length, None
        if is_worth_paging(length) and not isinstance(fill, Node):
            made.content, made.fill = Extent(length, 0, ItemFacts(schema, length)), fill
            Pages(made.index, made.least_room, fill).clear()
            return made
        return made.extend(Rows(schema, float(length), length, lambda _: [fill]))

    @property
    def room(self) -> int:
        return max(active.heap.plan.room, self.least_room)

    @property
    def settled(self) -> Extent:
        """This is its content, with a known length if ended loops have made that so."""
        return self.content._replace(length=self.rows().size)

    @property
    def facts(self) -> ItemFacts:
        return self.content.facts

    def rows(self, content: Extent | None = None) -> Rows:
        """They must be read before it next changes."""
        active.heap.require_fresh(self)
        length, start, facts = content or self.content
        base, known = _offset(term_of(length))
        active.heap.plan.require_room(0 if base or known <= self.room else int(known))
        most = facts.most if base else min(int(known), self.room)
        is_mixed = float in facts.schema.kinds and len(facts.schema.kinds) > 1

        def read(k: Term) -> list[Term]:
            place = in_ring(term_of(start), k)
            terms = [column.load(place) for column in self.columns_for(facts, start)]
            if is_mixed or (self.tags and terms):
                tag = self.tags.first(1, self.room)[0].load(place) if self.tags else None
                active.tape.mixed[terms[0]] = self.site, tag
            return terms

        return Rows(facts.schema, term_of(length) if base else known, most, read)

    def columns_for(self, facts: ItemFacts, start: Value) -> list[Any]:
        size = min(facts.most + start, self.room) if type(start) is int else self.room
        if self.fill is None:
            return self.memory.first(len(facts.schema.leaves), size)
        pages = Pages(self.index, self.least_room, self.fill)
        return [pages, *self.memory.first(len(facts.schema.leaves) - 1, size)]

    def change(
        self,
        schema: Schema = NOTHING,
        growth: Term = 0.0,
        most: int = 0,
        is_hashed: bool = False,
        key: str | None = None,
    ) -> Term:
        """Prepare for items of a schema to be written, perhaps under a `key`.

        It returns the length before that. The store grows by no more than `most`.
        """
        rows, (_, start, facts), room = self.rows(), self.content, self.room
        active.heap.touch(self)
        active.tape.work += 1
        by_key = facts.by_key
        if schema != NOTHING and (by_key or key is not None):
            by_key = facts.keyed | {(key, schema)}
        self._has_float = not schema.kinds <= {int, bool, np.int64}
        try:
            schema |= facts.schema
        except Unencodable:
            for each in (facts.schema, schema) if self._packer else ():
                self._packer.admit(each)  # type: ignore[union-attr]
            active.heap.plan.demote(self.site)
            raise
        length = plus(rows.length, growth)
        if most and rows.most + most > room:
            require_room(length, room)
        most = min(rows.most + most, room) if isinstance(length, Node) else max(int(length), 0)
        facts = ItemFacts(schema, max(most, facts.most), is_hashed and facts.is_hashed, by_key)
        self.content = Extent(number(length, int), start, facts)
        return rows.length

    def terms_of(self, item: Value) -> tuple[Schema, list[Term]]:
        try:
            return self._packer.terms_of(item) if self._packer else split(item)
        except Unencodable:
            active.heap.plan.demote(self.site)
            raise

    def write(self, place: Term, terms: Sequence[Term], start: Term | None = None) -> None:
        """`start` is that of the ring, if not its own."""
        _, own, facts = self.content
        place = in_ring(term_of(own) if start is None else start, place)
        for column, term in zip(self.columns_for(facts, own), terms, strict=False):
            column.save(place, term)
        if self.tags and terms:
            tag = active.tape.mixed.get(terms[0], (None, None))[1]
            self.tags.first(1, self.room)[0].save(place, tag or float(self._has_float))

    def write_all(self, rows: Rows, first: Term = 0.0, start: Term | None = None) -> None:
        def copy(k: Term) -> Sequence[Term]:
            self.write(plus(first, k), rows.read(k), start)
            return ()

        active.tape.repeat_up_to(rows.length, rows.most, copy)

    def extend(self, rows: Rows) -> "Store":
        if rows.schema.holder and self._packer and self._packer.has_boxes:
            with active.tape.only(0.0):
                schema, at = self.terms_of(rows.at(0.0))[0], rows.at
            rows = rows._replace(schema=schema, read=lambda k: self.terms_of(at(k))[1])
        self.write_all(rows, self.change(rows.schema, rows.length, rows.most))
        return self

    def append(self, item: Value) -> None:
        (schema, terms), work = self.terms_of(item), active.tape.work
        self.write(place := self.change(schema, 1.0, 1), terms)
        if self.order and self.holds_keys:
            self.order.append(place)
        if not any(isinstance(x, Node) for x in (place, *terms)):
            active.tape.filling += active.tape.work - work

    def put(self, index: Value, item: Value) -> None:
        schema, terms = self.terms_of(item)
        self.write(checked_index(term_of(index), self.change(schema)), terms)

    def _turn(self, step: float) -> None:
        """Move the start of the ring."""
        room = float(active.heap.plan.room)
        start = in_ring(term_of(self.content.start), step % room)
        self.content = self.content._replace(start=number(start, int))

    def insert(self, index: Value, item: Value) -> None:
        """Insert an item, as a list does."""
        (schema, terms), place = self.terms_of(item), term_of(index)
        length = self.change(schema, 1.0, 1)
        if place == 0 and self.is_ring:
            self._turn(-1.0)
        else:
            from_start = where(op("less", place, 0.0), op("add", place, length), place)
            place = clip(from_start, 0.0, length)
            rows = self.rows()

            def move(k: Term) -> Sequence[Term]:
                self.write(to := op("subtract", length, k), rows.read(op("subtract", to, 1.0)))
                return ()

            active.tape.repeat_up_to(op("subtract", length, place), rows.most - 1, move)
        self.write(place, terms)

    def pop(self, index: Value) -> Value:
        rows, asked = self.rows(), term_of(index)
        item = rows.at(place := checked_index(asked, rows.length))
        self.change(growth=-1.0)
        if asked == 0 and self.is_ring:
            self._turn(1.0)
        elif asked != -1:

            def move(k: Term) -> Sequence[Term]:
                with active.tape.only(op("less_equal", place, k)):  # as all lanes share k
                    self.write(k, rows.read(op("add", k, 1.0)))
                return ()

            active.tape.repeat_up_to(op("subtract", rows.length, 1.0), rows.most - 1, move)
        return item

    def take_out(self, place: Term) -> None:
        """The last item takes its place. Any index must have been made ready for that."""
        rows = self.rows()
        last = rows.read(op("subtract", rows.length, 1.0))
        self.change(growth=-1.0, is_hashed=True)
        self.write(place, last)

    def put_or_append(self, place: Value, item: Value, key: Value) -> None:
        """Set the value of a key at a place, which may be the one after the last."""
        (schema, terms), is_new = (
            self.terms_of(item),
            op("equal", term_of(place), self.rows().length),
        )
        self.change(schema, is_new, 1, key=key if type(key) is str else None)
        self.write(term_of(place), terms)

    def clear(self) -> None:
        self.change(is_hashed=True)
        self.content = self.content._replace(length=0, start=0)


def in_ring(start: Term, k: Term) -> Term:
    if start == 0:
        return k
    place, room = plus(k, start), float(active.heap.plan.room)
    return where(op("less", place, room), place, op("subtract", place, room))


class Collection(Member):
    """This is the base of the classes in `frontend/prelude/` that stand for Python's own.

    `_items` are what a loop over one goes through, and `parts` names all its stores.
    """

    stands_for: ClassVar[Any]
    parts: ClassVar[tuple[str, ...]] = ("_items",)
    is_sequence: ClassVar[bool] = True
    is_twin: ClassVar[bool] = False  # of a subclass of the user's
    _items: Any  # a store, which traced code can loop over, or each lane's choice of several

    def as_chosen(self) -> Chosen | None:
        return getattr(vars(self).get("_items"), "chosen", None)

    def example(self) -> Value:
        """Return an empty collection of Python's, of the kind that this stands for."""
        empty: dict[int, int] = {}
        views: dict[type, Value] = {
            type(x): x for x in (empty.keys(), empty.values(), empty.items(), np.empty(0))
        }
        if self.is_twin:
            return self.stands_for.__new__(self.stands_for)
        return views[self.stands_for] if self.stands_for in views else self.stands_for()


def real_class(kind: type) -> type:
    """Return the one that Python would have in its place."""
    return kind.stands_for if issubclass(kind, Collection) else kind


def is_pooled(value: Value) -> bool:
    """Return whether it is one of the lists of a pool: see `shelves.py`."""
    return isinstance(value, Collection) and value.as_chosen() is not None
