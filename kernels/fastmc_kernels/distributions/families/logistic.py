"""The logistic law."""

from ...maths.exponential import exp, expit, log, log1p
from ...maths.levels import Level
from ...simd.operators import fma
from ...simd.trace import Lanes
from ...simd.value import Value
from ..law import POSITIVE, REAL, Law, constant


class Logistic(Law):
    domains = {"loc": REAL, "scale": POSITIVE}
    defaults = {"loc": 0.0, "scale": 1.0}
    mirrors = True

    @constant
    def level(self) -> Lanes:
        return -log(self.scale)

    def logpdf(self, x: Value) -> Lanes:
        size = abs(x - self.loc) / self.scale
        return self.level - fma(2, log1p(exp(-size)), size)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        z = (x - self.loc) / self.scale
        return expit(z), expit(-z)

    def quantile(self, level: Level) -> Lanes:
        return fma(level.log_odds, self.scale, self.loc)


LAW = Logistic
