"""This has a long column that costs only what a sample touches.

    history = np.zeros(1_000_000)       # of which a sample may use twenty

Filling that in would take longer than the whole sample. So the column is cut into pages, and a
page gets cells only when it is first written to. Any other reads as the `fill`.

A table gives the slot of each page, and another the page in each slot. A page has cells only if the
two agree, so neither table has to be cleared first.
"""

from collections.abc import Sequence

from ..context.plan import PAGES
from ..ir.nodes import Term
from ..ir.tape import active, negated, op, where
from .memory import Memory
from .rows import require_within

_PAGE, _LEAST_SAVING = 16, 4


def is_worth_paging(size: int) -> bool:
    """It no longer is, once the first samples have used much of such a column."""
    plan = active.heap.plan
    return plan.is_allowed and size >= _LEAST_SAVING * plan.size_of(PAGES)


class Pages:
    """This loads and saves as a `Column` of that size does. It must first be cleared."""

    def __init__(self, memory: Memory, size: int, fill: float) -> None:
        self._room, self._fill = active.heap.plan.size_of(PAGES), fill
        sizes = 1, size // _PAGE + 1, self._room // _PAGE, self._room
        self._count, self._slots, self._pages, self._cells = memory.sized(*sizes)

    def clear(self) -> None:
        self._count.save(0.0, 0.0)

    def _find(self, place: Term) -> tuple[Term, Term, Term]:
        """Return the page of a place, its slot, and whether it has one."""
        slot = self._slots.load(page := op("floor", op("multiply", place, 1 / _PAGE)))
        is_a_slot = op("both", op("less_equal", 0.0, slot), op("less", slot, self._count.load(0.0)))
        return page, slot, op("both", is_a_slot, op("equal", self._pages.load(slot), page))

    def load(self, place: Term) -> Term:
        page, slot, is_there = self._find(place)
        cell = op("fma", op("subtract", slot, page), float(_PAGE), place)
        return where(is_there, self._cells.load(where(is_there, cell, 0.0)), self._fill)

    def save(self, place: Term, x: Term) -> None:
        (page, slot, is_there), count = self._find(place), self._count.load(0.0)

        def fill(k: Term) -> Sequence[Term]:
            self._cells.save(op("fma", count, float(_PAGE), k), self._fill)
            return ()

        with active.tape.only(negated(is_there)):
            self._count.save(0.0, more := op("add", count, 1.0))
            require_within(op("multiply", more, float(_PAGE)), PAGES, self._room)
            self._slots.save(page, count)
            self._pages.save(count, page)
            active.tape.loop(_PAGE, fill)
        slot = where(is_there, slot, count)
        self._cells.save(op("fma", op("subtract", slot, page), float(_PAGE), place), x)
