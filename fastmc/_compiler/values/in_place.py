"""This has the storage of an array that is written at places which differ by lane, or by turn of a
loop.

An ordinary storage would make a new term for every item at each such write. This one is a column of
lane memory. So one item is quick to read or write, and any use of many makes a copy of those.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..context.plan import Replan
from ..context.scratch import carried
from ..ir.nodes import Term
from ..ir.tape import UNROLLED, active
from .expressions import Data, Expression, Grid, Shape, generated, picker, whole_of
from .kinds import Array, Storage
from .memory import Column, Memory
from .pages import Pages, is_worth_paging
from .rows import Read, reader_of

LEAST_IN_PLACE = 17


def _reader(source: Expression) -> Read:
    """It is to be asked for each position in turn, by `Tape.repeat`."""
    is_short = math.prod(source.shape) <= UNROLLED
    return (lambda k: source.item(whole_of(k))) if is_short else picker(source)


class InPlace(Storage):
    """This is the storage of an array in lane memory. Its content has only its shape.

    With a `fill`, which all its items have at first, it is kept in pages.
    """

    is_written = True

    def __init__(
        self, shape: Shape, memory: Memory | None = None, fill: float | None = None
    ) -> None:
        super().__init__(active.heap, Expression())
        self._site = active.heap.site()
        self.content.shape, self.memory, self.fill = shape, memory or Memory(), fill
        if isinstance(column := self.column, Pages):
            column.clear()

    @property
    def column(self) -> Column | Pages:
        size = math.prod(self.content.shape)
        if self.fill is None:
            return self.memory.first(1, size)[0]
        return Pages(self.memory, size, self.fill)

    def _place_at(self, places: Grid | None) -> Read:
        """Return a function from a position in a view to its place in the storage."""
        return (lambda k: k) if places is None else reader_of(np.ravel(places).astype(float))

    def item(self, place: int) -> Term:
        return self.column.load(float(place))

    def view(self, places: Grid | None) -> Expression:
        place_at, shape = self._place_at(places), (self.content if places is None else places).shape
        size = math.prod(self.content.shape)
        if self.fill is not None and 8 * math.prod(shape) > size:  # so pages would save nothing
            active.heap.plan.unpaged.add(self._site)
            raise Replan
        return generated(lambda k: self.column.load(place_at(k)), shape)

    def picked(self, places: Grid | None, positions: Expression) -> Expression:
        place_at, position_at = self._place_at(places), _reader(positions)
        return generated(lambda k: self.column.load(place_at(position_at(k))), positions.shape)

    def write(self, places: Grid | None, positions: Expression | None, values: Expression) -> None:
        """Write values at some positions of a view, or with no positions to all of it."""
        active.heap.touch(self)
        place_at, value_at = self._place_at(places), _reader(values)
        position_at = _reader(positions) if positions else lambda k: k

        def write(k: Term) -> Sequence[Term]:
            self.column.save(place_at(position_at(k)), value_at(k))
            return ()

        active.tape.repeat(math.prod(values.shape), write)


class Unwritten(InPlace):
    """This stands for an array of the user's.

    It cannot be used until all of it has been written.
    """

    is_written = False

    def __init__(self, size: int) -> None:
        super().__init__((size,))

    def _place_at(self, places: Grid | None) -> Read:
        if not self.is_written:
            raise carried("an array")
        return super()._place_at(places)

    def item(self, place: int) -> Term:
        return self.column.load(self._place_at(None)(float(place)))

    def write(self, places: Grid | None, positions: Expression | None, values: Expression) -> None:
        self.is_written |= not positions and is_whole_write(self, places)
        super().write(places, positions, values)


def is_whole_write(storage: Storage, places: Grid | int | None) -> bool:
    """Return whether a write to some places is one that all samples make, to all the items."""
    is_whole = places is None or np.size(places) == math.prod(storage.content.shape)
    is_whole = is_whole and (places is None or np.unique(places).size == np.size(places))
    return is_whole and not (active.tape.branch.depth or active.tape.scope.depth)


def _fill_of(content: Expression) -> float | None:
    """Return the one number that all the items of a long array are, if there is one."""
    is_unpaged = active.heap.site() in active.heap.plan.unpaged
    if type(content) is not Data or is_unpaged or not is_worth_paging(content.array.size):
        return None
    active.tape.budget.spend_on_bytes(content.array.nbytes)
    bits = np.asarray(content.array, float).view(np.int64)
    return float(content.array.flat[0]) if bits.min() == bits.max() else None


def in_place(content: Expression, dtype: DTypeLike) -> Array:
    storage = InPlace(content.shape, None, _fill_of(content))
    if storage.fill is None:
        storage.write(None, None, content)
    return Array(storage, dtype)
