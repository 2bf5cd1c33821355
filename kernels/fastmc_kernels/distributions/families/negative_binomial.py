"""The failures before the n-th success: a Poisson count whose rate is a gamma."""

import math
from collections.abc import Callable
from typing import Any

from ...maths.exponential import log
from ...maths.incomplete import BetaIntegral, Share
from ...maths.levels import Level
from ...random.source import Source
from ...simd.operators import larger, where
from ...simd.trace import Lanes
from ...simd.value import Value
from ..counts import draw_count, off_lattice, search_count
from ..law import LARGEST_MEAN, POSITIVE, Law, Rule
from ..support import zero_where
from .gamma import draw_scaled_gamma
from .geometric import Geometric


def _is_moderate(law: Any) -> Any:
    return law.n * (1 - law.p) <= LARGEST_MEAN * law.p


class NegativeBinomial(Law):
    """Its cdf at k is the lower tail of a beta (n, k + 1) at p."""

    domains = {"n": POSITIVE, "p": Geometric.domains["p"]}
    rules = (Rule(_is_moderate, "the mean, n (1 - p) / p, must be at most 1e15"),)
    is_count = searches = True

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return 0.0, where(law.p < 1, math.inf, 0.0)

    def draw(self, source: Source) -> Lanes:
        rate = draw_scaled_gamma(source, self.n, (1 - self.p) / self.p)
        return draw_count(source, rate, None)

    @staticmethod
    def moments(*values: Any) -> tuple[Any, Any, Any]:
        n, p = values
        return n * (1 - p) / p, n * (1 - p) / (p * p), 2 / p - 1

    def logpdf(self, x: Value) -> Lanes:
        k = larger(x, 1.0)
        kernel = BetaIntegral(self.n, k).log_kernel(Share.of(self.p))
        mass = where(x == 0, self.n * log(self.p), kernel - log(k))
        return zero_where(off_lattice(x), mass)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        return BetaIntegral(self.n, x + 1).at(Share.of(self.p), live).tails

    def quantile(self, level: Level) -> Lanes:
        return search_count(self, level, *self.moments(self.n, self.p))


LAW = NegativeBinomial
