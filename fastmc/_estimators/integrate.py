"""Integrals over a box, whose sides may be infinite."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Floats

from .._core import checks as check
from .._fitting.grid import Grid
from .._linking.memo import one_call
from .._runs.sobol import MOST_DIMENSIONS, SCRAMBLINGS
from .._statistics.estimate import Estimate
from ..distributions._base import Distribution
from ..distributions._families.uniform import Uniform
from ..distributions._flat import Flat
from ..distributions._product import Product
from .expect import Posed, expect


def _limits(lower: ArrayLike, upper: ArrayLike) -> tuple[Floats, Floats, int | None]:
    low, high = check.floats("lower", lower), check.floats("upper", upper)
    for name, ends in (("lower", low), ("upper", high)):
        if np.isnan(ends).any():
            check.reject(name, ends, np.isnan(ends), "must be a number")
    if max(low.ndim, high.ndim) > 1 or (low.ndim and high.ndim and low.shape != high.shape):
        raise ValueError(
            f"lower and upper must be numbers or vectors of one length, "
            f"not of shapes {low.shape} and {high.shape}"
        )
    low, high = np.broadcast_arrays(low, high)
    if not low.size:
        raise ValueError("lower and upper are empty")
    if (low >= high).any():
        check.reject("upper", high, low >= high, "must be above lower")
    return low.flatten(), high.flatten(), len(low) if low.ndim else None


def _box(sides: list[Uniform], dim: int | None) -> Distribution:
    return Product(*sides) if dim else sides[0]


@one_call
def integrate(
    f: Callable[..., Any],
    lower: ArrayLike,
    upper: ArrayLike,
    n: float | None = None,
    *,
    adapt: bool = False,
    **options: Any,
) -> Estimate:
    """Estimate the integral of `f` between limits, which are numbers or vectors, and may be ±inf.

    It takes the options of `expect`, and tolerances are on the integral. A control comes with its
    mean over the box, or with its integral if a limit is infinite.

    With `adapt`, a separable map is first fitted to `f`, on pilot samples that `n` does not count.
    `qmc` is then on unless it is given as False.
    """
    low, high, dim = _limits(lower, upper)
    adapt, weighted = check.flag("adapt", adapt), options.get("proposal") is not None
    pairs = zip(low.tolist(), high.tolist(), strict=True)
    sides = [Uniform(*ends) for ends in pairs if all(map(math.isfinite, ends))]
    volume, bounded = math.prod(side.high - side.low for side in sides), len(sides) == len(low)
    if not 2.0**-1022 < volume < math.inf:
        raise ValueError("the volume between lower and upper is outside the range of floats")
    if adapt and weighted:
        raise ValueError("give adapt=True or a proposal, not both: adapt finds its own")
    if bounded and not adapt:
        return expect(f, Posed(_box(sides, dim), volume), n, **options)
    if weighted:
        if options.get("self_normalize"):
            raise ValueError("an integral with an infinite limit cannot be self-normalised")
        return replace(expect(f, Flat(low, high, dim), n, **options), variance_reduction=None)

    def make_grid(key: int, size: int | None) -> Grid:
        grid = Grid(low, high, dim, 1.0 if bounded else volume)
        if adapt:
            grid.fit(f, key, size)
        return grid

    enough = n is None or check.count("n", n) >= 2 * SCRAMBLINGS
    options.setdefault("qmc", adapt and enough and len(low) <= MOST_DIMENSIONS)
    cube = _box([Uniform()] * len(low), dim)
    return expect(f, Posed(cube, volume if bounded else 1.0, make_grid), n, **options)
