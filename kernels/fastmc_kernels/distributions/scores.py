"""A copula's scores: a marginal's point in, the point of a normal or t with the same tail out.

Far out, a marginal's own tail is noise or has underflowed. A score made from that could give the
copula any density at all, so there the tail is found by integrating the marginal's density.
"""

import math

from ..maths.exponential import exp, log, logaddexp
from ..runtime.arrays import WIDTH, Floats
from ..runtime.jit import helper, inline
from ..simd.memory import load, store
from ..simd.operators import any_of, clip, copysign, first_lanes, larger, smaller, sqrt, where
from ..simd.stages import evaluate, function, links, parameters
from ..simd.trace import Lanes, traced

WORK = 5
_TAIL, _OPEN, _LOG_TAIL, _NODE, _HEIGHT = range(WORK)
_FIRST, _LAST = -50, 200
_NEGLIGIBLE, _MOST_T = 20.0, 1e140

_signed = traced(lambda size, sign: copysign(size, sign))


@inline
def _node(values: Floats, x: Lanes, step: float) -> tuple[Lanes, Lanes]:
    """A point beyond x, and its weight. Their distances double, until they near an end."""
    low, high, middle = values[:3]
    room = where(x > middle, high - x, x - low)
    reach = smaller(abs(x - middle), room) * step
    offset = reach / (1 + reach / room)
    return x + _signed(offset, x - middle), math.log(2) * offset / (1 + reach / room)


@helper
def _integrate(density: int, values: Floats, x: Floats, work: Floats, count: int) -> None:
    """For the points that are `_OPEN`, by the trapezoid rule in the log of the distance."""
    for power in range(_FIRST, _LAST):
        step, is_open = 2.0**power, False
        for i in range(0, count, WIDTH):
            point = load(x, i)
            node = _node(values, point, step)[0]
            store(work[_NODE], i, where(load(work[_OPEN], i) > 0, node, point))
        evaluate(density, work[_NODE:_HEIGHT], work[_HEIGHT:WORK], work[WORK:], count)
        for i in range(0, count, WIDTH):
            term = load(work[_HEIGHT], i) + log(_node(values, load(x, i), step)[1])
            total = load(work[_LOG_TAIL], i)
            counts = (load(work[_OPEN], i) > 0) & (term > total - _NEGLIGIBLE) & (term < math.inf)
            store(work[_LOG_TAIL], i, where(counts, logaddexp(total, term), total))
            store(work[_OPEN], i, where(counts, 1.0, 0.0))
            is_open |= any_of(counts)
        if not is_open:
            return


@inline
def _further(score: Lanes, fall: Lanes, df: float) -> Lanes:
    """The score whose log tail is less by `fall` than that of one far out."""
    if df < math.inf:
        return _signed(smaller(abs(score) * exp(fall / df), _MOST_T), score)
    square = score * score + 2 * fall
    return _signed(sqrt(square - log(square / (score * score))), score)


@function
def score(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """Links the marginal's signed tail and its log density, and the score's quantile.

    Parameters: the marginal's support and median, the least tail that it resolves, the least that
    the quantile does, and the degrees of freedom. It needs `WORK` rows.
    """
    (tail, density, quantile), values = links(stage), parameters(stage)
    low, high, middle, resolved, least, df = values
    evaluate(tail, x, work[:1], work[WORK:], count)
    has_far = False
    for i in range(0, count, WIDTH):
        point, mass = load(x, i), abs(load(work[_TAIL], i))
        is_far = (smaller(mass, 1 - mass) < resolved) & (point > low) & (point < high)
        is_far &= first_lanes(count - i)
        store(work[_OPEN], i, where(is_far, 1.0, 0.0))
        store(work[_LOG_TAIL], i, -math.inf)
        has_far |= any_of(is_far)
    if has_far:
        _integrate(density, values, x, work, count)
    for i in range(0, count, WIDTH):
        signed, log_tail = load(work[_TAIL], i), load(work[_LOG_TAIL], i)
        if has_far:
            found = _signed(smaller(exp(log_tail), 0.5), middle - load(x, i))
            signed = where(log_tail > -math.inf, found, signed)
        store(work[_TAIL], i, _signed(clip(abs(signed), least, 1 - 2.0**-53), signed))
    evaluate(quantile, work[:1], out, work[WORK:], count)
    for i in range(0, count if has_far else 0, WIDTH):
        fall, near = math.log(least) - load(work[_LOG_TAIL], i), load(out, i)
        is_beyond = (fall > 0) & (fall < math.inf)
        store(out, i, where(is_beyond, _further(near, larger(fall, 0.0), df), near))
