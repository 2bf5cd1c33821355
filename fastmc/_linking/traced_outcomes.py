"""The states in which a traced trial returns in; a loose layout, and a term for each column, out.

A term is NaN in the lanes whose outcome lacks that part. A list whose length depends on the sample
gets some columns for its first items, and a dict some for the keys that it is likely to have. A
sample that has more is left to Python. If one of the first does, the trial is traced with more.
"""

import collections
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._compiler.context.refusal import Cause, Reason, Refusal
from .._compiler.frontend import primitives
from .._compiler.frontend.columns import is_words
from .._compiler.frontend.semantics.cases import is_open
from .._compiler.ir.nodes import Node, Term
from .._compiler.ir.tape import active, is_same, negated, op, where
from .._compiler.values.arrays import as_array, current
from .._compiler.values.chosen import Chosen, class_of
from .._compiler.values.memory import Column
from .._compiler.values.parameters import plain
from .._compiler.values.pool import Pool
from .._compiler.values.rows import Rows, case_of, reader_of
from .._compiler.values.selection import Selection
from .._compiler.values.sequences import rows_of
from .._compiler.values.store import Collection
from .._core.checks import TooManyOutputsError
from .forms import KINDS, Form, is_array
from .gaps import (
    NUMBER,
    ROW,
    WORD,
    Failure,
    LooseLayout,
    MisfitError,
    Path,
    family_of,
    name_at,
    parts_of,
    plain_key,
    sort_of,
)

Terms = dict[int, Term]
"""These are by their columns, and hold for the lanes of the current branch."""


def chosen_by(test: Term, these: Terms, those: Terms) -> Terms:
    return {k: where(test, these.get(k, math.nan), those.get(k, math.nan)) for k in those | these}


def code_for(label: Any, code_of: Callable[[Any], float]) -> Term:
    labels = label.cases() if type(label) is Chosen else [label]
    return reader_of([*map(code_of, labels)])(case_of(label) if type(label) is Chosen else 0.0)


