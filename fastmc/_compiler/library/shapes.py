"""Making arrays, and moving their items about. NumPy does the moving, on their positions."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..tape.record import MOST_NODES, active, too_large
from ..values.elementwise import cast
from ..values.expressions import Data, Grid, Stored, Terms
from ..values.traced import (
    RULES,
    Array,
    Function,
    Number,
    Value,
    as_array,
    call,
    dtype_of,
    known,
    no_rule,
    number,
    rule,
    term_of,
)


def viewed(function: Function, a: Value, *arguments: Any, **options: Any) -> Any:
    """For a function that returns views of its array, or else copies of some of its items."""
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
    """A view with some axes moved to the end."""
    count = 1 if isinstance(axes, (int, np.integer)) else len(axes)
    moved: Array = viewed(np.moveaxis, a, axes, range(-count, 0))
    return moved


def _each_viewed(function: Function, *arrays: Value) -> Value:
    found = tuple(viewed(function, x) for x in arrays)
    return found[0] if len(found) == 1 else found


def _joined(function: Function, parts: Any, *arguments: Any, **options: Any) -> Any:
    """For a function of a sequence of arrays. A zero that it adds stays one."""
    arrays = [as_array(part) for part in parts]
    kinds = ({np.int64, np.float64} if x.dtype.metadata else {x.dtype.type} for x in arrays)
    dtype = options.pop("dtype", None) or dtype_of(*map(frozenset, kinds))
    if (total := sum(x.size for x in arrays)) > MOST_NODES:
        raise too_large()
    ends = np.cumsum([x.size for x in arrays]) + 1
    places = function(
        [
            np.arange(end - x.size, end).reshape(x.shape)
            for x, end in zip(arrays, ends, strict=True)
        ],
        *arguments,
        **options,
    )
    contents = [cast(x, dtype).content.settled() for x in arrays]
    if places.all() and all(type(x) is Stored and x.cells is contents[0].cells for x in contents):  # type: ignore[attr-defined]
        cells = np.concatenate([[0], *(x.places.ravel() for x in contents)])  # type: ignore[attr-defined]
        return Array.of(Stored(contents[0].cells, cells[places]), dtype)  # type: ignore[attr-defined]
    terms = np.full(total + 1, 0.0, object)
    terms[1:] = np.concatenate([x.terms().ravel() for x in contents])
    return Array.of(Terms(terms[places]), dtype)


_VIEWS = (
    "reshape ravel transpose swapaxes moveaxis squeeze expand_dims flip fliplr flipud rot90 roll "
    "tile repeat diagonal broadcast_to delete resize split "
    "array_split hsplit vsplit"
)
for _function in (getattr(np, name) for name in _VIEWS.split()):
    rule(_function)(functools.partial(viewed, _function))
for _function in (
    np.ndarray.reshape,
    np.ndarray.transpose,
    np.ndarray.flatten,
    np.lib.stride_tricks.sliding_window_view,
):
    rule(_function)(functools.partial(viewed, _function))
for _function in (np.atleast_1d, np.atleast_2d, np.atleast_3d):
    rule(_function)(functools.partial(_each_viewed, _function))
for _function in (np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack):
    rule(_function)(functools.partial(_joined, _function))
rule(np.diag)(lambda v, k=0: (np.diagonal if np.ndim(v) == 2 else np.diagflat)(as_array(v), k))
for _function in (np.diagflat, np.tril, np.triu):
    rule(_function)(lambda a, k=0, f=_function: _joined(lambda x: f(x[0], k), [a]))
for _function in (np.shape, np.ndim, np.size):
    rule(_function)(lambda a, *axis, f=_function: f(as_array(a).example()[0], *axis))


def _like(function: Function, a: Value, dtype: DTypeLike | None = None, **options: Value) -> Value:
    if (array := as_array(a)).dtype.metadata and dtype is None:
        return Array.of(Data(function(array.example()[0], float, **options)), array.dtype)
    return function(array.example()[0], dtype, **{"order": "C", **options})


for _function in (np.zeros_like, np.ones_like):
    rule(_function)(functools.partial(_like, _function))
rule(np.empty_like)(RULES[np.zeros_like])
rule(np.append)(lambda a, b, axis=None: _joined(lambda x: np.append(x[0], x[1], axis), [a, b]))
rule(np.insert)(
    lambda a, at, b, axis=None: _joined(
        lambda x: np.insert(x[0], at, x[1], axis), [a, as_array(b).astype(as_array(a).dtype)]
    )
)
rule(type(np.r_).__getitem__)(
    lambda joiner, key: _joined(lambda x: joiner[tuple(x)], key if type(key) is tuple else [key])
)
rule("scipy.linalg:toeplitz")(
    lambda c: as_array(c)[abs(np.subtract.outer(*[np.arange(len(c))] * 2))]
)
rule(np.copy, np.ndarray.copy)(lambda a, order=None: cast(as_array(a), as_array(a).dtype))
rule(np.ndarray.astype, np.astype)(lambda a, dtype, copy=True: _as_type(a, dtype, copy))
rule(np.ndarray.fill)(lambda a, value: call(operator.setitem, a, ..., value))


@rule(np.copyto)
def _copyto(a: Any, values: Any, *, where: Any = True) -> None:
    call(operator.setitem, a, ..., values if where is True else np.where(where, values, a))


@rule(np.putmask)
def _putmask(a: Any, mask: Any, values: Any) -> None:
    """NumPy repeats the values if there are too few."""
    places = np.arange(np.size(a)).reshape(np.shape(a)) % (values := as_array(values)).size
    _copyto(a, np.ravel(values)[places], where=np.reshape(mask, np.shape(a)))


rule(np.take_along_axis)(
    lambda a, indices, axis: call(
        operator.getitem,
        a,
        tuple(
            indices if k == axis % np.ndim(a) else grid
            for k, grid in enumerate(np.ix_(*map(range, np.shape(a))))
        ),
    )
)


def _as_type(a: Value, dtype: DTypeLike, copy: bool) -> Value:
    if np.dtype(dtype).kind == "c":
        return as_array(a) + 0j
    converted = _array(a, dtype, copy=copy or None)
    return converted[()] if type(a) is Number else converted


@rule(np.array)
def _array(
    a: Value,
    dtype: DTypeLike | None = None,
    *,
    copy: bool | None = True,
    ndmin: int = 0,
    subok: bool = False,
    order: Value = None,
) -> Any:
    array = as_array(a)
    if copy is False or (order not in (None, "C", "K") and array.ndim > 1):
        raise no_rule(np.array)
    if dtype is not None and np.dtype(dtype).kind == "c":
        return _array(array, dtype=float, ndmin=ndmin) + 0j
    if copy or (dtype is not None and (array.dtype != dtype or array.dtype.metadata)):
        array = cast(array, dtype or array.dtype)
    return array if array.ndim >= ndmin else array[(None,) * (ndmin - array.ndim)]


@rule(np.asarray, np.asanyarray)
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
def _pad(a: Value, width: Value, mode: str = "constant", constant_values: Any = 0) -> Any:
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
def _meshgrid(*axes: Any, **options: Any) -> Value:
    grids = np.meshgrid(*(np.arange(len(x)) for x in axes), **options)
    return tuple(as_array(x)[grid] for x, grid in zip(axes, grids, strict=True))


@rule(np.linspace)
def _linspace(start: Value, stop: Any, num: int = 50, endpoint: bool = True) -> Value:
    counts = np.arange(operator.index(num), dtype=float).reshape(-1, *[1] * np.ndim(stop - start))
    points = counts * ((stop - start) / max(num - endpoint, 1)) + start
    return np.where(counts == num - 1, stop, points) if endpoint and num > 1 else points


rule(np.logspace)(lambda start, stop, num=50, base=10.0: base ** _linspace(start, stop, num))


@rule(np.ndarray.item)
def _item(a: Value, *index: Value) -> Any:
    a = as_array(a)
    if not index and a.size != 1:
        raise ValueError("only an array of size 1 is one number")
    found = a.ravel()[index[0]] if len(index) == 1 else a[index] if index else a.item_at(0)
    return number(term_of(found), type(a.dtype.type(1).item()))


@rule(np.ndarray.tolist)
def _to_list(a: Array) -> Value:
    return active.heap.adopt([_to_list(row) for row in a]) if a.shape else _item(a)


rule(np.full)(
    lambda shape, fill_value, dtype=None: _array(
        np.broadcast_to(as_array(fill_value), shape), dtype
    )
)
