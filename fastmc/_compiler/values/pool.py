"""This has the instances of a class of the user's, with their attributes in lane memory.

    queue.append(Customer(clock))       # in a loop, so each lane makes its own number of them

An instance is then its number in the pool, and an attribute has a column with a cell for each. None
is ever freed, so a sample may make only as many as there is room for.
"""

import inspect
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


class Pool(Population):
    content: Census

    def __init__(self, kind: type) -> None:
        self.names = active.heap.plan.fields.setdefault(kind, [])
        super().__init__(active.heap, Census(0, (ItemFacts(),) * len(self.names)), kind, kind)
        self._sites = set[Site]()
        self._memories = {name: Memory(True) for name in self.names}
        self._packers = {name: Packer((kind, name)) for name in self.names}

    def _columns(self, name: str, count: int) -> list[Column]:
        return self._memories[name].first(count, self.room)

    def new(self) -> Value:
        """It has the attributes that its class has values for.

        A collection there is left out, as a write to the instance's own could not be told from one
        to that.
        """
        self._sites.add(active.heap.site())
        active.heap.touch(self)
        place = term_of(self.use().size)
        self.content = self.content._replace(size=number(op("add", place, 1.0), int))
        made = self.member(new_member(self, place))
        for name in self.names:
            default = inspect.getattr_static(self.kind, name, self)
            if default is self or hasattr(default, "__get__") or isinstance(default, CONTAINERS):
                self._columns(name, 1)[0].save(place, _UNSET)
            else:
                self.put(made, name, default)
        return made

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
