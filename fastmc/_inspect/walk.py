"""The one walker over all that a user's function can reach.

A subclass says what to do at each object, and which of its parts to follow:

    Signature     a key for the trace cache
    Fingerprint   digests for checkpoints and workers
    Search        the generators, and the places that hold them

A walk is not recursive, and never raises. An object that cannot be read is *opaque*. That is no
error: it means that the object may have changed, or may hold anything.
"""

import collections
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from .parts import READERS, Parts, Reader, reader_of

Where = TypeVar("Where")
Name = TypeVar("Name", bound=Hashable)


class StandIn:
    """An object that takes the place of one of the user's for a while. A walk sees through it."""

    _original: Any = None


def original_of(value: object) -> Any:
    original = value._original if issubclass(type(value), StandIn) else None  # type: ignore[attr-defined]
    return value if original is None else original


class Walk(Generic[Where]):
    """Each object comes with a note of where it was found, in a form that the subclass chooses.

    `seen` keeps every object alive, so that no later one takes its identity. `names` has, in order,
    the names that the code met so far uses.
    """

    is_depth_first = False

    def __init__(self) -> None:
        self.todo: collections.deque[tuple[object, Where]] = collections.deque()
        self.seen: dict[int, object] = {}
        self.names: dict[str, int] = {}
        self._readers: dict[tuple[int, object], tuple[Reader, type]] = {}
        self._waiting: dict[tuple[Callable[[Any], object], Hashable], list[Callable[[], None]]] = {}

    def visit(self, value: object, where: Where) -> None:
        """Take in one object, and add to `todo` those of its parts that matter."""
        raise NotImplementedError

    def is_opaque(self, where: Where) -> None:
        """Take note that the object there could not be read."""

    def parts_of(self, value: object, is_trusted: Callable[[object], bool]) -> list[Parts]:
        """Read an object. Its class is examined once in a walk, and is kept alive until the end."""
        if read := READERS.get(id(kind := type(value))):
            return read(value)
        if (key := (id(kind), is_trusted)) not in self._readers:
            self._readers[key] = reader_of(kind, is_trusted), kind
        return self._readers[key][0](value)

    def is_new(self, value: object) -> bool:
        if id(value) in self.seen:
            return False
        self.seen[id(value)] = value
        return True

    def when(self, test: Callable[[Name], object], name: Name, action: Callable[[], None]) -> None:
        """Put off an action until `test(name)` holds, as for an attribute that no code names."""
        self._waiting.setdefault((test, name), []).append(action)

    def _release(self) -> bool:
        """Take the actions that are now due, in the order in which the code names them."""
        due = [(test, name) for test, name in self._waiting if test(name)]
        for key in sorted(due, key=lambda key: self.names.get(str(key[1]), -1)):
            for action in self._waiting.pop(key):
                action()
        return bool(due)

    def run(self) -> None:
        todo, take = self.todo, self.todo.pop if self.is_depth_first else self.todo.popleft
        while todo or (self._waiting and self._release()):
            while todo:
                value, where = take()
                try:
                    self.visit(original_of(value), where)
                except Exception:  # a foreign object can fail in any way
                    self.is_opaque(where)
