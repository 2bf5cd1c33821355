"""This has the draws of `fastmc.kernels` that fill an array.

Each gives what is to be written there.
"""

import math

import numpy as np

from ..values.expressions import Grid
from ..values.kinds import Numeric, Whole
from .of_numpy import as_numpy_draws
from .source import Source, draws, is_whole, usually


def _shares(source: Source, weights: Numeric) -> Numeric:
    usually((weights := source.array(weights)).ndim == 1 and len(weights))
    source.require(np.all((weights >= 0) & (weights < math.inf)) & (np.max(weights) > 0))
    scaled = weights / np.max(weights)
    return scaled / np.sum(scaled)


@draws("kernels")
def shuffle(source: Source, x: Grid) -> Numeric:
    return source.take(source.array(x), source.order(len(x), len(x)))


@draws("kernels")
def choice(source: Source, n: Whole, out: Grid) -> Numeric:
    usually(is_whole(n))
    return source.array(source.order(n, len(out)))


@draws("kernels")
def multinomial(source: Source, n: Whole, weights: Grid, out: Grid) -> Numeric:
    usually(len(weights) == len(out))
    return as_numpy_draws("multinomial", source, n, _shares(source, weights))


@draws("kernels")
def multivariate_normal(source: Source, mean: Grid, factor: Grid, out: Grid) -> Numeric:
    mean, factor = source.array(mean), source.array(factor)
    usually(factor.ndim == 2 and len(factor) == len(mean) == len(out))
    source.require(np.all(np.isfinite(mean)) & np.all(np.isfinite(factor)))
    return mean + factor @ as_numpy_draws("standard_normal", source, factor.shape[1])


@draws("kernels")
def fill_uniform(source: Source, out: Grid) -> Numeric:
    return as_numpy_draws("random", source, len(out))


@draws("kernels")
def fill_normal(source: Source, out: Grid) -> Numeric:
    return as_numpy_draws("standard_normal", source, len(out))


@draws("kernels")
def resample(source: Source, weights: Numeric, out: Grid) -> Numeric:
    totals = np.cumsum(_shares(source, weights))
    points = (np.arange(len(out)) + source.standard("uniform")) / len(out) * totals[-1]
    return np.searchsorted(totals[:-1], points, "left")
