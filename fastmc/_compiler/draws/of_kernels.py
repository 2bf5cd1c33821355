"""The draws of `fastmc.kernels` that fill an array. Each gives what is to be written there."""

import math

import numpy as np

from ..values.traced import Function
from .of_numpy import DRAWS as OF_NUMPY
from .source import Drawn, Source, is_whole, usually

FILLS: dict[str, Function] = {}


def _fill(formula: Function) -> Function:
    FILLS[formula.__name__] = formula
    return formula


def _shares(source: Source, weights: Drawn) -> Drawn:
    usually((weights := source.array(weights)).ndim == 1 and len(weights))
    source.require(np.all((weights >= 0) & (weights < math.inf)) & (np.max(weights) > 0))
    scaled = weights / np.max(weights)
    return scaled / np.sum(scaled)


@_fill
def shuffle(source: Source, x: Drawn) -> Drawn:
    return source.take(source.array(x), source.order(len(x), len(x)))


@_fill
def choice(source: Source, n: Drawn, out: Drawn) -> Drawn:
    usually(is_whole(n))
    return source.array(source.order(n, len(out)))


@_fill
def multinomial(source: Source, n: Drawn, weights: Drawn, out: Drawn) -> Drawn:
    usually(len(weights) == len(out))
    return OF_NUMPY["multinomial"](source, n, _shares(source, weights))


@_fill
def multivariate_normal(source: Source, mean: Drawn, factor: Drawn, out: Drawn) -> Drawn:
    mean, factor = source.array(mean), source.array(factor)
    usually(factor.ndim == 2 and len(factor) == len(mean) == len(out))
    source.require(np.all(np.isfinite(mean)) & np.all(np.isfinite(factor)))
    return mean + factor @ OF_NUMPY["standard_normal"](source, factor.shape[1])


@_fill
def fill_uniform(source: Source, out: Drawn) -> Drawn:
    return OF_NUMPY["random"](source, len(out))


@_fill
def fill_normal(source: Source, out: Drawn) -> Drawn:
    return OF_NUMPY["standard_normal"](source, len(out))


@_fill
def resample(source: Source, weights: Drawn, out: Drawn) -> Drawn:
    totals = np.cumsum(_shares(source, weights))
    points = (np.arange(len(out)) + source.standard("uniform")) / len(out) * totals[-1]
    return np.searchsorted(totals[:-1], points, "left")
