"""This has lane memory that is changed in place. Each lane reads and writes at places of its own.

Only the lanes of the current branch write, and the tape keeps each lane's steps in order. So unlike
a real object, this needs no undoing when the trace turns to another branch, and no merging.
"""

from collections.abc import Sequence

from ..ir.nodes import Node, Term
from ..ir.tape import active
from .expressions import address_of


class Column:
    """It takes only as many cells as have been reserved by the end of the trace.

    One that is made in a routine belongs to that, unless it `is_global`.
    """

    def __init__(self, size: int = 1, is_global: bool = False) -> None:
        tape = active.tape
        with tape.at_top(is_global):
            self.cells = tape.placed("cells", (), max(size, 1))
        self._address: Node | None = None

    def reserve(self, size: int) -> None:
        if size > self.cells.settings:
            self.cells.settings = size
            active.tape.log.append(("reserved", self.cells.number, size))

    @property
    def address(self) -> Node:
        with (tape := active.tape).at(self.cells.scope, self.cells.branch):
            self._address = self._address or tape.placed("address", [self.cells])
        return self._address

    def load(self, place: Term) -> Term:
        return load_from([self], place)

    def save(self, place: Term, x: Term) -> None:
        save_in([self], place, x)


class Memory:
    """This is the columns of one object, which are made as they are needed.

    A routine that is given the object has other columns in their place, and borrows these.
    """

    def __init__(self, is_global: bool = False) -> None:
        self.columns, self._is_global = list[Column](), is_global

    def first(self, count: int, size: int = 1) -> list[Column]:
        """Return so many columns, each with at least so many cells."""
        self.columns += [Column(size, self._is_global) for _ in range(count - len(self.columns))]
        for column in self.columns[:count]:
            column.reserve(size)
        return self.columns[:count]

    def sized(self, *sizes: int) -> list[Column]:
        """Return a column for each of some sizes."""
        for column, size in zip(columns := self.first(len(sizes)), sizes, strict=True):
            column.reserve(size)
        return columns


def load_from(columns: Sequence[Column], place: Term) -> Term:
    """Read a place in lane memory. With several columns, the place includes the address of one."""
    indices, settings = address_of(0, (0, 1), 0.0, place)
    return active.tape.placed("get", [*indices, *(x.cells for x in columns)], settings)


def save_in(columns: Sequence[Column], place: Term, x: Term) -> None:
    tape, (indices, settings) = active.tape, address_of(0, (0, 1), 0.0, place)
    tape.effect("put", [*indices, x, tape.branch.mask, *(x.cells for x in columns)], settings)
