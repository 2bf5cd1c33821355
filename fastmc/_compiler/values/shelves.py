"""This has short lists of which a loop makes and keeps many, such as a ballot for each voter.

They are the instances of a pool. Each has a shelf: a run of cells in each column, of one size for
all. Their lengths are in lane memory too, so that a list is no more than its number.
"""

from collections.abc import Sequence
from typing import Any

from ..context.plan import Site
from ..context.refusal import Cause, Reason
from ..ir.nodes import Term
from ..ir.tape import active, op
from .chosen import INSTANCE, NOTHING, Chosen, Population, Schema, Unencodable, code_of
from .kinds import number
from .memory import Column
from .numbers import term_of
from .pool import Census
from .rows import Rows, plus, require_room
from .store import ItemFacts, Store

_FIRST_SIZE, _OUTGROWN = 16, "one of many lists outgrows its room"


class Shelves(Population):
    """`kind` is the prelude's class for a list."""

    content: Census

    def __init__(self, kind: type) -> None:
        super().__init__(active.heap, Census(0, (ItemFacts(),)), kind)
        plan, self.born, self.sites = active.heap.plan, -1, set[Site]()
        self.size = _FIRST_SIZE << 2 * sum(x.text.startswith(_OUTGROWN) for x in plan.outgrown)
        self.lengths, self._columns = Column(plan.room), list[Column]()

    @property
    def schema(self) -> Schema:
        return self.content.facts[0].schema

    @property
    def columns(self) -> list[Column]:
        width, cells = len(self.schema.leaves), self.size * active.heap.plan.room
        self._columns += [Column(cells) for _ in range(width - len(self._columns))]
        return self._columns[:width]

    def admit(self, schema: Schema) -> None:
        active.heap.touch(self)
        try:
            self.content = self.content._replace(facts=(ItemFacts(self.schema | schema),))
        except Unencodable:
            active.heap.plan.demote(*self.sites)
            raise

    def instance(self, term: Term) -> Any:
        made: Any = active.heap.adopt(object.__new__(self.kind))
        made._items = Shelf(self, Chosen(Schema(codes=frozenset([code_of(self)])), [term]))
        return made

    def new(self, rows: Rows) -> Any:
        self.sites.add(active.heap.site())
        self.admit(NOTHING)
        place = term_of(self.content.size)
        require_room(size := op("add", place, 1.0), "the number of lists")
        self.content = self.content._replace(size=number(size, int))
        (made := self.instance(op("fma", place, INSTANCE, code_of(self))))._items.clear()
        made._items.extend(rows)
        return made


class Shelf(Store):
    """This is the store of one list in a pool. It has nothing of its own on the heap."""

    is_ring = False

    def __init__(self, shelves: Shelves, chosen: Chosen) -> None:
        super().__init__()
        self._shelves, self.chosen = shelves, chosen

    @property
    def _number(self) -> Term:
        return self._shelves.number_of(self.chosen)

    def _place(self, k: Term) -> Term:
        """Even a lane that has outgrown its shelf stays off the others."""
        size = float(self._shelves.size)
        return op("fma", self._number, size, op("smaller", size - 1, k))

    def rows(self, content: Any = None) -> Rows:
        shelves, columns = self._shelves, self._shelves.columns
        length = shelves.lengths.load(self._number) if columns else 0.0
        most = shelves.size if columns else 0
        return Rows(
            shelves.schema, length, most, lambda k: [x.load(self._place(k)) for x in columns]
        )

    def change(
        self,
        schema: Schema = NOTHING,
        growth: Term = 0.0,
        most: int = 0,
        is_hashed: bool = False,
        key: str | None = None,
    ) -> Term:
        tape, shelves = active.tape, self._shelves
        before = shelves.lengths.load(self._number)
        shelves.admit(schema)
        if growth != 0:
            shelves.lengths.save(self._number, length := plus(before, growth))
            why = Reason(f"{_OUTGROWN} of {shelves.size}", *tape.locate(), Cause.REACH)
            tape.leave_to_python(op("less", float(shelves.size), length) if most else 0.0, why)
        return before

    def write(self, place: Term, terms: Sequence[Term], start: Term | None = None) -> None:
        for column, term in zip(self._shelves.columns, terms, strict=False):
            column.save(self._place(place), term)

    def clear(self) -> None:
        self._shelves.admit(NOTHING)
        self._shelves.lengths.save(self._number, 0.0)
