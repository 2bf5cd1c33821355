"""Some values in; the form of all that they lead to, and apart from that its numbers, out.

    hand = [Card("ace", x), Card("two", 2)]

The *outline* of this is a list of two objects, each with two attributes. Its *slots* are "ace", x,
"two" and 2. A routine serves any call whose outline has the same `key`, as it takes the slots for
arguments. The same walk describes what a routine leaves behind, which is then made anew after each
call.

Only the objects that the trace made are entered. The user's own count by their identities.
"""

import collections
import enum
import functools
import gc
import math
import types
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._inspect.parts import attributes_of
from ...context.heap import CONTAINERS, Mutable, content_of, root_of
from ...context.refusal import Refusal
from ...ir.tape import active
from ...registry import Internal
from ...values.arrays import shadow_of
from ...values.chosen import METHODS, Chosen, Population, Schema, is_plain_number, split
from ...values.expressions import Data
from ...values.in_place import InPlace
from ...values.indexing import MOST_FILLED, move_in_place
from ...values.kinds import PLAIN_TYPES, Array, Storage, Traced, number
from ...values.memory import Memory
from ...values.numbers import is_exact
from ...values.parameters import is_parameter
from ...values.shelves import Shelf
from ...values.store import Collection, ItemFacts, Store, is_pooled
from ..cursors import Counting, Cursor, Cycled, Zipped
from ..sandbox.holders import reachable
from ..sandbox.trust import is_made_of_users_classes
from .linked import is_users_instance

Form = tuple[Any, ...]
"""This is a word for a kind of value, and then the forms of its parts."""

_MOST_LISTED, _MOST_PARTS, _PARTS_A_STEP = 32, 20_000, 4
_BY_VALUE = (str, bytes, range, complex, int, float, np.generic, np.dtype)
PLAIN = {*CONTAINERS, collections.defaultdict, collections.Counter}


class Unfit(Refusal):
    """A value cannot be handed to a routine, or back from one."""


class Parts(NamedTuple):
    """This is an object taken apart. A routine serves any `content`, but only the same `fixed`."""

    label: Hashable
    fixed: Any = ()
    content: Any = ()


def _of_storage(storage: Storage) -> Parts:
    shape = storage.content.shape
    if storage.origin or storage.length is not None:
        raise Unfit
    if isinstance(storage, InPlace):
        return Parts((shape, repr(storage.fill), storage.is_written), storage.memory)
    if math.prod(shape) <= MOST_FILLED:
        return Parts(shape, (), tuple([number(x, float) for x in storage.held().terms().flat]))
    if type(storage.content) is not Data:
        move_in_place(storage)
        raise Unfit
    return Parts(shape, storage.content)


def _of_array(array: Any) -> Parts:
    if type(array) is np.ndarray:
        array = shadow_of(array, make=True)
    places = (
        None if array.places is None else (array.places.tobytes(), array.places.flags.writeable)
    )
    return Parts((array.dtype, bool(array.dtype.metadata), array.shape, places), array.storage)


def _of_own(item: Any) -> Parts:
    """Take apart one of the tracer's own objects."""
    if isinstance(item, Storage):
        return _of_storage(item)
    if isinstance(item, Population):
        return Parts(id(item), (), item.content)
    if isinstance(item, Store) and type(item) is not Shelf:
        label = item.holds_keys and item.site, item.least_room, repr(item.fill)
        return Parts(label, (item.memory, item.index, item.order, item.tags), item.settled)
    if isinstance(item, Memory):
        return Parts(None)
    if type(item) is Cursor:
        return Parts(None, item.sequence, item.content)
    if type(item) in (Counting, Zipped, Cycled):
        return Parts(None, tuple(tuple(x) if type(x) is list else x for x in vars(item).values()))
    raise Unfit


def _taken_apart(item: Any) -> Parts:
    if isinstance(item, (Mutable, Internal, Memory)) and not isinstance(item, Collection):
        return _of_own(item)
    if type(item) in (Array, np.ndarray):
        return _of_array(item)
    if type(item) is types.FunctionType:
        fixed = item.__closure__, item.__defaults__, tuple((item.__kwdefaults__ or {}).items())
        return Parts((item.__code__, id(item.__globals__)), fixed)
    if type(item) is functools.partial:
        return Parts(None, (item.func, item.args, tuple(item.keywords.items())))
    if id(item) in active.heap.owners or (isinstance(item, CONTAINERS) and type(item) not in PLAIN):
        raise Unfit
    if isinstance(item, set):
        return Parts(None, tuple(item))
    if isinstance(item, (list, collections.deque, types.CellType)):
        return Parts(getattr(item, "maxlen", None), (), content_of(item))
    keys, values = [*zip(*content_of(item), strict=True)] or ((), ())
    factory = item.default_factory if type(item) is collections.defaultdict else None
    return Parts(None, (keys, factory), values)


def is_plain_instance(item: object) -> bool:
    is_own = isinstance(item, (Collection, types.SimpleNamespace))
    return is_own or is_made_of_users_classes(type(item))


def _is_entered(value: Any) -> bool:
    """Return whether an object may be another one, or have other contents, in a later call."""
    heap = active.heap
    if isinstance(value, (Mutable, Internal, Memory, Array)) or id(value) in heap.owners:
        return True
    if type(value) is np.ndarray:
        return heap.birth(root_of(value)) is not None
    if heap.birth(value) is None:
        return False
    if isinstance(value, (*CONTAINERS, types.CellType)) or is_plain_instance(value):
        return True
    if type(value) in (types.FunctionType, functools.partial):
        return True
    parts = gc.get_referents(value)
    if attributes := attributes_of(value):  # which are all that its outline would have
        if {*map(id, parts)} - {*map(id, (type(value), attributes, *attributes.values()))}:
            raise Unfit
    elif any(isinstance(x, Traced) or heap.birth(x) is not None for x in reachable(parts).values()):
        raise Unfit
    return bool(attributes)


