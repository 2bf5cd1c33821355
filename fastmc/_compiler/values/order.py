"""This keeps the order of a long dict's keys, so that one can be taken out without moving the rest.

The last key then fills the gap, and the order is a doubly linked ring. Node 0 stands before the
first key and after the last, and node k + 1 is the key at place k.
"""

from collections.abc import Sequence

from ..ir.nodes import Term
from ..ir.tape import active, op, where
from .memory import Column, Memory


def _node(place: Term) -> Term:
    return op("add", place, 1.0)


class Order(Memory):
    @property
    def _before(self) -> Column:
        return self.first(2, active.heap.plan.room + 1)[0]

    @property
    def _after(self) -> Column:
        return self.first(2, active.heap.plan.room + 1)[1]

    def _join(self, first: Term, second: Term) -> None:
        self._after.save(first, second)
        self._before.save(second, first)

    def _link(self, before: Term, node: Term, after: Term) -> None:
        self._join(before, node)
        self._join(node, after)

    def _unlink(self, node: Term) -> None:
        self._join(self._before.load(node), self._after.load(node))

    def end(self, is_last: bool) -> Term:
        """Return the place of the first key, or of the last."""
        return op("subtract", (self._before if is_last else self._after).load(0.0), 1.0)

    def append(self, place: Term) -> None:
        self._link(where(op("equal", place, 0.0), 0.0, self._before.load(0.0)), _node(place), 0.0)

    def move_to_end(self, place: Term, is_last: bool) -> None:
        self._unlink(node := _node(place))
        if is_last:
            self._link(self._before.load(0.0), node, 0.0)
        else:
            self._link(0.0, node, self._after.load(0.0))

    def take_out(self, place: Term, length: Term) -> None:
        """The key at the last place comes to this one."""
        self._unlink(node := _node(place))
        with active.tape.only(op("not_equal", node, length)):
            self._link(self._before.load(length), node, self._after.load(length))

    def write_places(self, column: Column, length: Term, most: int) -> None:
        def note(k: Term, node: Term) -> Sequence[Term]:
            column.save(k, op("subtract", node := self._after.load(node), 1.0))
            return [node]

        active.tape.repeat_up_to(length, most, note, 0.0)
