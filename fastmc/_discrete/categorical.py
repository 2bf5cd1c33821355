"""One draw from each of many discrete distributions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.discrete.categorical import sample
from fastmc_kernels.runtime.arrays import CHUNK, WIDTH
from fastmc_kernels.runtime.jit import InvalidValueError
from fastmc_kernels.runtime.threads import workers_for

from .._core import checks as check
from .._core.rows import Rows
from .._core.weights import either
from . import variates


def categorical(
    weights: ArrayLike | None = None,
    *,
    log_weights: ArrayLike | None = None,
    axis: int = -1,
    rng: check.Rng = None,
) -> Any:
    """An index along `axis` for each row, drawn in proportion to that row's weights."""
    given = either(weights, log_weights, ndim=None)
    rows = Rows(given.values.shape, axis)
    flat = rows.flatten(given.values).reshape(rows.count, rows.length)
    workers = workers_for(min(rows.count * (rows.length + WIDTH) // CHUNK, 4 * rows.count))
    out, uniforms = np.empty(rows.count, np.int64), variates.uniforms(rows.count, rng)
    try:
        sample(workers, rows.count, flat, given.in_logs, uniforms, out)
    except InvalidValueError:
        given.explain(axis)
    return rows.reduced(out) if given.values.ndim > 1 else out.item()
