"""This reads and writes the items of arrays, at indices that may depend on the sample."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..context.heap import root_of
from ..context.refusal import Refusal
from ..ir.nodes import Term
from ..ir.tape import active, is_unrolled, op, span_of, where
from .arrays import as_array, current, finished, holds_traced, known, owner_of, shadow_of
from .chosen import Chosen, Unencodable
from .elementwise import cast, converter
from .expressions import Data, Expression, Grid, Terms, mapped, picker
from .in_place import LEAST_IN_PLACE, InPlace, is_whole_write
from .kinds import PLAIN_NUMBERS, Array, DType, Number, Storage, Value, call, note_order
from .numbers import require_exact, term_of
from .pages import is_worth_paging
from .rows import (
    OUT_OF_RANGE,
    Rows,
    bounded,
    checked_index,
    from_start,
    of_items,
    schema_of,
    whole_term,
)
from .selection import Selection
from .sequences import array_of

MOST_FILLED = 128
"""A loop that writes at its own index is unrolled, unless the list or array is longer."""

_MOST_LISTED, _MOST_COPIED = 32, 16


def _entries(key: Value) -> list[Value]:
    entries = key if type(key) is tuple else (key,)
    given = (as_array(x) if isinstance(x, list) and holds_traced(x) else x for x in entries)
    return [known(current(x)) for x in given]


def _is_mask(x: Value) -> bool:
    return isinstance(x, (Array, Number)) and x.dtype == bool


def _axes_used(x: Any) -> int:
    if x is None or x is ...:
        return 0
    is_mask = isinstance(x, (np.ndarray, list)) and np.asarray(x).dtype == bool
    return np.ndim(x) if is_mask else 1


def _positions(shape: tuple[int, ...], entries: list[Any]) -> Expression:
    """Return the positions in C order that a key picks, as an expression of the result's shape."""
    traced = {k: x for k, x in enumerate(entries) if isinstance(x, (Number, Array))}
    if holds_traced([x for k, x in enumerate(entries) if k not in traced]) or any(
        map(_is_mask, entries)
    ):
        raise Refusal("the shape of this item depends on the sample. Use np.where with a mask")
    if any(x.dtype.kind == "f" for x in traced.values()):
        raise IndexError("an index must be a whole number")
    zeros = [np.zeros(x.shape, int)[()] if k in traced else x for k, x in enumerate(entries)]
    steps = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    if len(entries) == len(shape) and all(isinstance(x, (int, np.integer)) for x in zeros):
        pairs = zip(zeros, shape, steps, strict=True)
        base = np.asarray(sum(range(n)[x] * step for x, n, step in pairs))
    else:
        base = np.asarray(np.arange(math.prod(shape)).reshape(shape)[tuple(zeros)])
        note_order(base)
    offsets, factors = list[Expression | Term](), []
    for k, index in traced.items():
        after = any(x is ... for x in entries[:k])
        used = sum(map(_axes_used, entries[k:] if after else entries[:k]))
        axis = len(shape) - used if after else used
        factors.append(float(steps[axis]))
        if type(index) is Number:
            offsets.append(checked_index(index.term, float(shape[axis])))
            continue
        sizes = [index.size if a == axis else 1 for a in range(len(shape))]
        spread = np.broadcast_to(
            np.arange(index.size).reshape(sizes), (*shape[:axis], index.size, *shape[axis + 1 :])
        )
        which = spread[(*zeros[:k], np.arange(index.size).reshape(index.shape), *zeros[k + 1 :])]
        length = shape[axis]
        is_outside = np.any(abs(index + 0.5) > length) if index.size else False
        active.tape.leave_to_python(term_of(is_outside), OUT_OF_RANGE)  # though none may be read
        content = index.content.rearranged(functools.partial(np.take, indices=which))
        offsets.append(
            mapped(functools.partial(from_start, float(length)), [content], base.shape, 3)
        )

    def total(position: Term, *indices: Term) -> Term:
        for index, factor in zip(indices, factors, strict=True):
            scaled = op("multiply", index, factor)
            position = scaled if position == 0 else op("add", scaled, position)
        return position

    return mapped(total, [Data(base), *offsets], base.shape)


