"""This has builtins, written in Python so that the tracer can follow their branches and keep their
loops.

Nothing here is ever called directly. An error that is raised here must be Python's own, as the user
may catch it. Where Python would do something else, `give_up`.
"""

from __future__ import annotations

import collections
import copy
import dataclasses
import functools
import math
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...registry import Function, marker
from ...values.kinds import Value
from .. import primitives as lanes
from ..primitives import give_up

NOTHING: Value = marker()
_END = marker()
MOST_LENGTHS, _MOST_SWAPPED = 16, 8


def is_python_float(*numbers: Value) -> bool:
    """The tracer says whether all are Python's own numbers, and the last may be a float."""
    return False


def each(items: Iterable[Value], sink: Function) -> None:
    """The tracer runs a generator straight through, calling the sink in place of each `yield`."""
    for item in items:
        sink(item)


def as_list(items: Iterable[Value]) -> list[Value]:
    found: list[Any] = []
    each(items, found.append)
    return found


def collected(
    function: Function, items: Iterable[Value], *arguments: Value, **options: Value
) -> Value:
    """Call a function that needs a real list.

    If the sample decides its length, each is a branch.
    """
    if not (lanes.is_in_memory(items) and isinstance(items, list)):
        return function(as_list(items), *arguments, **options)
    if lanes.is_known(size := len(items)):
        return function(lanes.first_items(items, size), *arguments, **options)
    return _by_length(function, items, 0, arguments, options)


def _by_length(
    function: Function,
    items: Sequence[Value],
    size: int,
    arguments: Sequence[Value],
    options: Mapping[str, Value],
) -> Value:
    if size > MOST_LENGTHS:
        give_up("a library is given a list whose length depends on the sample")
    if size == lanes.most_in(items) or len(items) == size:
        return function(lanes.first_items(items, size), *arguments, **options)
    return _by_length(function, items, size + 1, arguments, options)


def spread(function: Function, head: Any, rest: Any, options: Any, *sizes: int) -> Value:
    """Call a function with `*rest`. If there are `sizes`, its length is to be one of those."""
    if not sizes:
        return function(*head, *rest, **options)
    if len(rest) == sizes[0]:
        return function(*head, *lanes.first_items(rest, sizes[0]), **options)
    if len(sizes) == 1:
        give_up("a call has too many arguments, or too few")
    return spread(function, head, rest, options, *sizes[1:])


def spread_keywords(function: Function, head: Any, rest: Any, named: Any, more: Any) -> Value:
    return function(*head, *rest, **named, **more)


def itself(value: Value) -> Value:
    return value


def either_way(function: Function, test: Value, *calls: Any) -> Value:
    return function(*calls[0], **calls[1]) if test else function(*calls[2], **calls[3])


def as_twin(
    kind: type, items: Iterable[Value], name: str, /, *arguments: Value, **options: Value
) -> Value:
    return getattr(kind(*items), name)(*arguments, **options)


def twin(kind: type, root: Function, item: Any, *arguments: Value) -> Value:
    """Make the twin of an instance of a user's subclass, without calling any of its methods."""
    made: Any = lanes.view_of(root(*arguments), kind)
    for name, value in vars(item).items() if hasattr(item, "__dict__") else ():
        object.__setattr__(made, name, value)
    return made


def shielded(root: type, name: str) -> Function:
    """Return a method of a collection, which treats its twin as one of the plain class."""

    def method(self: Value, /, *arguments: Value, **options: Value) -> Value:
        view: Any = lanes.view_of(self, root)
        result = getattr(root, name)(view, *arguments, **options)
        if name == "__init__":
            lanes.take_over(self, view)
        return self if name.startswith("__i") and result is view else result

    return method


def row_at(items: Any, place: Value) -> Value:
    return np.array(items[place])


def as_label(text: Value, name: str, /, *arguments: Value, **options: Value) -> Value:
    return getattr(lanes.as_key(text), name)(*arguments, **options)


def reduce(function: Function, items: Iterable[Value], total: Value = NOTHING) -> Any:
    def add(item: float) -> Any:
        nonlocal total
        total = item if total is NOTHING else function(total, item)

    each(items, add)
    if total is NOTHING:
        raise TypeError("there is nothing to reduce")
    return total


