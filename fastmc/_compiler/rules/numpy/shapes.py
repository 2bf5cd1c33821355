"""This is about making arrays, and moving their items about.

NumPy does the moving, on their positions.
"""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...frontend import prelude
from ...frontend.state import Call
from ...frontend.tracer import Tracer
from ...ir.tape import MOST_NODES, active, too_large
from ...registry import DECLINED, Function, intercept, no_rule, rule
from ...values.arrays import as_array, known
from ...values.elementwise import cast
from ...values.expressions import Data, Grid, Shape, Stored, Terms
from ...values.kinds import Array, Dtype, Number, Numeric, Value, call, dtype_of, number
from ...values.numbers import term_of
from ...values.selection import Selection, require_simple, row_of
from ...values.sequences import array_of, rows_of
from ...values.store import Store


def viewed(function: Function, a: Value, *arguments: Value, **options: Any) -> Any:
    """Apply a function that returns views of its array, or else copies of some of its items."""
    array = as_array(a)
    whole = array.positions
    if options.get("order", "C") not in "CF" or any(
        type(x) is str and x in "KA" for x in arguments
    ):
        raise no_rule(function)

    def result(places: Any) -> Any:
        if isinstance(places, (list, tuple)):
            return type(places)(map(result, places))
        view = Array(array.storage, array.dtype, np.asarray(places))
        if not isinstance(places, np.ndarray):
            return view.item_at(0)
        return view if np.may_share_memory(places, whole) else cast(view, array.dtype)

    return result(function(whole, *map(known, arguments), **options))


def last_axis(a: Value, axes: int | Sequence[int]) -> Array:
    """Return a view with some axes moved to the end."""
    count = 1 if isinstance(axes, (int, np.integer)) else len(axes)
    moved: Array = viewed(np.moveaxis, a, axes, range(-count, 0))
    return moved


def _each_viewed(function: Function, *arrays: Value) -> Value:
    found = tuple(viewed(function, x) for x in arrays)
    return found[0] if len(found) == 1 else found


def _joined(
    function: Function, parts: Sequence[Value], *arguments: object, **options: Any
) -> Array:
    """Apply a function that joins a sequence of arrays. A zero that it adds stays one."""
    arrays = [as_array(part) for part in parts]
    kinds = ({np.int64, np.float64} if x.dtype.metadata else {x.dtype.type} for x in arrays)
    dtype = options.pop("dtype", None) or dtype_of(*map(frozenset, kinds))
    if (total := sum(x.size for x in arrays)) > MOST_NODES:
        raise too_large()
    ends = np.cumsum([x.size for x in arrays]) + 1
    spans = zip(arrays, ends, strict=True)
    numbered = [np.arange(n - x.size, n).reshape(x.shape) for x, n in spans]
    places = function(numbered, *arguments, **options)
    contents = [cast(x, dtype).content.settled() for x in arrays]
    if places.all() and all(type(x) is Stored and x.cells is contents[0].cells for x in contents):  # type: ignore[attr-defined]
        cells = np.concatenate([[0], *(x.places.ravel() for x in contents)])  # type: ignore[attr-defined]
        return Array.of(Stored(contents[0].cells, cells[places]), dtype)  # type: ignore[attr-defined]
    terms = np.full(total + 1, 0.0, object)
    terms[1:] = np.concatenate([x.terms().ravel() for x in contents])
    return Array.of(Terms(terms[places]), dtype)


def _concatenated(
    function: Function, parts: Sequence[Value], *more: Value, **named: Value
) -> Value:
    if not Selection.claims(parts):
        return _joined(function, parts, *more, **named)
    require_simple(not (more or named))
    rows, store = [row_of(x) for x in parts], Store()
    for row in rows:
        store.extend(rows_of(row))
    return array_of(store.rows(), np.result_type(*(row.dtype for row in rows)))


@rule(np.append, any_length=True)
def _append(a: Value, b: Value, axis: int | None = None) -> Value:
    if Selection not in (type(a), type(b)):
        return _joined(lambda x: np.append(x[0], x[1], axis), [a, b])
    require_simple(axis is None)
    flat = [x if type(x) is Selection else call(np.ravel, x) for x in (a, b)]
    return _concatenated(np.concatenate, flat)


def _view_of_row(function: Function, a: Value, *more: Value, **named: Value) -> Value:
    if type(a) is not Selection:
        return (_each_viewed if function is np.atleast_1d else viewed)(function, a, *more, **named)
    require_simple(not (more or named))
    return a[::-1] if function is np.flip else a


