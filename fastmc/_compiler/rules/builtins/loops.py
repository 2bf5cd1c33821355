"""This has the intercepts for the built-in functions that make iterators, such as `range` and
`zip`.
"""

import itertools
import operator
import types
from typing import Any

import numba
import numpy as np

from ...context.refusal import Refusal
from ...frontend import prelude
from ...frontend.cursors import Counting, Cursor, GeneratorCall, Pulled, Zipped, length_of
from ...frontend.sandbox.guard import natively
from ...frontend.sandbox.trust import users_method
from ...frontend.semantics.cases import as_index
from ...frontend.semantics.iterables import iterator_for, resumed
from ...frontend.state import Call, Frame
from ...frontend.tracer import Tracer
from ...ir.tape import active
from ...registry import DECLINED, Function, intercept
from ...values.arrays import current, holds_traced
from ...values.chosen import Chosen
from ...values.kinds import Array, Composite, Number, Traced, Value, call


@intercept(next)
def _next(tracer: Tracer, _: object, items: Value, *default: Value) -> Value:
    if users_method(items, "__next__"):
        return Call(prelude.step, (items, *default))
    if not isinstance(items, (Cursor, GeneratorCall)):
        return natively(next, items, *default)
    return Call(prelude.following, (items, *default))


@intercept(prelude.each)
def _each(tracer: Tracer, function: types.FunctionType, items: Value, sink: Function) -> Value:
    if type(items) is not GeneratorCall or items.content is None:
        return Frame(function, (items, sink), None, tracer.frame.is_jitted)
    return resumed(items, sink)


@intercept(range, numba.prange)
def _range(_: Tracer, __: Value, *ends: Any) -> Value:
    if not holds_traced(ends):
        return range(*ends)
    ends = tuple(map(as_index, ends))
    start, stop, step = (0, ends[0], 1) if len(ends) == 1 else (*ends, 1)[:3]
    if any(isinstance(x, (Number, Array, Composite)) and x.dtype.kind == "f" for x in ends):
        raise Refusal("a range takes whole numbers. Use int()")
    start, stop, step = (
        call(int, x) if isinstance(x, Traced) else operator.index(x) for x in (start, stop, step)
    )
    is_unit = type(step) is int and step == 1
    return Counting(start, step, stop - start if is_unit else -((start - stop) // step))


@intercept(zip)
def _zip(tracer: Tracer, _: Value, *sources: Value, strict: bool = False) -> Value:
    """An iterator that has not started hands over its sequence, and may not be used again."""
    parts = [iterator_for(tracer, source) for source in sources]
    cursors = (x for x in parts if type(x) is Cursor and type(x.content) is int)
    unstarted = {id(x): x.sequence for x in cursors if not x.content}
    sequences = [x for x in unstarted.values() if not isinstance(x, Pulled)]
    if len(sequences) < len(parts) or not parts:
        return Call(prelude.zipped, parts, {"strict": strict}) if parts else Cursor(())
    active.heap.stale.update(unstarted)
    active.tape.kept += parts
    if strict and (holds_traced(lengths := [*map(length_of, sequences)]) or len({*lengths}) > 1):
        return Call(prelude.zipped, [Cursor(x) for x in sequences], {"strict": True})
    return Cursor(Zipped(sequences))


@intercept(reversed)
def _reversed(tracer: Tracer, _: Value, items: Value) -> Value:
    if isinstance(items, Counting) and items.length is not None:
        final = items.start + (items.length - 1) * items.step
        return Cursor(Counting(final, -items.step, items.length))
    items = current(items)
    if isinstance(items, (range, np.ndarray, Traced)) and type(items) is not Chosen:
        return iterator_for(tracer, items[::-1])
    if method := users_method(items, "__reversed__"):
        return Call(method, (items,))
    is_sequence = isinstance(items, (list, tuple, str, Chosen))
    return Call(prelude.backwards, (items,)) if is_sequence else DECLINED


intercept(iter)(lambda tracer, _, items: iterator_for(tracer, items))
intercept(itertools.count)(lambda _, __, start=0, step=1: Cursor(Counting(start, step)))
intercept(enumerate)(
    lambda tracer, _, iterable, start=0: _zip(tracer, zip, Counting(start, 1), iterable)
)
intercept(map)(lambda _, __, *given: Call(prelude.mapped, given))
intercept(filter)(lambda _, __, *given: Call(prelude.filtered, given))
