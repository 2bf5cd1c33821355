"""The Cauchy law."""

import math

from ...maths.exponential import log
from ...maths.levels import Level
from ...maths.trigonometric import atan, sine_and_cosine
from ...simd.operators import copysign, fma, where
from ...simd.trace import Lanes
from ...simd.value import Value, unify
from ..law import POSITIVE, REAL, Law, constant
from .student_t import log1p_square


class Cauchy(Law):
    domains = {"loc": REAL, "scale": POSITIVE}
    defaults = {"loc": 0.0, "scale": 1.0}
    mirrors = True

    @constant
    def level(self) -> Lanes:
        return -log(self.scale) - math.log(math.pi)

    def logpdf(self, x: Value) -> Lanes:
        return self.level - log1p_square(x - self.loc, self.scale, *unify(1.0, like=x))

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        near = atan(self.scale / abs(x - self.loc)) / math.pi
        return where(x < self.loc, near, 1 - near), where(x < self.loc, 1 - near, near)

    def quantile(self, level: Level) -> Lanes:
        """tan(pi (u - 1/2)), with the angle in the tails measured from the pole."""
        central = level.least > 0.25
        sine, cosine = sine_and_cosine(math.pi * where(central, 0.5 - level.least, level.least))
        size = where(central, sine, cosine) / where(central, cosine, sine)
        return fma(copysign(size, level.below - level.above), self.scale, self.loc)


LAW = Cauchy
