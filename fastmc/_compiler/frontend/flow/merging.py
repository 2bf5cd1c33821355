"""This is about going through two states side by side, to find what differs and make one value of
each pair.

`branch_merge.py` does that for the two sides of a branch, and `loop_merge.py` for the start and the
end of a turn of a loop. They merge numbers and choices among objects, and this does the rest:

- Tuples, frames, and real lists and dicts that are alike go item by item.
- Strings, and objects that were there before the states parted, become a `Chosen`.
- Where one is new, the merged state gets a third object, which is tied to both: see `Heap.tie`.
- If the two are lists of different lengths, that third one is in lane memory.
"""

import collections
import functools
import inspect
import math
import types
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ...._inspect.parts import attributes_of
from ...context.heap import CONTAINERS, Changes, Mutable, content_of, restore, root_of
from ...context.refusal import Aliased, Refusal
from ...context.scratch import UNKNOWN
from ...ir.tape import active
from ...registry import DECLINED
from ...values.arrays import as_array, current, owner_of
from ...values.chosen import (
    METHODS,
    Chosen,
    Population,
    Unencodable,
    class_of,
    is_bound_to_traced,
    is_plain_number,
    may_be_chosen,
)
from ...values.complexes import Complex, real_and_imaginary
from ...values.expressions import Expression
from ...values.in_place import InPlace
from ...values.kinds import Array, Number, Storage, Value
from ...values.numbers import is_exact
from ...values.parameters import expose
from ...values.rows import Rows
from ...values.sequences import in_pythons_order, rows_of, store_of
from ...values.series import Series, values_of
from ...values.store import Collection, Extent, ItemFacts, Store, is_pooled, real_class
from ..prelude.lists import List, Tuple
from ..prelude.text import Text
from ..primitives import holding
from ..sandbox.guard import is_immutable
from ..sandbox.trust import is_users_class
from ..state import UNSET, Frame, State

_COMPARABLE = (str, bytes, range, frozenset, types.MethodType, types.BuiltinFunctionType, np.dtype)
_DEEPEST = 20


class Unmergeable(Refusal):
    pass


class Resized(Unmergeable):
    """Two collections differ in their lengths or keys."""


class Ragged(Unmergeable):
    """Two tuples differ in their lengths."""


def _is_identical(a: Value, b: Value) -> bool:
    if a is b:
        return True
    return type(a) is type(b) is tuple and len(a) == len(b) and all(map(_is_identical, a, b))


def _is_same_key(a: Value, b: Value) -> bool:
    return a is b or (type(a) is type(b) and is_immutable([a, b]) and bool(a == b))


def identities(item: Value) -> set[int]:
    """Return the identities of an object, and of whatever holds its items."""
    if isinstance(item, Collection):
        return {id(item), *(id(getattr(item, name)) for name in item.parts)}
    if isinstance(item, np.ndarray):
        root = root_of(item)
        return {*map(id, active.heap.shadows.get(id(root)) or [root])}
    return {id(item.storage if type(item) is Array else item)}


def _is_one_term(value: Value) -> bool:
    return (
        is_plain_number(value) or type(value) in (str, Chosen) or value is None or is_pooled(value)
    )


def _with_defaults(item: Value, a: Any, b: Any) -> tuple[Any, Any]:
    """Give each of two contents the other's attributes, if the class has plain values for those."""
    sides, kind = (dict(a), dict(b)), type(item)
    lacking = [x for x in sides[0] | sides[1] if x not in sides[0] or x not in sides[1]]
    defaults = {
        x: inspect.getattr_static(kind, x, UNKNOWN) if type(x) is str else UNKNOWN for x in lacking
    }
    is_written = any(key[1] in defaults for key in active.heap.scratch)
    if is_written or id(attributes_of(item)) in active.heap.owners:
        return a, b
    if not (is_immutable(defaults.values()) and active.heap.plan.may_pad(kind)):
        return a, b
    expose(kind)
    return tuple([(x, (defaults | side)[x]) for x in sides[0] | sides[1]] for side in sides)  # type: ignore[return-value]


