"""This has a sample's stream, while its function is traced.

Only the lanes of a branch draw in it.
"""

import contextlib
import math
import operator
import pickle
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.compiler.draws import DRAWS, draw_one_address
from fastmc_kernels.distributions.law import Law
from fastmc_kernels.distributions.loops import code_of

from ..context.refusal import Fatal, Refusal
from ..ir.nodes import Node, Term
from ..ir.tape import UNROLLED, active, negated, op, where
from ..registry import Function
from ..rules.families import of_family, padded
from ..rules.numpy.ordering import search
from ..values.arrays import as_array, current, holds_traced, known
from ..values.chosen import Schema, Unencodable
from ..values.elementwise import as_scalar
from ..values.expressions import Grid, Shape, generated, picker, whole_of
from ..values.kinds import Array, Number, Numeric, Scalar, Value, Whole, call, number, only
from ..values.memory import Column
from ..values.numbers import term_of
from ..values.rows import Rows, bounded, plus
from ..values.selection import Selection
from ..values.sequences import are_numbers, array_of, has_rows, is_plain_sequence, rows_of
from ..values.shuffling import shuffled
from ..values.store import Store
from .in_python import KINDS, LAWS, SEEDS, table_draw
from .roles import state_of
from .source import Source, formula_for, usually
from .steering import Mirroring, Scale, Steering

_UNUSUAL = "a draw has parameters that are not valid, or are extreme"


def _by_lane(name: str, *parameters: Term) -> Term:
    tape = active.tape
    settings = tape.table(draw_one_address(), None), DRAWS.index(name)
    drawn = tape.effect("draw", [tape.branch.mask, *parameters, 0.0, 0.0][:3], settings)
    tape.leave_to_python(op("not_equal", drawn, drawn), f"a parameter of {name} is not valid")
    tape.note_by_lane(f"kernels.{name}")
    tape.counts.add(drawn)
    return drawn


def _on_lanes(name: str) -> Number:
    return number(active.tape.effect(name, [active.tape.branch.mask]), np.float64)


def _categorical(table: Numeric) -> Term:
    if found := table_draw(table):
        name, array = found
        active.tape.kept.append(array)
        return _by_lane(name, float(array.ctypes.data), float(array.size))
    weights = as_array(table) * 1.0
    sums: Grid = np.cumsum(weights)
    is_usual = np.all(weights >= 0) & (sums[-1] > 1e-290) & (sums[-1] < np.inf)
    active.tape.leave_to_python(term_of(~is_usual), "some weights are negative, or all are zero")
    return term_of(search(sums[:-1], _on_lanes("uniform") * sums[-1], "right"))


def _accept(log_ratio: Number | float) -> Term:
    active.tape.leave_to_python(term_of(log_ratio != log_ratio), "log_ratio is NaN")
    return term_of(_on_lanes("uniform") < np.exp(np.clip(log_ratio, -40.0, 0.0)))


def _normal(loc: Number | float, scale: Number | float) -> Term:
    is_valid = np.isfinite(loc) & (scale > 0) & (scale < np.inf)
    active.tape.leave_to_python(term_of(~is_valid), "a parameter of normal is not valid")
    z = _on_lanes("normal")
    return term_of(scale * z if not holds_traced(loc) and loc == 0 else loc + scale * z)


def _variate(law: type[Law], terms: list[Term]) -> Term:
    tape = active.tape
    table = tape.table(code_of(law, "draw"), None)
    drawn = tape.effect("variate", [tape.branch.mask, *padded(terms)], (table,))
    tape.leave_to_python(op("not_equal", drawn, drawn), _UNUSUAL)
    tape.counts.update([drawn] * law.is_count)
    return drawn


def _of_family(name: str, *parameters: Value) -> Term:
    law, terms = LAWS[name], [term_of(as_scalar(x)) for x in parameters]
    if name in ("uniform", "exponential") and terms == list(law.defaults.values()):
        return term_of(_on_lanes(name))
    return _variate(law, terms)


def note_draw() -> None:
    if active.tape.is_remembered():
        raise Fatal("it draws in a function whose result is cached, or is integrated")
    active.tape.draws = True
    active.tape.draw_count += 1


def _meet(generator: object) -> None:
    met = active.tape.generators
    if id(generator) in met:
        return
    if active.heap.birth(generator) is not None:
        raise Fatal("it draws from a copy of a generator")
    state = pickle.dumps(state_of(generator))
    if any(state == other for _, other in met.values()):
        raise Fatal("two of its generators are in the same state, and so make the same draws")
    met[id(generator)] = generator, state


