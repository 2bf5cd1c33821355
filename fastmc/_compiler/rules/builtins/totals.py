"""This has the intercepts for the built-in functions that consume an iterable, such as `sum` and
`max`.
"""

import functools
import math
import operator
import sys
from typing import Any

import numpy as np

from ...context.refusal import Inherent
from ...frontend import prelude
from ...frontend.cursors import UNORDERED
from ...frontend.sandbox.trust import is_users_class
from ...frontend.semantics.iterables import in_any_order, is_lazy
from ...frontend.state import Call
from ...frontend.tracer import Tracer
from ...ir.tape import active
from ...registry import DECLINED, Function, intercept
from ...values.arrays import current, holds_traced
from ...values.elementwise import extreme, note_compared, select
from ...values.kinds import Array, Number, Value, call
from ...values.numbers import is_number, kinds_of, term_of
from ...values.selection import Selection
from ...values.sequences import rows_of
from ...values.sorting import is_sortable
from ..numpy.reductions import reduced_in_order


def _needs_tracing(items: Value) -> bool:
    if is_lazy(items) or holds_traced(items):
        return True
    return isinstance(items, (list, tuple)) and any(map(is_users_class, set(map(type, items))))


def _to_be_ranked(tracer: Tracer, items: Value) -> Value:
    """Their order is of no account, unless objects that differ may tie."""
    found = in_any_order(tracer, items)
    if found is not items and not is_sortable(rows_of(found).schema):
        raise Inherent(UNORDERED)
    return found


def _is_row(items: Value) -> bool:
    is_plain = type(items) is Selection and not items.is_series
    return is_plain or (type(items) is Array and items.ndim == 1 and items.size > 0)


def _total_of_row(row: Array | Selection, is_product: bool) -> Value:
    """Python goes from first to last. With no items it gives the int that it started from."""
    items = row.filled(is_product) if type(row) is Selection else row
    total = reduced_in_order(np.multiply if is_product else np.add, items, None)
    return select(term_of(row.size > 0), total, int(is_product)) if row is not items else total


@intercept(sum, math.fsum, math.prod)
def _sum(
    tracer: Tracer, function: object, items: Value, /, *start: Value, **options: Value
) -> Value:
    """From Python 3.12, `sum` of floats carries its rounding errors, as `fsum` does."""
    if _is_row(items := in_any_order(tracer, current(items))) and not (
        start or options or function is math.fsum
    ):
        row: Any = items
        row = row.astype(int) if type(row) is Array and row.dtype.kind == "b" else row
        if row.dtype.itemsize == 8 or row.dtype.kind == "b":  # or NumPy's sum has another type
            return _total_of_row(row, function is math.prod)
    if not (_needs_tracing(items) or holds_traced([start, options])):
        return DECLINED
    forms: dict[object, Value] = {math.fsum: prelude.exact_total, math.prod: prelude.product}
    plain = prelude.careful_total if sys.version_info >= (3, 12) else prelude.total
    return Call(forms.get(function, plain), (items, *start), options)


@intercept(any, all)
def _any(tracer: Tracer, function: Function, items: Value) -> Value:
    if _is_row(items := in_any_order(tracer, current(items))):
        return call(bool, np.any(items) if function is any else np.all(items))
    twin = prelude.some if function is any else prelude.every
    return Call(twin, (items,)) if _needs_tracing(items) else DECLINED


def compared_extreme(is_larger: bool, a: Value, b: Value) -> Value:
    chosen = extreme(is_larger, a, b)
    if type(chosen) is Number:
        active.tape.witness_choice(term_of(a), term_of(b), chosen.term)
        note_compared(a, b)
    return chosen


@intercept(max, min)
def _extreme(tracer: Tracer, function: Function, *given: Value, **options: Value) -> Value:
    items = current(given[0]) if len(given) == 1 else given
    items = items if options.get("key") else _to_be_ranked(tracer, items)
    if len(given) > 1 and "default" in options:
        raise TypeError("several arguments take no default")
    if not (options or _needs_tracing(items)):
        return DECLINED
    if not options and isinstance(items, (list, tuple)) and items and all(map(is_number, items)):
        return functools.reduce(functools.partial(compared_extreme, function is max), items)
    return Call(prelude.extreme, (operator.gt if function is max else operator.lt, items), options)


@intercept(sorted)
def _sorted(
    tracer: Tracer, _: Value, items: Value, *, key: Value = None, reverse: bool = False
) -> Value:
    items = current(items) if key else _to_be_ranked(tracer, current(items))
    if key is None and not _needs_tracing(items):
        return DECLINED
    return Call(prelude.ordered, (items,), {"key": key, "reverse": reverse})


@intercept(prelude.is_python_float)
def _is_python_float(_: Tracer, __: object, *numbers: Value) -> bool:
    are_pythons = all(is_number(x) and kinds_of(x) <= {float, int, bool} for x in numbers)
    return are_pythons and float in kinds_of(numbers[-1])


intercept(functools.reduce)(lambda _, __, *given: Call(prelude.reduce, given))
