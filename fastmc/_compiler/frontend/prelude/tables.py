"""This has sets and dicts whose keys are in lane memory, in the order in which they came.

That is a dict's order in Python, but not a set's. So a loop over a set is left to Python, unless
what takes the items is indifferent to their order.
"""

from __future__ import annotations

import collections
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, Self

from ...registry import Function
from ...values.kinds import Value
from ...values.store import Store
from .. import primitives as lanes
from . import NOTHING, as_list, each, every, ordered, place_of, total
from .lists import Sized


def _place(keys: Value, key: Value) -> int:
    lanes.require_key(key := lanes.as_key(key))
    return place_of(keys, key)


def _entered(keys: Store, key: Value) -> int:
    """Return the place of a key, which is added if it is new."""
    lanes.require_key(key := lanes.as_key(key))
    if lanes.is_comparable(keys, key):
        return lanes.enter(keys, key)
    if (place := place_of(keys, key)) >= 0:
        return place
    keys.append(key)
    return lanes.size(keys) - 1


def members(items: Value) -> Any:
    """Return the items of a collection, in any order."""
    return items._items if lanes.is_in_memory(items) and isinstance(items, _SETS) else items


_SETS: Any = set, frozenset


class Frozen(Sized):
    stands_for: ClassVar[Any] = frozenset
    is_sequence = False

    def __init__(self, items: Value = ()) -> None:
        self._items = lanes.new_keys()
        for item in members(items):
            _entered(self._items, item)

    def _like(self, items: Value) -> Any:
        return (Frozen if self.stands_for is frozenset else Set)(items)

    def __iter__(self) -> Iterator[Value]:
        return iter(lanes.unordered(self._items))

    def __contains__(self, item: Value) -> bool:
        return _place(self._items, item) >= 0

    def copy(self) -> Any:
        return self._like(self)

    __copy__ = copy

    def union(self, *others: Value) -> Self:
        made = self.copy()
        for other in others:
            for item in members(other):
                _entered(made._items, item)
        return made

    def _sifted(self, others: Iterable[Value], is_wanted: bool) -> Self:
        made = self
        for other in others:
            known = other if isinstance(other, _SETS) else Frozen(other)
            made = self._like(x for x in made._items if (x in known) == is_wanted)
        return made if others else self.copy()

    def intersection(self, *others: Value) -> Self:
        return self._sifted(others, True)

    def difference(self, *others: Value) -> Self:
        return self._sifted(others, False)

    def symmetric_difference(self, other: Value) -> Self:
        return self.difference(other := Frozen(other)).union(other.difference(self))

    def issuperset(self, other: Value) -> bool:
        return every(x in self for x in members(other))

    def issubset(self, other: Value) -> bool:
        known = other if isinstance(other, _SETS) else Frozen(other)
        return every(x in known for x in self._items)

    def isdisjoint(self, other: Value) -> bool:
        return every(x not in self for x in members(other))

    def __eq__(self, other: Any) -> bool:
        return _of_sets(other) and len(self) == len(other) and self.issubset(other)

    def __le__(self, other: Value) -> bool:
        return self.issubset(_set(other))

    def __lt__(self, other: Value) -> Value:
        return len(self) < len(_set(other)) and self.issubset(other)

    def __ge__(self, other: Value) -> bool:
        return self.issuperset(_set(other))

    def __gt__(self, other: Value) -> Value:
        return len(self) > len(_set(other)) and self.issuperset(other)

    def __or__(self, other: Value) -> Self:
        return self.union(_set(other))

    def __and__(self, other: Value) -> Self:
        return self.intersection(_set(other))

    def __sub__(self, other: Value) -> Self:
        return self.difference(_set(other))

    def __xor__(self, other: Value) -> Self:
        return self.symmetric_difference(_set(other))


def _of_sets(other: Value) -> bool:
    if isinstance(other, (collections.abc.KeysView, collections.abc.ItemsView)):
        lanes.give_up("it compares a set with the view of a dict")
    return isinstance(other, _SETS)


def _set(other: Value) -> Any:
    return other if _of_sets(other) else lanes.give_up("it combines a set with what is not one")


