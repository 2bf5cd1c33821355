"""This has collections of which a loop makes and keeps many, such as a ballot for each voter.

They are the instances of a pool. Each of their stores has a shelf: a run of cells in each column,
of one size for all. The lengths are in lane memory too, so that a list is no more than its number.
"""

from collections.abc import Hashable, Sequence
from typing import Any

from ..context.plan import SHELF, Line, Replan, Site
from ..context.refusal import Refusal
from ..ir.nodes import Term
from ..ir.tape import active, op
from .boxes import Packer
from .chosen import NOTHING, Chosen, Schema, Unencodable
from .memory import Memory
from .pool import Changeable
from .rows import Rows, plus, require_within
from .store import Collection, ItemFacts, Store

_MOST_CELLS = 2**20
"""The more room that each of some lists has, the fewer of them fit in a column of this size."""


_USUAL_MOST = 64
"""A pool that is given a collection of unknown length starts with this much room for each."""


def _make_room(line: Line, rows: Rows) -> bool:
    """Return whether the pool that starts at a line needs more room, to take some rows."""
    plan, most = active.heap.plan, rows.most
    most = most if type(rows.length) is float else min(most, _USUAL_MOST)
    if is_short := plan.size_of(SHELF, line) < most <= SHELF.most:
        plan.least[line] = 1 << (most - 1).bit_length()
    return is_short


class Shelves(Changeable):
    """`kind` is a class of the prelude's. All its instances here have the same `settings`.

    `site` is the first of those that make them.
    """

    kind: type[Collection]

    def __init__(
        self,
        kind: type[Collection],
        settings: dict[str, Any],
        key: Hashable,
        site: Site | None,
        line: Line,
    ) -> None:
        super().__init__(len(kind.parts), kind, key)
        self.sites, self.site, self._settings = set[Site](), site, settings
        self.line = line
        self.size = active.heap.plan.size_of(SHELF, self.line)
        self.room = min(self.room, _MOST_CELLS // self.size)
        self.lengths = Memory(True).first(len(kind.parts), self.room)
        self._memories, self.packer = [Memory(True) for _ in kind.parts], Packer(key)

    def schema(self, part: int) -> Schema:
        return self.use().facts[part].schema

    def columns(self, part: int) -> list[Any]:
        return self._memories[part].first(len(self.schema(part).leaves), self.size * self.room)

    def admit(self, part: int, schema: Schema) -> None:
        active.heap.touch(self)
        facts = [*self.use().facts]
        try:
            facts[part] = ItemFacts(facts[part].schema | schema)
        except Unencodable:
            active.heap.plan.demote(*self.sites)
            raise
        active.heap.note_kept(schema.options, facts[part].schema)
        self.content = self.content._replace(facts=tuple(facts))

    def instance(self, term: Term) -> Any:
        made: Any = active.heap.adopt(object.__new__(self.kind))
        shelves = {x: Shelf(self, k, self.member(term)) for k, x in enumerate(self.kind.parts)}
        vars(made).update(self._settings, **shelves)
        return made

    def new(self, kind: type, settings: dict[str, Any], parts: Sequence[Rows]) -> Any:
        is_alike = all(
            x is self._settings[name] or repr(x) == repr(self._settings[name])
            for name, x in settings.items()
        )
        if kind is not self.kind or not is_alike:
            active.heap.plan.demote(active.heap.site())
            raise Refusal("a loop keeps collections of several kinds from one line")
        self.sites.add(active.heap.site())
        return self._filled(self._allotted(), parts)

    def _filled(self, member: Chosen, parts: Sequence[Rows]) -> Any:
        made = self.instance(member.term)
        for name, rows in zip(self.kind.parts, parts, strict=True):
            getattr(made, name).clear()
            getattr(made, name).extend(rows)
        return made

    def _copy_content(self, source: Chosen, target: Chosen) -> None:
        self._filled(target, [Shelf(self, k, source).rows() for k in range(len(self.kind.parts))])


def shelved(
    key: Hashable,
    kind: Any,
    settings: dict[str, Any],
    parts: Sequence[Rows],
    site: Site | None = None,
) -> Any:
    """Return a new collection in the pool of that key, with some rows in each of its stores."""
    pools: Any = active.heap.pools
    if key not in pools:
        _make_room(line := active.heap.plan.lines.setdefault(key, active.tape.locate()), parts[0])
        pools[key] = Shelves(kind, settings, key, site, line)
    return pools[key].new(kind, settings, parts)


class Shelf(Store):
    """This is one store of a collection in a pool. It has nothing of its own on the heap."""

    is_ring = False

    def __init__(self, shelves: Shelves, part: int, chosen: Chosen) -> None:
        super().__init__()
        self._shelves, self._part, self.chosen = shelves, part, chosen
        has_keys = not (part or shelves.kind.is_sequence)
        self._packer, self.tags = None if has_keys else shelves.packer, None

    @property
    def _number(self) -> Term:
        return self._shelves.number_of(self.chosen)

    def _place(self, k: Term) -> Term:
        """Even a lane that has outgrown its shelf stays off the others."""
        size = float(self._shelves.size)
        return op("fma", self._number, size, op("smaller", size - 1, k))

    def rows(self, content: Any = None) -> Rows:
        shelves, columns = self._shelves, self._shelves.columns(self._part)
        length = shelves.lengths[self._part].load(self._number) if columns else 0.0
        schema, most = shelves.schema(self._part), shelves.size if columns else 0
        return Rows(schema, length, most, lambda k: [x.load(self._place(k)) for x in columns])

    def change(
        self,
        schema: Schema = NOTHING,
        growth: Term = 0.0,
        most: int = 0,
        is_hashed: bool = False,
        key: str | None = None,
    ) -> Term:
        shelves, lengths = self._shelves, self._shelves.lengths[self._part]
        before = lengths.load(self._number)
        shelves.admit(self._part, schema)
        if growth != 0:
            lengths.save(self._number, length := plus(before, growth))
            require_within(length if most else 0.0, SHELF, shelves.size, shelves.line)
        return before

    def extend(self, rows: Rows) -> Store:
        if _make_room(self._shelves.line, rows):
            raise Replan
        return super().extend(rows)

    def write(self, place: Term, terms: Sequence[Term], start: Term | None = None) -> None:
        for column, term in zip(self._shelves.columns(self._part), terms, strict=False):
            column.save(self._place(place), term)

    def clear(self) -> None:
        self._shelves.admit(self._part, NOTHING)
        self._shelves.lengths[self._part].save(self._number, 0.0)
