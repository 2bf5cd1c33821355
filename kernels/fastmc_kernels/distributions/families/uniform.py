"""The uniform law."""

import math
from collections.abc import Callable
from typing import Any

from ...maths.exponential import log
from ...maths.levels import Level
from ...simd.operators import fma, where
from ...simd.trace import Lanes
from ...simd.value import Value
from ..law import REAL, Law, Rule, constant
from ..support import zero_where


class Uniform(Law):
    domains = {"low": REAL, "high": REAL}
    defaults = {"low": 0.0, "high": 1.0}
    rules = (
        Rule(
            lambda p: (p.low < p.high) & (p.high - p.low < math.inf),
            "high - low must be positive and finite",
        ),
    )
    mirrors = True

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return law.low, law.high

    @constant
    def width(self) -> Lanes:
        return self.high - self.low

    @constant
    def level(self) -> Lanes:
        return -log(self.width)

    def logpdf(self, x: Value) -> Lanes:
        return zero_where((x < self.low) | (x > self.high), where(x == x, self.level, x))

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        return (x - self.low) / self.width, (self.high - x) / self.width

    def quantile(self, level: Level) -> Lanes:
        from_low = fma(level.below, self.width, self.low)
        return level.as_given(from_low, lambda: fma(-level.above, self.width, self.high))


LAW = Uniform