class Set(Frozen):
    stands_for = set

    def add(self, item: Value) -> None:
        _entered(self._items, item)

    def discard(self, item: Value) -> None:
        if (place := _place(self._items, item)) >= 0:
            lanes.take_out(self._items, place)

    def remove(self, item: Value) -> None:
        if (place := _place(self._items, item)) < 0:
            raise KeyError(item)
        lanes.take_out(self._items, place)

    def pop(self) -> Value:
        if len(self) != 1:
            lanes.give_up("the order of a set decides what pop() gives")
        item = lanes.item_at(self._items, 0)
        self._items.clear()
        return item

    def clear(self) -> None:
        self._items.clear()

    def update(self, *others: Iterable[Value]) -> None:
        for other in others:
            each(members(other), self.add)

    def _become(self, other: Any) -> Self:
        self._items.clear()
        self.update(other)
        return self

    def intersection_update(self, *others: Value) -> None:
        self._become(self.intersection(*others))

    def difference_update(self, *others: Value) -> None:
        for other in others:
            each(members(Frozen(other)), self.discard)

    def __ior__(self, other: Value) -> Self:
        self.update(_set(other))
        return self

    def __iand__(self, other: Value) -> Self:
        return self._become(self & other)

    def __isub__(self, other: Value) -> Self:
        self.difference_update(_set(other))
        return self

    def __ixor__(self, other: Value) -> Self:
        return self._become(self ^ other)


class _View(Sized):
    is_sequence, parts = False, ()

    def __init__(self, table: Dict) -> None:
        self._table = table

    def __len__(self) -> int:
        return len(self._table)

    def __eq__(self, other: object) -> bool:
        lanes.give_up("it compares the view of a dict")


class Keys(_View):
    stands_for: ClassVar[Any] = type({}.keys())

    def __iter__(self) -> Iterator[Value]:
        return iter(self._table)

    def __contains__(self, key: Value) -> bool:
        return key in self._table


class Values(_View):
    stands_for: ClassVar[Any] = type({}.values())

    def __iter__(self) -> Iterator[Value]:
        return iter(lanes.unchanging(self._table._values))

    def __contains__(self, value: Value) -> bool:
        return place_of(self._table._values, value) >= 0


class Items(_View):
    stands_for: ClassVar[Any] = type({}.items())

    def __iter__(self) -> Iterator[tuple[Value, Any]]:
        return zip(self._table, self._table.values(), strict=False)

    def __contains__(self, pair: Any) -> bool:
        return pair[0] in self._table and self._table[pair[0]] == pair[1]


class Dict(Sized):
    stands_for: ClassVar[Any] = dict
    is_sequence, parts = False, ("_items", "_values")

    def __init__(self, source: Value = (), **named: Value) -> None:
        self._items, self._values = lanes.new_table()
        self.update(source, **named)

    def __iter__(self) -> Iterator[Value]:
        return iter(lanes.unchanging(self._items))

    def __contains__(self, key: Value) -> bool:
        return _place(self._items, key) >= 0

    def _missing(self, key: Value) -> Value:
        raise KeyError(key)

    def __getitem__(self, key: Value) -> Value:
        if (place := _place(self._items, key)) < 0:
            return self._missing(key)
        return lanes.value_at(self._values, place, key)

    def get(self, key: Value, default: Value = None) -> Any:
        place = _place(self._items, key)
        return default if place < 0 else lanes.value_at(self._values, place, key)

    def __setitem__(self, key: Value, value: Value) -> None:
        self._values.put_or_append(_entered(self._items, key), value, key)

    def setdefault(self, key: Value, default: Value = None) -> Value:
        if key not in self:
            self[key] = default
        return self[key]

    def _pop_at(self, place: int) -> tuple[Value, Value]:
        return lanes.pop(self._items, place), lanes.pop(self._values, place)

    def pop(self, key: Value, default: Value = NOTHING) -> Value:
        if (place := _place(self._items, key)) >= 0:
            return self._pop_at(place)[1]
        if default is NOTHING:
            raise KeyError(key)
        return default

    def __delitem__(self, key: Value) -> None:
        self.pop(key)

    def popitem(self) -> Value:
        if not self:
            raise KeyError("the dict is empty")
        return self._pop_at(lanes.end_of(self._items, True))

    def clear(self) -> None:
        self._items.clear()
        self._values.clear()

    def update(self, source: Any = (), **named: Value) -> None:
        for pairs in (source.items() if hasattr(source, "keys") else source, named.items()):
            for key, value in pairs:
                self[key] = value

    def keys(self) -> Keys:
        return Keys(self)

    def values(self) -> Values:
        return Values(self)

    def items(self) -> Items:
        return Items(self)

    def copy(self) -> Any:
        return Dict(self)

    def __copy__(self) -> Self:
        return self.copy()

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, dict) or len(self) != len(other):
            return False
        return every(key in other and other[key] == value for key, value in self.items())


