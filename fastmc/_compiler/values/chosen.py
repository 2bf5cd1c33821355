"""This is about any value as terms: a choice among known objects is a number too.

    door = "car" if x > 0 else None

Each object that lanes choose among gets a code, which is a float so huge that no model has it. So
`door` is one term, and a `Schema` that lists what it may be. That may include plain numbers, as in
`[2, 3, "J"]`. A tuple has a term for each of its parts.
"""

from __future__ import annotations

import dataclasses
import enum
import functools
import types
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NoReturn, final

import numpy as np

from ..context.heap import Heap, Mutable
from ..context.plan import OBJECTS
from ..context.refusal import Refusal
from ..ir.nodes import Node, Term
from ..ir.tape import active, op, where
from ..registry import Internal
from .kinds import Kinds, LaneMemory, Number, Symbolic, Traced, Value, number
from .numbers import is_exact, kinds_of, term_of

UNIT, INSTANCE = 2.0**960, 2.0**940
"""An object's code is a multiple of `UNIT`. Steps of `INSTANCE` count a population's members."""

_PLAIN_KINDS = {bool, int, float, np.bool_, np.int64, np.float64}
_BY_VALUE = (str, bytes, range)
METHODS = types.MethodType, types.BuiltinMethodType
_NEVER = (Traced, np.ndarray, tuple, types.CellType, BaseException, complex, slice, Iterator)


class Unencodable(Refusal):
    """Some values cannot be told apart by terms alone."""


class Population(LaneMemory):
    """This is an option that stands for any of many instances of one class.

    It serves every branch, and has `room` for so many. If it `is_by_value`, then nothing can be
    done with an instance until that has been `opened`.
    """

    kind: type
    is_by_value = False

    def __init__(self, heap: Heap, content: object, kind: type, key: Hashable) -> None:
        super().__init__(heap, content)
        self.key = key  # among the heap's pools
        self.kind, self.room, self.born, self.age = kind, heap.plan.size_of(OBJECTS), -1, 0

    def use(self) -> Any:
        """Return its content. A routine that never does this holds whatever that is."""
        active.heap.on_use(self)
        return self.content

    def number_of(self, instance: Chosen) -> Term:
        return op("multiply", op("subtract", instance.term, code_of(self)), 1 / INSTANCE)

    def member(self, term: Term) -> Chosen:
        return Chosen(Schema(codes=frozenset([code_of(self)])), [term])

    def instance(self, term: Term) -> Value:
        return self.member(term)

    def opened(self, term: Term) -> Value:
        return self.instance(term)


class Member(Internal):
    """This is something that may be a population's instance, though it is no `Chosen`."""

    def as_chosen(self) -> Chosen | None:
        return None

    def to_keep(self, place: Hashable) -> Value:
        """Return what a collection in lane memory is to hold for it."""
        return self


@dataclasses.dataclass(frozen=True)
class Schema:
    """A schema lists the `kinds` of number and the `codes` of objects that a value may be.

    In place of a number, it may be a tuple of the type `holder`, with some `parts`. An object's
    code is then the first of the tuple's terms, so no first part may be that object too.
    """

    kinds: Kinds = frozenset()
    codes: frozenset[float] = frozenset()
    holder: type | None = None
    parts: tuple[Schema, ...] = ()

    def __or__(self, other: Schema) -> Schema:
        return self if self is other else joined([self, other])

    @property
    def is_mixed(self) -> bool:
        """Return whether it has a case besides its objects."""
        return bool(self.kinds or self.holder)

    @property
    def rest(self) -> Schema:
        """This is the schema of the case that is none of its objects."""
        return dataclasses.replace(self, codes=frozenset())

    @functools.cached_property
    def leaves(self) -> list[Schema]:
        """There is one leaf for each term."""
        if self.holder:
            return [leaf for part in self.parts for leaf in part.leaves]
        return [self] * bool(self.kinds or self.codes)

    @property
    def options(self) -> list[Any]:
        """Return the objects that any part may be."""
        active.tape.budget.spend_on_items(4 * len(self.codes))
        own = [active.heap.coded[code] for code in sorted(self.codes)]
        return own + [x for part in self.parts for x in part.options]

    @functools.cached_property
    def classes(self) -> frozenset[type]:
        return frozenset(x.kind if isinstance(x, Population) else type(x) for x in self.options)

    @functools.cached_property
    def is_plain(self) -> bool:
        """Return whether two such values are equal just when their terms are."""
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


