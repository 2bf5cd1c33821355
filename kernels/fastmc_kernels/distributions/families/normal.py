"""The normal law, drawn by Box-Muller."""

from ...maths.exponential import log
from ...maths.levels import Level
from ...maths.special import HALF_LOG_2_PI, normal_tails
from ...random.source import Source
from ...random.stream import normal_pair
from ...runtime.arrays import WIDTH, Floats, Ints
from ...runtime.jit import helper
from ...simd.memory import store
from ...simd.operators import fma
from ...simd.stages import parameters, sampler
from ...simd.trace import Lanes
from ...simd.value import Value
from ..law import POSITIVE, REAL, Law, constant


@helper
def fill_normal(stream: Ints, loc: float, scale: float, out: Floats, count: int) -> None:
    for i in range(0, count, 2 * WIDTH):
        first, second = normal_pair(stream)
        store(out, i, fma(first, scale, loc))
        store(out, i + WIDTH, fma(second, scale, loc))


@sampler
def _sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    loc, scale = parameters(stage)
    fill_normal(stream, loc, scale, out[0], count)


class Normal(Law):
    domains = {"loc": REAL, "scale": POSITIVE}
    defaults = {"loc": 0.0, "scale": 1.0}
    mirrors = block_is_bulk = True
    block = staticmethod(_sample)

    @constant
    def level(self) -> Lanes:
        return -log(self.scale) - HALF_LOG_2_PI

    def draw(self, source: Source) -> Lanes:
        return fma(source.normal(), self.scale, self.loc)

    def logpdf(self, x: Value) -> Lanes:
        z = (x - self.loc) / self.scale
        return fma(-0.5 * z, z, self.level)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        return normal_tails((x - self.loc) / self.scale)

    def quantile(self, level: Level) -> Lanes:
        return fma(level.score, self.scale, self.loc)


LAW = Normal
