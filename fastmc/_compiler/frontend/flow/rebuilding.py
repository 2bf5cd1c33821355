"""An outline and other slots in; the values and objects that it describes, out.

This undoes `outline.py`. It gives a routine its arguments, and each caller what the routine left.
"""

import collections
import copy
import types
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...context.heap import CONTAINERS, Mutable, restore
from ...ir.tape import active
from ...values.arrays import shadow_of
from ...values.expressions import Terms
from ...values.in_place import InPlace
from ...values.kinds import Array, Storage
from ...values.memory import Memory
from ...values.numbers import term_of
from ...values.store import Store
from .outline import PLAIN, Form, Outline, is_plain_instance


def _content_from(item: Any, fixed: Any, content: Any) -> Any:
    """Return what the heap should have for an object."""
    if isinstance(item, InPlace):
        return item.content
    if isinstance(item, Storage):
        terms = np.array([*map(term_of, content)], object)
        return fixed or Terms(terms.reshape(item.content.shape))
    if isinstance(item, (Mutable, list, collections.deque, types.CellType)):
        return content
    return fixed if isinstance(item, set) else tuple(zip(fixed[0], content, strict=True))


class Rebuilder:
    """This makes the values of an outline, with other `slots`.

    Its first objects are the `known` ones. It makes the rest anew, like those of the outline.
    """

    def __init__(self, outline: Outline, slots: Sequence[Any], known: Sequence[Any]) -> None:
        self._outline, self._slots, self.objects = outline, slots, dict(enumerate(known))

    def value(self, form: Form) -> Any:
        match form[0]:
            case "slot":
                return self._slots[form[1]]
            case "constant":
                return self._outline.constants[form[1]]
            case "tuple":
                return tuple.__new__(form[1], [self.value(x) for x in form[2:]])
            case "object":
                return self.object(form[1])
            case "slice":
                return slice(*self.value(form[1]))
        return (types.MethodType if form[0] == "method" else getattr)(*self.value(form[1]))

    def object(self, k: int) -> Any:
        if k not in self.objects:
            model, entry = self._outline.objects[k], self._outline.entries[k]
            self.objects[k] = made = self._blank(model, entry[2])
            active.heap.adopt_as(made, model)
        return self.objects[k]

    def _blank(self, model: Any, fixed: Form) -> Any:
        if type(model) in (Array, np.ndarray):
            array: Any = model if type(model) is Array else shadow_of(model)
            return Array(self.value(fixed), array.dtype, array.places)
        if type(model) is types.FunctionType:
            cells, defaults, named = self.value(fixed)
            function = types.FunctionType(model.__code__, model.__globals__, None, defaults, cells)
            function.__kwdefaults__ = dict(named) or None
            return function
        if isinstance(model, Memory):
            return type(model)()
        if isinstance(model, (Mutable, *CONTAINERS, types.SimpleNamespace)):
            made: Any = copy.copy(model)
            if type(made) is Store:
                made.memory, made.index, made.order, made.tags = self.value(fixed)
            elif isinstance(made, InPlace):
                made.memory = self.value(fixed)
            elif type(made) is collections.defaultdict:
                made.default_factory = self.value(fixed[3])
            return made
        return types.CellType() if type(model) is types.CellType else object.__new__(type(model))

    def content(self, k: int) -> Any:
        """Return what an object is to hold, as the heap has that."""
        _, _, fixed, content = self._outline.entries[k]
        return _content_from(self.object(k), self.value(fixed), self.value(content))

    def first_root(self) -> Any:
        return self.value(self._outline.form[2])

    def _fill(self, k: int) -> None:
        item = self.object(k)
        if type(item) not in (Array, types.FunctionType) and not isinstance(item, Memory):
            restore(item, self.content(k))

    def apply(self, entry: Outline, changed: set[int]) -> None:
        """Bring up to date the objects that a call was given, and fill in those that it made.

        Each ends up tied, or stale, as it was in the routine.
        """
        heap, left = active.heap, self._outline
        for k in (k for k in sorted(changed) if left.entries[k]):
            heap.touch(self.objects[k])
            self._fill(k)
        for k in range(len(entry.objects), len(left.objects)):
            self._fill(k)
            if group := heap.tied_to(left.objects[k]):
                made = (self.object(j) for j, x in enumerate(left.objects) if id(x) in group)
                heap.tie(*made, *(x for x in group.values() if heap.birth(x) is None))
        for item, before, after in zip(entry.objects, entry.entries, left.entries, strict=False):
            heap.stale.update((heap.tied_to(item) or [id(item)]) if before and not after else ())
        heap.stale.difference_update(id(x) for k, x in self.objects.items() if left.entries[k])


def may_be_rebuilt(item: object) -> bool:
    is_known = type(item) in (Array, np.ndarray, types.FunctionType, types.CellType, *PLAIN)
    return is_known or isinstance(item, (Memory, Store, Storage)) or is_plain_instance(item)
