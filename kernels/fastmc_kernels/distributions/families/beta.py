"""The beta law, drawn as G(a) / (G(a) + G(b)): in logarithms, if a gamma could underflow."""

from collections.abc import Callable
from typing import Any

from ...maths.exponential import expit, log, log1p, log1p_of_usual, log_of_normal, times_log
from ...maths.incomplete import BetaIntegral, Share
from ...maths.incomplete_inverse import beta_quantile
from ...maths.levels import Level
from ...random.source import Source
from ...runtime.arrays import WIDTH, Floats, Ints
from ...simd.control import here
from ...simd.memory import load, store
from ...simd.operators import fma, smaller, where
from ...simd.stages import parameters, sampler
from ...simd.trace import Lanes, traced
from ...simd.value import Value, patch
from ..law import POSITIVE, Law, constant
from ..support import zero_where
from .gamma import HUGE_SHAPE, draw_gamma, fill_gamma, fill_log_gamma, log_factor, log_gamma_from


@traced
def _share(first: Value, second: Value) -> Lanes:
    half = 0.5 * first
    return half / (half + 0.5 * second)


@traced
def _from_log_odds(w: Value) -> Lanes:
    """It rounds to the nearest float below 1 too, where much of the mass may be."""
    least = expit(-abs(w))
    return where(w < 0, least, 1 - least)


@sampler
def _sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    a, b = parameters(stage)
    least = min(a, b)
    if least >= 1:
        fill_gamma(stream, a, out[0], count)
        fill_gamma(stream, b, work[0], count)
        for i in range(0, count, WIDTH):
            store(out, i, _share(load(out, i), load(work, i)))
    else:
        factor = log_factor(least)
        fill_log_gamma(stream, a, factor, out[0], count)
        fill_log_gamma(stream, b, factor, work[0], count)
        for i in range(0, count, WIDTH):
            store(out, i, _from_log_odds((load(out, i) - load(work, i)) / factor))


class Beta(Law):
    domains = {"a": POSITIVE, "b": POSITIVE}
    block, searches = staticmethod(_sample), True

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return 0.0, 1.0

    @constant
    def integral(self) -> BetaIntegral:
        return BetaIntegral(self.a, self.b)

    @constant
    def level(self) -> Lanes:
        return -self.integral.log_beta

    def draw(self, source: Source) -> Lanes:
        least = smaller(self.a, self.b)
        first, second = (draw_gamma(source, shape, least < 1) for shape in (self.a, self.b))

        def in_logs() -> Lanes:
            factor = log_factor(least)
            gap = log_gamma_from(first, source.word(), self.a, factor)
            return _from_log_odds(
                (gap - log_gamma_from(second, source.word(), self.b, factor)) / factor
            )

        return source.either(least < 1, in_logs, lambda: _share(first, second))

    def logpdf(self, x: Value) -> Lanes:
        a, b, level = self.a, self.b, self.level

        def at_edges() -> Lanes:
            density = times_log(a - 1, log(x)) + times_log(b - 1, log1p(-x)) + level
            return zero_where((x < 0) | (x > 1), where(x == x, density, x))

        def of_huge_shapes() -> Lanes:
            return BetaIntegral(here(a), here(b)).log_kernel(Share.of(x)) - log(x) - log1p(-x)

        inside = fma(a - 1, log_of_normal(x), fma(b - 1, log1p_of_usual(-x), level))
        inside = patch(inside, smaller(a, b) > HUGE_SHAPE, of_huge_shapes)
        return patch(inside, ~((x > 1e-300) & (x < 1)), at_edges)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        return self.integral.at(Share.of(x), live).tails  # type: ignore[no-any-return]

    def quantile(self, level: Level) -> Lanes:
        odds, log_odds = beta_quantile(self.integral, level)
        share = Share.of_odds(odds, lambda: log_odds)
        return where(odds < 1, share.x, 1 - share.y)


LAW = Beta