def _measure(function: Function, a: Value, *axis: Value) -> Value:
    if type(a) is not Selection:
        return function(as_array(a).example()[0], *axis)
    require_simple(not axis)
    return getattr(a, function.__name__)


def _like(function: Function, a: Value, dtype: Dtype = None, **options: Value) -> Value:
    if type(a) is Selection:
        require_simple(not options)
        return Selection(as_array(_like(function, a.parts[0], dtype)), a.parts[1])
    if (array := as_array(a)).dtype.metadata and dtype is None:
        return Array.of(Data(function(array.example()[0], float, **options)), array.dtype)
    return function(array.example()[0], dtype, **{"order": "C", **options})


def _for_each(compute: Function, *functions: Function, any_length: bool = False) -> None:
    """Register a rule that is given the library's function first."""
    for function in functions:
        rule(function, any_length=any_length)(functools.partial(compute, function))


_VIEWS = (
    "reshape transpose swapaxes moveaxis squeeze expand_dims fliplr flipud rot90 roll tile repeat "
    "diagonal broadcast_to delete resize split array_split hsplit vsplit"
)
_for_each(viewed, *(getattr(np, name) for name in _VIEWS.split()))
_for_each(viewed, np.ndarray.reshape, np.ndarray.transpose, np.ndarray.flatten)
_for_each(viewed, np.lib.stride_tricks.sliding_window_view)
_for_each(_view_of_row, np.ravel, np.flip, np.atleast_1d, any_length=True)
_for_each(_each_viewed, np.atleast_2d, np.atleast_3d)
_for_each(_concatenated, np.concatenate, np.hstack, any_length=True)
_for_each(_joined, np.stack, np.vstack, np.dstack, np.column_stack)
_for_each(lambda f, a, k=0: _joined(lambda x: f(x[0], k), [a]), np.diagflat, np.tril, np.triu)
_for_each(_measure, np.shape, np.ndim, np.size, any_length=True)
_for_each(_like, np.zeros_like, np.ones_like, any_length=True)
rule(np.empty_like, intercept=lambda _, __, *given, **named: Call(np.zeros_like, given, named))(
    functools.partial(_like, np.zeros_like)
)
intercept(np.empty)(lambda _, __, *given, **named: Call(np.zeros, given, named))


@intercept(np.fromiter)
def _from_iterator(_: Tracer, __: object, items: Value, dtype: Value, count: int = -1) -> Value:
    return Call(prelude.collected, (np.array, items, dtype)) if count < 0 else DECLINED


rule(np.diag)(lambda v, k=0: (np.diagonal if np.ndim(v) == 2 else np.diagflat)(as_array(v), k))


@rule(np.insert)
def _insert(a: Value, at: Grid, b: Value, axis: int | None = None) -> Value:
    parts = [a, as_array(b).astype(as_array(a).dtype)]
    return _joined(lambda x: np.insert(x[0], at, x[1], axis), parts)


rule(type(np.r_).__getitem__)(
    lambda joiner, key: _joined(lambda x: joiner[tuple(x)], key if type(key) is tuple else [key])
)
rule("scipy.linalg:toeplitz")(
    lambda c: as_array(c)[abs(np.subtract.outer(*[np.arange(len(c))] * 2))]
)
rule(np.copy, np.ndarray.copy, any_length=True)(lambda a, order=None: call(np.array, a))
rule(np.ndarray.fill)(lambda a, value: call(operator.setitem, a, ..., value))


@rule(np.copyto)
def _copyto(a: Numeric, values: Numeric, *, where: Numeric = True) -> None:
    call(operator.setitem, a, ..., values if where is True else np.where(where, values, a))


@rule(np.putmask)
def _putmask(a: Numeric, mask: Numeric, values: Numeric) -> None:
    """NumPy repeats the values if there are too few."""
    places = np.arange(np.size(a)).reshape(np.shape(a)) % (values := as_array(values)).size
    _copyto(a, np.ravel(values)[places], where=np.reshape(mask, np.shape(a)))


@rule(np.take_along_axis)
def _take_along_axis(a: Numeric, indices: Value, axis: int) -> Value:
    key: list[Value] = [*np.ix_(*map(range, np.shape(a)))]
    key[axis % np.ndim(a)] = indices
    return call(operator.getitem, a, tuple(key))


@rule(np.ndarray.astype, np.astype, any_length=True)
def _as_type(a: Value, dtype: DTypeLike, copy: bool = True) -> Value:
    if np.dtype(dtype).kind == "c":
        return as_array(a) + 0j
    converted = _array(a, dtype, copy=copy or None)
    return converted[()] if type(a) is Number else converted


