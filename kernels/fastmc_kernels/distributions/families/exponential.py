"""The exponential law."""

import math
from collections.abc import Callable
from typing import Any

from ...maths.exponential import exp, expm1, log
from ...maths.levels import Level
from ...random.source import Source
from ...simd.trace import Lanes
from ...simd.value import Value
from ..law import POSITIVE, Law, constant
from ..support import zero_where


class Exponential(Law):
    domains = {"scale": POSITIVE}
    defaults = {"scale": 1.0}
    mirrors = True

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return 0.0, math.inf

    @constant
    def level(self) -> Lanes:
        return -log(self.scale)

    def draw(self, source: Source) -> Lanes:
        return self.scale * source.exponential()

    def logpdf(self, x: Value) -> Lanes:
        return zero_where(x < 0, self.level - x / self.scale)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        return -expm1(-x / self.scale), exp(-x / self.scale)

    def quantile(self, level: Level) -> Lanes:
        return -self.scale * level.log_above


LAW = Exponential
