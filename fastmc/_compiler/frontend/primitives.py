"""This has the steps from which the prelude's collections are made. Its code calls these, and they
record.

They take and give the values that traced code has, where `values/` has terms and rows. A *sequence*
here is anything that `has_rows`, and a *store* may be each lane's choice of several.
"""

import enum
import itertools
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn, TypeVar

import numpy as np

from ..context.refusal import Inherent, Refusal
from ..ir.nodes import Node, Term
from ..ir.tape import UNROLLED, active, op
from ..values import lookup, sequences, sorting
from ..values.arrays import as_array, holds_traced
from ..values.boxes import Boxes
from ..values.chosen import Chosen, Unencodable, class_of, split
from ..values.elementwise import cast
from ..values.kinds import Number, Numeric, Value, call, number
from ..values.known_keys import place_among
from ..values.numbers import is_number, kinds_of, term_of
from ..values.order import Order
from ..values.pool import Pool
from ..values.rows import Rows, bounded, case_of, counted, of_items
from ..values.shelves import Shelf
from ..values.store import Collection, Store
from .cursors import Counting, Watched
from .sandbox.guard import is_immutable, natively

_MOST_SHORTENED, MOST_WORDS, _LOOSEST = 256, 4096, 0.01


C = TypeVar("C", bound=Collection)


def _as_int(term: Term) -> int:
    """To the prelude, which is traced, a traced whole number is an int like any other."""
    return number(term, int)


def give_up(why: str) -> NoReturn:
    """Leave to Python the samples that come here."""
    raise Inherent(why)


def agree_within(tolerance: Numeric) -> None:
    """Say how far Python's value may rightly be from the lanes', as a share of it."""
    if holds_traced(tolerance):
        raise Inherent("the sample decides a tolerance")
    active.tape.tolerance = max(active.tape.tolerance, min(float(tolerance), _LOOSEST))


def is_caught() -> bool:
    """Return whether an error must really be raised. If not, it is enough to leave it to Python."""
    return active.tape.is_catching()


def is_in_memory(value: Value) -> bool:
    return issubclass(class_of(value), Collection) and not is_record(value)


def is_another(sequence: Value, collection: Value) -> bool:
    """Return whether it is in lane memory, and sure not to be that collection."""
    is_other = type(collection) is not Chosen and sequence is not collection
    return is_other and bool(sequences.store_of(sequence))


def is_known(value: Value) -> bool:
    return not holds_traced(value)


def has_rows(value: Value) -> bool:
    """Return whether `extend` can take it at once."""
    if isinstance(value, Counting):
        return value.length is not None
    if not sequences.has_rows(value):
        return False
    try:
        return bool(sequences.store_of(value) or rows_of(value))
    except Unencodable:
        return False


def rows_of(value: Any) -> Rows:
    if not isinstance(value, Counting):
        return sequences.rows_of(value)
    length = op("larger", 0.0, term_of(value.length))
    return counted(term_of(value.start), term_of(value.step), length, bounded(length))


def whole(index: Any) -> int:
    """Return an index as an int, as `operator.index` does."""
    if type(index) is not Number:
        return operator.index(index)
    if any(np.dtype(kind).kind == "f" for kind in index.kinds):
        raise Refusal("an index may be a float. Use int()")
    return call(int, index)


def holding(kind: type[C], *stores: Store) -> C:
    """Make one of the prelude's collections from its stores."""
    made = active.heap.adopt(object.__new__(kind))
    vars(made).update(zip(made.parts, stores, strict=True))
    return made


def finished(collection: C) -> C:
    """Note that a collection counts as made here, where it has all its stores."""
    active.heap.note_site(collection)
    return collection


def view_of(collection: Value, kind: type[C]) -> C:
    """Return a collection of another class, which shares the stores of this one."""
    vars(made := active.heap.adopt(object.__new__(kind))).update(vars(collection))
    return made


def take_over(collection: Value, view: Value) -> None:
    active.heap.touch(collection)
    vars(collection).update(vars(view))


def new_store() -> Store:
    return Store()


def new_keys() -> Store:
    """Make the store for the items of a set."""
    return Store(holds_keys=True)


def new_table() -> tuple[Store, Store]:
    """Make the stores for the keys and the values of a dict."""
    keys, values, plan = new_keys(), Store(), active.heap.plan
    if keys.site in plan.hashed and keys.site in plan.reordered:
        keys.order = values.order = Order()
    return keys, values


def size(store: Value) -> int:
    return _as_int(rows_of(store).length)


def item(sequence: Value, index: Value) -> Value:
    return rows_of(sequence).item(term_of(whole(index)))


def item_at(store: Value, place: Value) -> Value:
    """Return the item at a place, which must be in range."""
    return rows_of(store).at(term_of(place))


def value_at(store: Any, place: Any, key: Value) -> Value:
    """Do as `item_at` does, for the value of a dict. That may be only what was put at its key."""
    rows = rows_of(store)
    schema = store.facts.under(key) if type(store) is Store else rows.schema
    return rows._replace(schema=schema).at(place if type(place) is Node else term_of(place))


