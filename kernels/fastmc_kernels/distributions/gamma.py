"""Gamma variates by Marsaglia and Tsang (2000), with the accepted lanes packed together."""

import math

from ..maths.exponential import exp, log, log_of_normal, times_log
from ..random.stream import next_words, to_normal_pair, to_uniform
from ..runtime.arrays import WIDTH, Floats, Ints
from ..runtime.jit import helper, inline
from ..simd.memory import append, load, store
from ..simd.operators import fma
from ..simd.stages import parameters, sampler
from ..simd.trace import Lanes, traced
from ..simd.value import Value, patch
from .formulas import pointwise
from .support import zero_where


@traced
def propose_gamma(z: Value, word: Value, d: Value, c: Value) -> tuple[Value, Value]:
    """A candidate with shape d + 1/3, where c = 1 / sqrt(9 d), and whether to accept it."""
    root = fma(z, c, 1.0)
    cube = root * root * root
    # The rounding of the cube cancels between the two terms, however large d is. What is left
    # would be z^2 / 2 but for that rounding, so the first term is made from the rounded root.
    seen = (root - 1) / c
    bound = fma(d, (1 - cube) + log_of_normal(cube), 0.5 * seen * seen)
    return d * cube, (root > 0) & (log_of_normal(to_uniform(word)) < bound)


@helper
def fill_gamma(stream: Ints, shape: float, out: Floats, count: int) -> None:
    """For a shape of at least 1."""
    d = shape - 1 / 3
    c, size = 1 / (3 * math.sqrt(d)), 0
    while size < count:
        for z in to_normal_pair(next_words(stream), next_words(stream)):
            candidate, accepted = propose_gamma(z, next_words(stream), d, c)
            size = append(out, size, candidate, accepted)


@traced
def log_gamma_from(larger_variate: Value, word: Value, shape: Value, factor: Value) -> Lanes:
    """factor * log(variate), for any shape: G(a) = G(a + 1) U^(1/a)."""
    shrink = log_of_normal(to_uniform(word)) * (factor / shape)
    return fma(log_of_normal(larger_variate), factor, shrink)


@inline
def log_factor(least_shape: float) -> float:
    """Keeps `log_gamma_from` finite where the logarithm is not, and is itself not subnormal."""
    return max(least_shape, 1e-200)


@helper
def fill_log_gamma(stream: Ints, shape: float, factor: float, out: Floats, count: int) -> None:
    fill_gamma(stream, shape + 1, out, count)
    for i in range(0, count, WIDTH):
        store(out, i, log_gamma_from(load(out, i), next_words(stream), shape, factor))


@sampler
def sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    shape, scale = parameters(stage)
    if shape >= 1:
        fill_gamma(stream, shape, out[0], count)
        for i in range(0, count, WIDTH):
            store(out, i, load(out, i) * scale)
    else:
        fill_log_gamma(stream, shape, shape, out[0], count)
        log_scale = log(scale)
        for i in range(0, count, WIDTH):
            store(out, i, exp(load(out, i) / shape + log_scale))


@pointwise
def logpdf(x: Value, shape: Value, scale: Value, centre: Value, level: Value) -> Lanes:
    """Relative to x = centre * scale, so that the terms of a large shape do not cancel."""
    z = x / scale / centre
    logarithm = patch(log(z), z < 1e-300, lambda: log(x) - log(scale) - log(centre))
    density = fma(centre, 1 - z, times_log(shape - 1, logarithm)) + level
    return zero_where((x < 0) | (z == math.inf), density)
