import math

from ..maths.exponential import exp, log, log1p
from ..runtime.arrays import WIDTH, Floats, Ints
from ..runtime.jit import helper
from ..simd.memory import load, store
from ..simd.operators import fma, sqrt
from ..simd.stages import parameters, sampler
from ..simd.trace import Lanes
from ..simd.value import Value, patch
from .formulas import pointwise
from .gamma import fill_gamma, fill_log_gamma
from .normal import fill_normal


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
def sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """Needs one work row."""
    df, loc, scale = parameters(stage)
    fill_normal(stream, 0.0, scale, out[0], count)
    fill_stretch(stream, df, work[0], count)
    for i in range(0, count, WIDTH):
        store(out, i, fma(load(out, i), load(work, i), loc))


@pointwise
def logpdf(x: Value, df: Value, loc: Value, scale: Value, level: Value) -> Lanes:
    z = (x - loc) / scale * (1 / sqrt(df))
    spread = patch(log1p(z * z), abs(z) > 1e150, lambda: 2 * log(abs(z)))
    return fma(-0.5 * (df + 1), spread, level)