def _with_an_axis(array: Array, entries: list[Any]) -> tuple[Array, list[Value]]:
    """A mask of one truth value takes an array of no axes as a row of one."""
    if array.shape or len(entries) != 1 or not _is_mask(entries[0]) or entries[0].shape:
        return array, entries
    return array[None], [as_array(entries[0])[None]]


def _mask_of(array: Array, entries: list[Value]) -> Array | None:
    """Return the mask for a key that picks as many items as the sample decides, or else None."""
    key = entries[0] if len(entries) == 1 else None
    if isinstance(key, slice) and holds_traced(key) and key.step is None and array.ndim == 1:
        ends = [x for x in (key.start, key.stop) if type(x) is Number]
        if any(span_of(x.term) or x.dtype.kind == "f" for x in ends):
            raise Refusal("the length of a slice changes as the loop goes on")
        places, length = np.arange(array.size), array.size
        start = 0 if key.start is None else key.start
        stop = length if key.stop is None else key.stop
        is_started = places >= start + length * (start < 0)
        return as_array(is_started & (places < stop + length * (stop < 0)))
    return key if type(key) is Array and key.dtype == bool and key.shape == array.shape else None


def _part_in_use(array: Array, entries: list[Value]) -> Selection | None:
    """Return a slice of a long array in pages, at a cost that goes by the length of the slice."""
    storage, key = array.storage, entries[0]
    if type(storage) is not InPlace or storage.fill is None or array.places is not None:
        return None
    if not isinstance(key, slice) or key.step is not None or array.ndim > 1 or entries[1:]:
        return None
    active.heap.require_fresh(storage)
    whole = Rows(
        schema_of(array), float(array.size), array.size, lambda k: [storage.column.load(k)]
    )
    rows = whole.sliced(*(x if x is None else whole_term(x) for x in (key.start, key.stop)), 1)  # type: ignore[call-arg, arg-type]
    found: Selection = array_of(rows._replace(most=bounded(rows.length)), array.dtype)
    return found


def get(source: Value, key: Value) -> Any:
    array = as_array(source)
    if type(key) is int and array.ndim == 1:
        return array.item_at(range(array.shape[0])[key])
    if type(key) is tuple and not key:
        return array if array.shape else array.item_at(0)
    entries = _entries(key)
    if not holds_traced(entries):
        whole = array.positions
        places = whole[tuple(entries)]
        if not isinstance(places, np.ndarray):
            return Array(array.storage, array.dtype).item_at(int(places))
        view = Array(array.storage, array.dtype, places)
        return view if np.may_share_memory(places, whole) else Array.of(view.content, array.dtype)
    array, entries = _with_an_axis(array, entries)
    if (part := _part_in_use(array, entries)) is not None:
        return _as_view(part, source, key)
    if (mask := _mask_of(array, entries)) is not None:
        chosen = Selection(cast(array, array.dtype), cast(mask, bool))
        return _as_view(chosen, source, key) if isinstance(entries[0], slice) else chosen
    positions = _positions(array.shape, entries)
    if isinstance(array.storage, InPlace):
        active.heap.require_fresh(array.storage)
        result = finished(array.storage.picked(array.places, positions), array.dtype)
    else:
        read = picker(array.content)
        result = finished(mapped(read, [positions], positions.shape, 8), array.dtype)
    if type(result) is Array and not any(isinstance(x, (Array, np.ndarray, list)) for x in entries):
        result.storage.origin = source, key
        active.heap.tie(result.storage, owner_of(source))
    return result


def _as_view(chosen: Selection, source: Value, key: Value) -> Selection:
    chosen.origin = source, key
    active.heap.tie(chosen.parts[0].storage, owner_of(source))
    return chosen


