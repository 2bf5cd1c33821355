"""This has the instances of a class of the user's, with their attributes in lane memory.

    queue.append(Customer(clock))       # in a loop, so each lane makes its own number of them

An instance is then its number in the pool, and an attribute has a column with a cell for each. None
is ever freed, so a sample may make only as many as there is room for.
"""

import inspect
from typing import Any, NamedTuple

from ..context.heap import content_of
from ..context.plan import Replan, Site
from ..ir.tape import active, op
from .chosen import INSTANCE, NOTHING, UNIT, Chosen, Population, Unencodable, built, code_of, split
from .kinds import Value, Whole, number
from .memory import Column
from .numbers import term_of
from .rows import require_room
from .store import ItemFacts

_UNSET = UNIT / 2


class Census(NamedTuple):
    size: Whole
    facts: tuple[ItemFacts, ...]  # of each attribute


class Pool(Population):
    content: Census

    def __init__(self, kind: type) -> None:
        self.names = active.heap.plan.fields.setdefault(kind, [])
        super().__init__(active.heap, Census(0, (ItemFacts(),) * len(self.names)), kind)
        self.born, self._sites = -1, set[Site]()  # as it serves every branch
        self._columns = {name: [Column(active.heap.plan.room)] for name in self.names}

    def new(self) -> Value:
        """It has the attributes that its class has values for."""
        self._sites.add(active.heap.site())
        active.heap.touch(self)
        place, code = term_of(self.content.size), code_of(self)
        require_room(size := op("add", place, 1.0), f"the number of {self.kind.__name__}s")
        self.content = self.content._replace(size=number(size, int))
        made: Any = self.instance(op("fma", place, INSTANCE, code))
        for name, columns in self._columns.items():
            default = inspect.getattr_static(self.kind, name, columns)
            if default is columns or hasattr(default, "__get__"):
                columns[0].save(place, _UNSET)
            else:
                self.put(made, name, default)
        return made

    def get(self, instance: Chosen, name: str) -> Value:
        schema, place = self.content.facts[self.names.index(name)].schema, self.number_of(instance)
        if schema == NOTHING:
            raise Unencodable(f"it reads {name} before that is set")
        terms = [column.load(place) for column in self._columns[name][: len(schema.leaves)]]
        active.tape.leave_to_python(op("equal", terms[0], _UNSET), f"{name} has not been set")
        return built(schema, terms)

    def put(self, instance: Chosen, name: str, value: Value) -> None:
        if name not in self.names:
            self.names.append(name)
            raise Replan
        facts, at, columns = list(self.content.facts), self.names.index(name), self._columns[name]
        try:
            schema, terms = split(value)
            facts[at] = ItemFacts(facts[at].schema | schema)
        except Unencodable:
            active.heap.plan.demote(*self._sites)
            raise
        active.heap.touch(self)
        self.content = self.content._replace(facts=tuple(facts))
        columns += [Column(active.heap.plan.room) for _ in terms[len(columns) :]]
        for column, term in zip(columns, terms, strict=False):
            column.save(self.number_of(instance), term)


def pool_for(kind: type) -> Pool:
    pools: Any = active.heap.pools
    if kind not in pools:
        pools[kind] = Pool(kind)
    return pools[kind]


def move_to_pools(items: list[Value]) -> None:
    """Start again with these objects in lane memory. It returns if they cannot be."""
    for item in items:
        names = active.heap.plan.fields.setdefault(type(item), [])
        if type(item) not in active.heap.pools:
            own = (getattr(key, "__name__", key) for key, _ in content_of(item))
            names += [name for name in own if name not in names]
    active.heap.promote(*items)
