"""The gamma law, drawn as in Marsaglia and Tsang (2000)."""

import math
from collections.abc import Callable
from typing import Any

from ...maths.exponential import exp, log, log_of_normal, log_quotient, times_exp, times_log
from ...maths.incomplete import GammaIntegral
from ...maths.incomplete_inverse import gamma_quantile
from ...maths.levels import Level
from ...maths.saddle import TINY, log_peak
from ...maths.special import lgamma
from ...random.source import Source
from ...random.stream import next_words, to_normal_pair, to_uniform
from ...runtime.arrays import WIDTH, Floats, Ints
from ...runtime.jit import helper
from ...simd.control import here
from ...simd.memory import append, load, store
from ...simd.operators import fma, larger, sqrt, where
from ...simd.stages import parameters, sampler
from ...simd.trace import Lanes, traced
from ...simd.value import Value, patch
from ..law import POSITIVE, Law, constant
from ..support import zero_where

HUGE_SHAPE = 1e3
"""Above this, a log density takes the slower form in which nothing cancels."""


@traced
def propose_gamma(z: Value, word: Value, d: Value, c: Value) -> tuple[Value, Value]:
    """A candidate with shape d + 1/3, where c = 1 / sqrt(9 d), and whether to accept it."""
    root = fma(z, c, 1.0)
    cube = root * root * root

    def is_under() -> Lanes:
        # The rounding of the cube cancels between the two terms, however large d is. What is left
        # would be z^2 / 2 but for that rounding, so the first term is made from the rounded root.
        seen = (root - 1) / c
        bound = fma(d, (1 - cube) + log_of_normal(cube), 0.5 * seen * seen)
        return (root > 0) & (log_of_normal(to_uniform(word)) < bound)

    # That bound is -A m, where A = 3 d t^4 / 4 for t = c z, and m is the mean of 1 / (1 + t s)
    # for s of density 4 s^3. By convexity m is between 1 / (1 + 0.8 t) and (1 + 0.2 t) / (1 + t).
    # With 1 - x <= exp(-x) <= 1 / (1 + x), that settles all but about one candidate in 500.
    t, rest = z * c, 1 - to_uniform(word)
    size = (0.75 * d) * (t * t) * (t * t)
    is_sure = (root > 0) & (rest * root > size * fma(t, 0.2, 1.0))
    is_open = ~is_sure & (rest * (fma(t, 0.8, 1.0) + size) > size)
    return d * cube, patch(is_sure, is_open, is_under)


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


@traced
def log_factor(least_shape: Value) -> Lanes:
    """Keeps `log_gamma_from` finite where the logarithm is not, and is itself not subnormal."""
    return larger(least_shape, 1e-200)


@helper
def fill_log_gamma(stream: Ints, shape: float, factor: float, out: Floats, count: int) -> None:
    fill_gamma(stream, shape + 1, out, count)
    for i in range(0, count, WIDTH):
        store(out, i, log_gamma_from(load(out, i), next_words(stream), shape, factor))


@sampler
def _sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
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


def draw_gamma(source: Source, shape: Value, is_boosted: Value) -> Lanes:
    """With `is_boosted`, which a shape below 1 needs, the variate is for `log_gamma_from`."""
    d = where(is_boosted, shape + 1, shape) - 1 / 3
    c = 1 / (3 * sqrt(d))
    return source.until_accepted(lambda: propose_gamma(source.normal(), source.word(), d, c))


def draw_scaled_gamma(source: Source, shape: Value, scale: Value) -> Lanes:
    variate = draw_gamma(source, shape, shape < 1)

    def shrunk() -> Lanes:
        return times_exp(scale, log_gamma_from(variate, source.word(), shape, shape) / shape)

    return source.either(shape < 1, shrunk, lambda: variate * scale)


class Gamma(Law):
    domains = {"shape": POSITIVE, "scale": POSITIVE}
    defaults = {"scale": 1.0}
    block, searches = staticmethod(_sample), True

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return 0.0, math.inf

    @constant
    def integral(self) -> GammaIntegral:
        return GammaIntegral(self.shape)

    @constant
    def centre(self) -> tuple[Value, Value]:
        """A standard gamma's point, and the log density at that times the scale."""
        level = where(
            self.shape > 1, log_peak(self.shape) - log(self.shape), -1 - lgamma(self.shape)
        )
        return larger(self.shape, 1.0), level - log(self.scale)

    @constant
    def rate(self) -> Lanes:
        """From a point to its share of the centre."""
        return 1 / (self.scale * self.centre[0])

    def draw(self, source: Source) -> Lanes:
        return draw_scaled_gamma(source, self.shape, self.scale)

    def _standard(self, x: Value) -> tuple[Value, Callable[[], Value], Value]:
        """x / scale, its logarithm, and how far it is above the shape."""
        gap = fma(-self.shape, self.scale, x) / self.scale
        return x / self.scale, lambda: log_quotient(x, self.scale), gap

    def logpdf(self, x: Value) -> Lanes:
        """Relative to the centre, so that the terms of a large shape hardly cancel."""
        centre, level = self.centre
        is_extreme = (self.rate < 1e-300) | (self.rate > 1e300)
        z = patch(x * self.rate, is_extreme, lambda: x / self.scale / centre)
        logarithm = patch(
            log(z), z < 1e-300, lambda: log(x) - log(here(self.scale)) - log(here(centre))
        )
        density = fma(centre, 1 - z, times_log(self.shape - 1, logarithm)) + level

        def of_huge_shape() -> Lanes:
            return GammaIntegral(here(self.shape)).log_kernel(*self._standard(x)) - log(x)

        density = patch(density, (self.shape > HUGE_SHAPE) & (x > 0), of_huge_shape)
        return zero_where((x < 0) | (z == math.inf), density)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        z, log_z, gap = self._standard(x)
        return self.integral.at(z, log_z, live, gap).tails  # type: ignore[no-any-return]

    def quantile(self, level: Level) -> Lanes:
        z, log_z = gamma_quantile(self.integral, level)
        return patch(z * self.scale, z < TINY, lambda: times_exp(self.scale, log_z))


LAW = Gamma
