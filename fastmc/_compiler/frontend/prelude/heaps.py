"""This is about `heapq` and `bisect`.

They leave each item where Python's would, as a program may see that.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...registry import Function
from ...values.kinds import Value
from . import ordered


def _rise(heap: list[Value], top: int, place: int, item: Any) -> None:
    """Put an item in a hole, or as far above it as it belongs."""
    while place > top:
        above = heap[parent := int((place - 1) * 0.5)]
        if not item < above:
            break
        heap[place], place = above, parent
    heap[place] = item


def _sink(heap: Any, top: int, item: Value) -> None:
    """A hole at `top` goes down to a leaf by the lesser children. The item rises from there."""
    place, size = top, len(heap)
    while (child := place + place + 1) < size:
        lesser = heap[child]
        if child + 1 < size and not lesser < (right := heap[child + 1]):
            child, lesser = child + 1, right
        heap[place], place = lesser, child
    _rise(heap, top, place, item)


def heappush(heap: list[Value], item: Value) -> None:
    heap.append(item)
    _rise(heap, 0, len(heap) - 1, item)


def heapreplace(heap: list[Value], item: Value) -> Value:
    least = heap[0]
    _sink(heap, 0, item)
    return least


def heappop(heap: list[Value]) -> Value:
    last = heap.pop()
    return heapreplace(heap, last) if heap else last


def heappushpop(heap: Any, item: Any) -> Value:
    return heapreplace(heap, item) if heap and heap[0] < item else item


def heapify(heap: list[Value]) -> None:
    for top in range(len(heap) // 2 - 1, -1, -1):
        _sink(heap, top, heap[top])


def nsmallest(n: int, iterable: Sequence[Value], key: Function | None = None) -> Value:
    return ordered(iterable, key=key)[: max(n, 0)]


def nlargest(n: int, iterable: Sequence[Value], key: Function | None = None) -> Value:
    return ordered(iterable, key=key, reverse=True)[: max(n, 0)]


def _search(is_right: bool, a: Any, x: Any, lo: Any = 0, hi: Any = None, *, key: Any = None) -> int:
    if lo < 0:
        raise ValueError("lo must be non-negative")
    hi = len(a) if hi is None else hi
    while lo < hi:
        middle = int((lo + hi) * 0.5)
        found = a[middle] if key is None else key(a[middle])
        if x < found if is_right else not found < x:
            hi = middle
        else:
            lo = middle + 1
    return lo


def bisect_left(*given: Value, **options: Value) -> int:
    return _search(False, *given, **options)


def bisect_right(*given: Value, **options: Value) -> int:
    return _search(True, *given, **options)


def insort_left(a: list[Value], x: Value, *ends: int, key: Function | None = None) -> None:
    a.insert(_search(False, a, x if key is None else key(x), *ends, key=key), x)


def insort_right(a: list[Value], x: Value, *ends: int, key: Function | None = None) -> None:
    a.insert(_search(True, a, x if key is None else key(x), *ends, key=key), x)
