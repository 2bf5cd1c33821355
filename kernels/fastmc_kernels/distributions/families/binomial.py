"""The binomial law. Its cdf at k is the upper tail of a beta (k + 1, n - k) at p."""

from collections.abc import Callable
from typing import Any

from ...maths.incomplete import BetaIntegral, Share
from ...maths.levels import Level
from ...maths.saddle import log_poisson
from ...random.source import Source
from ...runtime.arrays import WIDTH, Floats, Ints
from ...simd.memory import load, store
from ...simd.operators import fma, smaller, splat, where
from ...simd.stages import parameters, sampler
from ...simd.trace import Lanes
from ...simd.value import Value
from ..counts import draw_count, fill_counts, log_binomial, search_count
from ..law import CHANCE, LARGEST_MEAN, Domain, Law, constant


@sampler
def _sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    n, p = parameters(stage)
    fill_counts(stream, n * min(p, 1 - p), splat(n), out[0], count)
    for i in range(0, count if p > 0.5 else 0, WIDTH):
        store(out, i, n - load(out, i))


class Binomial(Law):
    """A draw counts the rarer outcome."""

    domains = {"n": Domain(0, LARGEST_MEAN, "a whole number between 0 and 1e15", True), "p": CHANCE}
    is_count = searches = True
    block = staticmethod(_sample)

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return where(law.p == 1, law.n, 0.0), where(law.p > 0, law.n, 0.0)

    @constant
    def level(self) -> Lanes:
        return log_poisson(self.n, self.n, self.n * 0)

    def draw(self, source: Source) -> Lanes:
        rarer = draw_count(source, self.n * smaller(self.p, 1 - self.p), self.n)
        return where(self.p > 0.5, self.n - rarer, rarer)

    @staticmethod
    def moments(*values: Any) -> tuple[Any, Any, Any]:
        n, p = values
        return n * p, n * p * (1 - p), 1 - 2 * p

    def logpdf(self, x: Value) -> Lanes:
        n, p = self.n, self.p
        return log_binomial(x, n, n * p, n * (1 - p), fma(n, p, -x)) - self.level

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        return BetaIntegral(x + 1, self.n - x).at(Share.of(self.p), live).tails[::-1]

    def quantile(self, level: Level) -> Lanes:
        return search_count(self, level, *self.moments(self.n, self.p))


LAW = Binomial
