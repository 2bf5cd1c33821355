"""This has lists, tuples and deques whose items are in lane memory. Its methods are traced."""

from __future__ import annotations

import collections
import operator
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn, Self

import numpy as np

from ...registry import Function
from ...values.kinds import Value
from ...values.shelves import shelved
from ...values.store import Collection
from .. import primitives as lanes
from . import backwards, compare, count_of, each, index, ordered, place_of


class Sized(Collection):
    """This has the methods that all the collections share."""

    def __init_subclass__(cls) -> None:
        """Python would take the hash away from a class that defines `==`."""
        cls.__hash__ = Sized.__hash__  # type: ignore[method-assign]

    def __len__(self) -> int:
        return lanes.size(self._items)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __contains__(self, item: Value) -> bool:
        return place_of(self._items, item) >= 0

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self, *_: Value) -> NoReturn:
        lanes.give_up("a value that depends on the sample is used as text")

    def __hash__(self) -> int:
        lanes.give_up("a collection that depends on the sample is used as a key")

    __str__ = __format__ = __repr__


class Ordered(Sized):
    """This has the methods that lists, deques and strings share."""

    def _check(self, place: Any) -> None:
        if lanes.is_caught() and not -len(self) <= place < len(self):
            raise IndexError("the index is out of range")

    def __getitem__(self, key: Value) -> Any:
        if type(key) is slice:
            return self._slice(key)
        self._check(key)
        return lanes.item(self._items, key)

    def _slice(self, key: slice) -> Value:
        return lanes.give_up("it slices a deque")

    def __reversed__(self) -> Value:
        return backwards(self)  # type: ignore[arg-type]

    def _compared(self, relation: Function, other: Any) -> Value:
        is_alike = isinstance(other, self.stands_for)
        if not is_alike:
            return NotImplemented
        if relation is operator.eq and len(self) != len(other):
            return False
        return compare(relation, self, other)

    def __eq__(self, other: object) -> Any:
        return self._compared(operator.eq, other)

    def __lt__(self, other: Value) -> Value:
        return self._compared(operator.lt, other)

    def __le__(self, other: Value) -> Value:
        return self._compared(operator.le, other)

    def __gt__(self, other: Value) -> Value:
        return self._compared(operator.gt, other)

    def __ge__(self, other: Value) -> Value:
        return self._compared(operator.ge, other)


class _Changing(Ordered):
    def append(self, item: Value) -> None:
        self._items.append(item)

    def extend(self, items: Iterable[Value]) -> None:
        each(items, self.append)

    def insert(self, place: Value, item: Value) -> None:
        self._items.insert(lanes.whole(place), item)

    def __setitem__(self, key: Value, item: Value) -> None:
        self._check(key)
        lanes.put(self._items, key, item)

    def _pop(self, place: Value) -> Value:
        self._check(place)
        return self._items.pop(lanes.whole(place))

    def __delitem__(self, key: Value) -> None:
        self._pop(key)

    def remove(self, item: Value) -> None:
        self._items.pop(index(self._items, item))

    def clear(self) -> None:
        self._items.clear()

    def index(self, item: Value, *ends: int) -> Any:
        return index(self._items, item, *ends)

    def count(self, item: Value) -> Value:
        return count_of(self._items, item)

    def _become(self, items: Value) -> None:
        self._items.clear()
        lanes.extend(self._items, items)

    def reverse(self) -> None:
        self._become(lanes.slice_of(self._items, slice(None, None, -1)))

    def __iadd__(self, items: Iterable[Value]) -> Self:
        self.extend(items)
        return self


class List(_Changing):
    stands_for = list

    def __new__(cls, items: Value = ()) -> Self:
        """It is whole from the start, so that it can be moved to a pool."""
        return lanes.holding(cls, lanes.new_store())

    def __init__(self, items: Iterable[Value] = ()) -> None:
        self.extend(items)

    def extend(self, items: Iterable[Value]) -> None:
        if lanes.has_rows(items):
            lanes.extend(self._items, items)
        else:
            each(items, self.append)

    def pop(self, place: Value = -1) -> Value:
        return self._pop(place)

    def _slice(self, key: slice) -> Value:
        return list_of(lanes.kept_slice(self._items, key))

    def __setitem__(self, key: Value, item: Any) -> None:
        if type(key) is not slice:
            self._check(key)
            lanes.put(self._items, key, item)
        elif key.start is None and key.stop is None and key.step is None:
            self._become(item if lanes.is_another(item, self) else List(item))
        elif key.step is not None:
            lanes.give_up("it writes to a slice that has a step")
        else:
            whole = List(() if key.start is None else self[: key.start])
            rest = () if key.stop is None else self[len(whole) + len(self[key]) :]
            whole.extend(item)
            whole.extend(rest)
            self._become(whole)

    def __delitem__(self, key: Value) -> None:
        if type(key) is slice:
            self[key] = ()
        else:
            self._pop(key)

    def copy(self) -> List:
        return List(self)

    __copy__ = copy

    def sort(self, **options: Any) -> None:
        self._become(ordered(self, **options))

    def __add__(self, other: Value) -> Value:
        return List(self).__iadd__(other) if isinstance(other, list) else NotImplemented

    def __radd__(self, other: Value) -> Value:
        return List(other).__iadd__(self) if isinstance(other, list) else NotImplemented

    def __mul__(self, times: Value) -> Value:
        return list_of(lanes.repeated(self._items, times))

    __rmul__ = __mul__

    def __imul__(self, times: Value) -> Self:
        self._become(self * times)
        return self


