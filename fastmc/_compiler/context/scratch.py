"""This lists the places in the user's objects that a function writes before it reads them.

    def trial():
        model.level = 0.0           # so it does not matter what the last trial left there
        model.history.clear()

Such *scratch* does no harm on lanes, where the writes do not really happen. A *place* is an object
and the name of an attribute, a variable or a global. With no name, it is all of a container's
items.
"""

import contextlib
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ..._inspect.parts import attributes_of, slots_of
from .refusal import Lasting

Key = tuple[int, str | None]

UNKNOWN: Any = object()
"""This is the value at a place that an earlier sample may have set."""

MISSING: Any = object()


def carried(name: str | None = None) -> Lasting:
    return Lasting(
        f"it reads what an earlier call stored in {name or 'a container'}, which outlives the "
        "call, so one sample would affect the next. Set that before it is read, or use a local "
        "variable"
    )


class Place(NamedTuple):
    """The `owner` of a global is the module's dict, and that of a closure's variable its cell."""

    owner: Any
    name: str | None

    @property
    def key(self) -> Key:
        return id(self.owner), self.name

    def _slot(self) -> Any:
        return next((x for x in slots_of(type(self.owner)) if x.__name__ == self.name), None)

    def get(self) -> Any:
        """Return what it really holds, or MISSING. No code of the user's is run."""
        owner, name = self.owner, str(self.name)
        with contextlib.suppress(AttributeError, ValueError, KeyError):
            if type(owner) is types.CellType:
                return owner.cell_contents
            if type(owner) is dict or isinstance(owner, type):
                return (owner if type(owner) is dict else vars(owner))[name]
            return slot.__get__(owner) if (slot := self._slot()) else attributes_of(owner)[name]
        return MISSING

    def set(self, value: Any) -> None:
        owner, name = self.owner, str(self.name)
        if value is MISSING and self.get() is MISSING:
            return
        if type(owner) is dict:
            owner.pop(name) if value is MISSING else owner.update({name: value})
            return
        name = "cell_contents" if type(owner) is types.CellType else name
        base: Any = type if isinstance(owner, type) else object
        base.__delattr__(owner, name) if value is MISSING else base.__setattr__(owner, name, value)


class Scratch(NamedTuple):
    """`names` are the places with names. Some calls may leave those that are `unsure` as they were.

    Each of the `containers` has the keys that are written, or None if it is emptied first. Each of
    the `arrays` has a mask of the items that are written. `restored` places end as they began.
    """

    names: dict[Key, Place]
    containers: dict[int, tuple[Any, list[Any] | None]]
    arrays: list[tuple[NDArray[Any], NDArray[Any]]]
    restored: list[Place]
    unsure: list[Place]

    @property
    def size(self) -> int:
        items = sum(1 if keys is None else len(keys) for _, keys in self.containers.values())
        return len(self.names) + items + sum(int(places.sum()) for _, places in self.arrays)

    @property
    def holders(self) -> set[int]:
        """Return the identities of its containers and arrays."""
        return {*self.containers, *(id(array) for array, _ in self.arrays)}

    @contextlib.contextmanager
    def undone(self) -> Iterator[None]:
        """Afterwards, put back what the names held."""
        before = [(place, place.get()) for place in self.names.values()]
        try:
            yield
        finally:
            for place, value in before:
                place.set(value)


NO_SCRATCH = Scratch({}, {}, [], [], [])
