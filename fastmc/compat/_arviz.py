"""`psislw` of ArviZ 0.x."""

from typing import Any

import numpy as np

from .._core import checks as check
from .._statistics.psis import smooth


def _on_arrays(log_weights: Any, reff: float, normalize: bool) -> tuple[Any, Any]:
    given = check.real_array("log_weights", log_weights)
    if not given.ndim or given.shape[-1] < 2:
        raise IndexError("log_weights needs at least 2 samples along its last axis")
    usable = np.isfinite(given.max(axis=-1))[..., None]
    clean = given if usable.all() else np.where(usable, given, 0)
    smoothed, k, log_total = smooth(check.kernel_ready(clean), check.positive("reff", reff), -1)
    if not normalize:
        smoothed += np.asarray(log_total)[..., None]
    if clean is not given:
        smoothed = np.where(usable, smoothed, np.nan)
    return smoothed.astype(np.result_type(given, 1.0), copy=False), np.where(
        k == -np.inf, np.inf, k
    )


def psislw(log_weights: Any, reff: float = 1.0, normalize: bool = True) -> tuple[Any, Any]:
    """Pareto-smoothed log weights and k, along the last axis or a DataArray's `__sample__`.

    As in ArviZ, k is inf wherever no tail can be fitted, and a row with NaN becomes NaN.
    """
    if not hasattr(log_weights, "dims"):
        return _on_arrays(log_weights, reff, normalize)
    ordered = log_weights.transpose(..., "__sample__")
    smoothed, k = _on_arrays(ordered.values, reff, normalize)
    rows = ordered.count("__sample__")
    return ordered.copy(data=smoothed).rename("log_weights"), rows.copy(data=k).rename(
        "pareto_shape"
    )
