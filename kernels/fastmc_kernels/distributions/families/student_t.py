"""Student's t: a normal over the root of a gamma."""

import math

from ...maths.exponential import exp, log, log1p, log_quotient, times_exp
from ...maths.incomplete import BetaIntegral, Share
from ...maths.incomplete_inverse import beta_quantile
from ...maths.levels import Level
from ...maths.saddle import TINY
from ...random.source import Source
from ...runtime.arrays import WIDTH, Floats, Ints
from ...runtime.jit import helper
from ...simd.memory import load, store
from ...simd.operators import copysign, fma, smaller, sqrt, where
from ...simd.stages import parameters, sampler
from ...simd.trace import Lanes
from ...simd.value import Value, patch
from ..law import POSITIVE, REAL, Law, constant
from .gamma import draw_gamma, fill_gamma, fill_log_gamma, log_gamma_from
from .normal import fill_normal

_NORMAL_DF = 1e30


@helper
def fill_stretch(stream: Ints, df: float, out: Floats, count: int) -> None:
    """sqrt(df / chi-square): the factor that turns a normal into a t."""
    half = df / 2
    if half >= 1:
        fill_gamma(stream, half, out, count)
        for i in range(0, count, WIDTH):
            store(out, i, sqrt(half / load(out, i)))
    else:
        fill_log_gamma(stream, half, 0.5, out, count)
        offset = log(math.sqrt(half))
        for i in range(0, count, WIDTH):
            store(out, i, exp(offset - load(out, i)))


@sampler
def _sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    df, loc, scale = parameters(stage)
    fill_normal(stream, 0.0, scale, out[0], count)
    fill_stretch(stream, df, work[0], count)
    for i in range(0, count, WIDTH):
        store(out, i, fma(load(out, i), load(work, i), loc))


def log1p_square(offset: Value, scale: Value, root: Lanes) -> Lanes:
    """log(1 + z^2), for z = offset / scale / root."""
    z = offset / scale * (1 / root)

    def far() -> Lanes:
        return 2 * (log(abs(offset)) - log(scale) - log(root))

    return patch(log1p(z * z), abs(z) > 1e150, far)


class StudentT(Law):
    """The mass beyond ±z is the lower tail of a beta (df / 2, 1 / 2) at the odds df / z^2."""

    domains = {"df": POSITIVE, "loc": REAL, "scale": POSITIVE}
    defaults = {"loc": 0.0, "scale": 1.0}
    block, mirrors, searches = staticmethod(_sample), True, True

    @constant
    def root(self) -> Lanes:
        """That of df, which stops where the law is a normal to the last bit."""
        return sqrt(smaller(self.df, _NORMAL_DF))

    @constant
    def integral(self) -> BetaIntegral:
        return BetaIntegral(0.5 * smaller(self.df, _NORMAL_DF), self.df * 0 + 0.5)

    @constant
    def level(self) -> Lanes:
        return -self.integral.log_beta - log(self.root) - log(self.scale)

    def draw(self, source: Source) -> Lanes:
        half, z = 0.5 * self.df, source.normal()
        variate = draw_gamma(source, half, half < 1)

        def in_logs() -> Lanes:
            return exp(
                0.5 * log(half) - log_gamma_from(variate, source.word(), half, half * 0 + 0.5)
            )

        stretch = source.either(half < 1, in_logs, lambda: sqrt(half / variate))
        return fma(z * stretch, self.scale, self.loc)

    def logpdf(self, x: Value) -> Lanes:
        spread = log1p_square(x - self.loc, self.scale, self.root)
        return fma(-(self.integral.a + 0.5), spread, self.level)

    def tails(self, x: Value, live: Value) -> tuple[Value, Value]:
        size = abs(x - self.loc)
        ratio = self.root / (size / self.scale)
        share = Share.of_odds(
            ratio * ratio, lambda: 2 * (log(self.root) + log_quotient(self.scale, size))
        )
        near = 0.5 * self.integral.at(share, live).tails[0]
        return where(x < self.loc, near, 1 - near), where(x < self.loc, 1 - near, near)

    def quantile(self, level: Level) -> Lanes:
        both, is_median = 2 * level.least, level.least == 0.5
        odds, log_odds = beta_quantile(self.integral, Level(where(is_median, 0.5, both), both < 0))
        size = patch(
            self.root / sqrt(odds), odds < TINY, lambda: times_exp(self.root, -0.5 * log_odds)
        )
        z = copysign(where(is_median, 0.0, size), level.below - level.above)
        return fma(z, self.scale, self.loc)


LAW = StudentT
