"""Any value as terms: a choice among known objects is a number too.

    door = "car" if x > 0 else None

Each object that lanes choose among gets a code, which is a float so huge that no model has it. So
`door` is one term, and a `Sort` that lists what it may be. That may include plain numbers, as in
`[2, 3, "J"]`. A tuple has a term for each of its parts.
"""

from __future__ import annotations

import dataclasses
import enum
import functools
import types
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..tape.heap import Heap, Mutable
from ..tape.nodes import Node, Term
from ..tape.record import active, op, where
from ..tape.refusal import Refusal
from .traced import Kinds, LaneMemory, Number, Traced, Value, is_exact, kinds_of, number, term_of

UNIT, INSTANCE = 2.0**960, 2.0**940
"""An object's code is a multiple of the first. Steps of the second count a family's instances."""

_PLAIN_KINDS = {bool, int, float, np.bool_, np.int64, np.float64}
_BY_VALUE = (str, bytes, range)
_NEVER = (Traced, np.ndarray, tuple, types.CellType, BaseException, complex, slice, Iterator)


class Unsorted(Refusal):
    """Some values cannot be told apart by terms alone."""


class Family(LaneMemory):
    """An option that stands for any of many instances of one class."""

    kind: type

    def __init__(self, heap: Heap, content: object, kind: type) -> None:
        super().__init__(heap, content)
        self.kind = kind

    def number_of(self, instance: Chosen) -> Term:
        return op("multiply", op("subtract", instance.term, code_of(self)), 1 / INSTANCE)

    def instance(self, term: Term) -> Value:
        return Chosen(Sort(codes=frozenset([code_of(self)])), [term])


class Member:
    """Something that may be a family's instance, though it is no `Chosen`."""

    def as_chosen(self) -> Chosen | None:
        return None


@dataclasses.dataclass(frozen=True)
class Sort:
    """The `kinds` of number and the `codes` of objects that a value may be.

    In place of a number, it may be a tuple of the type `holder`, with some `parts`. An object's
    code is then the first of the tuple's terms, so no first part may be that object too.
    """

    kinds: Kinds = frozenset()
    codes: frozenset[float] = frozenset()
    holder: type | None = None
    parts: tuple[Sort, ...] = ()

    def __or__(self, other: Sort) -> Sort:
        return self if self is other else joined([self, other])

    @property
    def is_mixed(self) -> bool:
        """Whether it has a case besides its objects."""
        return bool(self.kinds or self.holder)

    @property
    def rest(self) -> Sort:
        """That case."""
        return dataclasses.replace(self, codes=frozenset())

    @functools.cached_property
    def leaves(self) -> list[Sort]:
        """One for each term."""
        if self.holder:
            return [leaf for part in self.parts for leaf in part.leaves]
        return [self] * bool(self.kinds or self.codes)

    @property
    def options(self) -> list[Any]:
        """The objects that any part may be."""
        active.tape.budget.spend_on_items(4 * len(self.codes))
        own = [active.heap.coded[code] for code in sorted(self.codes)]
        return own + [x for part in self.parts for x in part.options]

    @functools.cached_property
    def classes(self) -> frozenset[type]:
        return frozenset(x.kind if isinstance(x, Family) else type(x) for x in self.options)

    @functools.cached_property
    def is_plain(self) -> bool:
        """Whether two such values are equal just when their terms are."""
        if self.holder:
            return self.is_as_tuple("__eq__") and all(part.is_plain for part in self.parts)
        if any(map(active.heap.is_tied, self.options)):  # one may stand for another
            return False
        usual = object.__eq__, str.__eq__, type(None).__eq__
        return self.kinds <= _PLAIN_KINDS and all(
            kind.__eq__ in usual and (kind is str or not issubclass(kind, str))
            for kind in self.classes
        )

    def is_as_tuple(self, method: str) -> bool:
        return not self.codes and getattr(self.holder, method) is getattr(tuple, method)

    @property
    def is_text(self) -> bool:
        return not (self.kinds or self.holder) and self.classes == {str}


