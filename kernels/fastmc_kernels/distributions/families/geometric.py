"""The number of trials up to and including the first success."""

import math
from collections.abc import Callable
from typing import Any

from ...maths.exponential import exp, expm1, log, log1p, times_log
from ...maths.levels import Level
from ...simd.operators import floor, larger, smaller, where
from ...simd.trace import Lanes
from ...simd.value import Value
from ..counts import off_lattice
from ..law import LARGEST_MEAN, Domain, Law, constant
from ..support import zero_where


class Geometric(Law):
    domains = {"p": Domain(1 / LARGEST_MEAN, 1, "between 1e-15 and 1")}
    is_count = mirrors = True

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return 1.0, where(law.p < 1, math.inf, 1.0)

    @constant
    def logs(self) -> tuple[Value, Value]:
        return log(self.p), log1p(-self.p)

    @staticmethod
    def moments(*values: Any) -> tuple[Any, Any, Any]:
        (p,) = values
        return 1 / p, (1 - p) / (p * p), 2 / p - 1

    def logpdf(self, x: Value) -> Lanes:
        success, failure = self.logs
        mass = where(x == x, success + times_log(x - 1, failure), x)
        return zero_where(off_lattice(x) | (x < 1), mass)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        return -expm1(x * self.logs[1]), exp(x * self.logs[1])

    def quantile(self, level: Level) -> Lanes:
        """A level that is a value of the cdf, but for rounding, gives that count."""
        trials = level.log_above / self.logs[1]
        whole = floor(trials)
        slack = 4e-16 * trials - level.rounding / self.logs[1]
        return larger(where(trials - whole > smaller(slack, 0.01), whole + 1, whole), 1.0)


LAW = Geometric