class Merger:
    """The heap holds the second state's contents, and `before` those of the first that differ.

    The objects from versions up to `parted` were there before the states parted.
    """

    may_choose_new = True  # whether a list that has just been made may be an option
    may_resize = True  # whether a real collection may be moved to lane memory, for its length

    def __init__(self, before: Changes, parted: int) -> None:
        self.before, self.parted, self._depth, self._ties = before, parted, 0, list[list[Value]]()
        self._first_stale, self._excused = set[int](), set[int]()

    @property
    def joins_tuples(self) -> bool:
        return active.heap.plan.joins_tuples

    def is_old(self, item: Value) -> bool:
        owner = item.__self__ if isinstance(item, METHODS) else item
        return (active.heap.birth(owner) or 0) <= self.parted

    def chosen(self, a: Value, b: Value) -> Value:
        raise NotImplementedError

    def facts(self, item: Value, a: ItemFacts, b: ItemFacts) -> ItemFacts:
        return a | b

    def for_first(self) -> AbstractContextManager[None]:
        """Return a context for steps that read or copy what the first state holds."""
        raise NotImplementedError

    def for_second(self, write: Callable[[], None]) -> None:
        raise NotImplementedError

    def initial(self, value: Any) -> Any:
        """Return a value of the first state's, in a form that `for_first` can read."""
        return value

    def is_own(self, item: Value) -> bool:
        """Return whether it made this, and so may use its lane memory again."""
        return False

    def snapshot(self, rows: Rows, source: Value) -> Rows:
        return rows

    def numbers(self, a: Value, b: Value) -> Value:
        raise NotImplementedError

    def arrays(self, a: Expression, b: Expression) -> Expression:
        raise NotImplementedError

    def copied(self, a: Value, b: Value, make: Callable[[], Value]) -> Value:
        made = make()
        self._ties.append([owner_of(x) for x in (a, b, made)])
        return made

    def _first_content(self, item: Value) -> Any:
        return self.before[id(item)][1] if id(item) in self.before else content_of(item)

    def contents(self, item: Value, a: Any, b: Any) -> Any:
        if isinstance(item, Storage):
            return a if type(item) is InPlace else self.arrays(a, b)
        active.tape.budget.spend_on_items(8 * len(a) if isinstance(a, tuple) else 0)
        if isinstance(item, (Store, Population)):
            try:
                return self._of_memory(item, a, b)
            except Unencodable as error:
                raise Unmergeable(str(error)) from None
        if isinstance(item, (list, collections.deque)) and len(a) != len(b):
            raise Resized("the length of a list depends on the sample. Keep running totals")
        if isinstance(item, types.CellType) and len(a) != len(b):
            raise Unmergeable("a variable is set only for some samples")
        if isinstance(item, (Mutable, list, collections.deque, types.CellType)):
            return self.values(a, b)
        if isinstance(item, set):
            if a != b:
                raise Resized("the items of a set depend on the sample")
            return a
        if not isinstance(item, dict) and len(dict(a) | dict(b)) > min(len(a), len(b)):
            a, b = _with_defaults(item, a, b)
        if len(a) != len(b) or not all(_is_same_key(x[0], y[0]) for x, y in zip(a, b, strict=True)):
            kind = Resized if isinstance(item, dict) else Unmergeable
            raise kind("which keys or attributes there are depends on the sample")
        return tuple((key, self.values(x, y)) for (key, x), (_, y) in zip(a, b, strict=True))

    def _of_memory(self, item: Value, a: Any, b: Any) -> Value:
        """Merge the content of a store or a pool: its numbers, and last its facts."""
        merge = functools.partial(self.facts, item)
        is_one = type(a.facts) is ItemFacts
        facts = merge(a.facts, b.facts) if is_one else tuple(map(merge, a.facts, b.facts))
        return type(a)(*map(self.values, a[:-1], b[:-1]), facts)

    def _new_array(self, a: Value, b: Value) -> Array:
        first, second = as_array(a), as_array(b)
        if (first.shape, first.dtype) != (second.shape, second.dtype):
            raise Unmergeable("the shape or type of an array depends on the sample")
        earlier = first
        if type(first.storage) is not InPlace:
            storage = Storage(active.heap, self._first_content(first.storage))
            earlier = Array(storage, first.dtype, first.places)
        if InPlace not in (type(first.storage), type(second.storage)) and not self.is_long(first):
            return Array.of(self.arrays(earlier.content, second.content), first.dtype)
        is_own = type(first.storage) is InPlace and self.is_own(first.storage)
        made, later = InPlace(first.shape, first.storage.memory if is_own else None), second.content  # type: ignore[attr-defined]
        if not is_own:
            with self.for_first():
                made.write(None, None, self.initial(earlier.content))
        self.for_second(lambda: made.write(None, None, later))
        return Array(made, first.dtype)

    def is_long(self, array: Array) -> bool:
        return False

    def _first_rows(self, source: Value) -> Rows:
        if type(source) is Store:
            return in_pythons_order(source.rows(self.initial(self._first_content(source))), source)
        first_items = self._first_content(source) if type(source) is list else source
        return rows_of(self.initial(first_items))

    def _new_store(self, a: Value, b: Value) -> Store:
        """Merge two stores, lists or strings into a new store."""
        later = self.snapshot(rows_of(b), b)
        if type(a) is Store and self.is_own(a):
            made, first = Store(memory=a.memory), self._first_content(a)
        else:
            with self.for_first():
                first = (made := Store().extend(self._first_rows(a))).content
        active.heap.plan.require_room(later.most)
        made.content = self.contents(
            made, first, Extent(later.size, 0, ItemFacts(later.schema, later.most))
        )
        self.for_second(lambda: made.write_all(in_pythons_order(later, b), start=0.0))
        return made

    def _store_for(self, a: Value, b: Value) -> Any:
        return self.copied(a, b, lambda: self._new_store(a, b))

    def _new_sequence(self, kind: type, a: Value, b: Value) -> Value:
        active.heap.plan.is_used = active.heap.plan.has_copied = True
        try:
            store = self._store_for(*(x if is_pooled(x) else store_of(x) or x for x in (a, b)))
            return active.heap.adopt_as(holding(kind, store), a, b)
        except Unencodable as error:
            raise Unmergeable(str(error)) from None

    def _new_object(self, a: Value, b: Value) -> Value:
        kind: type = type(a)
        made: Value = object.__new__(kind) if is_users_class(kind) else kind()
        first, second = self._first_content(a), content_of(b)
        if isinstance(a, Collection):
            pairs = zip(first, second, strict=True)
            merges = {True: self._store_for, False: self.values}
            content = tuple((k, merges[k in a.parts](x, y)) for (k, x), (_, y) in pairs)
        else:
            content = self.contents(a, first, second)
        restore(made, content)
        return active.heap.adopt_as(made, a, b)

    def frames(self, a: Frame, b: Frame) -> Frame:
        is_same_step = a.steps is b.steps and (a.at, a.is_jitted) == (b.at, b.is_jitted)
        has_same_caller = a.generator is b.generator and a.sink is b.sink
        has_same_globals = a.function.__globals__ is b.function.__globals__
        if not (is_same_step and has_same_caller and has_same_globals):
            raise Unmergeable("which function is running depends on the sample")
        live, made = a.step.live, b.copy()
        names = live & {*a.names, *b.names}
        lone = [(a.names | b.names)[x] for x in names if x not in a.names or x not in b.names]
        if lone and not (active.heap.plan.is_bold and all(map(_is_one_term, lone))):
            raise Unmergeable("a variable is set only for some samples")
        made.names = {
            x: self.values(a.names.get(x, UNSET), b.names.get(x, UNSET)) for x in sorted(names)
        }
        made.stack = [*self.values(tuple(a.stack), tuple(b.stack))]
        return made

    def _is_choice(self, a: Value, b: Value) -> bool:
        """Return whether they are better chosen between than copied."""
        unchosen = (x for x in (a, b) if type(x) is not Chosen)
        others = [x for x in unchosen if not (is_plain_number(x) or may_be_chosen(x))]
        is_optional = len(others) == 1 and isinstance(others[0], tuple)
        if Text in (type(a), type(b)) or (others and not is_optional):
            return False
        if Chosen in (type(a), type(b)) or is_pooled(a) or is_pooled(b):
            return True
        if not active.heap.plan.is_allowed or (
            type(a) is type(b) and isinstance(a, _COMPARABLE) and a == b
        ):
            return False
        kinds = {real_class(type(x)) for x in (a, b)}
        are_old = self.is_old(a) and self.is_old(b)
        are_made = [active.heap.birth(x) is not None for x in (a, b)]
        if kinds <= {list, dict, set, collections.deque, types.SimpleNamespace} and len(kinds) == 1:
            is_shy = active.heap.plan.avoids_copies and self.may_choose_new
            return is_shy or (all(are_made) and are_old)
        return len(kinds) > 1 or not all(are_made) or are_old or active.heap.plan.avoids_copies

    def _are_alike(self, a: Value, b: Value) -> bool:
        if type(a) not in (list, dict):
            return False
        first, second = self._first_content(a), content_of(b)
        keys = zip(first, second, strict=False) if type(a) is dict else ()
        return len(first) == len(second) and all(_is_same_key(x[0], y[0]) for x, y in keys)

    def _collections(self, a: Value, b: Value) -> Value:
        """Merge two collections that cannot be merged item by item."""
        heap, kinds = active.heap, {type(a), type(b)}
        if all(heap.birth(x) is None for x in (a, b)):
            return self.chosen(a, b)
        if kinds <= {list, List}:
            return self._new_sequence(List, a, b)
        heap.promote(*(x for x in (a, b) if not isinstance(x, Collection)))
        return self.chosen(a, b)

    def _as_unlike_tuples(self, a: Value, b: Value) -> Value:
        kinds, plan = {type(a), type(b)}, active.heap.plan
        if not kinds <= {tuple, Tuple} or (is_pooled(a) and is_pooled(b)):
            return DECLINED
        if Tuple not in kinds and (len(a) == len(b) or not (plan.is_bold and self.joins_tuples)):  # type: ignore[arg-type]
            return DECLINED
        plan.was_bold = True
        return self._new_sequence(Tuple, a, b)

    def _as_choice(self, a: Value, b: Value) -> Value:
        return self.chosen(a, b) if self._is_choice(a, b) else DECLINED

    def _as_text(self, a: Value, b: Value) -> Value:
        is_text = Text in (type(a), type(b)) and all(class_of(x) in (str, Text) for x in (a, b))
        return self._new_sequence(Text, a, b) if is_text else DECLINED

    def _as_unlike_collections(self, a: Value, b: Value) -> Value:
        kinds = {real_class(type(x)) for x in (a, b)}
        if len(kinds) > 1 or not issubclass(kinds.pop(), CONTAINERS):
            return DECLINED
        is_movable = not isinstance(a, Collection) and active.heap.plan.is_allowed
        is_unlike = type(a) is not type(b) or type(a) is List
        if is_unlike or (is_movable and self.may_resize and not self._are_alike(a, b)):
            return self._collections(a, b)
        return DECLINED

    def _as_arrays(self, a: Value, b: Value) -> Value:
        if all(isinstance(x, (np.ndarray, Array)) and x.dtype.kind != "c" for x in (a, b)):
            return self.copied(a, b, lambda: self._new_array(a, b))
        return DECLINED

    def _as_complex(self, a: Value, b: Value) -> Value:
        if isinstance(a, (list, tuple)) or not (Complex.claims(a) and Complex.claims(b)):
            return DECLINED
        return Complex(*map(self.values, real_and_imaginary(a), real_and_imaginary(b)))

    def _as_series(self, a: Any, b: Any) -> Value:
        if not (all(Series.claims(x) and x.ndim == 1 for x in (a, b)) and a.index.equals(b.index)):
            return DECLINED
        return Series(self.values(values_of(a), values_of(b)), a.index)

    def _as_immutable(self, a: Value, b: Value) -> Value:
        if type(a) is not type(b):
            return DECLINED
        if isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
            return tuple.__new__(type(a), map(self.values, a, b))
        if type(a) is Frame and type(b) is Frame:
            return self.frames(a, b)
        if is_bound_to_traced(a) and a.__func__ is b.__func__:  # type: ignore[union-attr]
            return types.MethodType(a.__func__, self.values(a.__self__, b.__self__))  # type: ignore[union-attr]
        return a if isinstance(a, _COMPARABLE) and a == b else DECLINED

    def _as_objects(self, a: Value, b: Value) -> Value:
        heap, kind = active.heap, type(a)
        if kind is not type(b):
            return DECLINED
        if isinstance(a, Collection):  # whose stores are tied in its place
            return self._new_object(a, b)
        is_made = heap.birth(a) is not None and heap.birth(b) is not None
        is_plain = is_made and kind.__new__.__qualname__ == "object.__new__"
        if kind in (list, dict, types.SimpleNamespace) or (is_plain and is_users_class(kind)):
            heap.plan.has_copied = True
            return self.copied(a, b, lambda: self._new_object(current(a), current(b)))
        return DECLINED

    _WAYS = (
        *(_as_unlike_tuples, _as_choice, _as_text, _as_unlike_collections, _as_arrays),
        *(_as_complex, _as_series, _as_immutable, _as_objects),
    )
    """These are tried in order. Each returns DECLINED for a pair that is not of its kind."""

    def _parts(self, a: Value, b: Value) -> Value:
        for way in self._WAYS:
            if (merged := way(self, a, b)) is not DECLINED:
                return merged
        if isinstance(a, tuple) and isinstance(b, tuple):
            raise Ragged("the length of a list or tuple depends on the sample. Keep running totals")
        if active.heap.plan.is_allowed and may_be_chosen(a) and may_be_chosen(b):
            return self.chosen(a, b)
        raise Unmergeable(f"which {type(a).__name__} a variable holds depends on the sample")

    def _excuse(self, a: Value, b: Value) -> set[int]:
        """The first is read as its own state has it, so it may well be stale in the second's.

        That must not excuse the second, which may be another view of the same items.
        """
        excused = identities(a) & active.heap.stale
        if identities(a) & self._first_stale or identities(b) & (self._excused | excused):
            active.heap.plan.avoid_copies()
            raise Unmergeable("which names share an object depends on the sample. Copy it first")
        self._excused |= excused
        active.heap.stale.difference_update(excused)
        return excused

    def values(self, a: Any, b: Any) -> Any:
        if a is b or a is UNKNOWN or b is UNKNOWN:
            return a if a is b else UNKNOWN
        active.tape.budget.spend(1)
        if is_plain_number(a) and is_plain_number(b):
            if not (is_exact(a) and is_exact(b)) and not (type(a) is type(b) is int and a == b):
                raise Unmergeable("which whole number beyond 2**53 it has depends on the sample")
            is_known = type(a) is type(b) is not Number
            is_same = is_known and a == b and math.copysign(1, a) == math.copysign(1, b)
            return a if is_same else self.numbers(a, b)
        if self._depth > _DEEPEST:
            raise Unmergeable("objects that are nested deeply depend on the sample")
        expose((a, b))
        stale = active.heap.stale
        excused = self._excuse(a, b) if stale or self._first_stale or self._excused else set()
        self._depth += 1
        try:
            return self._parts(a, b)
        except (Aliased, Unencodable) as error:
            raise Unmergeable(str(error)) from None
        finally:
            self._depth -= 1
            self._excused -= excused
            stale |= excused

    def states(self, a: State, b: State, changed: Callable[[Value, Value], Value]) -> State:
        """`changed(item, first_content)` gives an object's merged content."""
        if len(a.frames) != len(b.frames):
            raise Unmergeable("the depth of calls depends on the sample")
        self._first_stale = a.version.stale
        merged = State([*map(self.frames, a.frames, b.frames)], b.branch, b.version)
        merged.result = self.values(a.result, b.result)
        contents = [
            (item, changed(item, first))
            for item, first in self.before.values()
            if not _is_identical(first, content_of(item))
        ]
        for item, content in contents:
            active.heap.overwrite(item, content)
        for tied in self._ties:
            active.heap.tie(*tied)
        active.heap.stale.update(a.version.stale)
        return merged
