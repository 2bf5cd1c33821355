"""Two states at the same place in, one out: what differs between them becomes a choice by lane.

    total = 0.0             # one side has 0.0 and the other x, so the merged state has
    if x > 0:               # where(x > 0, x, 0.0)
        total = x

That fails where they differ by more than numbers, as with lists of two lengths. The states then go
on apart. If a variable holds one list on one side and another on the other, the merged state gets
a third list, which is tied to both: see `Heap.tie`.
"""

import collections
import functools
import math
import types
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..tape.heap import Changes, Mutable, content_of, restore
from ..tape.nodes import Term
from ..tape.record import active, where
from ..tape.refusal import Aliased, Refusal
from ..values.complexes import Complex, parts_of
from ..values.elementwise import select
from ..values.expressions import Expression, Terms, mapped
from ..values.series import Series
from ..values.traced import (
    Array,
    Number,
    Storage,
    Value,
    as_array,
    current,
    is_exact,
    owner_of,
)
from .guard import is_immutable
from .state import UNKNOWN, Frame, State
from .trust import is_users_class

_NUMBERS = (Number, np.bool_, np.integer, np.floating)
_COMPARABLE = (str, bytes, range, frozenset, types.MethodType, types.BuiltinFunctionType, np.dtype)
_DEEPEST, _MOST_COMPARED = 20, 4096


class Unmergeable(Refusal):
    pass


def _is_number(x: Value) -> bool:
    return type(x) in (int, float, bool) or isinstance(x, _NUMBERS)


def _is_identical(a: Value, b: Value) -> bool:
    if a is b:
        return True
    return type(a) is type(b) is tuple and len(a) == len(b) and all(map(_is_identical, a, b))


def _is_same_key(a: Value, b: Value) -> bool:
    return a is b or (type(a) is type(b) and is_immutable([a, b]) and a == b)


class Merger:
    """The heap holds the second state's contents, and `before` those of the first that differ."""

    def __init__(self, before: Changes) -> None:
        self.before, self._depth, self._ties = before, 0, list[Any]()

    def numbers(self, a: Any, b: Any) -> Any:
        raise NotImplementedError

    def arrays(self, a: Expression, b: Expression) -> Expression:
        raise NotImplementedError

    def copied(self, a: Value, b: Value, make: Callable[[], Any]) -> Value:
        made = make()
        self._ties.append([owner_of(x) for x in (a, b, made)])
        return made

    def _first_content(self, item: Value) -> Value:
        return self.before[id(item)][1] if id(item) in self.before else content_of(item)

    def contents(self, item: Value, a: Any, b: Any) -> Value:
        if isinstance(item, Storage):
            return self.arrays(a, b)
        active.tape.budget.spend_on_items(8 * len(a) if isinstance(a, tuple) else 0)
        if isinstance(item, (Mutable, list, collections.deque, set, types.CellType)):
            return self.values(a, b)
        if len(a) != len(b) or not all(_is_same_key(x[0], y[0]) for x, y in zip(a, b, strict=True)):
            raise Unmergeable("which keys or attributes there are depends on the sample")
        return tuple((key, self.values(x, y)) for (key, x), (_, y) in zip(a, b, strict=True))

    def _new_array(self, a: Value, b: Value) -> Array:
        first, second = as_array(a), as_array(b)
        if (first.shape, first.dtype) != (second.shape, second.dtype):
            raise Unmergeable("the shape or type of an array depends on the sample")
        earlier = Storage(active.heap, self._first_content(first.storage))
        return Array.of(
            self.arrays(Array(earlier, first.dtype, first.places).content, second.content),
            first.dtype,
        )

    def _new_object(self, a: Value, b: Value) -> Value:
        made = object.__new__(type(a)) if is_users_class(type(a)) else type(a)()
        restore(made, self.contents(a, self._first_content(a), content_of(b)))
        return active.heap.adopt(made)

    def frames(self, a: Frame, b: Frame) -> Frame:
        if (
            a.steps is not b.steps
            or a.at != b.at
            or a.function.__globals__ is not b.function.__globals__
            or a.is_jitted != b.is_jitted
            or a.generator is not b.generator
            or a.sink is not b.sink
        ):
            raise Unmergeable("which function is running depends on the sample")
        live, made = a.step.live, b.copy()
        if (names := live & a.names.keys()) != live & b.names.keys():
            raise Unmergeable("a variable is set only for some samples")
        made.names = {name: self.values(a.names[name], b.names[name]) for name in sorted(names)}
        made.stack = [*self.values(tuple(a.stack), tuple(b.stack))]
        return made

    def _parts(self, a: Any, b: Any) -> Value:
        kind: Any = type(a)
        heap = active.heap
        if (
            isinstance(a, (np.ndarray, Array))
            and isinstance(b, (np.ndarray, Array))
            and "c" not in (a.dtype.kind, b.dtype.kind)
        ):
            return self.copied(a, b, lambda: self._new_array(a, b))
        if not isinstance(a, (list, tuple)) and Complex.claims(a) and Complex.claims(b):
            return Complex(*map(self.values, parts_of(a), parts_of(b)))
        if (
            Series.claims(a)
            and Series.claims(b)
            and a.ndim == b.ndim == 1
            and a.index.equals(b.index)
        ):
            return Series(
                self.values(*(x.parts[0] if type(x) is Series else x.to_numpy() for x in (a, b))),
                a.index,
            )
        if kind is type(b):
            if isinstance(a, tuple) and len(a) == len(b):
                return tuple.__new__(kind, map(self.values, a, b))
            if kind is Frame:
                return self.frames(a, b)
            if isinstance(a, _COMPARABLE) and a == b:
                return a
            is_made = (
                heap.birth(a) is not None
                and heap.birth(b) is not None
                and kind.__new__.__qualname__ == "object.__new__"
            )
            if kind in (list, dict, types.SimpleNamespace) or (is_made and is_users_class(kind)):
                return self.copied(a, b, lambda: self._new_object(current(a), current(b)))
        if isinstance(a, tuple) and isinstance(b, tuple):
            raise Unmergeable(
                "the length of a list or tuple depends on the sample. Keep running totals"
            )
        raise Unmergeable(f"which {kind.__name__} a variable holds depends on the sample")

    def values(self, a: Any, b: Any) -> Any:
        if a is b or a is UNKNOWN or b is UNKNOWN:
            return a if a is b else UNKNOWN
        active.tape.budget.spend(1)
        if _is_number(a) and _is_number(b):
            if not (is_exact(a) and is_exact(b)) and not (type(a) is type(b) is int and a == b):
                raise Unmergeable("which whole number beyond 2**53 it has depends on the sample")
            is_known = type(a) is type(b) is not Number
            return (
                a
                if is_known and a == b and math.copysign(1, a) == math.copysign(1, b)
                else self.numbers(a, b)
            )
        if self._depth > _DEEPEST:
            raise Unmergeable("objects that are nested deeply depend on the sample")
        self._depth += 1
        try:
            return self._parts(a, b)
        except Aliased as error:
            raise Unmergeable(str(error)) from None
        finally:
            self._depth -= 1

    def states(self, a: State, b: State, changed: Callable[[Any, Any], Any]) -> State:
        """`changed(item, first_content)` gives an object's merged content."""
        if len(a.frames) != len(b.frames):
            raise Unmergeable("the depth of calls depends on the sample")
        merged = State(
            [self.frames(*pair) for pair in zip(a.frames, b.frames, strict=True)],
            b.branch,
            b.version,
        )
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
        return merged


