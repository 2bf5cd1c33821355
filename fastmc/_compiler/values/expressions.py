"""This has the content of an array that depends on the sample. It is immutable, and has a shape.

A leaf holds a NumPy array: of data, of terms, or of the numbers of cells in lane memory. So NumPy
does all the rearranging. A `Map` is elementwise work that waits for the loop that will use it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..context.refusal import Refusal
from ..ir.nodes import Node, Scope, Term
from ..ir.schedule import MOST_CELLS, too_many_cells
from ..ir.tape import MOST_NODES, UNROLLED, active, op, too_large

Grid = NDArray[Any]
"""This is a real array: of data, of terms or of places."""

Arrange = Callable[[Grid], Grid]
Reader = Callable[[Term, Term], Term]
Shape = tuple[int, ...]

_MOST_STORED = 4096
"""A longer result is computed again at each use, as it would not stay in cache."""

_CHEAP, _DEEPEST = 8, 24


def whole_of(index: Term) -> int:
    """Return the index of a turn of a loop that is written out."""
    assert not isinstance(index, Node)
    return int(index)


def _as_row(array: Grid) -> Grid:
    return array.reshape(1, -1)


def _parts(term: Term, step: int, found: list[tuple[Term, int]]) -> int:
    """Write term * step as a sum of nodes times steps, and return the number that is left."""
    if not isinstance(term, Node) or term.name in ("literal", "constant"):
        return int(term.value if isinstance(term, Node) else term) * step if step else 0
    if term.span and term.name == "add":
        return sum(_parts(x, step, found) for x in term.operands)
    if term.span and term.name == "multiply" and term.operands[1].name in ("literal", "constant"):
        return _parts(term.operands[0], step * int(term.operands[1].value), found)
    found += [(term, step)] * (step != 0)
    return 0


def address_of(first: int, steps: Sequence[int], i: Term, j: Term) -> tuple[list[Term], Shape]:
    """Return the two indices of a load or store, and its first place and steps."""
    found: list[tuple[Term, int]] = []
    shift = _parts(i, steps[0], found) + _parts(j, steps[1], found)
    if len(found) > 2:
        found, shift = [(i, steps[0]), (j, steps[1])], 0
    (i, down), (j, across) = [*found, (0.0, 0), (0.0, 0)][:2]
    return [i, j], (first + shift, down, across)


def _data_reader(grid: Grid) -> Reader:
    tape, table = active.tape, grid[tuple(slice(None if s else 1) for s in grid.strides)]
    has_odd_steps = any(s < 0 or s % 8 for s in table.strides)
    if table.dtype != float or not table.flags.aligned or has_odd_steps:
        table = np.ascontiguousarray(table, float)
    steps = [stride // 8 * (n > 1) for stride, n in zip(table.strides, table.shape, strict=True)]
    size = 1 + sum(step * (n - 1) for step, n in zip(steps, table.shape, strict=True))
    if size >= 2**31:
        raise Refusal("it uses an array of 2**31 numbers or more")
    number = tape.table(table.ctypes.data, table)

    def read(i: Term, j: Term) -> Term:
        indices, settings = address_of(0, steps, i, j)
        return tape.pure("data", indices, (number, size, *settings))

    return read


class Expression:
    shape: Shape
    cost = depth = 0

    def rearranged(self, arrange: Arrange) -> Expression:
        raise NotImplementedError

    def item(self, position: int, seen: dict[int, Term] | None = None) -> Term:
        raise NotImplementedError

    def reader(self, arrange: Arrange, loop: Scan | None = None) -> Reader:
        """Return a function that reads the matrix which `arrange` makes of it."""
        raise NotImplementedError

    def settled(self) -> Expression:
        """Return the same items, in a form that is cheap to read many times."""
        return self

    def _size_as_terms(self) -> int:
        if (size := math.prod(self.shape)) > MOST_NODES:
            raise too_large()
        active.tape.budget.spend_on_items(size)
        return size

    def terms(self) -> Grid:
        source, terms = self.settled(), np.empty(size := self._size_as_terms(), object)
        active.tape.budget.spend(size * (1 + source.depth))
        terms[:] = [source.item(position) for position in range(size)]
        return terms.reshape(self.shape)

    def broadcast(self, shape: Shape) -> Expression:
        return self if shape == self.shape else self.rearranged(lambda a: np.broadcast_to(a, shape))


class Data(Expression):
    def __init__(self, array: Grid) -> None:
        self.array, self.shape = array, array.shape

    def rearranged(self, arrange: Arrange) -> Expression:
        return Data(np.asarray(arrange(self.array)))

    def item(self, position: int, seen: dict[int, Term] | None = None) -> Term:
        return float(self.array.item(position))

    def terms(self) -> Grid:
        self._size_as_terms()
        return self.array.astype(float).astype(object)

    def reader(self, arrange: Arrange, loop: Scan | None = None) -> Reader:
        grid = arrange(self.array)
        load = _data_reader(grid)

        def read(i: Term, j: Term) -> Term:
            is_traced = isinstance(i, Node) or isinstance(j, Node)
            return load(i, j) if is_traced else float(grid[whole_of(i), whole_of(j)])

        return read


class Stored(Expression):
    """`cells` is the node of some lane memory, or else the number of the sample's coordinates."""

    def __init__(self, cells: Node | int, places: Grid) -> None:
        self.cells, self.places, self.shape = cells, places, places.shape

    @classmethod
    def blank(cls, shape: Shape) -> Stored:
        if (size := math.prod(shape)) > MOST_CELLS:
            raise too_many_cells()
        return cls(active.tape.placed("cells", (), size), np.arange(size).reshape(shape))

    def _load(self, indices: list[Term], settings: Shape) -> Term:
        if isinstance(self.cells, int):
            return active.tape.pure("input", indices, (0, self.cells, *settings))
        return active.tape.pure("get", [*indices, self.cells], settings)

    def rearranged(self, arrange: Arrange) -> Expression:
        return Stored(self.cells, np.asarray(arrange(self.places)))

    def item(self, position: int, seen: dict[int, Term] | None = None) -> Term:
        return self._load([0.0, 0.0], (self.places.item(position), 0, 0))

    def _locator(self, arrange: Arrange) -> Callable[[Term, Term], tuple[list[Term], Shape]]:
        grid = arrange(self.places)
        active.tape.budget.spend_on_bytes(16 * grid.size)
        first, (rows, columns) = int(grid[0, 0]), grid.shape
        steps = int(grid[min(1, rows - 1), 0]) - first, int(grid[0, min(1, columns - 1)]) - first
        even = first + np.arange(rows)[:, None] * steps[0] + np.arange(columns) * steps[1]
        if (grid == even).all():
            return lambda i, j: address_of(first, steps, i, j)
        look_up = Data(grid).reader(np.asarray)
        return lambda i, j: address_of(0, (0, 1), 0.0, look_up(i, j))

    def reader(self, arrange: Arrange, loop: Scan | None = None) -> Reader:
        locate = self._locator(arrange)
        return lambda i, j: self._load(*locate(i, j))

    def writer(self, arrange: Arrange) -> Callable[[Term, Term, Term], None]:
        locate, tape = self._locator(arrange), active.tape

        def write(i: Term, j: Term, value: Term) -> None:
            indices, settings = locate(i, j)
            tape.effect("put", [*indices, value, tape.scope.active, self.cells], settings)

        return write


