"""Sums and ratios of numbers that are held as logarithms."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike

from fastmc_kernels import logspace
from fastmc_kernels.arrays import CHUNK, Array, Floats, chunks_in
from fastmc_kernels.threads import workers_for

from . import _checks as check

Axis: TypeAlias = int | tuple[int, ...] | None


class Rows:
    """An array's shape, seen as rows that each hold one reduction along `axis`."""

    def __init__(self, shape: tuple[int, ...], axis: Axis) -> None:
        every = tuple(range(len(shape)))
        axes = every if axis is None else tuple(sorted(normalize_axis_tuple(axis, len(shape))))
        others = tuple(k for k in every if k not in axes)
        self.order, self.shape = others + axes, shape
        self.kept_shape = tuple(1 if k in axes else shape[k] for k in every)
        self.reduced_shape = tuple(shape[k] for k in others)
        self.count, self.length = math.prod(self.reduced_shape), math.prod(shape[k] for k in axes)

    def flatten(self, array: Array, dtype: Any = np.float64) -> Array:
        return check.kernel_ready(array.transpose(self.order), dtype).reshape(-1)

    def restore(self, flat: Array) -> Array:
        return flat.reshape([self.shape[k] for k in self.order]).transpose(np.argsort(self.order))

    def split(self) -> tuple[int, int]:
        """The workers and the pieces for a kernel."""
        pieces = self.count * chunks_in(self.length)
        return min(workers_for(self.count * self.length // CHUNK), pieces), pieces

    def sums(self, flat: Array, factors: Array | None = None) -> Floats:
        """The partial sum of each row."""
        if not flat.size:
            return np.tile([-np.inf, 0.0, 0.0, 0.0], (self.count, 1))
        workers, count = self.split()
        pieces = np.empty((count, 4))
        logspace.sum_pieces(workers, count, flat, factors, self.length, pieces)
        if count > self.count:
            logspace.join_pieces(pieces, pieces[: self.count])
        return pieces[: self.count]


def _types(*arrays: Array) -> tuple[Any, Any]:
    """The type that a kernel reads, and that of the result. Sums are always in float64."""
    result = np.result_type(*arrays, 1.0).newbyteorder("=")
    result = result if result.itemsize < 8 else np.dtype(np.float64)
    return np.float32 if result == np.float32 else np.float64, result


def logsumexp(
    a: ArrayLike,
    axis: Axis = None,
    b: ArrayLike | None = None,
    keepdims: bool = False,
    return_sign: bool = False,
) -> Any:
    """log(sum(b * exp(a))), as `scipy.special.logsumexp`.

    An empty sum gives -inf. A negative one gives NaN, unless `return_sign` asks for the log of
    its size and its sign. Entries where `b` is zero are ignored, whatever `a` holds there.
    """
    arrays = [np.atleast_1d(check.real_array("a", a))]
    if b is not None:
        arrays = list(np.broadcast_arrays(arrays[0], check.real_array("b", b)))
    rows = Rows(arrays[0].shape, axis)
    read, result = _types(*arrays[: 1 if isinstance(b, (int, float)) else 2])
    logs, signs = np.empty(rows.count), np.empty(rows.count)
    logspace.finish(rows.sums(*(rows.flatten(array, read) for array in arrays)), logs, signs)
    if b is not None and not return_sign:
        logs[signs < 0] = np.nan
    shape = rows.kept_shape if keepdims else rows.reduced_shape
    value = logs.astype(result, copy=False).reshape(shape)[()]
    return (value, signs.astype(result, copy=False).reshape(shape)[()]) if return_sign else value


def _normalise(x: ArrayLike, axis: Axis, in_logs: bool) -> Any:
    array = check.real_array("x", x)
    rows, (read, result) = Rows(array.shape, axis), _types(array)
    if rows.length == 0:
        raise ValueError(
            f"x has nothing to normalise along axis {axis}: its shape is {array.shape}"
        )
    flat, out = rows.flatten(array, read), np.empty(array.size, read)
    if array.size:
        logspace.normalise_pieces(*rows.split(), flat, rows.length, rows.sums(flat), in_logs, out)
    return rows.restore(out.astype(result, copy=False))[()]


def softmax(x: ArrayLike, axis: Axis = None) -> Any:
    """exp(x) / sum(exp(x)), as `scipy.special.softmax`."""
    return _normalise(x, axis, in_logs=False)


def log_softmax(x: ArrayLike, axis: Axis = None) -> Any:
    """x - logsumexp(x), as `scipy.special.log_softmax`."""
    return _normalise(x, axis, in_logs=True)


def ess(log_weights: ArrayLike, axis: Axis = -1) -> Any:
    """The effective sample size (sum w)^2 / sum w^2. It is zero where there is no weight."""
    array = np.atleast_1d(check.real_array("log_weights", log_weights))
    rows = Rows(array.shape, axis)
    peak, top, rest, squares = rows.sums(rows.flatten(array)).T
    if not (peak + rest < np.inf).all():
        check.check_log_weights("log_weights", array)
    return ((top + rest) ** 2 / np.maximum(squares, 1)).reshape(rows.reduced_shape)[()]
