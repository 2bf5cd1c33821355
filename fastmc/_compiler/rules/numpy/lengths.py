"""This has the rules for NumPy's functions whose result has a length that depends on the sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...ir.nodes import Node, Term
from ...ir.tape import active, op
from ...registry import no_rule, rule
from ...values.arrays import as_array, holds_traced
from ...values.elementwise import cast
from ...values.in_place import in_place
from ...values.kinds import Dtype, Numeric, Value, call
from ...values.memory import Column
from ...values.numbers import term_of
from ...values.rows import WHOLE, Rows, bounded, counted, plus, whole_term
from ...values.selection import Selection, row_of
from ...values.sequences import array_of, packed, rows_of
from ...values.sorting import sorted_rows


def _filled(fill: Value, shape: Numeric, dtype: Dtype = None) -> Value:
    (size,) = shape if isinstance(shape, (tuple, list)) else (shape,)
    active.tape.leave_to_python(op("less", length := whole_term(size), 0.0), "a size is negative")
    values = call(np.full, max(bounded(length), 1), as_array(fill), dtype)
    return Selection.first(in_place((array := as_array(values)).content, array.dtype), size)


rule(np.zeros)(lambda shape, dtype=float: _filled(0, shape, dtype))
rule(np.ones)(lambda shape, dtype=float: _filled(1, shape, dtype))


@rule(np.arange)
def _arange(*ends: Value) -> Value:
    start, stop, step = (0, ends[0], 1) if len(ends) == 1 else (*ends, 1)[:3]
    first, last, gap = map(whole_term, (start, stop, step))
    if isinstance(gap, Node) or not gap:
        raise no_rule(np.arange)
    length = op("larger", 0.0, op("ceil", op("divide", op("subtract", last, first), gap)))
    return array_of(counted(first, gap, length, bounded(length)), np.int64)


@rule(np.flatnonzero, any_length=True)
def _places(a: Value) -> Value:
    values, mask = packed(a).parts if type(a) is Selection else (as_array(a).ravel(), True)
    return Selection(as_array(np.arange(values.size)), (values != 0) & mask)


@rule(np.nonzero, any_length=True)
def nonzero(a: Value) -> Value:
    return (_places(row_of(a)),)


@rule(np.bincount, any_length=True)
def _bincount(x: Value, weights: Value = None, minlength: int = 0) -> Value:
    """The length of the result is taken to be `minlength`, unless the samples show otherwise."""
    if not holds_traced(x) and type(weights) is not Selection:
        bins = np.asarray(x)
        size = max(int(bins.max()) + 1, minlength)
        return call(np.array, [np.sum(as_array(weights)[bins == k] * 1.0) for k in range(size)])
    tape, groups = active.tape, row_of(x)
    if groups.dtype.kind == "f" or holds_traced(minlength):
        raise no_rule(np.bincount)
    rows, shares = rows_of(groups), None if weights is None else rows_of(row_of(weights))
    tape.leave_to_python(term_of(np.any(groups < 0)), "bincount meets a negative number")
    tape.leave_to_python(op("not_equal", rows.length, (shares or rows).length), "lengths differ")

    def reach(k: Term, length: Term) -> Sequence[Term]:
        return [op("larger", length, plus(rows.read(k)[0], 1.0))]

    (length,) = tape.repeat_up_to(rows.length, rows.most, reach, float(minlength))
    why = tape.guess("bincount meets a number beyond its minlength")
    is_fixed = bool(why and minlength)
    if why and is_fixed:
        tape.leave_to_python(op("less", float(minlength), length), why)
    totals = Column(size := minlength if is_fixed else max(bounded(length), 1))
    length = float(size) if is_fixed else length

    def clear(k: Term) -> Sequence[Term]:
        totals.save(k, 0.0)
        return ()

    def add(k: Term) -> Sequence[Term]:
        (group,) = rows.read(k)
        totals.save(group, op("add", totals.load(group), shares.read(k)[0] if shares else 1.0))
        return ()

    tape.repeat_up_to(length, size, clear)
    tape.repeat_up_to(rows.length, rows.most, add)
    counts = Rows(WHOLE, length, size, lambda k: [totals.load(k)])
    return array_of(counts, float if shares else np.int64)


@rule(np.unique, any_length=True)
def _unique(ar: Value, *, return_counts: bool = False) -> Any:
    a = row_of(ar if type(ar) is Selection else as_array(ar).ravel())
    rows = sorted_rows(rows_of(a))
    values, starts = Column(rows.most), Column(rows.most + 1)

    def look(k: Term, count: Term, last: Term) -> Sequence[Term]:
        (x,) = rows.read(k)
        with active.tape.only(is_new := op("not_equal", x, last)):
            values.save(count, x)
            starts.save(count, k)
        return plus(count, is_new), x

    count, _ = active.tape.repeat_up_to(rows.length, rows.most, look, 0.0, np.nan)
    starts.save(count, rows.length)
    found = array_of(rows._replace(length=count, read=lambda k: [values.load(k)]), a.dtype)
    if not return_counts:
        return found

    def gap(k: Term) -> Sequence[Term]:
        return [op("subtract", starts.load(plus(k, 1.0)), starts.load(k))]

    gaps = Rows(WHOLE, count, rows.most, gap)
    return found, array_of(gaps, np.int64)


@rule(np.isin, any_length=True)
def _is_in(element: Any, test_elements: Any) -> Any:
    if type(element) is Selection:
        return Selection(_is_in(element.parts[0], test_elements), element.parts[1])
    is_selection = type(test_elements) is Selection
    others, held = test_elements.parts if is_selection else (as_array(test_elements), True)
    is_same = as_array(element)[..., None] == others.ravel()
    return as_array(np.any(is_same & np.ravel(held), axis=-1))


def _sifted(is_wanted: bool, a: Value, b: Value) -> Value:
    """Return the distinct items of `a` that `b` holds, or lacks."""
    distinct, b = _unique(a), b if type(b) is Selection else as_array(b)
    values, mask = distinct.parts if type(distinct) is Selection else (distinct, True)
    dtype = np.result_type(values.dtype, b.dtype) if is_wanted else values.dtype
    return Selection(cast(values, dtype), (_is_in(values, b) == is_wanted) & mask)


rule(np.intersect1d, any_length=True)(lambda ar1, ar2: _sifted(True, ar1, ar2))
rule(np.setdiff1d, any_length=True)(lambda ar1, ar2: _sifted(False, ar1, ar2))