class _Storable(Expression):
    """It is written to lane memory at most once, before any loop that it does not depend on."""

    _stored: Expression | None = None

    def __init__(self, shape: Shape) -> None:
        self.shape = shape

    def _scopes(self) -> list[Scope]:
        raise NotImplementedError

    @property
    def stored(self) -> Expression | None:
        return self._stored if self._stored and active.tape.reaches(*self._place) else None

    def remember(self, stored: Expression) -> None:
        self._stored, self._place = stored, (active.tape.scope, active.tape.branch)

    def _store(self) -> Expression:
        raise NotImplementedError

    def in_memory(self) -> Expression:
        if not self.stored:
            with active.tape.at(*active.tape.outermost(self._scopes())):
                self.remember(self._store())
        assert self._stored
        return self._stored


class Terms(_Storable):
    def __init__(self, array: Grid) -> None:
        super().__init__(array.shape)
        self.array = array

    def rearranged(self, arrange: Arrange) -> Expression:
        arranged = np.asarray(arrange(self.array), object)
        if arranged.size > max(self.array.size, UNROLLED):
            return self.in_memory().rearranged(arrange)
        return Terms(arranged)

    def _scopes(self) -> list[Scope]:
        return list({x.scope for x in self.array.flat if isinstance(x, Node)})

    def item(self, position: int, seen: dict[int, Term] | None = None) -> Term:
        return self.array.item(position)

    def terms(self) -> Grid:
        return self.array

    def _store(self) -> Expression:
        if not any(isinstance(x, Node) for x in self.array.flat):
            return Data(self.array.astype(float))
        stored = Stored.blank(self.shape)
        write = stored.writer(_as_row)
        for position, term in enumerate(self.array.flat):
            write(0.0, float(position), term)
        return stored

    def reader(self, arrange: Arrange, loop: Scan | None = None) -> Reader:
        if loop and not loop.is_rolled:
            grid = arrange(self.array)
            return lambda i, j: grid.item(whole_of(i), whole_of(j))
        return self.in_memory().reader(arrange)


