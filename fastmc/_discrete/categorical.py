"""One draw from each of many discrete distributions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.discrete.categorical import sample
from fastmc_kernels.runtime.arrays import CHUNK, WIDTH, Floats, Ints
from fastmc_kernels.runtime.jit import InvalidValueError
from fastmc_kernels.runtime.threads import workers_for

from .._core import checks as check
from .._core.rows import Rows
from .._core.weights import Weights, either
from . import variates


def _from_rows(given: Weights, rows: Floats, axis: int, rng: check.Rng) -> Ints:
    count, length = rows.shape
    workers = workers_for(min(count * (length + WIDTH) // CHUNK, 4 * count))
    out, uniforms = np.empty(count, np.int64), variates.uniforms(count, rng)
    try:
        sample(workers, count, rows, given.in_logs, uniforms, out)
    except InvalidValueError:
        given.explain(axis)
    return out


def categorical(
    weights: ArrayLike | None = None,
    *,
    log_weights: ArrayLike | None = None,
    axis: int = -1,
    rng: check.Rng = None,
) -> Any:
    """An index along `axis` for each row, drawn in proportion to that row's weights."""
    given = either(weights, log_weights, ndim=None)
    if given.values.ndim == 2 and type(axis) is int and axis in (1, -1):
        return _from_rows(given, given.values, axis, rng)
    rows = Rows(given.values.shape, axis)
    out = _from_rows(given, rows.flatten(given.values).reshape(rows.count, rows.length), axis, rng)
    return rows.reduced(out) if given.values.ndim > 1 else out.item()