def _kind_of(schema: Schema) -> Hashable:
    """Lists share a routine only if their items are this much alike."""
    return schema.kinds, schema.holder, *map(_kind_of, schema.parts), schema.classes


class Outline:
    """`objects` are numbered from the first of those that are `known`.

    Those that are `pinned` are options of some slot, so a routine holds for those very objects. If
    it `is_loose`, the user's instances among its roots are slots too.
    """

    def __init__(
        self, roots: tuple[Any, ...], known: Sequence[object] = (), is_loose: bool = False
    ) -> None:
        self.objects: list[Any] = [*known]
        self.slots: list[Any] = []
        self.pinned: dict[int, Any] = {}
        self.constants: dict[Hashable, Any] = {}
        self._numbers, self._parts = {id(x): k for k, x in enumerate(known)}, 0
        self._is_in_store, self._is_loose = False, is_loose
        self.form, self._is_loose = self._of(roots, False), False
        self.entries: list[Form] = []
        self.ends = [len(self.slots)]  # of the slots of the roots, and then of each object's
        while len(self.entries) < len(self.objects):
            self.entries.append(self._entry(self.objects[len(self.entries)]))
            self.ends.append(len(self.slots))
        active.tape.budget.spend(self._parts // _PARTS_A_STEP)
        self.key = self.form, *self.entries, *self._ties()

    def slots_of(self, k: int) -> slice:
        return slice(self.ends[k], self.ends[k + 1])

    def _ties(self) -> list[Hashable]:
        firsts, groups = dict[int, int](), map(active.heap.tied_to, self.objects)
        return [
            (k, firsts.setdefault(id(group), k), active.heap.may_be_users(group))
            for k, group in enumerate(groups)
            if group
        ]

    def _entry(self, item: Any) -> Form:
        is_real = type(item) is np.ndarray and shadow_of(item) is None
        if id(root_of(item) if is_real else item) in active.heap.stale:
            return ()
        label, fixed, content = _taken_apart(item)
        self._is_in_store = type(item) is Store
        return type(item), label, self._of(fixed, True), self._of(content, False)

    def _constant(self, key: Hashable, value: Any) -> Form:
        self.constants[key] = value
        return "constant", key

    def _object(self, item: Any) -> Form:
        if (k := self._numbers.setdefault(id(item), len(self.objects))) == len(self.objects):
            self.objects.append(item)
        return "object", k

    def _options(self, schema: Schema) -> Form:
        """Return the numbers of the objects that the trace made, among those of a schema."""
        found = []
        for option in schema.options if schema.codes or schema.parts else ():
            owner = option.__self__ if isinstance(option, METHODS) else option
            if type(owner) is not str and not isinstance(owner, Population) and _is_entered(owner):
                found.append(k := self._object(owner)[1])
                self.pinned[k] = owner
        return tuple(found)

    def _slot(self, value: Any, kind: Hashable, schema: Schema | None) -> Form:
        self.slots.append(value)
        return "slot", len(self.slots) - 1, kind, self._options(schema) if schema else ()

    def _of_tuple(self, items: tuple[Any, ...], is_fixed: bool) -> Form:
        if hasattr(items, "__dict__") and vars(items):
            raise Unfit
        if len(items) > _MOST_LISTED and PLAIN_TYPES.issuperset(map(type, items)):
            active.tape.budget.spend_on_items(len(items))
            return self._constant((type(items), repr(items)), items)
        return "tuple", type(items), *[self._of(x, is_fixed) for x in items]

    def _of(self, value: Any, is_fixed: bool) -> Form:
        self._parts += 1
        if self._parts > _MOST_PARTS:
            raise Unfit
        is_simple = value is None or type(value) is str or isinstance(value, enum.Enum)
        if is_simple or (is_plain_number(value) and is_exact(value)):
            if not is_fixed:
                return self._slot(value, None, None)
            if is_parameter(value):
                return self._constant((value.term, value.kinds), value)
        if self._is_loose and not is_fixed and is_users_instance(value):
            return self._slot(value, None, None)
        if isinstance(value, tuple):
            return self._of_tuple(value, is_fixed)
        if type(value) is Schema:
            return "options", self._options(value)
        if type(value) is ItemFacts:
            return self._slot(value, self._is_in_store and _kind_of(value.schema), value.schema)
        if (type(value) is Chosen or is_pooled(value)) and not is_fixed:
            return self._slot(value, None, split(value)[0])
        if isinstance(value, Traced) and type(value) is not Array:
            raise Unfit
        if isinstance(value, _BY_VALUE) and not isinstance(value, enum.Enum):
            return self._constant(repr((type(value), value)), value)
        if type(value) is slice:
            return "slice", self._of((value.start, value.stop, value.step), is_fixed)
        if type(value) is types.MethodType:
            return "method", self._of((value.__func__, value.__self__), is_fixed)
        if type(value) is types.BuiltinMethodType and _is_entered(value.__self__):
            return "builtin", self._of((value.__self__, value.__name__), True)
        return self._object(value) if _is_entered(value) else self._constant(id(value), value)
