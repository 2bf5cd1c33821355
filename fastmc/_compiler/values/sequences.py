"""Whatever Python can index in; its `Rows` out. And back again, to arrays and single items."""

import collections
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..ir.nodes import Node, Term
from ..ir.tape import active, op, where
from .arrays import as_array, current
from .chosen import Chosen, Schema, joined
from .expressions import generated
from .in_place import InPlace
from .kinds import Array, Dtype, Value, dtype_of, number
from .memory import Column, load_from, save_in
from .numbers import require_exact, term_of
from .rows import (
    Read,
    Rows,
    case_of,
    checked_index,
    counted,
    of_array,
    of_items,
    plus,
    reader_of,
    schema_of,
)
from .selection import Selection
from .store import Collection, Store, in_ring

PLAIN_SEQUENCES = (list, tuple, str, range, collections.deque)


def is_plain_sequence(value: object) -> bool:
    """A subclass of list is one, unless it has its own way to reach its items."""
    kind, ways = type(value), ("__len__", "__iter__", "__getitem__", "__setitem__")
    if issubclass(kind, list):
        return all(getattr(kind, name) is getattr(list, name) for name in ways)
    return kind in PLAIN_SEQUENCES


def store_of(value: Value) -> Store | None:
    """Return the store of a sequence in lane memory, or else None."""
    if isinstance(value := current(value), Collection):
        return value._items if value.is_sequence else None
    return value if isinstance(value, Store) else None


def _stores_of(chosen: Chosen) -> list[Store]:
    """Return the stores of a choice's options, if each has one of its own."""
    found = [store_of(x) for x in chosen.cases()]
    plain = [x for x in found if type(x) is Store and x.fill is None and not x.tags]
    return plain if len(plain) == len(found) else []


def has_rows(value: Value) -> bool:
    value = current(value)
    if type(value) is Chosen:
        cases = map(current, value.cases())
        return all(isinstance(x, PLAIN_SEQUENCES) for x in cases) or bool(_stores_of(value))
    if type(value) in (np.ndarray, Array):
        return bool(value.ndim == 1 and value.dtype.kind in "biufUO")
    if type(value) is Selection:
        return not value.is_series
    return is_plain_sequence(value) or bool(store_of(value))


def _selected_rows(selection: Selection) -> Rows:
    values, mask = selection.parts
    if selection.length is not None:
        return of_array(values)._replace(length=selection.length)
    every, is_kept, column = of_array(values), of_array(mask).read, Column(values.size)

    def keep(k: Term, count: Term) -> Sequence[Term]:
        column.save(count, every.read(k)[0])  # which the next overwrites, unless it is kept
        return [op("add", count, is_kept(k)[0])]

    (count,) = active.tape.repeat(values.size, keep, 0.0)
    return every._replace(length=count, read=lambda k: [column.load(k)])


def window_of(selection: Selection) -> tuple[Array, Rows]:
    """Return the array that holds the items of a packed selection, and their places in it."""
    assert selection.length is not None
    values = selection.parts[0]
    return selection.window or (values, counted(0.0, 1.0, selection.length, values.size))


def live_rows(selection: Selection) -> Rows:
    """Return the rows of a packed selection, which see the writes to what it is a view of."""
    values, places = window_of(selection)
    if not isinstance(storage := values.storage, InPlace) or values.places is not None:
        return of_array(values).taken(places)
    active.heap.require_fresh(storage)
    schema = schema_of(values)
    return places._replace(schema=schema, read=lambda k: [storage.column.load(places.read(k)[0])])


def _locator(stores: list[Store], case: Term) -> Callable[[Term], list[tuple[list[Column], Term]]]:
    """Return a function that gives the columns and the address of each term of an item."""
    schema = joined(store.facts.schema for store in stores)
    active.tape.budget.spend(2 * len(stores))
    by_store = (x.columns_for(x.facts.with_schema(schema), x.content.start) for x in stores)
    grid = zip(*by_store, strict=True)
    firsts = [([*columns], reader_of([x.address for x in columns])(case)) for columns in grid]
    start = reader_of([term_of(x.content.start) for x in stores])(case)
    return lambda k: [(columns, plus(first, in_ring(start, k))) for columns, first in firsts]