@rule(np.array, any_length=True)
def _array(
    a: Value,
    dtype: DTypeLike | None = None,
    *,
    copy: bool | None = True,
    ndmin: int = 0,
    subok: bool = False,
    order: Value = None,
) -> Any:
    if type(a) is Selection:
        require_simple(copy is not False and ndmin <= 1)
        if not copy and dtype in (None, a.dtype):
            return a
        require_simple(a.dtype.itemsize in (1, 8))
        return Selection(cast(a.parts[0], dtype or a.dtype), a.parts[1])
    array = as_array(a)
    if copy is False or (order not in (None, "C", "K") and array.ndim > 1):
        raise no_rule(np.array)
    if dtype is not None and np.dtype(dtype).kind == "c":
        return _array(array, dtype=float, ndmin=ndmin) + 0j
    if copy or (dtype is not None and (array.dtype != dtype or array.dtype.metadata)):
        array = cast(array, dtype or array.dtype)
    return array if array.ndim >= ndmin else array[(None,) * (ndmin - array.ndim)]


@rule(np.asarray, np.asanyarray, any_length=True)
def _as_array(a: Value, dtype: DTypeLike | None = None, order: Value = None) -> Value:
    return _array(a, dtype, copy=None, order=order)


@rule(np.ascontiguousarray)
def _contiguous(a: Value, dtype: DTypeLike | None = None) -> Value:
    array = as_array(a)
    return _array(array, dtype, copy=not array.positions.flags.c_contiguous or None, ndmin=1)


@rule(np.full_like)
def _full_like(a: Value, fill_value: Value, dtype: DTypeLike | None = None) -> Value:
    a = as_array(a)
    return call(np.full, a.shape, fill_value, dtype or a.dtype)


@rule(np.take)
def _take(a: Value, indices: Value, axis: int | None = None) -> Value:
    a = as_array(a) if axis is not None else call(np.ravel, a)
    return call(np.copy, a[(*[slice(None)] * ((axis or 0) % a.ndim), indices)])[()]


@rule(np.pad)
def _pad(a: Value, width: Value, mode: str = "constant", constant_values: Value = 0) -> Array:
    if mode in ("edge", "wrap", "reflect", "symmetric"):
        return viewed(np.pad, a, width, mode)
    fill = as_array(constant_values).astype(as_array(a).dtype)
    return _joined(lambda x: np.pad(x[0], width, mode, constant_values=x[1]), [a, fill])  # type: ignore[call-overload]


@rule(np.fill_diagonal)
def _fill_diagonal(a: Array | Grid, val: Value) -> None:
    call(operator.setitem, a, np.diag_indices(min(a.shape), a.ndim), val)


@rule(np.broadcast_arrays)
def _broadcast(*arrays: Value) -> Value:
    shape = np.broadcast_shapes(*(as_array(x).shape for x in arrays))
    return tuple(call(np.broadcast_to, x, shape) for x in arrays)


@rule(np.meshgrid)
def _meshgrid(*axes: Array, **options: Any) -> Value:
    grids = np.meshgrid(*(np.arange(len(x)) for x in axes), **options)
    return tuple(as_array(x)[grid] for x, grid in zip(axes, grids, strict=True))


@rule(np.linspace)
def _linspace(start: Value, stop: Any, num: int = 50, endpoint: bool = True) -> Value:
    counts = np.arange(operator.index(num), dtype=float).reshape(-1, *[1] * np.ndim(stop - start))
    points = counts * ((stop - start) / max(num - endpoint, 1)) + start
    return np.where(counts == num - 1, stop, points) if endpoint and num > 1 else points


rule(np.logspace)(lambda start, stop, num=50, base=10.0: base ** _linspace(start, stop, num))


@rule(np.ndarray.item)
def _item(a: Value, *index: Value) -> Numeric:
    a = as_array(a)
    if not index and a.size != 1:
        raise ValueError("only an array of size 1 is one number")
    found = a.ravel()[index[0]] if len(index) == 1 else a[index] if index else a.item_at(0)
    return number(term_of(found), type(a.dtype.type(1).item()))


@rule(np.ndarray.tolist)
def _to_list(a: Array) -> Value:
    return active.heap.adopt([_to_list(row) for row in a]) if a.shape else _item(a)


@rule(np.full)
def _full(shape: Shape, fill_value: Value, dtype: Dtype = None) -> Value:
    return _array(np.broadcast_to(as_array(fill_value), shape), dtype)
