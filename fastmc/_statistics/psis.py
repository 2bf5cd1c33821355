"""Pareto-smoothed importance weights."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.runtime.jit import InvalidValueError
from fastmc_kernels.statistics.psis import smooth_rows

from .._core import checks as check
from .._core.rows import Axis, Rows
from .._core.weights import Weights
from .tails import tail_length

_CACHED = 2**16
_LOG_LEAST = math.log(2.0**-1022)


def usable_limit(n: int) -> float:
    """The Pareto k up to which n smoothed weights can be used."""
    return min(1 - 1 / math.log10(max(n, 2)), 0.7)


def _largest(rows: Floats, count: int) -> Floats:
    """The `count` largest of each row, sorted. A few rows at a time stay in cache."""
    largest, step = np.empty((len(rows), count)), _CACHED // rows.shape[1] + 1
    for start in range(0, len(rows), step):
        part = np.partition(rows[start : start + step], -count, axis=1)
        largest[start : start + step] = part[:, -count:]
    largest.sort(axis=1)
    with np.errstate(invalid="ignore"):  # weights that underflow beside the top are not in its tail
        return np.maximum(largest, largest[:, -1:] + _LOG_LEAST)


def smooth(log_weights: Floats, r_eff: float, axis: Axis) -> tuple[Any, Any, Any]:
    """The normalised log weights, k, and the log of the sum that they were divided by."""
    rows, weights = Rows(log_weights.shape, axis), Weights("log_weights", log_weights, True)
    if rows.length == 0:
        weights.explain(axis)
    flat = rows.flatten(log_weights).reshape(rows.count, rows.length)
    largest = _largest(flat, min(tail_length(rows.length, r_eff) + 1, rows.length))
    workers = max(min(rows.split()[0], rows.count), 1)
    scratch = np.empty((workers, 2, largest.shape[1] + 16))
    out, shapes, offsets = np.empty(flat.shape), np.empty(rows.count), np.empty(rows.count)
    try:
        smooth_rows(workers, rows.count, flat, largest, scratch, out, shapes, offsets)
    except InvalidValueError:
        weights.explain(axis)
    k, log_total = rows.reduced(shapes), rows.reduced(offsets)
    return rows.restore(out), k, log_total


def psis(log_weights: ArrayLike, *, r_eff: float = 1.0, axis: Axis = -1) -> tuple[Any, Any]:
    """Replace the largest weights along an axis by the quantiles of a Pareto fit to them.

    The tail has ceil(min(n / 5, 3 sqrt(n / r_eff))) weights, less any tied with the threshold.
    `r_eff` is the relative efficiency of samples that are not independent.

    Returns:
        The smoothed log weights, normalised, and the fitted shape k. They are usable if k is
        below min(1 - 1 / log10(n), 0.7). Nothing is smoothed where k is -inf, for a tail that is
        all ties, or inf, for one of fewer than five weights.
    """
    array = np.atleast_1d(check.floats("log_weights", log_weights))
    return smooth(array, check.positive("r_eff", r_eff), axis)[:2]
