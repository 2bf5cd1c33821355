"""Some items and one that is wanted in; its place among them, or -1, out.

A long set or dict in lane memory has a hash index, with linear probing. Anything else there is gone
through from the start. Known items have tables: see `known_keys.py`.
"""

import math
from collections.abc import Sequence

from ..context.plan import Replan
from ..ir.nodes import Term
from ..ir.tape import active, is_same, op, where
from .chosen import Unencodable, are_equal, split
from .kinds import Value
from .known_keys import hash_of
from .memory import Column
from .order import Order
from .rows import Rows, plus
from .store import Store

_MOST_SCANNED = 32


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


def _index_of(store: Store) -> list[Column]:
    """Return two columns: the place of the key in each slot, and the slot of each key.

    A slot is in use only if the two agree. So no slot has to be cleared first.
    """
    room = active.heap.plan.room
    return store.index.sized(2 * room, room)


def _home_of(terms: Sequence[Term]) -> Term:
    """Return the slot at which the search for a key starts."""
    return op("floor", op("multiply", hash_of(terms), 2.0 * active.heap.plan.room))


def _after(slot: Term) -> Term:
    return where(op("less", slot, 2.0 * active.heap.plan.room - 1), op("add", slot, 1.0), 0.0)


def _in_slot(store: Store, slot: Term) -> tuple[Term, Term]:
    """Return whether a slot is in use, and if so the place of its key."""
    (places, slots), length = _index_of(store), store.rows().length
    place = places.load(slot)
    is_a_place = op("both", op("less_equal", 0.0, place), op("less", place, length))
    return op("both", is_a_place, op("equal", slots.load(place), slot)), place


def _put_in_slot(store: Store, slot: Term, place: Term) -> None:
    places, slots = _index_of(store)
    places.save(slot, place)
    slots.save(place, slot)


def _probed(store: Store, terms: Sequence[Term]) -> Sequence[Term]:
    """Return the slot in which a key is or would be, and its place.

    The last answer is kept, as code often tests for a key and then reads, sets or adds it.
    """
    rows, tape, last = store.rows(), active.tape, store.last_probe
    is_repeat = last and last[0] is store.content and all(map(is_same, last[1], terms))
    if is_repeat and tape.reaches(*last[2]):
        return last[3]

    def look(_: Term, slot: Term, __: Term) -> Sequence[Term]:
        is_used, place = _in_slot(store, slot)
        goes_on = op("unless", is_used, are_equal(rows.read(place), terms) if rows.most else 0.0)
        return goes_on, where(goes_on, _after(slot), slot), where(is_used, place, -1.0)

    found = tape.repeat_while(1.0, look, _home_of(terms), -1.0)
    store.last_probe = store.content, terms, (tape.scope, tape.branch), found
    return found


def _unindex(store: Store, place: Term) -> None:
    """Free the slot of a key, for whose place the last key is about to leave its own.

    Each later key of the same run moves back into the gap, unless its search starts after that.
    This is Knuth's Algorithm R.
    """
    slots, rows, size = _index_of(store)[1], store.rows(), 2.0 * active.heap.plan.room

    def distance(start: Term, end: Term) -> Term:
        return plus(op("subtract", end, start), where(op("less", end, start), size, 0.0))

    def shift(_: Term, gap: Term, slot: Term) -> Sequence[Term]:
        is_used, other = _in_slot(store, slot := _after(slot))
        is_nearer = op(
            "less_equal", distance(gap, slot), distance(_home_of(rows.read(other)), slot)
        )
        with active.tape.only(moves := op("both", is_used, is_nearer)):
            _put_in_slot(store, gap, other)
        return is_used, where(moves, slot, gap), slot

    active.tape.repeat_while(1.0, shift, own := slots.load(place), own)
    last = op("subtract", rows.length, 1.0)
    with active.tape.only(op("not_equal", place, last)):
        _put_in_slot(store, slots.load(last), place)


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
            _put_in_slot(store, slot, end)
        if store.order:
            store.order.append(end)
    return where(is_new, end, place)


def take_out(store: Store, place: Term) -> None:
    """Remove an item of a set, or of a dict that has an order. The last takes its place."""
    if store.facts.is_hashed and store.facts.most:
        _unindex(store, place)
    if store.order and store.holds_keys:
        store.order.take_out(place, store.rows().length)
    store.take_out(place)


def order_of(store: Store) -> Order | None:
    """Prepare a store of a dict to lose an item, or to move one. A long one needs an order."""
    plan = active.heap.plan
    if store.holds_keys and store.site not in plan.reordered:
        plan.reordered.add(store.site)
        if store.site in plan.hashed:
            raise Replan
    return store.order
