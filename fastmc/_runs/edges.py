"""Samples that round onto an end of their support, as a beta's with a small shape often do.

Their weights are mended. A function that differs between an end and the points next to it cannot
be, so an estimate is checked for how much that matters.
"""

import math
from collections.abc import Callable

import numpy as np

from fastmc_kernels.engines import edges
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._statistics.estimate import Estimate
from ..distributions._base import Axis, Distribution

_PROBES = 4096


def is_piled(law: Distribution) -> bool:
    return any(axis.piled for axis in law._axes)


def _parameters(axis: Axis, end: float, other: float) -> list[float]:
    """Those of `edges.END`. At these points a density's own rounding is slight."""
    if not axis.piled or math.isinf(end):
        return [math.nan] * edges.END
    inwards, step = math.copysign(1, other - end), abs(math.nextafter(end, other) - end)
    room = min(abs(other - end), abs(end)) / step if end else 2.0**250
    near, far = (end + inwards * step * room**power for power in (0.3, 0.5))
    depth = math.log(step) - math.log(2 * abs(near - end))
    return [end, near, far, math.log((far - end) / (near - end)), depth]


def mended_ratio(target: Stage, proposal: Stage, axes: tuple[Axis, ...]) -> Stage:
    values = [(_parameters(a, a.low, a.high), _parameters(a, a.high, a.low)) for a in axes]
    return Stage(edges.log_ratio(), values, [target, proposal], work=len(axes) + 4)


@np.errstate(all="ignore")
def problem_at_ends(
    source: Distribution,
    values: Callable[[Floats], Floats],
    log_weights: Callable[[Floats], Floats] | None,
    estimate: Estimate,
) -> str | None:
    """Both functions take samples as rows, and give a row for each."""
    x = np.asarray(source.sample(_PROBES, rng=0), float).reshape(_PROBES, -1)
    if log_weights and np.isinf(x).any():
        return "Some samples overflow, and have no weight. Work with their logarithms."
    low, high, *_, piled = np.array(source._axes, float).T
    is_on_end = (piled > 0) & ((x == low) | (x == high)) & np.isfinite(x)
    x, is_on_end = x[is_on_end.any(axis=1)], is_on_end[is_on_end.any(axis=1)]
    weights = np.exp(log_weights(x)[:, 0]) if log_weights and len(x) else np.ones(len(x))
    x, is_on_end, weights = x[weights > 0], is_on_end[weights > 0], weights[weights > 0]
    if not len(x):
        return None
    inside = np.nextafter(x, np.where(x == low, high, low))
    inside = np.where(is_on_end, np.where(x == 0, inside * 2.0**52, inside), x)
    doubt = (weights @ np.abs(values(inside) - values(x)))[: np.size(estimate.value)] / _PROBES
    if (doubt <= np.ravel(estimate.stderr / 2 + 1e-12 * np.abs(estimate.value))).all():
        return None
    return (
        f"{len(x) / _PROBES:.1%} of the samples round onto an end of the support, where f is not "
        "what it is just inside. Change the variable, so that floats can tell them apart."
    )