class Objects(NamedTuple):
    """This is what `np.asarray` would make of a sequence of strings, of other objects, or of
    tuples.
    """

    items: Value
    ndim: int = 1
    dtype: np.dtype[Any] = np.dtype(object)


def _are_sequences(schema: Schema) -> bool:
    """Return whether the objects are sequences, or anything else that NumPy would not keep as it
    is.
    """
    return not schema.is_text and any(hasattr(kind, "__len__") for kind in schema.classes)


class TracedStream(Source):
    """This is a sample's stream during a trace. A `Custom` sampler is given one."""

    def standard(self, name: str) -> Scalar:
        return Number(term_of(_on_lanes(name)), only(float))

    def variate(self, law: type[Law], *fields: Numeric) -> Scalar:
        usually(not any(map(np.ndim, fields)))
        return Number(_variate(law, [term_of(as_scalar(x)) for x in fields]), only(float))

    def of_family(self, law: type[Law], method: str, x: Any, *fields: Any) -> Any:
        return of_family(law, method, x, *map(as_scalar, fields))

    def require(self, test: Numeric) -> None:
        if not holds_traced(test):
            return usually(np.all(test))
        is_met = test if type(test) is Number else np.all(test)
        return active.tape.leave_to_python(negated(term_of(is_met)), _UNUSUAL)

    def without_overflow(self, x: Any, given: Any) -> Any:
        is_lost = np.isinf(x) & np.isfinite(given)
        active.tape.leave_to_python(term_of(is_lost), "a draw is too large for a float")
        return x

    def as_kind(self, x: Numeric, kind: type) -> Scalar:
        return number(term_of(x), kind)

    def length(self, items: Any) -> Any:
        if is_plain_sequence(items) or type(items) in (np.ndarray, Array):
            return len(items)
        usually(has_rows(items := items.items if type(items) is Objects else items))
        return rows_of(items).size

    def below(self, span: Any) -> Numeric:
        found = super().below(span)
        if type(found) is Number and not holds_traced(span):
            active.tape.magnitudes[found.term] = 2.0 * span  # in a sample that is refused, too
        return found

    def order(self, size: Whole, count: Whole) -> Rows:
        self.require((count >= 0) & (count <= size))
        n = term_of(size)

        def partner(i: Term) -> Term:
            return plus(term_of(self.below(number(op("subtract", n, i), float))), i)

        return shuffled(n, term_of(count), partner)

    def array(self, x: Value | Rows) -> Any:
        if isinstance(x, Rows):
            return array_of(x, np.int64)
        if type(x) is Selection:
            return x
        if holds_traced(x) and not isinstance(x, (Number, Array)) and has_rows(x):
            with contextlib.suppress(Unencodable):
                if are_numbers((rows := rows_of(x)).schema):
                    return array_of(rows) if type(x) not in (list, tuple) else as_array(x)
                parts = rows.schema.parts
                if parts and all(map(are_numbers, parts)) and type(x) not in (list, tuple):
                    return Objects(x, 2)
                if not rows.schema.holder and not (
                    rows.schema.kinds or _are_sequences(rows.schema)
                ):
                    return Objects(x)
        if holds_traced(x):
            return as_array(x)
        usually(str(type(x).__module__).startswith(("builtins", "numpy", "pandas")))
        return np.asarray(x)

    def take(self, items: Any, places: Any) -> Numeric:
        if type(places) is not Rows:
            return call(operator.getitem, items, places)
        if items.ndim > 1:
            return call(operator.getitem, items, self.array(places))
        return array_of(rows_of(items).taken(places), items.dtype)

    def _some(
        self, item: Function, kind: type, size: Any, parameters: Sequence[Numeric]
    ) -> Numeric:
        """Do as `each` does, for as many items as the sample decides."""
        self.require(size >= 0)
        rows = [rows_of(x if np.ndim(x) else as_array(x)) for x in parameters]
        for x, each in zip(parameters, rows, strict=True):
            self.require(not np.ndim(x) or each.size == size)

        def draw(k: Term) -> list[Term]:
            places = (k if np.ndim(x) else 0.0 for x in parameters)
            given = (number(x.read(at)[0], np.float64) for x, at in zip(rows, places, strict=True))
            return [term_of(item(*given))]

        drawn = Store().extend(Rows(Schema(only(kind)), size.term, bounded(size.term), draw))
        return array_of(drawn.rows(), kind)

    def each(self, item: Function, kind: type, shape: Shape, *parameters: Numeric) -> Any:
        if holds_traced(shape):
            return self._some(item, kind, shape[0], parameters)

        def reader(x: Numeric) -> Callable[[Term], Term]:
            content = as_array(x).content
            if math.prod(content.shape) == 1:
                single = content.item(0)
                return lambda _: single
            whole = content.broadcast(shape)
            is_long = math.prod(shape) > UNROLLED
            return picker(whole) if is_long else lambda k: whole.item(whole_of(k))

        def term_at(place: Term) -> Term:
            return term_of(item(*(number(read(place), np.float64) for read in readers)))

        readers = [reader(x) for x in parameters]
        return Array.of(generated(term_at, shape), kind)

    def _draw(self, name: str, *parameters: Numeric) -> Value:
        if fill := formula_for("kernels", name):
            given = [known(current(x)) for x in parameters]
            usually(np.ndim(given[-1]) == 1)
            return call(operator.setitem, current(parameters[-1]), ..., fill(self, *given))
        if special := {"normal": _normal, "categorical": _categorical, "accept": _accept}.get(name):
            drawn = special(*parameters)  # type: ignore[operator]
        elif name == "integers":
            drawn = _by_lane(name, *(term_of(as_scalar(x)) for x in parameters))
        elif name in LAWS:
            drawn = _of_family(name, *parameters)
        else:
            raise Refusal(f"kernels.{name} cannot be traced")
        return number(drawn, KINDS.get(name, float))


