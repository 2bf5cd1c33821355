"""This has the functions of `itertools` that loop or compare, for items that depend on the sample.

Each reads from its source exactly when Python's own does, since reading may draw a number.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator

from ...registry import Function, marker
from ...values.kinds import Value
from ..primitives import give_up
from . import following

_END = marker()


def accumulate(
    items: Iterable[Value], func: Function | None = None, *, initial: Value = None
) -> Iterator[Value]:
    total, rest = initial, iter(items)
    if total is None and (total := following(rest, _END)) is _END:
        return
    yield total
    for item in rest:
        total = (operator.add if func is None else func)(total, item)
        yield total


def pairwise(items: Iterable[Value]) -> Iterator[Value]:
    if (last := following(rest := iter(items), _END)) is _END:
        return
    for item in rest:
        yield last, item
        last = item


def takewhile(test: Function, items: Iterable[Value]) -> Iterator[Value]:
    for item in items:
        if not test(item):
            return
        yield item


def dropwhile(test: Function, items: Iterable[Value]) -> Iterator[Value]:
    has_begun = False
    for item in items:
        if has_begun := has_begun or not test(item):
            yield item


def combinations(items: Iterable[Value], r: int) -> Iterator[Value]:
    if r < 0:
        raise ValueError("r must be non-negative")
    return _choices_of(list(items), r)


def _choices_of(items: list[Value], r: int) -> Iterator[Value]:
    places, moved = [*range(r)], 0 if r <= len(items) else -1
    while moved >= 0:
        yield tuple([items[k] for k in places])
        moved = -1
        for k in range(r):
            if places[k] < len(items) - r + k:
                moved = k
        for k in range(r):
            if k == moved:
                places[k] += 1
            elif k > moved:
                places[k] = places[k - 1] + 1


def groupby(items: Iterable[Value], key: Function | None = None) -> Iterator[Value]:
    if (item := following(rest := iter(items), _END)) is _END:
        return
    label, has_item, turn = item if key is None else key(item), True, 0

    def look() -> bool:
        nonlocal item, label, has_item
        if not has_item:
            for new in rest:
                item, label, has_item = new, new if key is None else key(new), True
                break
        return has_item

    def group(wanted: Value, own_turn: int) -> Iterator[Value]:
        nonlocal has_item
        while own_turn == turn and look() and wanted == label:
            has_item = False
            yield item

    while has_item:
        if (wanted := label) != wanted:
            give_up("it groups by a NaN")
        yield wanted, group(wanted, turn)
        turn += 1
        while look() and wanted == label:
            has_item = False
