"""One trial."""

from collections.abc import Callable
from typing import Any

from ...maths.exponential import log, log1p
from ...maths.levels import Level
from ...simd.operators import where
from ...simd.trace import Lanes
from ...simd.value import Value
from ..law import CHANCE, Law, constant
from ..support import zero_where


class Bernoulli(Law):
    domains = {"p": CHANCE}
    is_count = mirrors = True

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return where(law.p == 1, 1.0, 0.0), where(law.p > 0, 1.0, 0.0)

    @constant
    def logs(self) -> tuple[Value, Value]:
        return log(self.p), log1p(-self.p)

    def logpdf(self, x: Value) -> Lanes:
        return where(x == x, zero_where((x != 0) & (x != 1), where(x == 1, *self.logs)), x)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        return 1 - self.p, self.p

    def quantile(self, level: Level) -> Lanes:
        return where(
            level.as_given(level.below > 1 - self.p, lambda: level.above < self.p), 1.0, 0.0
        )


LAW = Bernoulli