class Map(_Storable):
    """This applies `formula` to the operands' items.

    An operand has this shape, or is one term for all.
    """

    def __init__(
        self, formula: Callable[..., Term], operands: Sequence[Any], shape: Shape, cost: int
    ) -> None:
        super().__init__(shape)
        self._formula, self._operands, self._own_cost = formula, operands, cost
        inner = [x for x in operands if isinstance(x, Expression)]
        self.cost = min(cost + sum(x.cost for x in inner), 10**6)
        self.depth = 1 + max((x.depth for x in inner), default=0)
        self._line, self._scope, self._taken = active.tape.locate(), active.tape.scope, 0
        self._approximation = active.tape.approximation
        active.tape.work += 1
        active.tape.budget.spend(6)

    def _scopes(self) -> list[Scope]:
        return [self._scope]

    @property
    def _is_worth_storing(self) -> bool:
        return self.cost >= _CHEAP and math.prod(self.shape) <= _MOST_STORED

    def settled(self) -> Expression:
        return self.in_memory() if self._is_worth_storing else self

    def rearranged(self, arrange: Arrange, seen: dict[int, Expression] | None = None) -> Expression:
        """The work moves to the new arrangement, until that would mean doing some of it twice."""
        shape = np.shape(arrange(np.broadcast_to(False, self.shape)))
        self._taken += math.prod(shape)
        if self.stored or (self._taken > math.prod(self.shape) and self._is_worth_storing):
            return self.in_memory().rearranged(arrange)
        seen = {} if seen is None else seen
        for x in self._operands:
            if isinstance(x, Expression) and id(x) not in seen:
                new = x.rearranged(arrange, seen) if isinstance(x, Map) else x.rearranged(arrange)
                seen[id(x)] = new
        operands = [seen.get(id(x), x) for x in self._operands]
        made = Map(self._formula, operands, shape, self._own_cost)
        made._scope, made._line, made._approximation = self._scope, self._line, self._approximation
        return made

    def _apply(self, terms: list[Term]) -> Term:
        """What this records belongs to the line and the rule that asked for it."""
        tape = active.tape
        before = tape.locate, tape.approximation
        tape.locate, tape.approximation = lambda: self._line, self._approximation
        try:
            return self._formula(*terms)
        finally:
            tape.locate, tape.approximation = before

    def item(self, position: int, seen: dict[int, Term] | None = None) -> Term:
        if self.stored:
            return self.stored.item(position)
        seen = {} if seen is None else seen
        if id(self) not in seen:
            operands = self._operands
            items = [x.item(position, seen) if isinstance(x, Expression) else x for x in operands]
            seen[id(self)] = self._apply(items)
        return seen[id(self)]

    def reader(self, arrange: Arrange, loop: Scan | None = None) -> Reader:
        if self.stored:
            return self.stored.reader(arrange)
        loop = loop or Scan(None)
        if id(self) in loop.readers:
            return loop.readers[id(self)]
        operands = self._operands
        readers = [x.reader(arrange, loop) if isinstance(x, Expression) else x for x in operands]
        write = None
        if loop.is_whole and self._is_worth_storing:  # which is dropped if nothing reads it
            loop.stored.append((self, Stored.blank(self.shape)))
            write = loop.stored[-1][1].writer(arrange)
        last: list[Any] = [None, None]

        def read(i: Term, j: Term) -> Term:
            if last[0] != (place := (i, j, active.tape.branch, active.tape.scope)):
                last[:] = place, self._apply([x(i, j) if callable(x) else x for x in readers])
                if write:
                    write(i, j, last[1])
            return last[1]

        loop.readers[id(self)] = read
        return read

    def _store(self) -> Expression:
        return scanned(None, self, _as_row)


class Scan:
    """This is one pass over a matrix of some shape, or with None some reads at any places."""

    def __init__(self, shape: Shape | None) -> None:
        self.is_rolled, self.is_whole = shape is None or max(shape) > UNROLLED, shape is not None
        self.is_whole &= self.is_rolled
        self.readers: dict[int, Reader] = {}
        self.stored: list[tuple[Map, Stored]] = []

    def finish(self) -> None:
        for expression, stored in self.stored:
            expression.remember(stored)


