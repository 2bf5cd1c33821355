"""Objects of which a loop or a routine keeps many in; a new start with them in pools, out.

    while clock < 120:
        queue.append(Customer(clock))       # the trace sees one customer, and a sample has many

| What is kept | Where it goes |
|---|---|
| an instance of a user's class | a `Pool` |
| a short list or dict that keeps its keys | a `Pool` of records |
| any other list, deque, set or dict | `Shelves` |
| a function or a partial | `Boxes` |
"""

import functools
import itertools
import types
from collections.abc import Iterable, Iterator
from typing import Any

from ...._inspect.owners import is_users
from ...context.heap import CONTAINERS, content_of
from ...context.plan import Replan
from ...ir.tape import active
from ...values.chosen import Schema
from ...values.kinds import Value
from ...values.shelves import Shelves
from ...values.store import Collection, ItemFacts, real_class
from ..bytecode import steps_of
from ..prelude.records import Record
from ..sandbox.guard import is_immutable
from ..sandbox.trust import may_be_pooled
from .subclasses import ON_LANES

_MOST_FIELDS = 16


def keys_of(item: Any) -> list[Value]:
    return [*item] if type(item) is dict else [*range(len(item))]


def _attributes_set_by(kind: type) -> Iterator[str]:
    """Yield the attributes that the methods of a class may give an instance, to save new starts."""
    members = (x for base in kind.__mro__ for x in vars(base).values())
    for function in filter(
        is_users, (getattr(x, "fget", x) if type(x) is property else x for x in members)
    ):
        own = function.__code__.co_varnames[:1]
        for before, step in itertools.pairwise(steps_of(function.__code__)):
            is_on_self = (*(name for _, name in before.accesses()[-1:]),) == own
            if step.name == "STORE_ATTR" and is_on_self and not hasattr(kind, step.value):
                yield step.value


def _plan_pool(item: Value) -> None:
    plan, sites = active.heap.plan, active.heap.sites_of(item)
    if any(map(plan.would_promote, sites)):
        names = plan.fields.setdefault(type(item), [])
        own = (getattr(key, "__name__", key) for key, _ in content_of(item))
        names += [
            x for x in dict.fromkeys([*own, *_attributes_set_by(type(item))]) if x not in names
        ]
        plan.promote(*sites)


def _plan_record(item: Any) -> None:
    """A list is first taken to keep its length, if it had that from the start."""
    heap, plan, keys = active.heap, active.heap.plan, keys_of(item)
    site, *others = heap.sites_of(item)
    is_short = (type(item) is dict or keys) and len(keys) <= _MOST_FIELDS and is_immutable(keys)
    if is_short and not others and plan.would_promote(site) and heap.first_size(item) == len(keys):
        names = {key: f"_{k}" for k, key in enumerate(keys)}
        kind = type(type(item).__name__, (Record,), {"stands_for": type(item), "_names": names})
        plan.records[site], plan.fields[kind] = kind, [*names.values()]
        plan.promote(site)


def _plan_collection(item: Value, shelves: list[Shelves]) -> None:
    """One that is to mix with others on shelves goes beside those."""
    plan, kind = active.heap.plan, real_class(type(item))
    beside = next((x.site for x in shelves if x.kind.stands_for is kind and x.site), None)  # type: ignore[attr-defined]
    if type(item) in (list, dict) and not beside:
        _plan_record(item)
    if kind in ON_LANES or kind is tuple:
        plan.shelve(active.heap.sites_of(item), beside)


def keep_many(items: Iterable[Value], *beside: Schema | ItemFacts) -> None:
    """Start again with some objects in pools. It returns if none can be.

    They are to mix with the options of some schemas. One start serves for all, and for the
    collections that only they hold.
    """
    heap, schemas = active.heap, (getattr(x, "schema", x) for x in beside)
    shelves = [x for schema in schemas for x in schema.options if type(x) is Shelves]  # type: ignore[union-attr]
    todo = [x.__self__ if type(x) is types.MethodType else x for x in items]
    done, is_due = set[Any](), False
    for item in todo:
        if not (sites := (*heap.sites_of(item),)) or sites in done:
            continue
        done.add(sites)
        heap.budget.spend(1)
        try:
            if isinstance(item, (*CONTAINERS, Collection)):
                _plan_collection(item, shelves)
            elif type(item) in (types.FunctionType, functools.partial):
                heap.plan.promote(*sites)
            elif may_be_pooled(item):
                todo += (
                    x
                    for _, x in content_of(item)
                    if heap.age_of(x) > heap.age_of(item)
                    and isinstance(x, (*CONTAINERS, Collection))
                )
                _plan_pool(item)
        except Replan:
            is_due = True
    if is_due:
        raise Replan


def keep_strays() -> None:
    """Do as `keep_many` does, for what pools have been given since this was last done."""
    strays, active.heap.strays = active.heap.strays, []
    keep_many((x for x, _ in strays), *{beside: None for _, beside in strays})