def started_from(x: Term) -> Term:
    """Seed the sample's stream by the bits of a number, before any draw. Return a uniform."""
    tape = active.tape
    tape.draws = tape.seeds_itself = True
    return tape.effect("reseed", [tape.branch.mask, x])


class _TracedSteering(Steering, TracedStream):
    """This tells the tape which terms are draws, and of what kind."""

    def _as_draw(self, x: Any) -> Scalar:
        active.tape.steered.add(term := x if type(x) is Node else term_of(x))
        return Number(term, only(float))

    def standard(self, name: str) -> Scalar:
        drawn = super().standard(name)
        active.tape.uniforms.update([term_of(drawn)] * (name == "uniform"))
        return drawn

    def variate(self, law: type[Law], *fields: Numeric) -> Scalar:
        drawn = super().variate(law, *fields)
        active.tape.counts.update([term_of(drawn)] * law.is_count)
        return drawn


class TracedSteeredStream(_TracedSteering):
    """The count of draws is known until a branch or a loop draws. Then each lane has its own."""

    def __init__(self, point: Array, scale: Scale) -> None:
        self._counts, self._most, self._scale = Column(), float(point.size - 1), scale
        self._read = picker(point.content)
        self._count: float | None = 0.0
        self._counts.save(0.0, 0.0)
        self.seed = op("floor", op("multiply", started_from(self._read(self._most)), SEEDS))

    def _at(self, place: Term) -> Term:
        if not isinstance(place, Node):
            return self._read(place)
        settings = 0, int(self._most) + 1, 0, 0, 1
        return active.tape.placed("next_input", [place, active.tape.branch.mask], settings)

    def _place(self) -> Term:
        tape, known = active.tape, self._count
        is_common = tape.scope is tape.root and tape.branch.mask == 1
        place = self._counts.load(0.0) if known is None or not is_common else known
        self._counts.save(0.0, after := op("add", place, 1.0))
        self._count = after if type(after) is float else None
        return place

    def _next(self, by_inversion: Function, from_stream: Callable[[], Scalar]) -> Scalar:
        if (is_steered := op("less", place := self._place(), self._most)) == 0:
            return from_stream()
        drawn = term_of(by_inversion(number(self._at(place), np.float64)))
        if is_steered != 1:
            with active.tape.only(negated(is_steered)):
                later = term_of(from_stream())
            drawn = where(is_steered, drawn, later)
        return self._as_draw(drawn)


class TracedMirroredStream(_TracedSteering, Mirroring):
    def __init__(self, point: Array) -> None:
        u = picker(point.content)(0.0)
        self._is_mirror = op("less", 0.5, u)
        first = Number(started_from(op("smaller", u, op("subtract", 1.0, u))), only(float))
        self.seed = op("floor", op("multiply", term_of(self._own(first, 1 - first)), SEEDS))

    def _own(self, plain: Any, mirrored: Any) -> Scalar:
        return self._as_draw(where(self._is_mirror, term_of(mirrored), term_of(plain)))


def stream_of(generator: object) -> TracedStream:
    """Return the stream for a draw from a generator, which is None if it was just made."""
    note_draw()
    active.tape.sites[active.tape.site()] = None
    if generator is not None:
        _meet(generator)
    return active.tape.steering or TracedStream()
