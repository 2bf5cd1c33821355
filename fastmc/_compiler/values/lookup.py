"""Some items and one that is wanted in; its place among them, or -1, out.

Known whole numbers and objects have a table. A long set or dict in lane memory has a hash index,
until something is taken out of it. Anything else is gone through from the start.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..context.plan import Replan
from ..ir.nodes import Node, Term
from ..ir.tape import UNROLLED, active, op, where
from .chosen import UNIT, Unencodable, are_equal, split
from .kinds import Value
from .memory import Column
from .rows import Rows, plus, reader_of
from .store import Store

_MOST_IN_A_TABLE, _MOST_SCANNED = 2**16, 32


def is_comparable(rows: Rows, item: Value) -> bool:
    """Return whether terms alone tell if the item is equal to one of the rows."""
    try:
        return (rows.schema | split(item)[0]).is_plain
    except Unencodable:
        return False


def scanned(rows: Rows, terms: Sequence[Term]) -> Term:
    def look(k: Term, found: Term) -> Sequence[Term]:
        return [op("smaller", found, where(are_equal(rows.read(k), terms), k, math.inf))]

    (found,) = active.tape.repeat_up_to(rows.length, rows.most, look, math.inf)
    return where(op("less", found, math.inf), found, -1.0)


def occurrences(rows: Rows, terms: Sequence[Term]) -> Term:
    def add(k: Term, count: Term) -> Sequence[Term]:
        return [plus(count, are_equal(rows.read(k), terms))]

    return active.tape.repeat_up_to(rows.length, rows.most, add, 0.0)[0]


def by_table(items: Sequence[Value], terms: Sequence[Term]) -> Term | None:
    """Look an item up in a table. Return None if the items are few, traced or too far apart."""
    may_be_table = UNROLLED < len(items) <= _MOST_IN_A_TABLE
    known: list[Any] = [split(x)[1] for x in items] if may_be_table else []
    if not known or any(isinstance(x, Node) for row in known for x in row):
        return None
    units = np.where(np.min(known, 0) >= UNIT, UNIT, 1.0)
    ranks = np.array(known) / units
    low, sizes = ranks.min(0), np.ptp(ranks, 0) + 1
    if not (np.all(ranks % 1 == 0) and math.prod(sizes) <= _MOST_IN_A_TABLE):
        return None
    table = np.full(sizes.astype(int), -1.0)
    active.tape.budget.spend_on_bytes(table.nbytes)
    firsts = np.unique(ranks, axis=0, return_index=True)[1]
    table[tuple((ranks[firsts] - low).astype(int).T)] = firsts
    place: Term = 0.0
    is_inside: Term = 1.0
    for term, unit, least, size in zip(
        terms, units.tolist(), low.tolist(), table.shape, strict=True
    ):
        x = op("multiply", term, 1 / unit)
        whole = op("smaller", op("larger", least, op("floor", x)), least + size - 1)
        is_inside = op("both", is_inside, op("equal", whole, x))
        place = plus(op("multiply", place, float(size)), op("subtract", whole, least))
    return where(is_inside, reader_of(table.ravel())(place), -1.0)


def _index_of(store: Store) -> tuple[Column, Column]:
    """Return two columns: the place of the key in each slot, and the slot of each key.

    A slot is in use only if the two agree. So no slot has to be cleared first.
    """
    room = active.heap.plan.room
    store.index = store.index or (Column(2 * room), Column(room))
    return store.index


def _probed(store: Store, terms: Sequence[Term]) -> Sequence[Term]:
    """Return the slot in which a key is or would be, and its place."""
    (places, slots), rows, size = _index_of(store), store.rows(), 2.0 * active.heap.plan.room
    share: Term = 0.0
    for term in terms:
        share = active.tape.pure("hash", [share, term])

    def look(_: Term, slot: Term, __: Term) -> Sequence[Term]:
        place = places.load(slot)
        is_a_place = op("both", op("less_equal", 0.0, place), op("less", place, rows.length))
        is_used = op("both", is_a_place, op("equal", slots.load(place), slot))
        goes_on = op("unless", is_used, are_equal(rows.read(place), terms) if rows.most else 0.0)
        onward = where(op("less", slot, size - 1), op("add", slot, 1.0), 0.0)
        return goes_on, where(goes_on, onward, slot), where(is_used, place, -1.0)

    return active.tape.repeat_while(1.0, look, op("floor", op("multiply", share, size)), -1.0)


def _is_hashed(keys: Store) -> bool:
    """Keys that may be many get an index, though for that the trace must start again."""
    plan, schema = active.heap.plan, keys.facts.schema
    labels = math.prod(
        math.inf if leaf.kinds or not leaf.is_text else len(leaf.codes) for leaf in schema.leaves
    )
    is_long = keys.holds_keys and min(keys.rows().most, labels) > _MOST_SCANNED
    if is_long and keys.site not in plan.hashed:
        plan.hashed.add(keys.site)
        raise Replan
    return keys.facts.is_hashed


def place_in(store: Store, terms: Sequence[Term]) -> Term:
    return _probed(store, terms)[1] if _is_hashed(store) else scanned(store.rows(), terms)


def entered(store: Store, key: Value) -> Term:
    """Return the place of a key, which is added at the end if it is new."""
    (schema, terms), is_hashed = store.terms_of(key), _is_hashed(store)
    slot, place = _probed(store, terms) if is_hashed else (0.0, place_in(store, terms))
    end = store.change(schema, is_new := op("less", place, 0.0), 1, is_hashed)
    with active.tape.only(is_new):
        store.write(end, terms)
        if is_hashed:
            places, slots = _index_of(store)
            places.save(slot, end)
            slots.save(end, slot)
    return where(is_new, end, place)
