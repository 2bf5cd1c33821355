"""SciPy's quantile functions as tables, from which the kernels map normal scores to samples."""

import functools
import math
import warnings
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fastmc_kernels.distributions import quantiles
from fastmc_kernels.distributions.quantiles import TERMS
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.linker import Linker
from .._compiler.vectorized import vectorized
from .._core.stages import Transform
from ._base import UNIFORM_REACH, Axis

_MOST_STEPS = 2**17
_LEVEL_ERROR, _SCORE_ERROR = 1e-11, 1e-6
"""A table's error may move the cdf by the first, and in the tails the score by the second."""


def _tail(z: Any) -> Any:
    from scipy.special import ndtr

    return ndtr(-np.abs(z))


def normal_scores(below: Floats, above: Floats) -> Any:
    """The scores with these masses on either side, each from whichever is the smaller."""
    from scipy.special import ndtri

    return np.where(below < above, ndtri(below), -ndtri(above))


def _quantiles_at(frozen: Any, z: Floats) -> Floats:
    x, lower, tail = np.empty(z.shape), z < 0, np.maximum(_tail(z), 2.0**-1022)
    with np.errstate(all="ignore"):
        x[lower], x[~lower] = frozen.ppf(tail[lower]), frozen.isf(tail[~lower])
    return x


def by_score(frozen: Any) -> Any:
    return vectorized(functools.partial(_quantiles_at, frozen))


def _polynomials(frozen: Any, axis: Axis, reach: float, density: int) -> Transform | None:
    """The pieces around the median that are accurate, if they span all that uniforms can reach."""
    half = math.ceil(reach * density)
    centres, nodes = (np.arange(-half, half) + 0.5) / density, chebyshev.chebpts1(TERMS + 2)
    x = _quantiles_at(frozen, centres[:, None] + nodes / (2 * density))
    level = x[:, TERMS // 2]
    series = (x - level[:, None]) @ np.linalg.inv(chebyshev.chebvander(nodes, TERMS + 1)).T
    allowed = np.minimum(_LEVEL_ERROR * np.exp(centres**2 / 2), _SCORE_ERROR)
    allowed = allowed * series[:, 1] * (2 * density) + 2e-15 * np.abs(level) + 1e-300
    wrong = np.flatnonzero(~(np.abs(series[:, TERMS:]).sum(axis=1) <= allowed))
    first, last = (
        wrong[wrong < half].max(initial=-1) + 1,
        wrong[wrong >= half].min(initial=2 * half),
    )
    ends = (np.array([first, last]) - half) / density
    if np.abs(ends).min() < UNIFORM_REACH:
        return None
    to_powers = [
        np.pad(chebyshev.cheb2poly(np.eye(TERMS)[k]), (0, TERMS - 1 - k)) for k in range(TERMS)
    ]
    powers = series[first:last, :TERMS] @ to_powers
    powers[:, 0] += level[first:last]
    values = np.r_[ends[0], density, axis.low, axis.high, powers.ravel()]
    return Transform(Stage(quantiles.piecewise(), values), cut=_tail(ends).sum())


def _steps(frozen: Any, axis: Axis, reach: float) -> Transform | None:
    span = (reach + 1) * frozen.std() + reach**2  # enough, by Bernstein's inequality
    low = max(math.floor(frozen.mean() - span), axis.low)
    high = min(math.ceil(frozen.mean() + span), axis.high)
    if high - low >= _MOST_STEPS:
        return None
    counts, table = np.arange(low, high), np.full(1 << int(high - low).bit_length(), np.inf)
    table[: len(counts) + 1] = low, *normal_scores(frozen.cdf(counts), frozen.sf(counts))
    return Transform(Stage(quantiles.steps(), table), cut=frozen.cdf(low - 1) + frozen.sf(high))


@functools.lru_cache(maxsize=256)
def _prepared(family: tuple[Any, ...], axis: Axis, reach: float) -> Any:
    """A table's transform, or else SciPy's own function."""
    from scipy import stats

    frozen = getattr(stats, family[0])(*family[1:])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if axis.discrete:
            found = _steps(frozen, axis, reach)
        else:
            found = _polynomials(frozen, axis, reach, 16) or _polynomials(frozen, axis, reach, 64)
    return found or by_score(frozen)


def from_family(linker: Linker, family: tuple[Any, ...], axis: Axis, reach: float) -> Transform:
    """`family` is a name in `scipy.stats` and its arguments."""
    found = _prepared(family, axis, reach)
    if isinstance(found, Transform):
        return found
    return Transform(linker.link_defined("ppf", found, "z"), cut=2.0**-53)
