"""The swaps of a shuffle in; the places that end up first, out."""

from collections.abc import Callable, Sequence

from ..context.plan import MOST_ROOM
from ..ir.nodes import Node, Term
from ..ir.tape import UNROLLED, active, op, where
from .memory import Column
from .rows import WHOLE, Rows, bounded, reader_of

Partner = Callable[[Term], Term]
"""This draws the place, from i up, with which step i swaps."""


def _traced_back(place: Term, step: Term, partner: Term) -> Term:
    """Return where the item at a later place was, before a step."""
    return where(op("equal", place, partner), step, place)


def _few(count: int, partner: Partner) -> Callable[[Term], Term]:
    partners, places = [partner(float(i)) for i in range(count)], []
    for i, place in enumerate(partners):
        for step in reversed(range(i)):
            place = _traced_back(place, float(step), partners[step])
        places.append(place)
    return reader_of(places or [0.0])


def _sparse(count: Term, most: int, partner: Partner) -> Callable[[Term], Term]:
    """Shuffle as `_few` does, but in a loop.

    It needs no memory for the places that are not drawn.
    """
    partners, places = Column(most), Column(most)

    def step(i: Term) -> Sequence[Term]:
        def back(k: Term, place: Term) -> Sequence[Term]:
            earlier = op("subtract", op("subtract", i, 1.0), k)
            return [_traced_back(place, earlier, partners.load(earlier))]

        partners.save(i, j := partner(i))
        places.save(i, *active.tape.repeat_up_to(i, most, back, j))
        return ()

    active.tape.repeat_up_to(count, most, step)
    return places.load


def _dense(size: Term, count: Term, most: int, partner: Partner) -> Callable[[Term], Term]:
    places = Column(room := bounded(size) if isinstance(size, Node) else int(size))

    def start(i: Term) -> Sequence[Term]:
        places.save(i, i)
        return ()

    def swap(i: Term) -> Sequence[Term]:
        mine, other = places.load(i), places.load(j := partner(i))
        places.save(j, mine)
        places.save(i, other)
        return ()

    active.tape.repeat_up_to(size, room, start)
    active.tape.repeat_up_to(count, most, swap)
    return places.load


def shuffled(size: Term, count: Term, partner: Partner) -> Rows:
    most = bounded(count)
    if not isinstance(count, Node) and most <= UNROLLED:
        read = _few(most, partner)
    elif (most <= UNROLLED) if isinstance(size, Node) else size > min(most**2 / 2, MOST_ROOM):
        read = _sparse(count, most, partner)
    else:
        read = _dense(size, count, most, partner)
    return Rows(WHOLE, count, most, lambda k: [read(k)])