NOTHING = Sort()


class Chosen(Traced):
    """One of the objects of its sort, or a number or a tuple if that allows."""

    __slots__ = ("sort", "term", "terms")
    __iter__ = None

    def __init__(self, sort: Sort, terms: Sequence[Term]) -> None:
        self.sort, self.terms, self.term = sort, list(terms), terms[0]

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)

    def __copy__(self) -> Value:
        if not all(issubclass(kind, (str, enum.Enum, type(None))) for kind in self.sort.classes):
            raise Refusal("it copies an object that the sample has chosen")
        return self

    @property
    def family(self) -> Any:
        """The one whose instance it is sure to be, if there is one."""
        if self.sort.is_mixed or len(self.sort.codes) > 1:
            return None
        return active.heap.coded[min(self.sort.codes)]

    def cases(self) -> list[Value]:
        """What it is in each case: its objects in order, and last any number or tuple."""
        options = (active.heap.coded[code] for code in sorted(self.sort.codes))
        found = [x.instance(self.term) if isinstance(x, Family) else x for x in options]
        return [*found, built(self.sort.rest, self.terms)] if self.sort.is_mixed else found

    def is_object(self) -> Term:
        codes, term = sorted(self.sort.codes), self.term
        if self.sort.holder:
            return functools.reduce(functools.partial(op, "either"), map(self._is, codes))
        inside = op("both", op("less_equal", codes[0], term), op("less", term, codes[-1] + UNIT))
        if not any(np.dtype(kind).kind == "f" for kind in self.sort.kinds):
            return inside
        steps = op("multiply", term, 1 / INSTANCE)
        return op("both", inside, op("equal", op("floor", steps), steps))

    def _is(self, code: float) -> Term:
        return op("equal", op("floor", op("multiply", self.term, 1 / UNIT)), code / UNIT)

    def without(self, option: Value) -> Value:
        """What it is in the lanes where it is not that."""
        rest = dataclasses.replace(self.sort, codes=self.sort.codes - {code_of(option)})
        return built(rest, self.terms) if rest != NOTHING else self

    def halves(self) -> tuple[Term, Value, Value]:
        """A test, and what it is where that holds and where it fails."""
        codes = sorted(self.sort.codes)
        if self.sort.is_mixed:
            objects = built(Sort(codes=self.sort.codes), self.terms)
            return self.is_object(), objects, built(self.sort.rest, self.terms)
        half = len(codes) // 2
        low, high = (Sort(codes=frozenset(part)) for part in (codes[:half], codes[half:]))
        return op("less", self.term, codes[half]), built(low, self.terms), built(high, self.terms)


def has_own_equality(kind: Any) -> bool:
    return kind.__eq__ is not object.__eq__


def class_of(value: Value) -> type:
    """As `type`, for a choice among objects of one class too."""
    if type(value) is Chosen and not value.sort.is_mixed and len(value.sort.classes) == 1:
        return next(iter(value.sort.classes))
    return type(value)


def code_of(item: Value) -> float:
    heap = active.heap
    key = (type(item), item) if type(item) in _BY_VALUE else id(item)
    if key not in heap.codes:
        heap.codes[key] = code = UNIT * (len(heap.codes) + 1)
        heap.coded[code] = item
    return heap.codes[key]


def may_be_chosen(item: Value) -> bool:
    """The tracer's own markers and iterators may not be."""
    if isinstance(item, (LaneMemory, str, enum.Enum)):
        return True
    is_own = type(item) is object or type(item).__module__.endswith(("iterators", "state"))
    return not (is_own or isinstance(item, (*_NEVER, Mutable, int, float, np.generic)))


def is_plain_number(x: Value) -> bool:
    """An IntEnum is not one."""
    return type(x) in (Number, int, float, bool) or isinstance(
        x, (np.bool_, np.integer, np.floating)
    )


