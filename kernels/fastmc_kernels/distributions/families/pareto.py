"""Pareto's law, which starts at its scale."""

import math
from collections.abc import Callable
from typing import Any

from ...maths.exponential import exp, expm1, log, log_quotient, times_exp
from ...maths.levels import Level
from ...simd.operators import fma
from ...simd.trace import Lanes
from ...simd.value import Value
from ..law import POSITIVE, Law, constant
from ..support import zero_where


class Pareto(Law):
    domains = {"shape": POSITIVE, "scale": POSITIVE}
    defaults = {"scale": 1.0}
    mirrors = True

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return law.scale, math.inf

    @constant
    def level(self) -> Lanes:
        return log(self.shape) - log(self.scale)

    def logpdf(self, x: Value) -> Lanes:
        density = fma(-(self.shape + 1), log_quotient(x, self.scale), self.level)
        return zero_where(x < self.scale, density)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        log_above = -self.shape * log_quotient(x, self.scale)
        return -expm1(log_above), exp(log_above)

    def quantile(self, level: Level) -> Lanes:
        return times_exp(self.scale, -level.log_above / self.shape)


LAW = Pareto
