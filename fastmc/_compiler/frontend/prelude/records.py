"""This has small lists and dicts that a loop makes and keeps, such as `{"due": 3, "count": 20}`.

Each place that makes them gets a class, whose instances are in a pool and have an attribute for
each key. If a list turns out to grow or shrink, it moves to `values/shelves.py`. To be read, one is
made real again.
"""

from __future__ import annotations

from typing import Any, ClassVar

from ...values.kinds import Value
from ...values.store import Collection
from .. import primitives as lanes


class Record(Collection):
    is_sequence, parts = False, ()
    _names: ClassVar[dict[Any, str]]  # by the keys

    def __init__(self, source: Any) -> None:
        for key, name in self._names.items():
            setattr(self, name, source[key])

    def __getitem__(self, key: Value) -> Any:
        if type(key) is not slice and lanes.is_known(key) and key in self._names:
            return getattr(self, self._names[key])
        return lanes.as_real(self)[key]

    def __setitem__(self, key: Value, value: Value) -> None:
        for own, name in () if type(key) is slice else self._names.items():
            if key == own:
                return setattr(self, name, value)
        lanes.outgrow(self)

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Any:
        if isinstance(self, dict):
            return iter(lanes.as_real(self))
        return (self[k] for k in range(len(self)))

    def __contains__(self, item: Value) -> bool:
        return item in lanes.as_real(self)

    def __eq__(self, other: object) -> Any:
        return lanes.as_real(self) == lanes.as_real(other)

    def __lt__(self, other: Value) -> Any:
        return lanes.as_real(self) < lanes.as_real(other)

    def __gt__(self, other: Value) -> Any:
        return lanes.as_real(self) > lanes.as_real(other)

    def __iadd__(self, other: Value) -> Value:
        return lanes.outgrow(self)

    def __add__(self, other: Value) -> Any:
        return lanes.as_real(self) + lanes.as_real(other)

    def __radd__(self, other: Value) -> Any:
        return other + lanes.as_real(self)

    def copy(self) -> Any:
        return lanes.as_real(self).copy()

    __copy__, __hash__ = copy, None  # type: ignore[assignment]