def total(items: Iterable[Value], start: Value = 0) -> Any:
    return reduce(operator.add, items, start)


def rounding_error(a: Any, b: Any, total: Any) -> Any:
    """Return what `total`, which is a + b, has lost to rounding. This is Knuth's two-sum."""
    part = total - a
    return (a - (total - part)) + (b - part)


def careful_total(items: Iterable[Value], start: Value = 0) -> Value:
    lost = 0.0

    def add(total: float, item: float) -> Any:
        nonlocal lost
        new = total + item
        if is_python_float(total, item):
            lost += rounding_error(total, item, new)
        return new

    total = reduce(add, items, start)
    if is_python_float(total) and math.isfinite(lost):
        return total + lost
    return total


def exact_total(items: Sequence[Value]) -> float:
    """Add up in twice a float's precision, which is enough unless nearly all of that cancels."""
    lost = noise = 0.0

    def add(total: float, item: float) -> Any:
        nonlocal lost, noise
        new = total + math.copysign(item, item)  # a float, but not from a string
        error = rounding_error(total, float(item), new)
        lost, noise = lost + error, noise + abs(error)
        return new

    total = reduce(add, items, 0.0) + lost
    if not abs(total) >= 1e-3 * noise:
        give_up("math.fsum is not finite, or cancels almost to nothing")
    return total


def product(items: Iterable[Value], *, start: Value = 1) -> Value:
    return reduce(operator.mul, items, start)


def extreme(
    beats: Function, items: Sequence[Value], key: Function | None = None, default: Value = NOTHING
) -> Any:
    best, record = default, NOTHING

    def consider(item: Value) -> None:
        nonlocal best, record
        score = item if key is None else key(item)
        if record is NOTHING or beats(score, record):
            best, record = item, score

    each(items, consider)
    if best is NOTHING:
        raise ValueError("an empty sequence has no extreme")
    return best


def some(items: Iterable[Value]) -> bool:
    for item in items:  # noqa: SIM110
        if item:
            return True
    return False


def every(items: Iterable[Value]) -> bool:
    for item in items:  # noqa: SIM110
        if not item:
            return False
    return True


def matches(item: Value, wanted: Value) -> Value:
    """Compare two items as a container does."""
    lanes.require_no_nans(item, wanted)
    return item == wanted


def contains(items: Iterable[Value], wanted: Value) -> bool:
    if lanes.is_comparable(items, wanted):
        return lanes.place_in(items, wanted) >= 0
    return some(matches(item, wanted) for item in items)


def lacks(items: Iterable[Value], wanted: Value) -> bool:
    return not contains(items, wanted)


def is_truly(wanted: bool, test: Function, *arguments: Value) -> bool:
    return bool(test(*arguments)) == wanted


def place_of(items: Any, wanted: Value) -> int:
    """Return the index of the first match, or -1 if there is none."""
    if lanes.is_comparable(items, wanted):
        return lanes.place_in(items, wanted)
    for place, item in enumerate(items):
        if matches(item, wanted):
            return place
    return -1


def index(items: Sequence[Value], wanted: Value, start: int = 0, stop: int | None = None) -> Any:
    is_whole = stop is None and lanes.is_known(start) and not start
    if (place := place_of(items if is_whole else list(items)[start:stop], wanted)) < 0:
        raise ValueError("the item is not in the list")
    return place + (max(start + len(items), 0) if start < 0 else start)


def count_of(items: Iterable[Value], wanted: Value) -> Value:
    if lanes.is_comparable(items, wanted):
        return lanes.count_in(items, wanted)
    return total(1 for item in items if matches(item, wanted))


def compare(relation: Function, a: Any, b: Any) -> Value:
    """Compare two lists or two tuples."""
    for x, y in zip(a, b, strict=False):
        if relation is not operator.eq and relation is not operator.ne and lanes.ends_ties(x):
            return False
        lanes.require_no_nans(x, y)
        if x != y:
            return bool(relation(x, y))
    return relation(len(a), len(b))