def is_label(value: Chosen) -> bool:
    are_words = all(issubclass(x, (str, enum.Enum)) for x in value.schema.classes)
    return are_words and not value.schema.is_mixed


def put(store: Value, index: Value, value: Value) -> None:
    sequences.put_item(store, whole(index), value)


def as_store(rows: Rows) -> Store:
    return Store().extend(rows)


def sliced(sequence: Value, key: slice) -> Rows:
    if type(step := 1 if key.step is None else whole(key.step)) is not int or not step:
        raise Inherent("the sample decides the step of a slice")
    start, stop = (None if x is None else term_of(whole(x)) for x in (key.start, key.stop))
    return rows_of(sequence).sliced(start, stop, step)


def slice_of(sequence: Value, key: slice) -> Store:
    return as_store(sliced(sequence, key))


def kept_slice(sequence: Value, key: slice) -> Value:
    return kept(sliced(sequence, key))


def copy_of(sequence: Value) -> Store:
    return as_store(rows_of(sequence))


def extend(store: Store, sequence: Value) -> None:
    store.extend(rows_of(sequence))


def unchanging(store: Store) -> Iterable[Value]:
    return Watched(store, True)


def unordered(store: Store) -> Iterable[Value]:
    return Watched(store, False)


def repeated(sequence: Value, times: Value) -> Store:
    rows = rows_of(sequence)
    length = op("multiply", rows.length, op("larger", 0.0, term_of(whole(times))))
    places = counted(0.0, 1.0, length, bounded(length))
    turned = places._replace(read=lambda k: [0.0 if rows.most == 1 else op("fmod", k, rows.length)])
    return as_store(rows.taken(turned)) if rows.most else Store()


def is_comparable(sequence: Value, wanted: Value) -> bool:
    """Return whether `place_in`, `count_in` and `enter` can do without the items' own `==`."""
    return has_rows(sequence) and lookup.is_comparable(rows_of(sequence), wanted)


def place_in(sequence: Any, wanted: Value) -> int:
    """Return the index of the first match, or -1 if there is none."""
    terms, place = terms_to_match(wanted), None
    if store := sequences.store_of(sequence):
        place = lookup.place_in(store, terms)
    elif type(sequence) in (list, tuple):
        place = place_among(sequence, terms)
    return _as_int(lookup.scanned(rows_of(sequence), terms) if place is None else place)


def count_in(sequence: Value, wanted: Value) -> int:
    return _as_int(lookup.occurrences(rows_of(sequence), terms_to_match(wanted)))


def terms_to_match(item: Value) -> Sequence[Term]:
    """A container takes a NaN to equal that same object and no other, which lanes cannot tell."""
    schema, terms = split(item)
    for leaf, term in zip(schema.leaves, terms, strict=False):
        if leaf.kinds & {float, np.float64}:
            active.tape.leave_to_python(op("not_equal", term, term), "it looks for a NaN")
    return terms


def require_key(key: Value) -> None:
    if any(kind.__hash__ is None for kind in split(key)[0].classes):
        raise Inherent("a key may be of a type that has no hash")
    terms_to_match(key)


def require_no_nans(a: Value, b: Value) -> None:
    """Leave to Python the samples in which two items of containers are both NaN."""
    if all(is_number(x) and kinds_of(x) & {float, np.float64} for x in (a, b)):
        first, second = (op("not_equal", term_of(x), term_of(x)) for x in (a, b))
        active.tape.leave_to_python(op("both", first, second), "it looks for a NaN")


def ends_ties(item: Value) -> bool:
    """Leave to Python the samples that order tuples by a callback or a box. Return whether it did.

    An event's earlier parts seldom tie, and following all the cases of its action is costly.
    """
    options = item.schema.options if type(item) is Chosen else ()
    if not any(isinstance(x, Boxes) or callable(x) for x in options):
        return False
    if why := active.tape.guess("two tuples tie as far as a function, or as a tuple inside them"):
        active.tape.leave_to_python(1.0, why)
    return bool(why)


def in_type_of(first: Value, values: Any) -> Value:
    """Return an array in the type of a number. That may be an int for only some samples."""
    if not is_number(first):
        raise Refusal("np.vectorize gives what is no number")
    dtype = as_array(first).dtype
    if len(kinds_of(first)) > 1:
        is_cut = (first % 1 == 0) & np.any(
            values % 1 != 0 if dtype.kind == "f" else abs(values) > 1
        )
        why = "np.vectorize takes the type of its first result, which varies. Give it otypes"
        active.tape.leave_to_python(term_of(is_cut), why)
    return cast(as_array(values), dtype)


def enter(keys: Store, key: Value) -> int:
    return _as_int(lookup.entered(keys, key))


def take_out(items: Store, place: Value) -> None:
    lookup.take_out(items, term_of(place))


def end_of(keys: Store, is_last: bool) -> int:
    """Return the place of a dict's first key or of its last, for `pop`."""
    return _as_int(order.end(is_last)) if (order := lookup.order_of(keys)) else -is_last


