"""A univariate law moved by `loc` and stretched by `scale`."""

from ..runtime.arrays import WIDTH, Floats
from ..simd.memory import load, store
from ..simd.operators import fma
from ..simd.stages import evaluate, function, links, parameters
from ..simd.trace import Lanes
from ..simd.value import Value
from .formulas import pointwise


@pointwise
def from_standard(x: Value, loc: Value, scale: Value) -> Lanes:
    return fma(x, scale, loc)


@function
def logpdf(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """Links the standard law's density. Needs one work row."""
    loc, scale, log_scale = parameters(stage)
    for i in range(0, count, WIDTH):
        store(work, i, (load(x, i) - loc) / scale)
    evaluate(links(stage)[0], work[:1], out, work[1:], count)
    for i in range(0, count, WIDTH):
        store(out, i, load(out, i) - log_scale)
