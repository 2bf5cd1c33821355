from ..maths.exponential import expit, log, log1p, log1p_of_usual, log_of_normal, times_log
from ..runtime.arrays import WIDTH, Floats, Ints
from ..simd.memory import load, store
from ..simd.operators import fma, where
from ..simd.stages import parameters, sampler
from ..simd.trace import Lanes
from ..simd.value import Value, patch
from .formulas import pointwise
from .gamma import fill_gamma, fill_log_gamma, log_factor
from .support import zero_where


@sampler
def sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """G(a) / (G(a) + G(b)), in logarithms if a variate could underflow. Needs one work row."""
    a, b = parameters(stage)
    least = min(a, b)
    if least >= 1:
        fill_gamma(stream, a, out[0], count)
        fill_gamma(stream, b, work[0], count)
        for i in range(0, count, WIDTH):
            half = 0.5 * load(out, i)
            store(out, i, half / (half + 0.5 * load(work, i)))
    else:
        factor = log_factor(least)
        fill_log_gamma(stream, a, factor, out[0], count)
        fill_log_gamma(stream, b, factor, work[0], count)
        for i in range(0, count, WIDTH):
            store(out, i, expit((load(out, i) - load(work, i)) / factor))


@pointwise
def logpdf(x: Value, a: Value, b: Value, level: Value) -> Lanes:
    def at_edges() -> Lanes:
        density = times_log(a - 1, log(x)) + times_log(b - 1, log1p(-x)) + level
        return zero_where((x < 0) | (x > 1), where(x == x, density, x))

    inside = fma(a - 1, log_of_normal(x), fma(b - 1, log1p_of_usual(-x), level))
    return patch(inside, ~((x > 1e-300) & (x < 1)), at_edges)
