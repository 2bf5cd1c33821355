"""Poisson's law. Its cdf at k is the upper tail of a gamma of shape k + 1."""

import math
from collections.abc import Callable
from typing import Any

from ...maths.exponential import log
from ...maths.incomplete import GammaIntegral
from ...maths.levels import Level
from ...maths.saddle import log_poisson
from ...random.source import Source
from ...runtime.arrays import Floats, Ints
from ...simd.operators import larger
from ...simd.stages import parameters, sampler
from ...simd.trace import Lanes
from ...simd.value import Value
from ..counts import draw_count, fill_counts, off_lattice, search_count
from ..law import LARGEST_MEAN, Domain, Law
from ..support import zero_where


@sampler
def _sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    fill_counts(stream, parameters(stage)[0], None, out[0], count)


class Poisson(Law):
    domains = {"rate": Domain(0, LARGEST_MEAN, "between 0 and 1e15")}
    is_count = searches = True
    block = staticmethod(_sample)

    @staticmethod
    def support(law: Any, where: Callable[..., Any]) -> tuple[Any, Any]:
        return 0.0, where(law.rate > 0, math.inf, 0.0)

    def draw(self, source: Source) -> Lanes:
        return draw_count(source, self.rate, None)

    @staticmethod
    def moments(*values: Any) -> tuple[Any, Any, Any]:
        (rate,) = values
        return rate, rate, 1.0

    def logpdf(self, x: Value) -> Lanes:
        k = larger(x, 0.0)
        return zero_where(off_lattice(x), log_poisson(k, self.rate, self.rate - k))

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        return GammaIntegral(x + 1).at(self.rate, lambda: log(self.rate), live).tails[::-1]

    def quantile(self, level: Level) -> Lanes:
        return search_count(self, level, *self.moments(self.rate))


LAW = Poisson
