"""Gumbel's law of a maximum."""

import math

from ...maths.exponential import exp, expm1, log
from ...maths.levels import Level
from ...simd.operators import fma
from ...simd.trace import Lanes
from ...simd.value import Value
from ..law import POSITIVE, REAL, Law, constant
from ..support import zero_where


class Gumbel(Law):
    domains = {"loc": REAL, "scale": POSITIVE}
    defaults = {"loc": 0.0, "scale": 1.0}
    mirrors = True

    @constant
    def level(self) -> Lanes:
        return -log(self.scale)

    def logpdf(self, x: Value) -> Lanes:
        z = (x - self.loc) / self.scale
        return zero_where(z == -math.inf, self.level - z - exp(-z))

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        log_below = -exp((self.loc - x) / self.scale)
        return exp(log_below), -expm1(log_below)

    def quantile(self, level: Level) -> Lanes:
        return fma(-level.log(-level.log_below), self.scale, self.loc)


LAW = Gumbel
