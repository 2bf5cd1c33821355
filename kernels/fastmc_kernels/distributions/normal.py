from ..random.stream import normal_pair
from ..runtime.arrays import WIDTH, Floats, Ints
from ..runtime.jit import helper
from ..simd.memory import store
from ..simd.operators import fma
from ..simd.stages import parameters, sampler
from ..simd.trace import Lanes
from ..simd.value import Value
from .formulas import pointwise


@helper
def fill_normal(stream: Ints, loc: float, scale: float, out: Floats, count: int) -> None:
    for i in range(0, count, 2 * WIDTH):
        first, second = normal_pair(stream)
        store(out, i, fma(first, scale, loc))
        store(out, i + WIDTH, fma(second, scale, loc))


@sampler
def sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    loc, scale = parameters(stage)
    fill_normal(stream, loc, scale, out[0], count)


def normal_density(x: Value, loc: Value, scale: Value, level: Value) -> Lanes:
    z = (x - loc) / scale
    return fma(-0.5 * z, z, level)


logpdf = pointwise(normal_density)
