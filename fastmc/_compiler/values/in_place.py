"""The storage of an array that is written at places which differ by lane, or by turn of a loop.

An ordinary storage would make a new term for every item at each such write. This one is a column of
lane memory. So one item is quick to read or write, and any use of many makes a copy of those.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..tape.nodes import Term
from ..tape.record import UNROLLED, active
from .expressions import Expression, Shape, generated, picker, whole_of
from .memory import Column
from .rows import Read, reader_of
from .traced import Array, Storage

LEAST_IN_PLACE = 17


def _reader(source: Expression) -> Read:
    """It is to be asked for each position in turn, by `Tape.repeat`."""
    is_short = math.prod(source.shape) <= UNROLLED
    return (lambda k: source.item(whole_of(k))) if is_short else picker(source)


class InPlace(Storage):
    """Its content is only its shape."""

    def __init__(self, shape: Shape, column: Column | None = None) -> None:
        super().__init__(active.heap, Expression())
        self.content.shape, self.column = shape, column or Column(math.prod(shape))

    def _place_at(self, places: Any) -> Read:
        """From a position in a view that has some places."""
        return (lambda k: k) if places is None else reader_of(np.ravel(places).astype(float))

    def item(self, place: int) -> Term:
        return self.column.load(float(place))

    def view(self, places: Any) -> Expression:
        place_at, shape = self._place_at(places), (self.content if places is None else places).shape
        return generated(lambda k: self.column.load(place_at(k)), shape)

    def picked(self, places: Any, positions: Expression) -> Expression:
        place_at, position_at = self._place_at(places), _reader(positions)
        return generated(lambda k: self.column.load(place_at(position_at(k))), positions.shape)

    def write(self, places: Any, positions: Expression | None, values: Expression) -> None:
        """With no positions, to all of the view."""
        active.heap.touch(self)
        place_at, value_at = self._place_at(places), _reader(values)
        position_at = _reader(positions) if positions else lambda k: k

        def write(k: Term) -> Sequence[Term]:
            self.column.save(place_at(position_at(k)), value_at(k))
            return ()

        active.tape.repeat(math.prod(values.shape), write)


def in_place(content: Expression, dtype: Any, column: Column | None = None) -> Array:
    (storage := InPlace(content.shape, column)).write(None, None, content)
    return Array(storage, dtype)
