"""This has the instances of a class of the user's, with their attributes in lane memory.

    queue.append(Customer(clock))       # in a loop, so each lane makes its own number of them

An instance is then its number in the pool, and an attribute has a column with a cell for each. None
is ever freed, so a sample may make only as many as there is room for.
"""

import inspect
from collections.abc import Hashable
from typing import Any, NamedTuple

from ..context.heap import CONTAINERS
from ..context.plan import Replan, Site
from ..ir.nodes import Term
from ..ir.tape import active, op
from .boxes import Packer
from .chosen import NOTHING, UNIT, Chosen, Population, Unencodable, built
from .kinds import Value, Whole, number
from .memory import Column, Memory
from .numbers import term_of
from .rows import new_member
from .store import ItemFacts

_UNSET = UNIT / 2


class Census(NamedTuple):
    size: Whole
    facts: tuple[ItemFacts, ...]  # of each attribute


class Changeable(Population):
    """Its instances can change, so a copy of one is a new one. Each knows its latest copy."""

    content: Census

    def __init__(self, count: int, kind: type, key: Hashable) -> None:
        super().__init__(active.heap, Census(0, (ItemFacts(),) * count), kind, key)
        self._copies = Memory(True)

    @property
    def _latest(self) -> Column:
        return self._copies.first(1, self.room)[0]

    def _allotted(self) -> Chosen:
        active.heap.touch(self)
        place = term_of(self.use().size)
        self.content = self.content._replace(size=number(op("add", place, 1.0), int))
        made = self.member(new_member(self, place))
        self._latest.save(place, -1.0)
        return made

    def _copy_content(self, source: Chosen, target: Chosen) -> None:
        raise NotImplementedError

    def copy(self, original: Chosen) -> Value:
        self._copy_content(original, made := self._allotted())
        self._latest.save(self.number_of(original), self.number_of(made))
        return self.instance(made.term)

    def latest_copy(self, original: Chosen) -> Term:
        """Return its number, or -1 if there is none."""
        return self._latest.load(self.number_of(original))


class Pool(Changeable):
    """A new instance has the `defaults`, which are the values of its class.

    A collection there is left out, as a write to the instance's own could not be told from one to
    that.
    """

    def __init__(self, kind: type) -> None:
        self.names = active.heap.plan.fields.setdefault(kind, [])
        super().__init__(len(self.names), kind, kind)
        self._sites = set[Site]()
        self._memories = {name: Memory(True) for name in self.names}
        self._packers = {name: Packer((kind, name)) for name in self.names}
        found = {name: inspect.getattr_static(kind, name, self) for name in self.names}
        self.defaults = {
            name: x
            for name, x in found.items()
            if not (x is self or hasattr(x, "__get__") or isinstance(x, CONTAINERS))
        }

    def _columns(self, name: str, count: int) -> list[Column]:
        return self._memories[name].first(count, self.room)

    def new(self) -> Value:
        self._sites.add(active.heap.site())
        made = self._allotted()
        for name in self.names:
            if name in self.defaults:
                self.put(made, name, self.defaults[name])
            else:
                self._columns(name, 1)[0].save(self.number_of(made), _UNSET)
        return made

    def _copy_content(self, source: Chosen, target: Chosen) -> None:
        for name, facts in zip(self.names, self.content.facts, strict=True):
            for column in self._columns(name, len(facts.schema.leaves) or 1):
                column.save(self.number_of(target), column.load(self.number_of(source)))

    def has(self, name: str) -> bool:
        """Return whether any instance may have an attribute."""
        return name in self.names and self.use().facts[self.names.index(name)].schema != NOTHING

    def lacks(self, instance: Chosen, name: str) -> Term:
        return op("equal", self._columns(name, 1)[0].load(self.number_of(instance)), _UNSET)

    def get(self, instance: Chosen, name: str) -> Value:
        schema, place = self.use().facts[self.names.index(name)].schema, self.number_of(instance)
        if schema == NOTHING:
            raise Unencodable(f"it reads {name} before that is set")
        terms = [column.load(place) for column in self._columns(name, len(schema.leaves))]
        active.tape.leave_to_python(op("equal", terms[0], _UNSET), f"{name} has not been set")
        return built(schema, terms)

    def put(self, instance: Chosen, name: str, value: Value) -> None:
        if name not in self.names:
            self.names.append(name)
            raise Replan
        facts, at = list(self.use().facts), self.names.index(name)
        try:
            schema, terms = self._packers[name].terms_of(value)
            facts[at] = ItemFacts(facts[at].schema | schema)
        except Unencodable:
            active.heap.plan.demote(*self._sites)
            raise
        active.heap.touch(self)
        active.heap.note_kept(schema.options, facts[at].schema)
        self.content = self.content._replace(facts=tuple(facts))
        for column, term in zip(self._columns(name, len(terms)), terms, strict=True):
            column.save(self.number_of(instance), term)


def pool_for(kind: type) -> Pool:
    pools: Any = active.heap.pools
    if kind not in pools:
        pools[kind] = Pool(kind)
    return pools[kind]
