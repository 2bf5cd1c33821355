"""NumPy's integers, bytes, orders and choices."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from fastmc_kernels.discrete.shuffle import shuffle_rows
from fastmc_kernels.runtime.arrays import Array, Ints

from ..._core import checks as check
from ..._core.elementwise import draw_integers
from ..._core.errors import warn
from ..._discrete.choice import choice
from .call import FEWEST, Call, Draw, narrowed, numbers, require, require_many, shape_for

_MOST_COPIED = 2**26
"""The bytes of a table that a shuffle copies at once. NumPy's needs no more memory."""


def _as_words(bound: Any) -> tuple[Any, int, int]:
    """Modulo 2^64, with its least and greatest values."""
    if isinstance(bound, (int, np.integer)) or (isinstance(bound, float) and bound.is_integer()):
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


def _reorder(table: Array, order: Ints) -> None:
    """Along its first axis, in place. A large one is halved along its longest other axis."""
    axis = 1 + int(np.argmax((*table.shape[1:], 0)))
    if table.nbytes <= _MOST_COPIED or table.size == len(table):
        table[...] = table[order]
        return
    for half in np.array_split(table, 2, axis):
        _reorder(half, order)


def _shuffle(call: Call, x: Any, axis: Any = 0) -> None:
    """Whatever x is, a state and a length give one order."""
    if not isinstance(x, np.ndarray):
        require(axis == 0 and hasattr(x, "__setitem__"))
        require_many(len(x))
        return _shuffle_items(x, _order(call, len(x), len(x)).tolist())
    length = x.shape[normalize_axis_index(axis, x.ndim)]
    require_many(length)
    require(x.flags.writeable)
    is_packed = type(x) is np.ndarray and x.flags.c_contiguous and x.flags.aligned
    if is_packed and x.ndim == 1 and _has_plain_items(x):
        _front(call, x[None], length)
    else:
        _reorder(x.swapaxes(0, axis), _order(call, length, length))


def _shuffle_items(x: Any, order: list[int]) -> None:
    if type(x) is list:
        x[:] = map(x.__getitem__, order)
        return
    if not isinstance(x, Sequence):
        warn(
            f"you are shuffling a '{type(x).__name__}' object, which is not a 'Sequence'. If its "
            "items are views, some may be repeated",
            UserWarning,
        )
    for place, item in enumerate([x[k] for k in order]):
        x[place] = item


def _permutation(call: Call, x: Any, axis: Any = 0) -> Array:
    if isinstance(x, (int, np.integer)):
        require_many(int(x))
        return narrowed(_order(call, int(x), int(x)), call.whole)
    require_many(len(x) if axis == 0 else FEWEST)  # before a list is converted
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
    require(array.ndim)
    require_many(array.size)
    if out is not None:
        require(isinstance(out, np.ndarray) and out.flags.writeable and out.shape == array.shape)
        require(np.can_cast(array.dtype, out.dtype, "safe"))
    is_plain = _has_plain_items(array)
    items = array if is_plain else np.arange(array.size).reshape(array.shape)
    moved = items if axis is None else np.moveaxis(items, operator.index(axis), -1)
    result = np.array(moved, order="C")
    rows = result.reshape(-1, result.size if axis is None else result.shape[-1])
    _front(call, rows, rows.shape[1])
    result = result if axis is None else np.moveaxis(result, -1, axis)
    result = result if is_plain else array.take(result)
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
    return narrowed(indices, call.whole)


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
