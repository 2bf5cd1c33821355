"""The draws of `fastmc.kernels` that give whole numbers, or fill a vector. None allocates."""

import math

import numpy as np

from ..discrete.shuffle import fill_distinct, shuffle_front
from ..distributions.families.binomial import Binomial
from ..distributions.families.normal import Normal
from ..distributions.law import LARGEST_MEAN
from ..random.bounded import below
from ..random.scalar import Stream
from ..runtime.arrays import Array
from ..runtime.jit import helper, inline
from .variates import compiled_for

_binomial, _normal = compiled_for(Binomial).draw, compiled_for(Normal).draw


@inline
def integers(s: Stream, low: int, high: int) -> int:
    if np.int64(high) < 0 < high or np.int64(low) < 0 < low:
        raise ValueError("low and high must fit in an int64")
    if np.int64(low) >= np.int64(high):
        raise ValueError("low must be less than high")
    return int(np.int64(low) + below(s, np.int64(high) - np.int64(low)))


@inline
def shuffle(s: Stream, x: Array) -> None:
    shuffle_front(s, x, len(x))


@helper
def choice(s: Stream, n: int, out: Array) -> None:
    if len(out) > n:
        raise ValueError("out is longer than n, so its numbers cannot all differ")
    if out.itemsize < 8 and n > 2**31:
        raise ValueError("n is too large for an out of int32")
    fill_distinct(s, np.int64(n), out)


@helper
def multinomial(s: Stream, n: int, weights: Array, out: Array) -> None:
    """Each count is a binomial of what is left. From the end, `out` first holds the sums' bits."""
    if len(out) != len(weights):
        raise ValueError("out must be as long as weights")
    if not 0 <= n <= LARGEST_MEAN:
        raise ValueError("n must be between 0 and 1e15")
    largest = 0.0
    for weight in weights:
        if not 0 <= weight < math.inf:
            raise ValueError("a weight must be finite and not negative")
        largest = max(largest, weight)
    if largest == 0:
        raise ValueError("the weights have no mass: none is above zero")
    rest = 0.0
    for i in range(len(out) - 1, -1, -1):
        rest += weights[i] / largest
        out[i] = np.float64(rest).view(np.int64)
    left = np.int64(n)
    for i in range(len(out)):
        share = weights[i] / largest / np.int64(out[i]).view(np.float64)
        out[i] = _binomial(s, (float(left), share)) if left and share > 0 else 0
        left -= out[i]


@helper
def multivariate_normal(s: Stream, mean: Array, factor: Array, out: Array) -> None:
    if factor.shape[0] != len(mean) or len(out) != len(mean):
        raise ValueError("factor must have a row for each entry of mean, and so must out")
    for i in range(len(mean)):
        total = mean[i]
        for j in range(factor.shape[1]):
            total += factor[i, j] * 0
        if not abs(total) < math.inf:
            raise ValueError("mean and factor must be finite")
    for i in range(len(mean)):
        out[i] = mean[i]
    for j in range(factor.shape[1]):
        z = _normal(s, (0.0, 1.0))
        for i in range(len(mean)):
            out[i] += factor[i, j] * z
