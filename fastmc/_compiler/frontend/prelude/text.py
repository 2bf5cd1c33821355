"""This has strings that have too many possible values to list. Their characters are in lane memory.

A method that is not here is taken by cases, if the string is short enough for that.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ...values.kinds import Value
from .. import primitives as lanes
from . import count_of, every, some
from .lists import Ordered


def joined(between: Any, parts: Iterable[Value]) -> Any:
    if not len(between) and lanes.are_characters(parts):
        return lanes.holding(Text, lanes.copy_of(parts))
    characters = lanes.new_store()
    for place, part in enumerate(parts):
        if not isinstance(part, str):
            raise TypeError("only strings can be joined")
        if len(between) and place:
            lanes.extend(characters, between)
        lanes.extend(characters, part)
    return lanes.holding(Text, characters)


def _is_at(text: Any, place: Any, part: Any) -> bool:
    """There must be room for it there."""
    is_there = True
    for k in range(len(part)):
        is_there &= lanes.item_at(text, place + k) == part[k]
    return is_there


def _text(part: Value) -> str:
    return part if isinstance(part, str) else lanes.give_up("it looks in a string for what is none")


class Text(Ordered):
    stands_for = str

    def _slice(self, key: slice) -> Value:
        return lanes.shortened(lanes.holding(Text, lanes.slice_of(self._items, key)))

    def __add__(self, other: Value) -> Value:
        return joined("", (self, other))

    def __radd__(self, other: Value) -> Value:
        return joined("", (other, self))

    def __mul__(self, times: Value) -> Value:
        return lanes.holding(Text, lanes.repeated(self._items, times))

    __rmul__ = __mul__

    def __copy__(self) -> Text:
        return self

    __str__ = __copy__  # type: ignore[assignment]

    def find(self, part: Value, start: int = 0) -> int:
        start = max(start + len(self), 0) if start < 0 else start
        for place in range(start, len(self) - len(_text(part)) + 1):
            if _is_at(self, place, part):
                return place
        return -1

    def index(self, part: str, start: int = 0) -> Any:
        if (place := self.find(part, start)) < 0:
            raise ValueError("substring not found")
        return place

    def __contains__(self, part: Value) -> bool:
        return self.find(part) >= 0

    def count(self, part: str) -> Any:
        if len(_text(part)) == 1:
            return count_of(self._items, part)
        found = free = 0
        for place in range(len(self) - len(part) + 1):
            if place >= free and _is_at(self, place, part):
                found, free = found + 1, place + len(part)
        return found

    def startswith(self, start: str | tuple[str, ...]) -> bool:
        if isinstance(start, tuple):
            return some(self.startswith(part) for part in start)
        return len(_text(start)) <= len(self) and _is_at(self, 0, start)

    def endswith(self, end: str | tuple[str, ...]) -> bool:
        if isinstance(end, tuple):
            return some(self.endswith(part) for part in end)
        return len(_text(end)) <= len(self) and _is_at(self, len(self) - len(end), end)

    def isdigit(self) -> bool:
        return len(self) > 0 and every(x.isdigit() for x in self)

    def join(self, parts: Iterable[Value]) -> Value:
        return joined(self, parts)


def holds(whole: str, part: str) -> Value:
    return part in joined("", (whole,))