class TracedOutcomes:
    """`constants` has the one term of each column that has had no other, and otherwise None."""

    def __init__(self, layout: LooseLayout) -> None:
        self.layout, self.constants = layout, dict[int, Term | None]()

    def terms(self, outcome: Any) -> Terms:
        if type(outcome) is Failure:
            return {self.layout.failed: 1.0}
        try:
            return self._of((), outcome)
        except MisfitError as error:
            name = name_at(error.args[0]) or "its outcome"
            raise Refusal(f"the sort of thing that {name} is depends on the sample") from None
        except TooManyOutputsError:
            raise
        except TypeError as error:
            raise Refusal(str(error)) from None
        finally:
            self.layout.settle()

    def _where(self, test: Term, find: Callable[[], Terms]) -> Terms:
        if not isinstance(test, Node):
            return find() if test else {}
        with active.tape.only(test):
            return find()

    def _of(self, path: Path, value: Any) -> Terms:
        value, layout = primitives.as_real(current(plain(value))), self.layout
        layout.sorts.setdefault(path, None)
        if value is None:
            layout.nones.add(path)
        if value is None or type(value) is Failure:
            return {} if value is None else {layout.failed: 1.0}
        if isinstance(value, (collections.UserDict, collections.UserList)):
            return self._of(path, value.data)
        if isinstance(value, Collection):
            return self._of_collection(path, value)
        if type(value) is Chosen:
            return self._of_choice(path, value)
        if type(value) is Selection and not value.is_series:
            return {layout.column(path, ROW): 1.0, **self._of_rows(path, rows_of(value))}
        column = layout.column(path, sort := sort_of(value, bool(path)))
        if sort is WORD:
            return {column: layout.code_of(value)}
        if sort is NUMBER:
            return self._of_numbers([column], value)
        if sort.kind == "row" and is_array(value):
            if layout.sorts[path] != sort and sort.keys:
                raise MisfitError(path, sort)
            has_items = math.prod(value.shape)
            found = (
                self._of_numbers(layout.grid(path, value.shape).tolist(), value)
                if has_items
                else {}
            )
            return {column: 1.0, **found}
        layout.note_row(path, value)
        return {column: 1.0, **self._of_parts(path, sort, parts_of(value, sort))}

    def _of_numbers(self, columns: Sequence[int], value: Any) -> Terms:
        terms = (array := as_array(value)).content.terms().ravel().tolist()
        self.layout.widen(columns, KINDS[array.dtype.kind])
        if array.dtype.kind == "f" and not self.layout.leeway.omits_nan:
            is_lost: Term = 0.0
            for term in terms:
                is_lost = op("either", is_lost, op("not_equal", term, term))
            active.tape.leave_to_python(is_lost, "its outcome is NaN")
        for column, term in zip(columns, terms, strict=True):
            known = self.constants.setdefault(column, term)
            self.constants[column] = term if known is not None and is_same(known, term) else None
        return dict(zip(columns, terms, strict=True))

    def _of_parts(self, path: Path, sort: Form, parts: Any) -> Terms:
        if family_of(sort) == "row":
            self.layout.require_axes(path, 1)
        found: Terms = {}
        for key, part in parts.items():
            found |= self._of((*path, plain_key(key)), part)
        return found

    def _of_choice(self, path: Path, chosen: Chosen) -> Terms:
        if isinstance(pool := chosen.population, Pool):
            parts = {x: pool.get(chosen, x) for x in pool.names if x[0] != "_" and pool.has(x)}
            sort = Form(class_of(chosen))
            return {self.layout.column(path, sort): 1.0, **self._of_parts(path, sort, parts)}
        if primitives.is_label(chosen):
            return {self.layout.column(path, WORD): code_for(chosen, self.layout.code_of)}
        if not is_open(chosen):
            raise Refusal("it returns one of many lists that a loop makes. Return a copy of that")
        test, one, other = chosen.halves()
        these = self._where(test, lambda: self._of(path, one))
        return chosen_by(test, these, self._where(negated(test), lambda: self._of(path, other)))

    def _of_collection(self, path: Path, items: Any) -> Terms:
        if (kind := items.stands_for) is str:
            return self._of(path, primitives.as_key(items))
        if "_columns" in vars(items):
            return self._of(path, items._columns)
        if is_words(items):
            return self._of(path, active.evaluate(items.tolist))
        if issubclass(kind, dict):
            return {self.layout.column(path, Form(kind)): 1.0, **self._of_table(path, items)}
        if kind is tuple:
            raise Refusal("the length of the tuple that it returns varies. Return a list")
        if not items.is_sequence:
            raise Refusal(f"it returns a {kind.__name__}")
        if not issubclass(kind, np.ndarray):
            self.layout.lists.add(path)
        return {self.layout.column(path, ROW): 1.0, **self._of_rows(path, rows_of(items))}

    def _beyond(self, test: Term, what: str) -> None:
        active.tape.leave_to_python(test, Reason(f"it returns {what}", cause=Cause.REACH))

    def _of_rows(self, path: Path, rows: Rows) -> Terms:
        self.layout.require_axes(path, 1)
        count, found = rows.most, Terms()
        if isinstance(rows.length, Node) and count > _width():
            count = _width()
            self._beyond(op("less", float(count), rows.length), f"a row of over {count:,} items")
        for k in range(count):
            test = op("less", float(k), rows.length)
            item = self._where(test, lambda k=k: self._of((*path, k), rows.at(float(k))))  # type: ignore[misc]
            found |= chosen_by(test, item, {})
        return found

    def _of_table(self, path: Path, table: Any) -> Terms:
        """Each likely key gets a cell, which is given the place of that key among the dict's."""
        keys, found = table._items.rows(), Terms()
        if not keys.most:
            return found
        likely, cell_of = _likely(keys)
        cells = Column(len(likely) + 1)

        def clear(cell: Term) -> Sequence[Term]:
            cells.save(cell, -1.0)
            return ()

        def note(k: Term) -> Sequence[Term]:
            cell = cell_of(keys.read(k))
            is_inside = op(
                "both", op("less_equal", 0.0, cell), op("less", cell, float(len(likely)))
            )
            self._beyond(negated(is_inside), f"a dict with keys beyond {likely[0]} to {likely[-1]}")
            cells.save(where(is_inside, cell, float(len(likely))), k)
            return ()

        active.tape.repeat(len(likely), clear)
        active.tape.repeat_up_to(keys.length, keys.most, note)
        for cell, key in enumerate(likely):
            test = op("less_equal", 0.0, place := cells.load(float(cell)))

            def item(key: Any = key, place: Term = place) -> Terms:
                return self._of(
                    (*path, plain_key(key)), primitives.value_at(table._values, place, key)
                )

            found |= chosen_by(test, self._where(test, item), {})
        return found


def _width() -> int:
    return active.heap.plan.room // 4


def _likely(keys: Rows) -> tuple[list[Any], Callable[[Sequence[Term]], Term]]:
    """Return the keys that are to have columns, and a function from a key to its place in those."""
    schema = keys.schema
    if not schema.is_mixed:
        return schema.options, lambda terms: case_of(Chosen(schema, terms))
    letters = {as_array(kind(1)).dtype.kind for kind in schema.kinds}
    if schema.codes or schema.holder or "f" in letters:
        raise Refusal("it returns a dict whose keys are neither labels nor whole numbers")
    if letters == {"b"}:
        return [False, True], lambda terms: terms[0]
    low = -_width() // 4
    return [*range(low, low + _width())], lambda terms: op("subtract", terms[0], float(low))