@functools.cache
def _of_kinds(kinds: Kinds) -> Sort:
    return Sort(kinds)


def split(value: Value) -> tuple[Sort, list[Term]]:
    if is_plain_number(value) and is_exact(value):
        return _of_kinds(kinds_of(value)), [term_of(value)]
    if type(value) is Chosen:
        return value.sort, value.terms
    if isinstance(value, Member) and (found := value.as_chosen()) is not None:
        return found.sort, found.terms
    if isinstance(value, tuple) and value and not hasattr(value, "__dict__"):
        sorts, terms = zip(*map(split, value), strict=True)
        return Sort(holder=type(value), parts=sorts), [x for part in terms for x in part]
    if not may_be_chosen(value):
        kind = "array" if hasattr(value, "shape") else type(value).__name__
        raise Unsorted(f"which {kind} it has depends on the sample. Keep its numbers apart")
    code = code_of(str(value) if type(value) is np.str_ else value)
    return Sort(codes=frozenset([code])), [code]


def joined(sorts: Iterable[Sort]) -> Sort:
    """The sort of a value that may have any of these."""
    distinct = [sort for sort in dict.fromkeys(sorts) if sort != NOTHING]
    kinds = frozenset().union(*(x.kinds for x in distinct))
    codes = frozenset().union(*(x.codes for x in distinct))
    if not (tuples := [x for x in distinct if x.holder]):
        return Sort(kinds, codes)
    if len({(x.holder, len(x.parts)) for x in tuples}) == 1 and not kinds:
        parts = tuple(map(joined, zip(*(x.parts for x in tuples), strict=True)))
        sort = Sort(kinds, codes, tuples[0].holder, parts)
        is_aligned = all(len(x.leaves) == len(sort.leaves) for x in tuples)
        if is_aligned and not codes & _first_codes(parts[0]):
            return sort
    raise Unsorted("whether a value is a tuple, or how long, depends on the sample")


def _first_codes(sort: Sort) -> frozenset[float]:
    return sort.codes | _first_codes(sort.parts[0]) if sort.holder else sort.codes


def padded(terms: Sequence[Term], sort: Sort) -> list[Term]:
    """For an object, where there may also be a tuple."""
    return [*terms, *[0.0] * (len(sort.leaves) - len(terms))]


def _built(sort: Sort, terms: Iterator[Term]) -> Value:
    if sort.holder and sort.codes:
        return Chosen(sort, [next(terms) for _ in sort.leaves])
    if sort.holder:
        return tuple.__new__(sort.holder, [_built(part, terms) for part in sort.parts])
    if sort == NOTHING:
        raise Refusal("it takes an item from a collection that is always empty")
    term = next(terms)
    is_one = len(sort.codes) == 1 and not sort.kinds
    if (code := min(sort.codes) if is_one else term) in sort.codes:
        option = active.heap.coded[code]
        return option.instance(term) if isinstance(option, Family) else option
    if sort.codes and (isinstance(term, Node) or term >= UNIT):
        return Chosen(sort, [term])
    return Number(term, sort.kinds) if len(sort.kinds) > 1 else number(term, *sort.kinds)


def built(sort: Sort, terms: Sequence[Term]) -> Any:
    """The reverse of `split`."""
    return _built(sort, iter(terms))


def paired(a: Value, b: Value) -> tuple[Sort, list[tuple[Term, Term]]]:
    """The sort of both, and their terms side by side."""
    (first, these), (second, those) = split(a), split(b)
    sort = first | second
    return sort, list(zip(padded(these, sort), padded(those, sort), strict=True))


def either(test: Term, a: Value, b: Value) -> Value:
    sort, pairs = paired(a, b)
    return built(sort, [where(test, *pair) for pair in pairs])


def are_equal(these: Sequence[Term], those: Sequence[Term]) -> Term:
    result: Term = 1.0
    for pair in zip(these, those, strict=True):
        result = op("both", result, op("equal", *pair))
    return result