def _of_chosen(chosen: Chosen) -> Rows:
    case = case_of(chosen)
    if stores := _stores_of(chosen):
        each, locate = [store.rows() for store in stores], _locator(stores, case)
        schema, most = joined(x.schema for x in each), max(x.most for x in each)
        length = reader_of([rows.length for rows in each])(case)
        return Rows(schema, length, most, lambda k: [load_from(*each) for each in locate(k)])
    options: list[Any] = [*map(current, chosen.cases())]
    sizes = np.array([len(x) for x in options], float)
    active.tape.budget.spend_on_items(int(sizes.sum()))
    first, length = reader_of(np.cumsum(sizes) - sizes)(case), reader_of(sizes)(case)
    every = of_items([*itertools.chain(*options)])
    return every.taken(counted(first, 1.0, length, int(sizes.max())))


def rows_of(value: Any) -> Rows:
    """Return the rows of something that `has_rows`, or of anything else that has a list of its
    items.
    """
    if store := store_of(value := current(value)):
        return store.rows()
    if type(value) is Chosen:
        return _of_chosen(value)
    if type(value) is Selection:
        return _selected_rows(value)
    if type(value) is range:
        require_exact(value.start, value.stop)
        return counted(float(value.start), float(value.step), float(len(value)), len(value))
    if isinstance(value, (np.ndarray, Array)) and value.dtype.kind in "biuf":
        return of_array(as_array(value))
    return of_items(value if type(value) in (list, tuple) else list(value))


def places_in_order(source: Any, rows: Rows) -> Read:
    """Return a function that gives the place among its rows of each item, in Python's order.

    That differs only for a store of a dict that has an order. It takes a pass over the store,
    unless only the first place is ever asked for.
    """
    stores = _stores_of(source) if type(source) is Chosen else [source] * (type(source) is Store)
    if not any(x.order for x in stores):
        return lambda k: k
    column, case = Column(active.heap.plan.room), case_of(source) if len(stores) > 1 else 0.0

    def note(k: Term) -> Sequence[Term]:
        column.save(k, k)
        return ()

    for k, store in enumerate(stores):
        with active.tape.only(op("equal", case, float(k))):
            if store.order:
                store.order.write_places(column, rows.length, rows.most)
            else:
                active.tape.repeat_up_to(rows.length, rows.most, note)
    order = stores[0].order if len(stores) == 1 else None
    return lambda k: order.end(False) if order and k == 0 else column.load(k)


def in_pythons_order(rows: Rows, source: Value) -> Rows:
    place_of = places_in_order(source, rows)
    return rows._replace(read=lambda k: rows.read(place_of(k)))


def put_item(target: Value, index: Value, item: Value) -> None:
    """Set an item in a store, or in each lane's choice of several."""
    if store := store_of(target):
        return store.put(index, item)
    assert type(target) is Chosen
    place = checked_index(term_of(index), rows_of(target).length)
    stores = _stores_of(target)
    schema, terms = stores[0].terms_of(item)
    for store in stores:
        store.change(schema)
    located = _locator(stores, case_of(target))(place)
    for (columns, address), term in zip(located, terms, strict=False):
        save_in(columns, address, term)
    return None


def are_numbers(schema: Schema) -> bool:
    return not (schema.codes or schema.holder)


def array_of(rows: Rows, dtype: Dtype = None) -> Any:
    """Make an array from rows of numbers.

    If their count differs by lane, it is a selection of the first so many.
    """
    dtype = dtype or (dtype_of(rows.schema.kinds) if rows.schema.kinds else float)
    if not isinstance(rows.length, Node):
        return Array.of(generated(lambda k: rows.read(k)[0], (rows.most,)), dtype)
    spare = where(op("less", 0.0, rows.length), rows.read(0.0)[0], 1.0)  # on which no rule fails
    values = generated(
        lambda k: where(op("less", k, rows.length), rows.read(k)[0], spare), (max(rows.most, 1),)
    )
    return Selection.first(Array.of(values, dtype), number(rows.length, int))


def packed(selection: Selection) -> Selection:
    """Return the same selection, with its items as the first of its values."""
    if selection.length is not None:
        return selection
    moved: Selection = array_of(rows_of(selection), selection.dtype)
    return moved