NOTHING = Schema()


@final
class Chosen(Symbolic):
    """This is one of the objects of its schema, or a number or a tuple if that allows."""

    __slots__ = ("schema", "term", "terms")
    __iter__ = None

    def __init__(self, schema: Schema, terms: Sequence[Term]) -> None:
        self.schema, self.terms, self.term = schema, list(terms), terms[0]

    def _as_in_numpy(self, name: str) -> NoReturn:
        raise AttributeError(name)

    def __copy__(self) -> Value:
        if not all(issubclass(kind, (str, enum.Enum, type(None))) for kind in self.schema.classes):
            raise Refusal("it copies an object that the sample has chosen")
        return self

    @property
    def population(self) -> Any:
        """This is the population whose instance it is sure to be, if there is one."""
        if self.schema.is_mixed or len(self.schema.codes) > 1:
            return None
        return active.heap.coded[min(self.schema.codes)]

    def cases(self) -> list[Value]:
        """Return what it is in each case: its objects in order, and last any number or tuple."""
        options = (active.heap.coded[code] for code in sorted(self.schema.codes))
        found = [x.opened(self.term) if isinstance(x, Population) else x for x in options]
        return [*found, built(self.schema.rest, self.terms)] if self.schema.is_mixed else found

    def is_object(self) -> Term:
        codes, term = sorted(self.schema.codes), self.term
        if self.schema.holder:
            return functools.reduce(functools.partial(op, "either"), map(self.is_option, codes))
        inside = op("both", op("less_equal", codes[0], term), op("less", term, codes[-1] + UNIT))
        if not any(np.dtype(kind).kind == "f" for kind in self.schema.kinds):
            return inside
        steps = op("multiply", term, 1 / INSTANCE)
        return op("both", inside, op("equal", op("floor", steps), steps))

    def is_option(self, code: float) -> Term:
        return op("equal", op("floor", op("multiply", self.term, 1 / UNIT)), code / UNIT)

    def without(self, option: Value) -> Value:
        """Return what it is in the lanes where it is not that option."""
        rest = dataclasses.replace(self.schema, codes=self.schema.codes - {code_of(option)})
        return built(rest, self.terms) if rest != NOTHING else self

    def halves(self) -> tuple[Term, Value, Value]:
        """Return a test, and what it is where that holds and where it fails."""
        codes = sorted(self.schema.codes)
        if self.schema.is_mixed:
            objects = built(Schema(codes=self.schema.codes), self.terms)
            return self.is_object(), objects, built(self.schema.rest, self.terms)
        if not (half := len(codes) // 2):
            return 1.0, (opened := self.cases()[0]), opened
        low, high = (Schema(codes=frozenset(part)) for part in (codes[:half], codes[half:]))
        return op("less", self.term, codes[half]), built(low, self.terms), built(high, self.terms)


def has_own_equality(kind: Any) -> bool:
    return kind.__eq__ is not object.__eq__


def class_of(value: Value) -> type:
    """Return a value's type. A choice among objects of one class has that class."""
    if type(value) is Chosen and not value.schema.is_mixed and len(value.schema.classes) == 1:
        return next(iter(value.schema.classes))
    return type(value)


def code_of(item: Value) -> float:
    heap = active.heap
    key: object = (type(item), item) if type(item) in _BY_VALUE else id(item)
    if isinstance(item, METHODS):  # which is made anew each time that it is read
        key = (
            id(item.__self__),
            id(item.__func__) if type(item) is types.MethodType else item.__name__,
        )
    if key not in heap.codes:
        heap.codes[key] = code = UNIT * (len(heap.codes) + 1)
        heap.coded[code] = item
    return heap.codes[key]


def is_bound_to_traced(item: Value) -> bool:
    """Return whether it is a method of an object that differs by lane."""
    owner = item.__self__ if type(item) is types.MethodType else None
    return isinstance(owner, Traced) or (
        isinstance(owner, Member) and owner.as_chosen() is not None
    )


def may_be_chosen(item: Value) -> bool:
    """Return whether lanes may choose an object.

    The tracer's markers and iterators are left out.
    """
    if isinstance(item, (LaneMemory, str, enum.Enum)):
        return True
    if is_bound_to_traced(item):
        return False
    is_own = type(item) is object or type(item).__module__.endswith((".cursors", "frontend.state"))
    return not (is_own or isinstance(item, (*_NEVER, Mutable, int, float, np.generic)))


def is_plain_number(x: Value) -> bool:
    """Return whether it is a number and nothing more, as an IntEnum is not."""
    is_numpys = isinstance(x, (np.bool_, np.integer, np.floating))
    return type(x) in (Number, int, float, bool) or is_numpys


@functools.cache
def _of_kinds(kinds: Kinds) -> Schema:
    return Schema(kinds)


def split(value: Value) -> tuple[Schema, list[Term]]:
    if is_plain_number(value) and is_exact(value):
        return _of_kinds(kinds_of(value)), [term_of(value)]
    if type(value) is Chosen:
        return value.schema, value.terms
    if isinstance(value, Member) and (found := value.as_chosen()) is not None:
        return found.schema, found.terms
    if isinstance(value, tuple) and value and not hasattr(value, "__dict__"):
        schemas, terms = zip(*map(split, value), strict=True)
        return Schema(holder=type(value), parts=schemas), [x for part in terms for x in part]
    if not may_be_chosen(value):
        kind = "array" if hasattr(value, "shape") else type(value).__name__
        raise Unencodable(f"which {kind} it has depends on the sample. Keep its numbers apart")
    code = code_of(str(value) if type(value) is np.str_ else value)
    return Schema(codes=frozenset([code])), [code]


def joined(schemas: Iterable[Schema]) -> Schema:
    """Return the schema of a value that may have any of these."""
    distinct = [schema for schema in dict.fromkeys(schemas) if schema != NOTHING]
    kinds = frozenset().union(*(x.kinds for x in distinct))
    codes = frozenset().union(*(x.codes for x in distinct))
    if not (tuples := [x for x in distinct if x.holder]):
        return Schema(kinds, codes)
    if len({(x.holder, len(x.parts)) for x in tuples}) == 1 and not kinds:
        parts = tuple(map(joined, zip(*(x.parts for x in tuples), strict=True)))
        schema = Schema(kinds, codes, tuples[0].holder, parts)
        is_aligned = all(len(x.leaves) == len(schema.leaves) for x in tuples)
        if is_aligned and not codes & _first_codes(parts[0]):
            return schema
    raise Unencodable("whether a value is a tuple, or how long, depends on the sample")


def _first_codes(schema: Schema) -> frozenset[float]:
    return schema.codes | _first_codes(schema.parts[0]) if schema.holder else schema.codes


def padded(terms: Sequence[Term], schema: Schema) -> list[Term]:
    """Pad the one term of an object to the length of the tuple that may be in its place."""
    return [*terms, *[0.0] * (len(schema.leaves) - len(terms))]


def _built(schema: Schema, terms: Iterator[Term]) -> Value:
    if schema.holder and schema.codes:
        return Chosen(schema, [next(terms) for _ in schema.leaves])
    if schema.holder:
        return tuple.__new__(schema.holder, [_built(part, terms) for part in schema.parts])
    if schema == NOTHING:
        raise Refusal("it takes an item from a collection that is always empty")
    term = next(terms)
    is_one = len(schema.codes) == 1 and not schema.kinds
    if (code := min(schema.codes) if is_one else term) in schema.codes:
        option = active.heap.coded[code]
        return option.instance(term) if isinstance(option, Population) else option
    if schema.codes and (isinstance(term, Node) or term >= UNIT):
        return Chosen(schema, [term])
    return Number(term, schema.kinds) if len(schema.kinds) > 1 else number(term, *schema.kinds)


def built(schema: Schema, terms: Sequence[Term]) -> Value:
    """Make a value from its schema and terms. This undoes `split`."""
    return _built(schema, iter(terms))


def paired(a: Value, b: Value) -> tuple[Schema, list[tuple[Term, Term]]]:
    """Return the schema of both, and their terms side by side."""
    (first, these), (second, those) = split(a), split(b)
    schema = first | second
    return schema, list(zip(padded(these, schema), padded(those, schema), strict=True))


def either(test: Term, a: Value, b: Value) -> Value:
    schema, pairs = paired(a, b)
    return built(schema, [where(test, *pair) for pair in pairs])


def are_equal(these: Sequence[Term], those: Sequence[Term]) -> Term:
    result: Term = 1.0
    for pair in zip(these, those, strict=True):
        result = op("both", result, op("equal", *pair))
    return result
