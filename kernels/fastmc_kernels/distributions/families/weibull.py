"""Weibull's law."""

import math
from collections.abc import Callable
from typing import Any

from ...maths.exponential import exp, expm1, log, log_quotient, times_exp, times_log
from ...maths.levels import Level
from ...simd.trace import Lanes
from ...simd.value import Value
from ..law import POSITIVE, Law, constant
from ..support import zero_where


class Weibull(Law):
    domains = {"shape": POSITIVE, "scale": POSITIVE}
    defaults = {"scale": 1.0}
    mirrors = True

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return 0.0, math.inf

    @constant
    def level(self) -> Lanes:
        return log(self.shape) - log(self.scale)

    def logpdf(self, x: Value) -> Lanes:
        logarithm = log_quotient(x, self.scale)
        hazard = exp(self.shape * logarithm)
        density = self.level + times_log(self.shape - 1, logarithm) - hazard
        return zero_where((x < 0) | (hazard == math.inf), density)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        hazard = exp(self.shape * log_quotient(x, self.scale))
        return -expm1(-hazard), exp(-hazard)

    def quantile(self, level: Level) -> Lanes:
        return times_exp(self.scale, level.log(-level.log_above) / self.shape)


LAW = Weibull
