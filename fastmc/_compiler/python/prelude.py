"""Builtins, written in Python so that the tracer can follow their branches and keep their loops.

Nothing here is ever called directly.
"""

from __future__ import annotations

import operator
from typing import Any

NOTHING = object()


def each(items: Any, sink: Any) -> None:
    """The tracer runs a generator straight through, calling the sink in place of each `yield`."""
    for item in items:
        sink(item)


def as_list(items: Any) -> list[Any]:
    found: list[Any] = []
    each(items, found.append)
    return found


def collected(function: Any, items: Any, *arguments: Any, **options: Any) -> Any:
    return function(as_list(items), *arguments, **options)


def reduce(function: Any, items: Any, total: Any = NOTHING) -> Any:
    def add(item: Any) -> None:
        nonlocal total
        total = item if total is NOTHING else function(total, item)

    each(items, add)
    if total is NOTHING:
        raise TypeError("there is nothing to reduce")
    return total


def total(items: Any, start: Any = 0) -> Any:
    return reduce(operator.add, items, start)


def product(items: Any, *, start: Any = 1) -> Any:
    return reduce(operator.mul, items, start)


def extreme(beats: Any, items: Any, key: Any = None, default: Any = NOTHING) -> Any:
    best, record = default, NOTHING

    def consider(item: Any) -> None:
        nonlocal best, record
        score = item if key is None else key(item)
        if record is NOTHING or beats(score, record):
            best, record = item, score

    each(items, consider)
    if best is NOTHING:
        raise ValueError("an empty sequence has no extreme")
    return best


def some(items: Any) -> bool:
    for item in items:  # noqa: SIM110
        if item:
            return True
    return False


def every(items: Any) -> bool:
    for item in items:  # noqa: SIM110
        if not item:
            return False
    return True


def contains(items: Any, wanted: Any) -> bool:
    return some(item == wanted for item in items)


def lacks(items: Any, wanted: Any) -> bool:
    return not contains(items, wanted)


def is_truly(wanted: bool, test: Any, *arguments: Any) -> bool:
    return bool(test(*arguments)) == wanted


def index(items: Any, wanted: Any) -> int:
    for place, item in enumerate(items):
        if item == wanted:
            return place
    raise ValueError("the item is not in the list")


def compare(relation: Any, a: Any, b: Any) -> Any:
    """Two lists or tuples."""
    for x, y in zip(a, b, strict=False):
        if x != y:
            return bool(relation(x, y))
    return relation(len(a), len(b))


def ordered(items: Any, *, key: Any = None, reverse: bool = False) -> list[Any]:
    """By swapping neighbours, which keeps the order of ties."""
    pairs = [(item if key is None else key(item), item) for item in as_list(items)]
    for start in range(1, len(pairs)):
        for k in range(start, 0, -1):
            early, late = pairs[k - 1], pairs[k]
            if early[0] < late[0] if reverse else late[0] < early[0]:
                pairs[k - 1], pairs[k] = late, early
    return [pair[1] for pair in pairs]


def sort(items: list[Any], **options: Any) -> None:
    items[:] = sorted(items, **options)


def following(iterator: Any, default: Any = NOTHING) -> Any:
    for item in iterator:
        return item
    if default is NOTHING:
        raise StopIteration
    return default


def mapped(function: Any, *sequences: Any) -> Any:
    for items in zip(*sequences, strict=False):
        yield function(*items)


def filtered(function: Any, items: Any) -> Any:
    for item in items:
        if item if function is None else function(item):
            yield item


def zipped(*iterators: Any, strict: bool = False) -> Any:
    while True:
        items: list[Any] = []
        for iterator in iterators:
            item = following(iterator, mapped)
            if item is mapped:
                if strict and (
                    items or some(following(x, mapped) is not mapped for x in iterators)
                ):
                    raise ValueError("the lengths in zip() differ")
                return
            items.append(item)
        yield tuple(items)


def selected(values: Any, mask: Any) -> Any:
    for value, is_chosen in zip(values, mask, strict=True):
        if is_chosen:
            yield value


def stepped(iterator: Any) -> Any:
    while True:
        try:
            item = iterator.__next__()
        except StopIteration:
            return
        yield item


def choose(items: Any, place: Any) -> Any:
    for k, item in enumerate(items):
        if place == k or place == k - len(items):
            return item
    raise IndexError("the index is out of range")


def assign(items: Any, place: Any, value: Any) -> None:
    is_found = False
    for k in list(items) if isinstance(items, dict) else range(-len(items), len(items)):
        if place == k:
            items[k], is_found = value, True
    if not is_found:
        raise LookupError("there is no such item")


def look_up(table: Any, wanted: Any, default: Any = NOTHING) -> Any:
    for key, value in table.items():
        if key == wanted:
            return value
    if default is NOTHING:
        raise KeyError("there is no such key")
    return default


def operate(attempts: Any, otherwise: Any) -> Any:
    for method, a, b in attempts:
        result = method(a, b)
        if result is not NotImplemented:
            return result
    if otherwise is NOTHING:
        raise TypeError("the operator does not take these types")
    return otherwise


def construct(kind: Any, /, *arguments: Any, **options: Any) -> Any:
    plain = kind.__new__ is object.__new__
    made = object.__new__(kind) if plain else kind.__new__(kind, *arguments, **options)
    if isinstance(made, kind) and kind.__init__ is not object.__init__:
        kind.__init__(made, *arguments, **options)
    return made


def attribute(owner: Any, name: str, default: Any) -> Any:
    try:
        return getattr(owner, name)
    except AttributeError:
        return default


def has_attribute(owner: Any, name: str) -> bool:
    return attribute(owner, name, NOTHING) is not NOTHING


def elementwise(function: Any, array: Any, broadcast: Any, /, *arguments: Any) -> Any:
    grids = broadcast(*arguments)
    values = [function(*items) for items in zip(*[grid.ravel() for grid in grids], strict=True)]
    return array(values).reshape(grids[0].shape)


def quadrature(function: Any, low: Any, high: Any, rules: Any, arguments: Any) -> Any:
    """Two Gaussian rules, which must agree as well as SciPy's adaptive one promises to."""
    totals = []
    for nodes, weights in rules:
        total = 0.0
        for node, weight in zip(nodes, weights, strict=True):
            total += weight * function(float(low + (high - low) * node), *arguments)
        totals.append(float(total * (high - low)))
    if not abs(totals[1] - totals[0]) <= 1e-10 * abs(totals[1]):
        raise ArithmeticError("this integral needs SciPy's adaptive rule")
    return totals[1]
