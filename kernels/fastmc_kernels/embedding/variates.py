"""Single draws from a scalar stream, by the same formulas as the samplers of blocks."""

import math

from ..distributions import counts
from ..distributions.gamma import log_factor, log_gamma_from, propose_gamma
from ..distributions.truncated_normal import plan_for, propose_truncated
from ..engines.rejection import accepts
from ..maths.exponential import exp, expit, log, log_of_normal
from ..random.scalar import Stream, normal, uniform, word
from ..runtime.jit import helper, inline
from ..simd.trace import Lanes


@inline
def exponential(s: Stream) -> Lanes:
    return -log_of_normal(uniform(s))


@helper
def _gamma_from_one(s: Stream, shape: float) -> Lanes:
    d = shape - 1 / 3
    c = 1 / (3 * math.sqrt(d))
    while True:
        candidate, accepted = propose_gamma(normal(s), word(s), d, c)
        if accepted:
            return candidate


@helper
def _log_gamma(s: Stream, shape: float, factor: float) -> Lanes:
    return log_gamma_from(_gamma_from_one(s, shape + 1), word(s), shape, factor)


@helper
def gamma(s: Stream, shape: float) -> Lanes:
    if not 0 < shape < math.inf:
        raise ValueError("shape must be positive and finite")
    return _gamma_from_one(s, shape) if shape >= 1 else exp(_log_gamma(s, shape, shape) / shape)


@helper
def beta(s: Stream, a: float, b: float) -> Lanes:
    if not (0 < a < math.inf and 0 < b < math.inf):
        raise ValueError("a and b must be positive and finite")
    if min(a, b) >= 1:
        return 1 / (1 + _gamma_from_one(s, b) / _gamma_from_one(s, a))
    factor = log_factor(min(a, b))
    return expit((_log_gamma(s, a, factor) - _log_gamma(s, b, factor)) / factor)


@helper
def student_t(s: Stream, df: float) -> Lanes:
    if not 0 < df < math.inf:
        raise ValueError("df must be positive and finite")
    if df >= 2:
        return normal(s) * math.sqrt(df / 2 / _gamma_from_one(s, df / 2))
    return normal(s) * exp(0.5 * log(df / 2) - _log_gamma(s, df / 2, 0.5))


@helper
def truncated_normal(s: Stream, low: float, high: float) -> Lanes:
    if not low < high:
        raise ValueError("low must be less than high")
    plan = plan_for(0.0, 1.0, low, high)
    while True:
        x, accepted = propose_truncated(word(s), word(s), low, high, plan)
        if accepted:
            return x


@helper
def _count(s: Stream, mean: float, n: float) -> int:
    if mean < counts.SMALL_MEAN:
        return int(counts.search(uniform(s), mean, n))
    hat = counts.hat_for(mean, n)
    while True:
        k, accepted = counts.propose_count(word(s), word(s), mean, n, hat)
        if accepted:
            return int(k)


@helper
def poisson(s: Stream, rate: float) -> int:
    if not 0 <= rate <= counts.LARGEST_MEAN:
        raise ValueError("rate must be between 0 and 1e15")
    return _count(s, rate, math.inf)


@helper
def binomial(s: Stream, n: float, p: float) -> int:
    if not (0 <= n <= counts.LARGEST_MEAN and n == int(n) and 0 <= p <= 1):
        raise ValueError("n must be a whole number between 0 and 1e15, and p between 0 and 1")
    rarer = _count(s, n * min(p, 1 - p), n)
    return int(n) - rarer if p > 0.5 else rarer


@inline
def accept(s: Stream, log_ratio: float) -> Lanes:
    if log_ratio != log_ratio:
        raise ValueError("log_ratio is NaN")
    return accepts(word(s), log_ratio)
