"""NumPy's integers, bytes, orders and choices."""

import math
import operator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from fastmc_kernels.discrete.shuffle import shuffle_rows
from fastmc_kernels.runtime.arrays import Array, Ints

from ..._core import checks as check
from ..._core.elementwise import draw_integers
from ..._discrete.choice import choice
from .call import Call, Draw, numbers, require, require_many, shape_for

_MOST_COPIED = 2**28
"""The bytes of an array that a shuffle may copy. NumPy's needs no more memory."""


def _as_words(bound: Any) -> tuple[Any, int, int]:
    """Modulo 2^64, with its least and greatest values."""
    if isinstance(bound, (int, np.integer)):
        return np.array(int(bound) % 2**64, np.uint64), int(bound), int(bound)
    array = numbers(bound, "iu")
    words = array.astype(f"{array.dtype.kind}8", copy=False).view(np.uint64)
    return words, int(array.min()), int(array.max())


def _integers(
    call: Call, low: Any, high: Any, size: Any, dtype: Any, endpoint: Any = False
) -> Array:
    kind = np.dtype(call.whole if dtype is int else dtype)
    require(kind.kind in "iub" and kind.isnative and type(endpoint) is bool)
    low, high = (0, low) if high is None else (low, high)
    (lows, least, last_low), (highs, first_high, most) = _as_words(low), _as_words(high)
    limits = (0, 1) if kind.kind == "b" else (np.iinfo(kind).min, np.iinfo(kind).max)
    require(limits[0] <= least and most - (not endpoint) <= limits[1])
    is_before = np.less_equal if endpoint else np.less
    require(last_low < first_high + endpoint or np.all(is_before(low, high)))
    shape = shape_for(size, lows.shape, highs.shape)
    require_many(math.prod(shape))
    out, spans = check.allocate(shape, kind), np.subtract(highs, lows)
    draw_integers(lows, np.add(spans, np.uint64(1)) if endpoint else spans, call.key(), out)
    return out


def _below(call: Call, span: int, shape: tuple[int, ...]) -> Ints:
    out = check.allocate(shape, np.int64)
    draw_integers(np.uint64(0), np.uint64(span), call.key(), out)
    return out


def _bytes(call: Call, length: Any) -> bytes:
    require_many(operator.index(length))
    return _below(call, 0, (-(-int(length) // 8),)).view(np.uint8)[:length].tobytes()


def _front(call: Call, rows: Array, count: int) -> None:
    """Shuffle the first `count` items of each row of a C-ordered table, by their bits."""
    shuffle_rows(call.key(), rows.view(f"i{rows.itemsize}"), count)


def _order(call: Call, n: int, count: int) -> Ints:
    check.require_memory(f"an order of {n}", n)
    order = np.arange(n, dtype=np.int64)
    _front(call, order[None], count)
    return order if count == n else order[:count].copy()


def _has_plain_items(x: Array) -> bool:
    return x.itemsize in (1, 2, 4, 8) and not x.dtype.hasobject and x.dtype.kind != "T"


def _shuffle(call: Call, x: Any, axis: Any = 0) -> None:
    if type(x) is list and axis == 0:
        require_many(len(x))
        x[:] = map(x.__getitem__, _order(call, len(x), len(x)).tolist())
        return
    require(type(x) is np.ndarray and x.flags.writeable)
    length = x.shape[normalize_axis_index(axis, x.ndim)]
    require_many(length)
    if x.ndim == 1 and x.flags.c_contiguous and x.flags.aligned and _has_plain_items(x):
        _front(call, x[None], length)
    else:
        require(x.nbytes <= _MOST_COPIED)
        x[...] = x.take(_order(call, length, length), axis)


def _permutation(call: Call, x: Any, axis: Any = 0) -> Array:
    if isinstance(x, (int, np.integer)):
        require_many(int(x))
        return _order(call, int(x), int(x)).astype(call.whole, copy=False)
    array = np.asarray(x)
    length = array.shape[normalize_axis_index(axis, array.ndim)]
    require_many(length)
    if array.ndim > 1:
        return array.take(_order(call, length, length), axis)
    array = array.copy()
    _shuffle(call, array)
    return array


def _permuted(call: Call, x: Any, axis: Any, out: Any) -> Array:
    array = np.asarray(x)
    require(array.ndim and _has_plain_items(array))
    require_many(array.size)
    if out is not None:
        require(type(out) is np.ndarray and out.flags.writeable)
        require((out.shape, out.dtype) == (array.shape, array.dtype))
    moved = array if axis is None else np.moveaxis(array, operator.index(axis), -1)
    result = np.array(moved, order="C")
    rows = result.reshape(-1, result.size if axis is None else result.shape[-1])
    _front(call, rows, rows.shape[1])
    result = result if axis is None else np.moveaxis(result, -1, axis)
    if out is None and result.strides == array.strides:
        return result
    out = np.empty_like(array) if out is None else out
    out[...] = result
    return out  # type: ignore[no-any-return]


def _distinct(call: Call, n: int, count: int) -> Ints:
    """Of a small share, rather more are drawn, and the repeats dropped."""
    if n <= 8 * count:
        return _order(call, n, count)
    while True:
        drawn = _below(call, n, (count + count * count // n + 8 * math.isqrt(count),))
        drawn.sort()
        drawn = drawn.compress(np.append(True, drawn[1:] != drawn[:-1]))
        if len(drawn) >= count:
            _front(call, drawn[None], count)
            return drawn[:count]


def _choice(
    call: Call,
    a: Any,
    size: Any,
    replace: Any,
    p: Any,
    axis: Any = 0,
    shuffle: Any = True,
) -> Any:
    shape = shape_for(size)
    require_many(count := math.prod(shape))
    items = np.asarray(a)
    call.check(a=items, replace=True)
    if p is not None:
        return choice(items, shape, bool(replace), p, axis, rng=call.rng)
    n = items.shape[axis] if items.ndim else operator.index(items.item())
    require(0 < n < 2**63 and (replace or count <= n))
    indices = _below(call, n, shape) if replace else _distinct(call, n, count).reshape(shape)
    if items.ndim:
        return items.take(indices, axis, mode="clip")  # which is quicker, and clips nothing
    return indices.astype(call.whole, copy=False)


_BOUNDS, _CHOICE = "low, high=None, size=None", "a, size=None, replace=True, p=None"
OF_GENERATOR = {
    "integers": Draw(_integers, f"{_BOUNDS}, dtype=np.int64, endpoint=False", "low high"),
    "bytes": Draw(_bytes, "length"),
    "choice": Draw(_choice, f"{_CHOICE}, axis=0, shuffle=True"),
    "shuffle": Draw(_shuffle, "x, axis=0"),
    "permutation": Draw(_permutation, "x, axis=0"),
    "permuted": Draw(_permuted, "x, *, axis=None, out=None"),
}
OF_MODULE = {
    "randint": Draw(_integers, f"{_BOUNDS}, dtype=int", "low high"),
    "bytes": OF_GENERATOR["bytes"],
    "choice": Draw(_choice, _CHOICE),
    "shuffle": Draw(_shuffle, "x"),
    "permutation": Draw(_permutation, "x"),
}
