"""Some objects in; all that a program could get at through them, out.

    scores = {"home": 1}
    seen = scores.values()      # a *holder*: nothing in it changes, yet it shows any new score

The heap follows lists, dicts and attributes. A holder may be anything else too, such as a view, an
error or a slice, so this asks Python's garbage collector what each object refers to.
"""

import functools
import gc
import types
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...context.heap import CONTAINERS, root_of
from ...ir.tape import active
from ...values.chosen import Chosen
from ...values.kinds import PLAIN_TYPES, Number
from ...values.store import ItemFacts
from ..state import Frame

_WITH_VARIABLES = (types.CellType, types.FrameType)


def _is_holder(item: object) -> bool:
    """Return whether an object that is not known to be the function's may hold one that is.

    One with variables or attributes cannot, since what is written to those goes to the scratch.
    """
    kind = type(item)
    if isinstance(item, (tuple, *CONTAINERS, functools.partial)):
        return True
    if str(kind.__module__).startswith("fastmc._compiler."):
        return kind.__module__.startswith("fastmc._compiler.frontend")
    return not (kind.__dictoffset__ or kind in _WITH_VARIABLES)


def _held_by(item: Any) -> Iterable[Any]:
    """Return the objects that one refers to directly, such as the dict behind a view."""
    heap = active.heap
    if isinstance(item, (Chosen, ItemFacts)):
        return item.schema.options
    if isinstance(item, Frame):
        live = (x for name, x in item.names.items() if name in item.step.live)
        return [*item.stack, item.sink, item.generator, *live]
    if isinstance(item, types.FunctionType):  # but not its globals
        return item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item)
    if id(item) in heap.owners:  # a change to what `vars` gave counts as one to its owner
        return [heap.owners[id(item)], *item.values()]
    if isinstance(item, np.ndarray):
        root = root_of(item)
        return root.flat if root.dtype == object and heap.birth(root) is not None else ()
    return gc.get_referents(item) if heap.birth(item) is not None or _is_holder(item) else ()


def reachable(
    roots: Iterable[Any], is_end: Callable[[Any], bool] = lambda _: False
) -> dict[int, Any]:
    """Return the roots and all that they lead to, by identity, without plain numbers and strings.

    An object for which `is_end` returns True is listed, but what it holds is not.
    """
    seen, todo, budget = dict[int, Any](), list(roots), active.tape.budget
    while todo:
        if type(item := todo.pop()) in PLAIN_TYPES or id(item) in seen:
            continue
        seen[id(item)] = item
        if type(item) is not Number and not is_end(item):
            budget.spend(1)
            todo += _held_by(item)
    return seen
