"""The generalised inverse of a rising function, by bisection over the floats themselves.

Floats are numbered in order, so at most 64 steps end on the exact least x with F(x) >= u,
whatever jumps and flat stretches F has.
"""

import numpy as np

from ..runtime.arrays import BLOCK, WIDTH, Floats
from ..simd.memory import load, on_stack, store
from ..simd.operators import where
from ..simd.stages import evaluate, function, links, parameters
from ..simd.trace import Lanes, traced
from ..simd.value import Value, as_float, as_word


@traced
def _number_of(x: Value) -> Lanes:
    return where(x < 0, -as_word(-x), as_word(abs(x)))


@traced
def _float_at(number: Value) -> Lanes:
    return where(number < 0, -as_float(-number), as_float(number))


@traced
def _halfway(below: Value, above: Value) -> Lanes:
    """Rounded up, so never `below` itself. The difference may wrap."""
    return below + ((above - below + 1) >> 1)


@function
def bisect(stage: int, u: Floats, out: Floats, work: Floats, count: int) -> None:
    """Search between two parameters, in the one linked function. Needs one work row."""
    low, high = parameters(stage)
    below, above = on_stack(BLOCK, np.int64), on_stack(BLOCK, np.int64)
    for i in range(0, count, WIDTH):
        store(below, i, _number_of(low) - 1)
        store(above, i, _number_of(high))
        store(out, i, _float_at(_halfway(load(below, i), load(above, i))))
    span = np.uint64(_number_of(high) - _number_of(low))
    while span:
        span >>= np.uint64(1)
        evaluate(links(stage)[0], out, work[:1], work[1:], count)
        for i in range(0, count, WIDTH):
            lower, upper, reached = load(below, i), load(above, i), load(work, i) >= load(u, i)
            middle = _halfway(lower, upper)
            lower, upper = (
                where(reached | (middle == upper), lower, middle),
                where(reached, middle, upper),
            )
            store(below, i, lower)
            store(above, i, upper)
            store(out, i, _float_at(_halfway(lower, upper)))