def write_through(old: Selection, new: Selection) -> Selection:
    """Finish `old += ...`, whose result is `new`."""
    if not np.can_cast(new.dtype, old.dtype, "same_kind"):
        raise TypeError("the result cannot be cast to the type of the output")
    new = Selection(cast(new.parts[0], old.dtype), new.parts[1], old.is_series)
    if not old.origin:
        active.heap.outdate_ties(old.parts[0].storage)
        return new
    active.heap.require_fresh(old.parts[0].storage)
    put(*old.origin, new)
    return _as_view(Selection(cast(new.parts[0], new.dtype), new.parts[1]), *old.origin)


def _writable(array: Array, places: Grid | int) -> Grid:
    """Return the storage's own flat array of terms."""
    storage = array.storage
    active.heap.touch(storage)
    active.tape.work += isinstance(storage.content, Terms)
    if storage.written is not None:
        storage.is_reset |= is_whole_write(storage, places)
        storage.written[places] = True
    terms = storage.content.terms()
    active.tape.budget.spend_on_items(0 if storage.is_private else terms.size // 4)
    storage.content, storage.is_private = Terms(terms if storage.is_private else terms.copy()), True
    return storage.content.array.reshape(-1)


def _fitted(value: Value, dtype: DType, shape: tuple[int, ...]) -> Expression:
    content = cast(as_array(value), dtype).content
    extra = max(len(content.shape) - len(shape), 0)
    if extra and math.prod(content.shape[:extra]) == 1 and shape:
        content = content.rearranged(lambda a: a.reshape(a.shape[extra:]))
    return content.broadcast(shape)


def move_in_place(storage: Storage) -> None:
    """Start again with it in lane memory. It returns if it cannot be."""
    shadowed = (root for root, own in active.heap.shadows.values() if own is storage)
    owner = next(shadowed, storage)
    if storage.is_reset:
        active.heap.plan.move_array(owner)
    active.heap.promote(owner)


def _set_anywhere(array: Array, entries: list[Value], value: Value) -> None:
    positions = _positions(array.shape, entries)
    indices = [x.term for x in entries if type(x) is Number]
    if isinstance(array.storage, InPlace):
        content = _fitted(value, array.dtype, positions.shape)
        return array.storage.write(array.places, positions, content)
    if array.size >= LEAST_IN_PLACE:
        is_filled = any(map(span_of, indices))
        if array.size > MOST_FILLED or not (indices and all(map(is_unrolled, indices))):
            move_in_place(array.storage)
        if is_filled:
            raise Refusal("a loop fills a long array")
    values, places = _fitted(value, array.dtype, positions.shape).terms(), array.positions.ravel()
    pairs = list(zip(positions.terms().flat, values.flat, strict=True))
    terms = _writable(array, places)
    for position, new in pairs:
        for k, place in enumerate(places.tolist()):
            terms[place] = where(op("equal", position, float(k)), new, terms[place])
    return None


def put(target: Value, key: Value, value: Value) -> None:
    _put(target, key, value)
    if type(target) is Array and (storage := target.storage).origin:  # in NumPy it is a view
        source, stale = storage.origin[0], active.heap.stale
        owner = source.storage if type(source) is Array else root_of(source)
        stale -= {id(owner), id(active.heap.shadows.get(id(owner), (None, None))[1])}
        put(source, storage.origin[1], Array(storage, target.dtype))
        stale.discard(id(storage))


def _places_at(array: Array, key: Value, entries: list[Value]) -> Any:
    """Return the places in its storage that a known key picks."""
    if type(key) is int and array.ndim == 1 and array.places is None:
        return range(array.size)[key]
    return array.positions[tuple(entries)]


def _put(target: Value, key: Value, value: Any) -> None:
    if isinstance(target, np.ndarray) and not target.flags.writeable:
        raise ValueError("assignment destination is read-only")
    array = shadow_of(target, make=True) if isinstance(target, np.ndarray) else target
    if type(array) is not Array:
        raise Refusal(f"it writes the sample into a {type(target).__name__}. Use an array")
    if array.places is not None and not array.places.flags.writeable:
        raise ValueError("assignment destination is read-only")
    entries, storage = _entries(key), array.storage
    if array.dtype.metadata:
        whole = Array(storage, float)
        is_cut = np.all(whole == np.floor(whole)) & np.any(as_array(value) % 1 != 0)
        active.tape.leave_to_python(term_of(is_cut), "an array may hold integers. Use dtype=float")
    if holds_traced(entries):
        array, entries = _with_an_axis(array, entries)
        if (mask := _mask_of(array, entries)) is None:
            return _set_anywhere(array, entries, value)
        if type(value) is Selection:
            value = value.aligned_with(mask)
        elif math.prod(np.shape(value)) != 1:
            raise Refusal("it spreads an array over as many places as the sample decides")
        return _put(array, ..., call(np.where, mask, value, array))
    if not isinstance(storage, InPlace) and is_worth_paging(array.size) and key is not ...:
        move_in_place(storage)
    if isinstance(storage, InPlace):
        view = np.asarray(_places_at(array, key, entries))
        return storage.write(view, None, _fitted(value, array.dtype, view.shape))
    if array.places is None and storage.written is None and len(entries) == 1 and entries[0] is ...:
        content = _fitted(value, array.dtype, array.shape)
        active.heap.touch(storage)
        storage.content, storage.is_private = content, False
        return None
    places = _places_at(array, key, entries)
    terms: Term | Grid
    if isinstance(value, (Number, *PLAIN_NUMBERS)):
        require_exact(*[value] * (array.dtype.kind != "f"))
        convert = converter(value.dtype if type(value) is Number else type(value), array.dtype)
        terms = convert(term_of(value)) if convert else term_of(value)
    else:
        terms = _fitted(value, array.dtype, np.shape(places)).terms()[()]
    _writable(array, places)[places] = terms
    return None


def _is_table(items: Any, is_by_turn: bool) -> bool:
    """Return whether they are rows of numbers, of which a copy serves better than a choice."""
    if (classes := set(map(type, items))) != {list}:
        return classes <= {np.ndarray, Array} and len({np.shape(x) for x in items}) == 1
    is_short = len(items[0]) <= _MOST_COPIED and all(active.heap.birth(x) is None for x in items)
    if not (is_by_turn or is_short or not active.heap.plan.is_allowed):
        return False
    kinds = {type(x) for each in items for x in each}
    is_even = len(set(map(len, items))) == 1 and len(kinds) == 1
    return is_even and issubclass(kinds.pop(), (Number, *PLAIN_NUMBERS))


def among(items: Any, place: Term) -> Value:
    """Return the item at a place, which is in range.

    Raises `Unencodable` if the items are too unlike.
    """
    kinds = set(map(type, items))
    if len(kinds) == 1 and issubclass(kind := kinds.pop(), tuple) and items[0]:
        if len(set(map(len, items))) == 1 and not hasattr(items[0], "__dict__"):
            return tuple.__new__(kind, [among(x, place) for x in zip(*items, strict=True)])
        items = list(items)
    if all(x is items[0] for x in items):
        return items[0]
    if not _is_table(items, bool(span_of(place))):
        return of_items(items).at(place)
    row = get(as_array(list(items)), Number(place, frozenset([int])))
    made = active.heap.adopt([x.item() for x in row]) if isinstance(items[0], list) else row
    active.heap.tie(made.storage if made is row else made, *map(owner_of, items))
    return made


def _has_choice(value: Value) -> bool:
    return type(value) is Chosen or (isinstance(value, tuple) and any(map(_has_choice, value)))


def pick(items: Sequence[Value], index: Number) -> Value:
    """Return an item of a list or a tuple. A short loop over objects is better unrolled."""
    if not len(items):
        raise Refusal("it picks from what is empty")
    found = among(items, checked_index(index.term, float(len(items))))
    if _has_choice(found):
        plan = active.heap.plan
        if not plan.is_allowed or (is_unrolled(index.term) and len(items) <= _MOST_LISTED):
            raise Unencodable("it picks from a list of objects. Keep their numbers in arrays")
        plan.is_used = True
    return found
