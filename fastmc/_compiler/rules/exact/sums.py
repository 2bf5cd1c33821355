"""This has sums of floats with the library's last bits: `np.sum`, and the means of `statistics`.

NumPy's order is called pairwise. Up to 128 numbers are added in eight interleaved parts, and the
few that are left over come last. More than that are cut in two.
"""

import functools
import math
import operator
import statistics
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ...frontend.prelude import rounding_error
from ...ir.nodes import Term
from ...ir.tape import active, op
from ...registry import DECLINED, Exactly, rule
from ...values.arrays import as_array
from ...values.kinds import Array, Axes, Dtype, Number, Value, only
from ...values.numbers import term_of
from ...values.selection import Selection
from ...values.sequences import packed, rows_of
from ..numpy.reductions import reduced_in_order
from ..scipy.inference import of_statistics

_PARTS, _BLOCK, _LONGEST = 8, 128, 8192


def _in_parts(a: Any) -> Any:
    """Add along the last axis, whose length is a multiple of eight."""
    sums: Any = reduced_in_order(np.add, a.reshape(*a.shape[:-1], -1, _PARTS), -2)
    while sums.shape[-1] > 1:
        sums = sums[..., ::2] + sums[..., 1::2]
    return sums[..., 0][()]


def _pairwise(a: Any) -> Any:
    if (size := a.shape[-1]) < _PARTS:
        return reduced_in_order(np.add, a, -1)
    if size <= _BLOCK:
        whole = size - size % _PARTS
        rest = (a[..., k][()] for k in range(whole, size))
        return functools.reduce(operator.add, rest, _in_parts(a[..., :whole]))
    if (half := size // 2 - size // 2 % _PARTS) * 2 == size:
        return reduced_in_order(np.add, _pairwise(a.reshape(*a.shape[:-1], 2, half)), -1)
    return _pairwise(a[..., :half]) + _pairwise(a[..., half:])


def _of_selection(a: Selection) -> Value:
    """Adding zeros changes nothing, so the same steps serve any length."""
    if a.parts[0].size < _PARTS:
        return reduced_in_order(np.add, a.filled(0.0), None)
    values, size = (a := packed(a)).parts[0][:_BLOCK], a.size
    why = f"a tie can depend on a sum whose length varies, and is more than {_BLOCK}"
    active.tape.leave_to_python(term_of(size > _BLOCK), why)
    places, whole = np.arange(values.size), size - size % _PARTS
    head = np.where(places < whole, values, 0.0)[: values.size - values.size % _PARTS]
    total = _in_parts(head)
    for k in range(_PARTS - 1):
        total += np.where(whole + k < size, values[np.minimum(whole + k, values.size - 1)], 0.0)
    return total


@rule(np.sum, on=Exactly, is_quick=True)
def _sum(
    a: Value, axis: Axes = None, dtype: Dtype = None, keepdims: bool = False, **others: Value
) -> Value:
    """Along any axis but the one that is last in memory, NumPy adds from first to last."""
    array: Array | Selection = a if type(a) is Selection else as_array(a)
    if others or array.dtype != float or dtype not in (None, float):
        return DECLINED
    if type(array) is Selection:
        return DECLINED if axis is not None or keepdims else _of_selection(array)
    axes = range(array.ndim) if axis is None else normalize_axis_tuple(axis, array.ndim)
    long = [k for k, n in enumerate(array.shape) if n > 1]
    added = [k for k in long if k in axes]
    if not added or (len(added) < 2 and math.prod(array.shape[k] for k in axes) < _PARTS):
        return reduced_in_order(np.add, array, axis, keepdims=keepdims)
    is_one_row = added == long and array.places is None
    if len(long) > 1 and not (active.tape.is_in_c_order and (len(added) == 1 or is_one_row)):
        return DECLINED
    if added[-1] != long[-1]:
        return reduced_in_order(np.add, array, axis, keepdims=keepdims)
    if (size := math.prod(array.shape[k] for k in added)) > _LONGEST:
        return DECLINED
    shape = [1 if k in axes else n for k, n in enumerate(array.shape) if keepdims or k not in axes]
    totals = _pairwise(array.reshape(-1, size) if len(long) > len(added) else array.ravel())
    return as_array(totals).reshape(shape)[()] if shape else as_array(totals).ravel()[0]


@rule(np.ufunc.reduce, on=Exactly)
def _reduce(ufunc: np.ufunc, a: Value, axis: Axes = 0, **options: Any) -> Value:
    return _sum(a, axis, **options) if ufunc is np.add else DECLINED


def _exact_sum(x: Array | Selection) -> tuple[Any, Any]:
    """Return a sum as two floats, of which the second is what the first has lost to rounding."""
    rows = rows_of(x)

    def add(k: Term, *sums: Term) -> list[Term]:
        total, lost, item = (Number(term, only(np.float64)) for term in (*sums, rows.read(k)[0]))
        return [term_of(total + item), term_of(lost + rounding_error(total, item, total + item))]

    found = active.tape.repeat_up_to(rows.length, rows.most, add, 0.0, 0.0)
    total, lost = (Number(term, only(np.float64)) for term in found)
    return total + lost, rounding_error(total, lost, total + lost)


def _exact_mean(x: Array | Selection) -> Any:
    """`statistics.mean` rounds once, so what the sum and the division have lost is put back."""
    (total, lost), count = _exact_sum(x), x.size * 1.0
    rest = op("fma", term_of(-(total / count)), term_of(count), term_of(total))
    return total / count + (Number(rest, only(np.float64)) + lost) / count


for _function, _formula in {
    statistics.mean: _exact_mean,
    statistics.fmean: lambda x: _exact_sum(x)[0] / x.size,
}.items():
    _may_be_whole = _function is statistics.mean
    rule(_function, on=Exactly, is_quick=True)(
        functools.partial(of_statistics, _formula, _may_be_whole, 1)
    )