def list_of(items: Any) -> Any:
    """Make a list from a new store. A real list is returned as it is."""
    return items if type(items) is list else lanes.holding(List, items)


class Tuple(Ordered):
    """This is a tuple whose length depends on the sample."""

    stands_for = tuple

    def _slice(self, key: slice) -> Value:
        return lanes.holding(Tuple, lanes.slice_of(self._items, key))

    def index(self, item: Value, *ends: int) -> Any:
        return index(self._items, item, *ends)

    def count(self, item: Value) -> Value:
        return count_of(self._items, item)

    def __add__(self, other: Value) -> Value:
        return _joined(self, other) if isinstance(other, tuple) else NotImplemented

    def __radd__(self, other: Value) -> Value:
        return _joined(other, self) if isinstance(other, tuple) else NotImplemented

    def __mul__(self, times: Value) -> Value:
        return lanes.holding(Tuple, lanes.repeated(self._items, times))

    __rmul__ = __mul__

    def __copy__(self) -> Tuple:
        return self

    def to_keep(self, place: Any) -> Value:
        """It never changes, so a copy in a pool serves as well."""
        return (
            self
            if self.as_chosen() is not None
            else shelved(place, Tuple, {}, [self._items.rows()])
        )


def _joined(first: Any, second: Any) -> Tuple:
    return lanes.holding(Tuple, List(first).__iadd__(second)._items)


class Deque(_Changing):
    stands_for = collections.deque

    def __init__(self, iterable: Iterable[Value] = (), maxlen: int | None = None) -> None:
        self._items, self.maxlen = lanes.new_store(), maxlen
        self.extend(iterable)

    def append(self, item: Value) -> None:
        self._items.append(item)
        if self.maxlen is not None and len(self) > self.maxlen:
            self._items.pop(0)

    def appendleft(self, item: Value) -> None:
        self._items.insert(0, item)
        if self.maxlen is not None and len(self) > self.maxlen:
            self._items.pop(-1)

    def insert(self, place: Value, item: Value) -> None:
        if self.maxlen is not None and len(self) >= self.maxlen:
            raise IndexError("the deque is full")
        self._items.insert(lanes.whole(place), item)

    def extend(self, items: Iterable[Value]) -> None:
        each(List(items) if lanes.is_in_memory(items) else items, self.append)

    def extendleft(self, items: Iterable[Value]) -> None:
        each(List(items) if lanes.is_in_memory(items) else items, self.appendleft)

    def pop(self) -> Value:
        return self._pop(-1)

    def popleft(self) -> Value:
        return self._pop(0)

    def rotate(self, steps: int = 1) -> None:
        if len(self):
            for _ in range(abs(steps) % len(self)):
                self.appendleft(self.pop()) if steps > 0 else self.append(self.popleft())

    def copy(self) -> Deque:
        return Deque(self, self.maxlen)

    __copy__ = copy


class Labels(Ordered):
    """This is an array of strings or other objects, as a draw gives. It can only be read."""

    stands_for = np.ndarray

    def _slice(self, key: slice) -> Value:
        return lanes.holding(Labels, lanes.slice_of(self._items, key))

    def _compared(self, relation: Function, other: Any) -> Value:
        if not isinstance(other, str):
            if not isinstance(other, np.ndarray) or len(other) != len(self):
                lanes.give_up("it compares an array of objects with what is no string")
            return np.array([relation(x, y) for x, y in zip(self, other, strict=False)], bool)
        return np.array([relation(x, other) for x in self], bool)

    def __ne__(self, other: object) -> Any:
        return self._compared(operator.ne, other)

    def __bool__(self) -> bool:
        lanes.give_up("the truth value of an array is ambiguous")

    def tolist(self) -> list[Value]:
        return list(self)


def labels_where(mask: Any, one: str, other: str) -> Labels:
    return lanes.holding(Labels, lanes.copy_of([one if x else other for x in mask]))
