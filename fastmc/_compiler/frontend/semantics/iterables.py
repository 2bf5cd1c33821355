"""Anything that a `for` can go through in; the tracer's own iterator for it, out."""

import collections
import contextlib
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from ...context.heap import Mutable
from ...context.refusal import Fatal, Inherent, Lasting, Refusal
from ...ir.tape import active
from ...registry import Function
from ...values.arrays import current, owner_of
from ...values.chosen import Chosen, class_of
from ...values.kinds import Traced, Value
from ...values.selection import Selection
from ...values.sequences import has_rows, store_of
from ...values.series import Series
from ...values.store import Collection as InMemory
from ...values.store import Store
from .. import prelude
from ..cursors import UNORDERED, Counting, Cursor, GeneratorCall, Keyed, Pulled, Watched
from ..prelude.lists import Deque
from ..sandbox.guard import directly, natively
from ..sandbox.trust import users_method
from ..state import Frame
from ..tracer import Tracer

VIEWS: tuple[type, ...] = type({}.keys()), type({}.values()), type({}.items())
_KEYED = (dict, set, frozenset, collections.deque, *VIEWS)


def is_lazy(items: Value) -> bool:
    """Return whether going through these runs code, or branches, that must be traced."""
    return isinstance(
        items, (GeneratorCall, Cursor, Counting, Selection, Chosen, Store, Watched)
    ) or bool(users_method(items, "__iter__"))


def taken_over(result: Value, sources: Sequence[Value], is_inert: bool = False) -> Value:
    """An iterator that a library has just made from some objects becomes one of the tracer's."""
    if not isinstance(result, Iterator) or isinstance(result, Mutable):
        return result
    if active.heap.birth(result) is None:
        raise Lasting("it advances an iterator that outlives the call")
    return Cursor(Pulled(result, [owner_of(source) for source in sources], is_inert))


def require_axes(function: Function, value: Value) -> None:
    """`len` and `iter` raise Python's own error for a number, which much code catches."""
    if isinstance(value, Traced) and getattr(value, "shape", None) == ():
        directly(function, value.example()[0])


def iterator_for(tracer: Tracer, source: Value) -> Cursor | GeneratorCall:
    """Return an iterator for a value, as `iter` does."""
    items: Any = current(source)
    if isinstance(items, (Cursor, GeneratorCall)):
        return items
    if issubclass(class_of(items), Deque) and (store := store_of(items)):
        return Cursor(Watched(store, True))
    if isinstance(items, Watched) or store_of(items) or (type(items) is Chosen and has_rows(items)):
        return Cursor(items)
    if type(items) is Selection and items.length is not None:
        return Cursor(items)
    if type(items) is Chosen and not users_method(items, "__iter__"):
        active.heap.promote(*(x for x in items.schema.options if type(x) is list))
        if type(items := tracer.evaluate(list, items)) is Chosen and not has_rows(items):
            raise Refusal("it loops over a collection that the sample has chosen")
        return iterator_for(tracer, items)
    if method := users_method(items, "__iter__"):
        items = tracer.evaluate(method, items)
        is_stepped = users_method(items, "__next__")
        source = tracer.evaluate(prelude.stepped, items) if is_stepped else items
        return iterator_for(tracer, source)
    if type(items) is Selection:
        parts = (part.ravel() for part in items.parts)
        return iterator_for(tracer, tracer.evaluate(prelude.selected, *parts))
    if Series.claims(items):
        return Cursor(list(items))
    if isinstance(items, _KEYED) and isinstance(items, Collection):
        return Cursor(Keyed(items))
    if isinstance(items, (list, tuple, str, range, np.ndarray, Traced, Counting)):
        require_axes(iter, items)
        return Cursor(source)
    return iterator_for(tracer, taken_over(natively(iter, items), [items]))


def resumed(generator: GeneratorCall, sink: Function | None = None) -> Frame:
    frame: Frame = generator.content.copy()
    frame.stack.append(None)
    frame.generator, frame.sink = generator, sink
    active.heap.touch(generator)
    generator.content = None
    return frame


def in_any_order(tracer: Tracer, items: Value) -> Any:
    """Prepare items for a function that is indifferent to their order, and so may be given a set's.

    A generator over a set is run to its end here, and must not draw or change anything.
    """
    if issubclass(kind := class_of(items), InMemory) and kind.stands_for in (set, frozenset):
        return tracer.evaluate(getattr, items, "_items")
    source = items.source if type(items) is GeneratorCall else None
    if type(source) is not Cursor or not isinstance(source.sequence, Watched):
        return items
    if source.sequence.is_ordered:
        return items
    with in_some_order(source.sequence):
        tracer.state.version = active.heap.branch_off()
        tracer.state.enter()
        return tracer.evaluate(prelude.as_list, items)


@contextlib.contextmanager
def in_some_order(items: Watched, result: Value = None) -> Iterator[None]:
    """Let a loop go through a set. It must draw nothing, and change nothing but its `result`."""
    items.is_ordered, first = True, active.tape.draw_count
    try:
        with active.heap.watching() as changed:
            yield
    finally:
        items.is_ordered = False
    has_drawn = active.tape.draw_count > first
    if has_drawn or any(
        x is not result and not isinstance(x, (Cursor, GeneratorCall)) for x in changed
    ):
        raise (Inherent if result is None else Fatal)(UNORDERED)
