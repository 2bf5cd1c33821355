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

import contextlib
import functools
import inspect
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

from ...._inspect.owners import is_users
from ...context.budget import MOST_STEPS
from ...context.heap import CONTAINERS, content_of
from ...context.plan import Replan, Site
from ...ir.tape import active
from ...values.chosen import METHODS, Schema
from ...values.kinds import Value
from ...values.shelves import Shelves
from ...values.store import Collection, real_class
from ..bytecode import attributes_set_in
from ..prelude.records import Record
from ..sandbox.guard import is_immutable
from ..sandbox.trust import may_be_pooled
from .subclasses import ON_LANES

_MOST_FIELDS, _THOROUGH_AFTER = 16, MOST_STEPS // 8


def keys_of(item: Any) -> list[Value]:
    return [*item] if type(item) is dict else [*range(len(item))]


def _functions_in(scope: Any) -> Iterator[types.FunctionType]:
    return filter(is_users, (x.fget if type(x) is property else x for x in [*vars(scope).values()]))


def _attributes_set_by(kind: type) -> Iterator[str]:
    """Yield the attributes that an instance is likely to be given, as each would mean a new start.

    They are those that its methods set, and those of its class that its module sets in anything.
    """
    methods, module = (
        [x for base in kind.__mro__ for x in _functions_in(base)],
        sys.modules.get(kind.__module__),
    )
    classes = (
        x
        for x in vars(module or kind).values()
        if type(x) is type and x.__module__ == kind.__module__
    )
    others = (x for scope in (module or kind, *classes) for x in _functions_in(scope))
    for function in dict.fromkeys([*methods, *others]):
        for name, is_on_self in attributes_set_in(function.__code__):
            default = inspect.getattr_static(kind, name, kind)
            is_likely = default is not kind or (is_on_self and function in methods)
            if is_likely and (default is kind or not hasattr(default, "__get__")):
                yield name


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


def _plan_collection(item: Value, pools: dict[type, Site]) -> None:
    """`pools` has a site of the shelves that it is to share, for each kind of collection."""
    plan, kind, sites = active.heap.plan, real_class(type(item)), active.heap.sites_of(item)
    if any(x in plan.records and x not in active.heap.records for x in sites):
        return  # as that is yet to be tried
    if kind not in pools and (type(item) is dict or (type(item) is list and not plan.is_thorough)):
        _plan_record(item)
    if kind in ON_LANES or kind is tuple:
        try:
            plan.shelve(sites, pools.get(kind))
        finally:
            for site in filter(plan.shelved.__contains__, sites):
                pools.setdefault(kind, site)


def _is_own_collection(value: object, owner: object) -> bool:
    """Return whether it is likely that each such owner has another."""
    heap = active.heap
    is_fleeting = heap.plan.is_thorough and id(value) in heap.fleeting
    is_own = is_fleeting or heap.age_of(value) > heap.age_of(owner)
    return is_own and isinstance(value, (*CONTAINERS, Collection))


def _plan(item: Any, pools: dict[type, Site]) -> None:
    if isinstance(item, (*CONTAINERS, Collection)):
        _plan_collection(item, pools)
    elif type(item) in (types.FunctionType, functools.partial):
        active.heap.promote(item)
    elif may_be_pooled(item):
        _plan_pool(item)


def keep_all(groups: Iterable[tuple[Iterable[Any], Schema | None]]) -> None:
    """Start again with some objects in pools. It returns if none can be.

    One start serves for all, and for the collections that only they hold. If a group has a schema,
    its objects are to mix with each other, and with the options of that.
    """
    heap, todo, done, is_due = active.heap, [*groups], set[Any](), False
    for items, schema in todo:
        shelves = (x for x in (schema.options if schema else ()) if type(x) is Shelves)
        pools = {x.kind.stands_for: x.site for x in shelves if x.site}
        for item in (x.__self__ if isinstance(x, METHODS) else x for x in items):
            held = [x for _, x in content_of(item)] if may_be_pooled(item) else []
            if not (sites := heap.sites_of(item)) or (sites, len(held)) in done:
                continue
            done.add((sites, len(held)))
            heap.budget.spend(1)
            todo += [([x for x in held if _is_own_collection(x, item)], None)] * bool(held)
            try:
                _plan(item, pools if schema else {})
            except Replan:
                is_due = True
    if is_due:
        raise Replan


def keep_many(items: Iterable[Any], schema: Schema | None = None) -> None:
    keep_all([(items, schema)])


def keep_strays() -> None:
    """Do as `keep_all` does, for what pools have been given since this was last done."""
    strays, active.heap.strays = active.heap.strays, []
    keep_all(reversed(strays))


def plan_ahead() -> None:
    """Add to the plan, before a new start, what it is likely to need later.

    Once new starts have cost much, that is a pool for every instance that a speculation has made.
    """
    heap = active.heap
    with contextlib.suppress(Replan):
        keep_strays()
    if heap.plan.is_bold and heap.budget.spent > _THOROUGH_AFTER:
        heap.plan.is_thorough = heap.plan.was_bold = True
        with contextlib.suppress(Replan):
            keep_many(
                x
                for x in reversed(heap.fleeting.values())
                if type(x) not in CONTAINERS and may_be_pooled(x)
            )