class OrderedDict(Dict):
    stands_for = collections.OrderedDict

    def move_to_end(self, key: Value, last: bool = True) -> None:
        if (place := _place(self._items, key)) < 0:
            raise KeyError(key)
        for store in (self._items, self._values):
            if last:
                lanes.move_to_end(store, place, True)
            else:
                lanes.move_to_end(store, place, False)

    def popitem(self, last: bool = True) -> Value:
        if not self:
            raise KeyError("the dict is empty")
        return Dict.popitem(self) if last else self._pop_at(lanes.end_of(self._items, False))

    def copy(self) -> Any:
        return OrderedDict(self)

    def __eq__(self, other: Any) -> bool:
        is_in_order = not isinstance(other, collections.OrderedDict) or list(self) == list(other)
        return is_in_order and Dict.__eq__(self, other)


class DefaultDict(Dict):
    stands_for = collections.defaultdict

    def __init__(self, factory: Function | None = None, source: Value = (), **named: Value) -> None:
        self.default_factory = factory
        Dict.__init__(self, source, **named)

    def _missing(self, key: Value) -> Value:
        if self.default_factory is None:
            raise KeyError(key)
        self[key] = value = self.default_factory()
        return value

    def copy(self) -> Any:
        return DefaultDict(self.default_factory, self)


class Counter(Dict):
    stands_for = collections.Counter

    def _missing(self, key: Value) -> Value:
        return 0

    def __delitem__(self, key: Value) -> None:
        self.pop(key, None)

    def _add(self, key: Value, count: Any) -> None:
        known = len(self)
        if (place := _entered(self._items, key)) < known:
            count = lanes.item_at(self._values, place) + count
        self._values.put_or_append(place, count, None)

    def _count(self, sign: int, source: Any, named: Any) -> None:
        if not hasattr(source, "keys"):
            for key in () if source is None else source:
                self._add(key, sign)
        for table in (source, named) if hasattr(source, "keys") else (named,):
            for key, count in table.items():
                self._add(key, count if sign > 0 else -count)

    def update(self, source: Value = None, **named: Value) -> None:
        self._count(1, source, named)

    def subtract(self, source: Value = None, **named: Value) -> None:
        self._count(-1, source, named)

    def total(self) -> Value:
        return total(self.values())

    def most_common(self, n: int | None = None) -> Value:
        ranked = ordered(as_list(self.items()), key=operator.itemgetter(1), reverse=True)
        return ranked if n is None else ranked[: max(n, 0)]

    def elements(self) -> Iterator[Value]:
        for key, count in self.items():
            for _ in range(count):
                yield key

    def copy(self) -> Any:
        return Counter(self)

    def _paired(self, other: Value) -> Iterator[Any]:
        """Yield each key of either Counter, with its two counts."""
        if not isinstance(other, collections.Counter):
            lanes.give_up("it combines a Counter with what is not one")
        (both := Counter(self)).update(other)
        for key in both:
            yield key, self[key], other[key]

    def _combined(self, function: Function, other: Value) -> Value:
        made = Counter()

        def enter(pair: Sequence[Value]) -> None:
            if (count := function(*pair[1:])) > 0:
                made[pair[0]] = count

        each(self._paired(other), enter)
        return made

    def __add__(self, other: Value) -> Value:
        return self._combined(operator.add, other)

    def __sub__(self, other: Value) -> Value:
        return self._combined(operator.sub, other)

    def __or__(self, other: Value) -> Any:
        return self._combined(lambda a, b: b if a < b else a, other)

    def __and__(self, other: Value) -> Value:
        return self._combined(lambda a, b: a if a < b else b, other)

    def _changed(self, other: Value) -> Value:
        lanes.give_up("it applies an operator to a Counter in place. Use update() or subtract()")

    __iadd__ = __isub__ = __ior__ = __iand__ = _changed

    def _is_always(self, relation: Function, other: Any) -> Value:
        return not total(not relation(mine, theirs) for _, mine, theirs in self._paired(other))

    def __le__(self, other: Value) -> Value:
        return self._is_always(operator.le, other)

    def __ge__(self, other: Value) -> Value:
        return self._is_always(operator.ge, other)

    def __eq__(self, other: Any) -> Any:
        if not isinstance(other, collections.Counter):
            return Dict.__eq__(self, other)
        return self._is_always(operator.eq, other)