def mapped(
    formula: Callable[..., Term], operands: Sequence[Any], shape: Shape, cost: int = 1
) -> Expression:
    """Operands are terms, or expressions that broadcast to the shape."""
    size = math.prod(shape)

    def fitted(x: Expression) -> Expression | Term:
        return x.item(0) if math.prod(x.shape) == 1 else x.broadcast(shape)

    operands = [fitted(x) if isinstance(x, Expression) else x for x in operands]
    if size > UNROLLED:
        made = Map(formula, operands, shape, cost)
        return made.in_memory() if made.depth > _DEEPEST and size <= 16 * _MOST_STORED else made
    terms = np.empty(size, object)
    for k in range(size):
        terms[k] = formula(*[x.item(k) if isinstance(x, Expression) else x for x in operands])
    return Terms(terms.reshape(shape))


def generated(item: Callable[[Term], Term], shape: Shape) -> Expression:
    """Each item is made exactly once, here and in C order, from its position."""
    if (size := math.prod(shape)) <= UNROLLED:
        terms = np.empty(size, object)
        terms[:] = [item(float(position)) for position in range(size)]
        return Terms(terms.reshape(shape))
    stored = Stored.blank(shape)
    write = stored.writer(_as_row)

    def turn(position: Term) -> Sequence[Term]:
        write(0.0, position, item(position))
        return ()

    active.tape.repeat(size, turn)
    return stored


def _matrix_shape(shape: Shape, arrange: Arrange) -> Shape:
    return arrange(np.broadcast_to(False, shape)).shape


def scanned(
    step: Callable[..., Term] | None, source: Expression, arrange: Arrange, start: Term = 0.0
) -> Expression:
    """Return running totals along each row of the arranged matrix, or with no `step` its items."""
    tape = active.tape
    rows, columns = _matrix_shape(source.shape, arrange)
    loop = Scan((rows, columns))
    read = source.reader(arrange, loop)
    if loop.is_rolled:
        result: Any = Stored.blank(source.shape)
        write = result.writer(arrange)
    else:
        result, places = Terms(np.empty(source.shape, object)), np.arange(rows * columns)
        grid = arrange(places.reshape(source.shape))

        def write(i: Term, j: Term, value: Term) -> None:
            result.array.flat[grid.item(whole_of(i), whole_of(j))] = value

    def row(i: Term) -> Sequence[Term]:
        def item(j: Term, total: Term) -> Sequence[Term]:
            write(i, j, total := step(total, read(i, j)) if step else read(i, j))
            return [total]

        tape.repeat(columns, item, start)
        return ()

    tape.repeat(rows, row)
    loop.finish()
    return result


def reduced(
    step: Callable[..., Term], start: Term, operands: Sequence[Expression], arrange: Arrange
) -> Expression:
    """Return the totals of the rows of the arranged matrix, where `step(total, *items)` is the
    next.
    """
    tape, count = active.tape, len(operands)
    rows, columns = _matrix_shape(operands[0].shape, arrange)
    if rows > UNROLLED and columns <= (UNROLLED if rows <= _MOST_STORED else 8 * UNROLLED):

        def total_of(*items: Term) -> Term:
            total = start
            for k in range(0, len(items), count):
                total = step(total, *items[k : k + count])
            return total

        grids = [x.rearranged(arrange) for x in operands]
        parts = [x.rearranged(lambda a, j=j: a[:, j]) for j in range(columns) for x in grids]  # type: ignore[misc]
        return mapped(total_of, parts, (rows,), columns)
    loop = Scan((rows, columns))
    readers = [x.reader(arrange, loop) for x in operands] if rows * columns else []
    result: Any = Terms(np.empty(rows, object)) if rows <= UNROLLED else Stored.blank((rows,))
    write = result.writer(_as_row) if rows > UNROLLED else None

    def row(i: Term) -> Sequence[Term]:
        (total,) = tape.repeat(columns, lambda j, t: [step(t, *(r(i, j) for r in readers))], start)
        write(0.0, i, total) if write else result.array.put(whole_of(i), total)
        return ()

    tape.repeat(rows, row)
    loop.finish()
    return result


def picker(source: Expression) -> Callable[[Term], Term]:
    """Return a function that reads the item at a position in C order, which may differ by lane."""
    read = source.settled().reader(_as_row)
    return lambda position: read(0.0, position)


def added(total: Term, x: Term) -> Term:
    return x if total == 0 else op("add", total, x)