def ordered(items: Any, *, key: Function | None = None, reverse: bool = False) -> Any:
    """Sort by a network, or by inserting each item in turn if a network cannot compare the keys."""
    items = list(items)
    keys = items if key is None else [key(item) for item in items]
    if (found := lanes.in_order(items, keys, reverse)) is not None:
        return found if type(found) is list else list(found)
    pairs = [(keys[k], items[k]) for k in range(len(items))]
    for score in keys:
        for part in score if isinstance(score, tuple) else (score,):
            if isinstance(part, (int, float)) and part != part:
                give_up("it sorts a NaN")
    is_short = lanes.is_known(len(pairs)) and len(pairs) <= _MOST_SWAPPED
    for start in range(1, len(pairs)):
        for k in range(start, 0, -1):
            early, late = pairs[k - 1], pairs[k]
            if early[0] < late[0] if reverse else late[0] < early[0]:
                pairs[k - 1], pairs[k] = late, early
            elif not is_short:
                break
    return [pair[1] for pair in pairs]


def sort(items: list[Any], **options: Any) -> None:
    items[:] = sorted(items, **options)


def following(iterator: Iterable[Value], default: Value = NOTHING) -> Value:
    for item in iterator:
        return item
    if default is NOTHING:
        raise StopIteration
    return default


def step(iterator: Iterator[Value], default: Value = NOTHING) -> Value:
    """Return the next item of an iterator whose class the user wrote."""
    if default is NOTHING:
        return iterator.__next__()
    return following(stepped(iterator), default)


def backwards(items: Sequence[Value]) -> Value:
    """Go through items from the last. Like `reversed`, this reads each when its turn comes."""
    return map(functools.partial(operator.getitem, items), range(len(items) - 1, -1, -1))


def mapped(function: Function, *sequences: Iterable[Value]) -> Iterator[Value]:
    for items in zip(*sequences, strict=False):
        yield function(*items)


def filtered(function: Function, items: Iterable[Value]) -> Iterator[Value]:
    for item in items:
        if item if function is None else function(item):
            yield item


def zipped(*iterators: Iterable[Value], strict: bool = False) -> Iterator[Value]:
    while True:
        items: list[Any] = []
        for iterator in iterators:
            item = following(iterator, _END)
            if item is _END:
                if strict and (items or some(following(x, _END) is not _END for x in iterators)):
                    raise ValueError("the lengths in zip() differ")
                return
            items.append(item)
        yield tuple(items)


def selected(values: Iterable[Value], mask: Iterable[Value]) -> Iterator[Value]:
    for value, is_chosen in zip(values, mask, strict=True):
        if is_chosen:
            yield value


def stepped(iterator: Iterator[Value]) -> Iterator[Value]:
    while True:
        try:
            item = iterator.__next__()
        except StopIteration:
            return
        yield item


def choose(items: Sequence[Value], place: Value) -> Value:
    for k, item in enumerate(items):
        if place == k or place == k - len(items):
            return item
    raise IndexError("the index is out of range")


def assign(items: Any, place: Value, value: Value) -> None:
    is_found = False
    for k in list(items) if isinstance(items, dict) else range(-len(items), len(items)):
        if place == k:
            items[k], is_found = value, True
    if not is_found:
        give_up("the sample makes a new key, or an index that is out of range")


def look_up(table: dict[Value, Value], wanted: Value, default: Value = NOTHING) -> Value:
    for key, value in table.items():
        if key == wanted:
            return value
    if default is not NOTHING:
        return default
    if hasattr(table, "__missing__"):
        give_up("the sample makes a new key")
    raise KeyError(wanted)


def fill_in(table: Any, key: Value) -> Value:
    """Give a defaultdict its value for a missing key."""
    table[key] = value = table.default_factory()
    return value


def itemgetter(items: Sequence[Value], *keys: int) -> Value:
    found = [items[key] for key in keys]
    return found[0] if len(keys) == 1 else tuple(found)


def attrgetter(owner: Value, *paths: str) -> Value:
    found = [reduce(getattr, path.split("."), owner) for path in paths]
    return found[0] if len(paths) == 1 else tuple(found)


