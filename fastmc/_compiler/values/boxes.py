"""A value that is to be kept in lane memory in; its schema and terms there, out.

Most values are kept as they are, with a column for each term. That needs all the items of a
collection to have one layout, which these do not:

    calendar.append((now + 1, machine.mend, ()))
    calendar.append((now + 2, lambda: order(part), (part, 3)))

So such a part is put in a *box*, and the item has only the number of that. Tuples, functions, bound
methods and partials never change, so a copy that is read from a box serves as well as the original.
The boxes of one form are a population, whose columns hold their parts.
"""

import functools
import types
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

from ..context.plan import Replan
from ..ir.nodes import Term
from ..ir.tape import active, negated, op
from .chosen import (
    NOTHING,
    Chosen,
    Member,
    Population,
    Schema,
    Unencodable,
    built,
    code_of,
    either,
    is_bound_to_traced,
    is_plain_number,
    may_be_chosen,
    split,
)
from .kinds import Value
from .memory import Column, Memory
from .rows import new_member

Path = tuple[int, ...]
"""This leads to a part of some nested tuples."""

Opened = dict["Boxes", tuple[Schema, ...]]
"""This has what each kind of box could hold when it was first read."""

_DEEPEST = 8


class Boxes(Population):
    """`make` gives a value from its parts. What those may be only grows, in all branches at once.

    So a loop or a routine that has read a box holds only while that `are_as_opened`.
    """

    is_by_value = True

    def __init__(self, kind: type, make: Callable[[list[Any]], Value], count: int) -> None:
        super().__init__(active.heap, None, kind, None)
        self._make, self.schemas = make, [NOTHING] * count
        self._columns, self._size = Memory(True).first(count, self.room), Column(1, True)
        with active.tape.at_top(True):
            self._size.save(0.0, 0.0)
        active.heap.tie(self)  # as two boxes may stand for one object

    def new(self, parts: Sequence[tuple[Schema, list[Term]]]) -> Chosen:
        heap, place = active.heap, self._size.load(0.0)
        for k, (schema, (term,)) in enumerate(parts):
            if new := [x for x in schema.options if heap.is_speculative(x)]:
                active.keep_many(new, schema | self.schemas[k])
                raise Unencodable(f"a loop keeps each {type(new[0]).__name__} that it makes")
            self.schemas[k] |= schema
            self._columns[k].save(place, term)
        self._size.save(0.0, op("add", place, 1.0))
        return self.member(new_member(self, place))

    def opened(self, term: Term) -> Value:
        active.heap.opened.setdefault(self, tuple(self.schemas))
        place = self.number_of(self.member(term))
        pairs = zip(self.schemas, self._columns, strict=True)
        return self._make([built(schema, [column.load(place)]) for schema, column in pairs])


def are_as_opened(opened: Opened) -> bool:
    return all(tuple(boxes.schemas) == schemas for boxes, schemas in opened.items())


def boxed_options() -> Schema:
    """Return a schema with all the objects that any box may hold."""
    pools: Any = active.heap.boxes.values()
    return Schema(codes=frozenset().union(*(x.codes for boxes in pools for x in boxes.schemas)))


def _copy_of(model: Value, made: Value) -> Value:
    """Whether it is the same object as another can no longer be told."""
    active.heap.tie(active.heap.adopt_as(made, model))
    return made


def _has_terms(value: Value) -> bool:
    is_simple = is_plain_number(value) or type(value) is Chosen or isinstance(value, tuple)
    return is_simple or may_be_chosen(value) or _needs_box(value)


def _of_function(model: types.FunctionType) -> tuple[Hashable, list[Any], Callable[..., Value]]:
    """A variable that is set once is copied. Any other is shared, by way of its cell."""
    heap, cells = active.heap, model.__closure__ or ()
    are_copied = [heap.is_final(x) and _has_terms(x.cell_contents) for x in cells]
    defaults, named = model.__defaults__ or (), model.__kwdefaults__ or {}
    shared = tuple(
        None if is_copied else id(x) for is_copied, x in zip(are_copied, cells, strict=True)
    )

    def make(parts: list[Any]) -> Value:
        own = [
            x if key else heap.adopt_as(types.CellType(x), cell)
            for key, x, cell in zip(shared, parts, cells, strict=False)
        ]
        rest = parts[len(cells) :]
        made = types.FunctionType(
            model.__code__, model.__globals__, None, (*rest[: len(defaults)],), (*own,)
        )
        made.__kwdefaults__ = dict(zip(named, rest[len(defaults) :], strict=True)) or None
        return _copy_of(model, made)

    parts = [cell if key else cell.cell_contents for key, cell in zip(shared, cells, strict=True)]
    return (
        (model.__code__, id(model.__globals__), shared),
        [*parts, *defaults, *named.values()],
        make,
    )