def _reachable(roots: Iterable[Any]) -> set[int]:
    seen, todo, heap = dict[int, Any](), list(roots), active.heap
    while todo:
        item = todo.pop()
        if _is_number(item) or id(item) in seen:
            continue
        seen[id(item)] = item
        active.tape.budget.spend(1)
        if isinstance(item, Frame):
            todo += [
                *item.stack,
                item.sink,
                item.generator,
                *(v for k, v in item.names.items() if k in item.step.live),
            ]
        elif isinstance(item, (tuple, list)):
            todo += item
        elif isinstance(item, types.FunctionType):
            todo += item.__closure__, item.__defaults__
        elif isinstance(item, (types.MethodType, types.BuiltinFunctionType)):
            todo.append(item.__self__)
        elif isinstance(item, functools.partial):
            todo += item.func, item.args, item.keywords
        elif isinstance(item, dict) or (
            heap.birth(item) is not None and not isinstance(item, np.ndarray)
        ):
            todo += content_of(item), list(getattr(item, "__dict__", {}).values())
        elif type(item).__module__.startswith(__package__):
            todo += getattr(item, "__dict__", {}).values()
    return set(seen)


class _ByLane(Merger):
    def __init__(self, before: Changes, test: Term, is_literal: bool) -> None:
        super().__init__(before)
        self._test, self._is_literal, self._copies = test, is_literal, dict[object, Any]()

    def numbers(self, a: Any, b: Any) -> Any:
        if self._is_literal and type(a) is type(b) is int:
            raise Unmergeable("a whole number depends on the sample")
        return select(self._test, a, b)

    def arrays(self, a: Expression, b: Expression) -> Expression:
        if Terms in (type(a), type(b)) and math.prod(a.shape) <= _MOST_COMPARED:
            first, terms = a.terms(), b.terms().copy()
            for k in np.flatnonzero(first != terms):
                terms.flat[k] = where(self._test, first.flat[k], terms.flat[k])
            return Terms(terms)
        return a if a is b else mapped(where, [self._test, a, b], a.shape)

    def copied(self, a: Value, b: Value, make: Callable[[], Any]) -> Value:
        if self._is_literal:
            raise Unmergeable("which object a variable holds depends on the sample")
        if (id(a), id(b)) not in self._copies:
            self._copies[id(a), id(b)] = super().copied(a, b, make), a, b
        return self._copies[id(a), id(b)][0]


def merged(a: State, b: State, outer: list[Any], is_literal: bool) -> State:
    """`outer` is whatever else can reach their objects."""
    tape, heap, family = active.tape, active.heap, a.branch.family
    if a.branch.test is not None and family is b.branch.family:
        a, b = (a, b) if a.branch is family[0] else (b, a)
    test = (
        a.branch.test if a.branch.test is not None and family is b.branch.family else a.branch.mask
    )
    a.enter()
    before = b.enter()
    trial = State(b.frames, tape.joined(a.branch, b.branch), heap.branch_off())
    trial.result = b.result
    trial.enter()
    merger = _ByLane(before, test, is_literal)

    def changed(item: Value, first: Value) -> Value:
        try:
            return merger.contents(item, first, content_of(item))
        except Unmergeable:  # which matters only if both can still reach it
            if id(item) not in _reachable([*b.frames, b.result, *outer]):
                return first
            a.enter()
            is_needed = id(item) in _reachable([*a.frames, a.result, *outer])
            trial.enter()
            if is_needed:
                raise
            return content_of(item)

    return merger.states(a, trial, changed)