def pop(store: Store, place: Value) -> Value:
    """Remove a dict's key or its value, and return that."""
    if not lookup.order_of(store):
        return store.pop(place)
    found = item_at(store, place)
    take_out(store, place)
    return found


def move_to_end(store: Store, place: Value, is_last: bool) -> None:
    if not (order := lookup.order_of(store)):
        found = store.pop(place)
        store.append(found) if is_last else store.insert(0, found)
    elif store.holds_keys:
        order.move_to_end(term_of(place), is_last)


def in_order(items: Value, keys: Value, reverse: Value) -> Any:
    """Sort items by their keys. Return None if only the keys' own `<` can order them."""
    if type(keys) is type(items) is list and is_immutable(keys):
        order = natively(sorted, range(len(keys)), key=keys.__getitem__, reverse=reverse)
        return active.heap.adopt([items[k] for k in order])
    if not (type(reverse) is bool and has_rows(keys) and has_rows(items)):
        return None
    rows, scores = rows_of(items), rows_of(keys)
    is_allowed = active.heap.plan.is_allowed or not rows.schema.classes
    if not (is_allowed and sorting.is_sortable(scores.schema)):
        return None
    active.heap.plan.is_used |= bool(rows.schema.classes)
    if not rows.most:
        return Store()
    if keys is items:
        return kept(sorting.sorted_rows(rows, reverse))
    return kept(rows.taken(sorting.order_of(scores, reverse)))


def kept(rows: Rows) -> Any:
    """Copy rows to a real list if they are few and of known number, and otherwise to a store."""
    if isinstance(rows.length, Node) or rows.most > UNROLLED:
        return as_store(rows)
    return active.heap.adopt([rows.at(float(k)) for k in range(rows.most)])


def first_items(sequence: Value, count: int) -> list[Value]:
    rows = rows_of(sequence)
    active.tape.budget.spend(count)
    return active.heap.adopt([rows.at(float(k)) for k in range(count)])


def most_in(sequence: Value) -> int:
    return rows_of(sequence).most


def are_characters(parts: Value) -> bool:
    schema = rows_of(parts).schema if has_rows(parts) else None
    return bool(schema and schema.is_text and all(len(x) == 1 for x in schema.options))


def shortened(value: Value, most: int = _MOST_SHORTENED) -> Value:
    """Turn a string in lane memory into a choice among its values, if they are few enough."""
    if not (isinstance(value, Collection) and value.stands_for is str):
        return value
    rows = rows_of(value)
    letters = rows.schema.options
    if rows.most > 64 or len(letters) ** rows.most > most:
        return value
    sizes = range(rows.most + 1) if isinstance(rows.length, Node) else [rows.most]
    words = ["".join(x) for size in sizes for x in itertools.product(letters, repeat=size)]

    def spell(k: Term, place: Term) -> Sequence[Term]:
        letter = case_of(Chosen(rows.schema, rows.read(k)))
        return [op("fma", place, float(len(letters)), op("add", letter, float(len(sizes) > 1)))]

    return of_items(words).at(active.tape.repeat_up_to(rows.length, rows.most, spell, 0.0)[0])


def as_key(key: Value) -> Value:
    if type(key) is tuple:
        return tuple(map(as_key, key))
    if isinstance(key := shortened(key, MOST_WORDS), Collection):
        raise Refusal(f"a {key.stands_for.__name__} with very many possible values is a key")
    return key


def is_record(value: Value) -> bool:
    pool = value.population if type(value) is Chosen else None
    return isinstance(pool, Pool) and issubclass(pool.kind, Collection)


def field(instance: Any, name: str) -> Value:
    return instance.population.get(instance, name)


def outgrow(record: Any) -> NoReturn:
    """It has turned out to need more than its items replaced."""
    plan = active.heap.plan
    kind: Any = record.population.kind
    sites = [site for site, own in plan.records.items() if own is kind]
    plan.shelve(sites)
    give_up("it changes the keys of a list or a dict of which a loop keeps many")


def as_real(value: Any) -> Any:
    """Return a record as a list or a dict. Changing that is refused, as it is only a copy."""
    if not is_record(value):
        return value
    pool = value.population
    items = {key: pool.get(value, name) for key, name in pool.kind._names.items()}
    return items if pool.kind.stands_for is dict else list(items.values())


def maker_of(container: Any) -> tuple[Any, tuple[Any, ...]]:
    """Return the class of a real container, and the arguments that make an empty one like it."""
    if hasattr(container, "default_factory"):
        return type(container), (container.default_factory,)
    return type(container), ((), container.maxlen) if hasattr(container, "maxlen") else ()


_CHANGING = extend, enter, take_out, end_of, pop, move_to_end


def needs_one_store(function: Value, first: Value) -> bool:
    """Return whether a step here, or a store's method, must be taken for each of a choice of
    stores.
    """
    home = getattr(function, "__module__", None)
    if type(first) is not Chosen or home not in (__name__, Store.__module__, Shelf.__module__):
        return False
    if not any(issubclass(kind, Store) for kind in first.schema.classes):
        return False
    return home != __name__ or function in _CHANGING or not sequences.has_rows(first)
