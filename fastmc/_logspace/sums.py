"""Sums and ratios of numbers that are held as logarithms."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.logspace import columns
from fastmc_kernels.logspace import sums as logspace
from fastmc_kernels.runtime.arrays import CHUNK, Array, Floats
from fastmc_kernels.runtime.jit import InvalidValueError
from fastmc_kernels.runtime.threads import workers_for

from .._core import checks as check
from .._core.rows import Axis, Rows

_FLOATS = np.dtype(np.float64), np.dtype(np.float32)
_FEWEST_COLUMNS = 6
_WORTH_THREADS = 4 * CHUNK


class _Reduction:
    """A reduction along `axis`, which reads an array in its own order wherever it can."""

    def __init__(self, array: Array, axis: Axis) -> None:
        self.rows = rows = Rows(array.shape, axis, fortran=array.flags.fnc)
        self.columns = rows.columns if rows.columns >= _FEWEST_COLUMNS and array.size else 1
        if self.columns == 1:
            self.workers, self.pieces = rows.split()
            self.parts = self.pieces // max(rows.count, 1)
        else:
            rows.keep_order()
            self.parts = -(-rows.length // columns.DEPTH)
            strips = -(-self.columns // columns.STRIP)
            self.pieces = rows.count // self.columns * self.parts * strips
            self.workers = min(workers_for(array.size // CHUNK), self.pieces)

    def sums(self, flat: Array, factors: Array | None = None, *, squared: bool = False) -> Floats:
        """The partial sum of each row."""
        rows, split = self.rows, (self.workers, self.pieces)
        if not flat.size:
            return np.tile([-np.inf, 0.0, 0.0, 0.0], (rows.count, 1))
        pieces = np.empty((rows.count * self.parts, 4))
        if self.columns == 1:
            logspace.sum_pieces(*split, flat, factors, rows.length, squared, pieces)
        else:
            columns.sum_pieces(*split, flat, factors, rows.length, self.columns, pieces)
        if self.parts > 1:
            logspace.join_pieces(pieces, pieces[: rows.count])
        return pieces[: rows.count]

    def _softmax_of_long_rows(self, flat: Floats, out: Floats) -> None:
        pieces, sums = np.empty((self.pieces, 4)), np.empty((self.rows.count, 4))
        split, length = (self.workers, self.pieces), self.rows.length
        logspace.exponentiate_pieces(*split, flat, length, pieces, out)
        logspace.join_pieces(pieces, sums)
        logspace.rescale_pieces(*split, length, pieces, sums, out)

    def normalise(self, flat: Array, in_logs: bool, out: Array) -> None:
        is_long = self.columns == 1 and self.rows.length >= _WORTH_THREADS
        if is_long and not in_logs and out.dtype == np.float64:
            self._softmax_of_long_rows(flat, out)
            return
        start, rest = (
            (self.workers, self.pieces, flat, self.rows.length),
            (self.sums(flat), in_logs, out),
        )
        if self.columns == 1:
            logspace.normalise_pieces(*start, *rest)
        else:
            columns.normalise_pieces(*start, self.columns, *rest)


def _is_small(x: Any) -> bool:
    """Whether one serial kernel should take an array as it is. Its result has the same bits."""
    return (
        type(x) is np.ndarray and x.dtype in _FLOATS and 0 < x.size < _WORTH_THREADS and x.ndim > 0
    )


def _is_last(axis: Axis, x: Array) -> bool:
    return type(axis) is int and axis in (-1, x.ndim - 1)


def _is_for_scipy(*values: Any) -> bool:
    """Complex numbers and long doubles, which the kernels would have to round."""
    return any(value is not None and value.dtype.char in "FDGg" for value in values)


def _types(*arrays: Any) -> tuple[Any, Any]:
    """The type that a kernel reads, and that of the result. Sums are always in float64."""
    result = np.result_type(*arrays, 1.0).newbyteorder("=")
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
    x: Any = a if type(a) is np.ndarray else check.number_array("a", a)
    if b is None and not (keepdims or return_sign) and _is_small(x):
        if axis is None or (x.ndim == 1 and _is_last(axis, x)):
            return x.dtype.type(logspace.serial_sum(x.ravel("F" if x.flags.fnc else "C")))
        if x.ndim == 2 and _is_last(axis, x) and x.flags.c_contiguous:
            out = np.empty(len(x), x.dtype)
            logspace.serial_sums(x, out)
            return out
    x, factors = check.number_array("a", x), None if b is None else check.number_array("b", b)
    if _is_for_scipy(x, factors):
        from scipy import special

        return special.logsumexp(a, axis, b, keepdims, return_sign)
    arrays = (
        [np.atleast_1d(x)] if factors is None else np.broadcast_arrays(np.atleast_1d(x), factors)
    )
    # Python's own numbers take the type of the array beside them.
    read, result = _types(
        *(v if isinstance(v, (int, float)) else w for v, w in zip((a, b), arrays, strict=False))
    )
    reduction = _Reduction(arrays[0], axis)
    rows = reduction.rows
    logs, signs = np.empty(rows.count), np.empty(rows.count)
    sums = reduction.sums(*(rows.flatten(array, read) for array in arrays))
    logspace.finish(
        workers_for(rows.count // 1024), rows.count, sums, bool(return_sign), logs, signs
    )
    if not rows.length:
        signs[:] = -1  # as SciPy has it
    value = rows.reduced(logs.astype(result, copy=False), keepdims)
    return (
        (value, rows.reduced(signs.astype(result, copy=False), keepdims)) if return_sign else value
    )


def _normalise(x: Any, axis: Axis, in_logs: bool) -> Any:
    array = x if type(x) is np.ndarray else check.number_array("x", x)
    if _is_small(array) and array.flags.c_contiguous and (axis is None or _is_last(axis, array)):
        out = np.empty(array.shape, array.dtype)
        length = array.size if axis is None else array.shape[-1]
        logspace.serial_normalise(array.ravel(), length, in_logs, out.ravel())
        return out
    if _is_for_scipy(array := check.number_array("x", array)):
        from scipy import special

        return (special.log_softmax if in_logs else special.softmax)(array, axis)
    reduction, (read, result) = (
        _Reduction(array, None if not array.ndim and axis in (0, -1) else axis),
        _types(array),
    )
    if reduction.rows.length == 0:
        raise ValueError(
            f"x has nothing to normalise along axis {axis}: its shape is {array.shape}"
        )
    out = np.empty(array.size, read)
    if array.size:
        reduction.normalise(reduction.rows.flatten(array, read), in_logs, out)
    return reduction.rows.restore(out.astype(result, copy=False))[()]


def softmax(x: ArrayLike, axis: Axis = None) -> Any:
    """exp(x) / sum(exp(x)), as `scipy.special.softmax`."""
    return _normalise(x, axis, in_logs=False)


def log_softmax(x: ArrayLike, axis: Axis = None) -> Any:
    """x - logsumexp(x), as `scipy.special.log_softmax`."""
    return _normalise(x, axis, in_logs=True)


def ess(log_weights: ArrayLike, axis: Axis = -1) -> Any:
    """The effective sample size (sum w)^2 / sum w^2. It is zero where there is no weight."""
    array = np.atleast_1d(check.real_array("log_weights", log_weights))
    if array.ndim == 1 and _is_small(array) and _is_last(axis, array):
        with contextlib.suppress(InvalidValueError):  # which is explained below
            return np.float64(logspace.serial_ess(check.kernel_ready(array)))
    reduction = _Reduction(array, axis)
    peak, top, rest, squares = reduction.sums(reduction.rows.flatten(array), squared=True).T
    if not (peak + rest < np.inf).all():
        check.check_log_weights("log_weights", array)
    return reduction.rows.reduced(logspace.effective_size(top, rest, squares))