def operate(
    attempts: Iterable[tuple[Function, Value, Value]], otherwise: Function | None, *given: Value
) -> Value:
    for method, a, b in attempts:
        result = method(a, b)
        if result is not NotImplemented:
            return result
    if otherwise is None:
        raise TypeError("the operator does not take these types")
    return otherwise(*given)


_STARTING_EMPTY = tuple(x.__new__ for x in (list, dict, set, collections.deque))


def construct(kind: Any, /, *arguments: Value, **options: Value) -> Value:
    plain = kind.__new__ is object.__new__
    if plain and kind.__init__ is object.__init__ and (arguments or options):
        raise TypeError("the class takes no arguments")
    if plain or kind.__new__ in _STARTING_EMPTY:
        made = kind.__new__(kind)
    else:
        made = kind.__new__(kind, *arguments, **options)
    if (plain or isinstance(made, kind)) and kind.__init__ is not object.__init__:
        kind.__init__(made, *arguments, **options)
    return lanes.finished(made) if plain and lanes.is_in_memory(made) else made


def attribute(owner: Value, name: str, default: Value) -> Value:
    try:
        return getattr(owner, name)
    except AttributeError:
        return default


def unless_unset(is_unset: bool, owner: Value, name: str) -> Value:
    if is_unset:
        raise AttributeError(name)
    return lanes.field(owner, name)


def keep_attribute(owner: Value, name: str, function: Function) -> Value:
    """Compute a cached property, and store it."""
    object.__setattr__(owner, name, value := function(owner))
    return value


def has_attribute(owner: Value, name: str) -> bool:
    return attribute(owner, name, NOTHING) is not NOTHING


def elementwise(function: np.vectorize, *arguments: Any) -> Value:
    """Do as `np.vectorize` does. Unless it is told a type, it makes one more call to find that."""
    grids = [grid.ravel() for grid in np.broadcast_arrays(*arguments)]
    if function.cache or not len(grids[0]):
        give_up("np.vectorize keeps its first result, or is given no items")
    first = None if function.otypes else function.pyfunc(*[grid[0] for grid in grids])
    values = [function.pyfunc(*x) for x in zip(*[grid.tolist() for grid in grids], strict=True)]
    if function.otypes:
        result: Any = np.array(values, function.otypes[0])
    else:
        result = lanes.in_type_of(first, np.array(values))
    return result.reshape(np.broadcast_arrays(*arguments)[0].shape)


def from_keys(keys: Iterable[Value], value: Value = None) -> Value:
    return {key: value for key in keys}  # noqa: C420


def update(table: dict[Value, Value], more: Any) -> None:
    table.update({**more})


def delete(container: Any, key: Value) -> None:
    container.__delitem__(key)


def replace(container: Value, empty: Value) -> None:
    """The tracer makes the second stand for the first, which outlives the call."""


def emptied(container: Any, items: Iterable[Value] = ()) -> None:
    """Do as `clear` does, or `container[:] = items`, with no look at what it held."""
    kind, settings = lanes.maker_of(container)
    replace(container, list(items) if kind is list else kind(*settings))


def picked(items: Any, places: Iterable[int]) -> list[Value]:
    return [items[place] for place in places]


def refill(items: Any, new: Iterable[Value]) -> None:
    if isinstance(items, list):
        items[:] = new
    else:
        items.clear()
        items.extend(new)


def rearrange(items: Value, places: Iterable[int]) -> None:
    refill(items, picked(items, places))


def as_record(record: Any, source: Value) -> Value:
    record.__init__(source)
    return record


def taken_apart(item: Value, has_names: bool) -> Value:
    """Do what `dataclasses.asdict` does if it `has_names`, and otherwise what `astuple` does."""
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        names = [field.name for field in dataclasses.fields(item)]
        parts = {name: taken_apart(getattr(item, name), has_names) for name in names}
        return parts if has_names else tuple(parts.values())
    if isinstance(item, dict):
        return type(item)({key: taken_apart(x, has_names) for key, x in item.items()})
    if isinstance(item, (list, tuple)):
        items: Any = [taken_apart(x, has_names) for x in item]
        return type(item)(*items) if hasattr(item, "_fields") else type(item)(items)
    return copy.deepcopy(item)