def _taken_apart(value: Any) -> tuple[Hashable, Sequence[Any], Callable[..., Value]]:
    """Return its form, its parts, and a function that makes one like it from others."""
    if isinstance(value, tuple):
        return None, value, functools.partial(tuple.__new__, type(value))
    if type(value) is types.MethodType:
        return id(value.__func__), [value.__self__], lambda x: types.MethodType(value.__func__, *x)
    active.heap.tie(value)
    if type(value) is types.FunctionType:
        return _of_function(value)
    count, names = 1 + len(value.args), tuple(value.keywords)

    def make(parts: list[Any]) -> Value:
        named = dict(zip(names, parts[count:], strict=True))
        return _copy_of(value, functools.partial(parts[0], *parts[1:count], **named))

    return names, [value.func, *value.args, *value.keywords.values()], make


def _boxed(value: Any, place: Hashable, depth: int) -> Chosen:
    if depth > _DEEPEST:
        raise Unencodable("it keeps a function that refers to itself, or deeply nested tuples")
    form, parts, make = _taken_apart(value)
    found = [_split(_packed(x, place, None, depth + 1)) for x in parts]
    key = type(value), form, *[(schema.kinds, bool(schema.codes)) for schema, _ in found]
    pools: Any = active.heap.boxes
    pools[key] = pools.get(key) or Boxes(type(value), make, len(found))
    return pools[key].new(found)


def _split(value: Any) -> tuple[Schema, list[Term]]:
    if type(value) is types.CellType:
        return Schema(codes=frozenset([code := code_of(value)])), [code]
    return split(value)


def _needs_box(value: Value) -> bool:
    if type(value) in (types.FunctionType, functools.partial):
        return not active.heap.plan.sites.isdisjoint(active.heap.sites_of(value))
    return is_bound_to_traced(value)


def _has_boxed_part(place: Hashable, path: Path | None) -> bool:
    paths = active.heap.plan.boxed.get(place, ())
    return path is None or any(x[: len(path)] == path for x in paths)


def _packed(value: Any, place: Hashable, path: Path | None, depth: int = 0) -> Any:
    """With no `path`, the value is itself a part of a box, where every tuple is boxed."""
    if isinstance(value, tuple) and not getattr(value, "__dict__", None):
        if not value:
            return Chosen(Schema(codes=frozenset([code := code_of(value)])), [code])
        if path is None or path in active.heap.plan.boxed.get(place, ()):
            return _boxed(value, place, depth)
        parts = [_packed(x, place, (*path, k), depth) for k, x in enumerate(value)]
        return tuple.__new__(type(value), parts)
    if type(value) is Chosen:
        is_ragged = value.schema.holder and _has_boxed_part(place, path)
        if not (is_ragged or any(map(_needs_box, value.schema.options))):
            return value
        test, one, other = value.halves()
        with active.tape.only(test):
            one = _packed(one, place, path, depth)
        with active.tape.only(negated(test)):
            other = _packed(other, place, path, depth)
        return either(test, one, other)
    if isinstance(value, Member):
        return value.to_keep((place, path))
    return _boxed(value, place, depth) if _needs_box(value) else value


def _clashes(a: Schema, b: Schema, path: Path) -> Iterator[Path]:
    """Yield the paths at which two schemas have tuples that cannot share columns."""
    if a.holder and (a.holder, len(a.parts)) == (b.holder, len(b.parts)):
        pairs = enumerate(zip(a.parts, b.parts, strict=True))
        yield from [x for k, pair in pairs for x in _clashes(*pair, (*path, k))] or [path] * (
            not path
        )
    elif a.holder or b.holder:
        yield path


class Packer:
    """This encodes the values of one collection or attribute, which the plan knows by `place`."""

    def __init__(self, place: Hashable) -> None:
        self._place, self._seen = place, NOTHING  # in any branch

    @property
    def has_boxes(self) -> bool:
        return self._place in active.heap.plan.boxed

    def admit(self, schema: Schema) -> None:
        """Start again with some parts in boxes, if a schema does not agree with earlier ones."""
        try:
            self._seen |= schema
        except Unencodable:
            plan = active.heap.plan
            known = plan.boxed.get(self._place, frozenset())
            if plan.is_allowed and (paths := {*_clashes(self._seen, schema, ())} - known):
                plan.boxed[self._place], plan.is_used = known | paths, True
                raise Replan from None

    def terms_of(self, value: Value) -> tuple[Schema, list[Term]]:
        schema, terms = split(_packed(value, self._place, ()))
        self.admit(schema)
        return schema, terms
