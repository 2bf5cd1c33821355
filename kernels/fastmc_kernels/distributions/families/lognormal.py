"""The exponential of a normal."""

import math
from collections.abc import Callable
from typing import Any

from ...maths.exponential import exp, log
from ...maths.levels import Level
from ...random.source import Source
from ...runtime.arrays import WIDTH, Floats, Ints
from ...simd.memory import load, store
from ...simd.stages import parameters, sampler
from ...simd.trace import Lanes
from ...simd.value import Value
from ..law import POSITIVE, REAL
from ..support import zero_where
from .normal import Normal, fill_normal


@sampler
def _sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    mean, sigma = parameters(stage)
    fill_normal(stream, mean, sigma, out[0], count)
    for i in range(0, count, WIDTH):
        store(out, i, exp(load(out, i)))


class LogNormal(Normal):
    domains = {"mean": REAL, "sigma": POSITIVE}
    defaults = {"mean": 0.0, "sigma": 1.0}
    block = staticmethod(_sample)
    loc, scale = property(lambda self: self.mean), property(lambda self: self.sigma)

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return 0.0, math.inf

    def draw(self, source: Source) -> Lanes:
        return exp(super().draw(source))

    def logpdf(self, x: Value) -> Lanes:
        logarithm = log(x)
        return zero_where(x <= 0, super().logpdf(logarithm) - logarithm)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        return super().tails(log(x), live)

    def quantile(self, level: Level) -> Lanes:
        return exp(super().quantile(level))


LAW = LogNormal
