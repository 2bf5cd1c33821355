"""Laplace's double exponential law."""

from ...maths.exponential import LOG_2, exp, log
from ...maths.levels import Level
from ...simd.operators import copysign, fma, where
from ...simd.trace import Lanes
from ...simd.value import Value
from ..law import POSITIVE, REAL, Law, constant


class Laplace(Law):
    domains = {"loc": REAL, "scale": POSITIVE}
    defaults = {"loc": 0.0, "scale": 1.0}
    mirrors = True

    @constant
    def level(self) -> Lanes:
        return -log(self.scale) - LOG_2

    def logpdf(self, x: Value) -> Lanes:
        return self.level - abs(x - self.loc) / self.scale

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        near = 0.5 * exp(-abs(x - self.loc) / self.scale)
        return where(x < self.loc, near, 1 - near), where(x < self.loc, 1 - near, near)

    def quantile(self, level: Level) -> Lanes:
        z = copysign(level.log(2 * level.least), level.below - level.above)
        return fma(z, self.scale, self.loc)


LAW = Laplace
