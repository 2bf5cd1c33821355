"""The triangular law. Its two sides are mirror images, so each formula is for the point's own."""

from collections.abc import Callable
from typing import Any

from ...maths.exponential import LOG_2, log, log_quotient
from ...maths.levels import Level
from ...simd.operators import fma, sqrt, where
from ...simd.trace import Lanes
from ...simd.value import Value, patch
from ..law import REAL, Law, Rule, constant
from ..support import zero_where
from .uniform import Uniform


def _is_ordered(p: Any) -> Any:
    return (p.low <= p.mode) & (p.mode <= p.high)


class Triangular(Law):
    domains = {"low": REAL, "mode": REAL, "high": REAL}
    rules = (*Uniform.rules, Rule(_is_ordered, "mode must be between low and high"))
    mirrors = True

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return law.low, law.high

    @constant
    def level(self) -> Lanes:
        return LOG_2 - log(self.high - self.low)

    @constant
    def masses(self) -> tuple[Value, Value]:
        """Those on the two sides of the mode."""
        width = self.high - self.low
        return (self.mode - self.low) / width, (self.high - self.mode) / width

    def _side(self, is_left: Value) -> tuple[Value, ...]:
        """Its end, its mass, and the other side's."""
        left, right = self.masses
        end = where(is_left, self.low, self.high)
        return end, where(is_left, left, right), where(is_left, right, left)

    def _is_left(self, x: Value) -> Lanes:
        return (x < self.mode) | (self.mode == self.high)

    def logpdf(self, x: Value) -> Lanes:
        end = self._side(self._is_left(x))[0]
        density = self.level + log_quotient(abs(x - end), abs(self.mode - end))
        return zero_where((x < self.low) | (x > self.high), density)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        is_left = self._is_left(x)
        end, own, other = self._side(is_left)
        height, rest = (x - end) / (self.mode - end), (self.mode - x) / (self.mode - end)
        outer, inner = own * height * height, fma(own * rest, 1 + height, other)
        return where(is_left, outer, inner), where(is_left, inner, outer)

    def quantile(self, level: Level) -> Lanes:
        left, right = self.masses
        is_left = where(level.is_low, level.below < left, level.above > right)
        end, own, other = self._side(is_left)
        outer = where(is_left, level.below, level.above)
        height, length = sqrt(outer / own), self.mode - end

        def from_mode() -> Lanes:
            inner = where(is_left, level.above, level.below)
            return fma((other - inner) / (own * (1 + height)), length, self.mode)

        return patch(fma(height, length, end), outer > 0.999, from_mode)


LAW = Triangular
