"""This has the draws of the standard library's `random`.

Each has the name and arguments of the real one.
"""

import math
from collections.abc import Sequence, ValuesView
from typing import Any

import numpy as np

from fastmc_kernels.distributions.numpy_forms import FORMS

from ..registry import Draw, rule
from ..values.kinds import Numeric, Real, Value, Whole
from .source import Picked, Source, draws, is_whole, usually


def _as_in_numpy(source: Source, name: str, *parameters: Numeric) -> Any:
    return source.variate(FORMS[name].law, *FORMS[name].fields(*parameters))


@draws("random")
def random(source: Source) -> Numeric:
    return source.standard("uniform")


@draws("random")
def uniform(source: Source, a: Real, b: Real) -> Numeric:
    return a + (b - a) * source.standard("uniform")


@draws("random")
def randrange(source: Source, start: Any, stop: Any = None, step: int = 1) -> Numeric:
    usually(type(step) is int and step and (stop is not None or step == 1))
    start, stop = (0, start) if stop is None else (start, stop)
    usually(is_whole(start) and is_whole(stop))
    if step == 1:
        return source.as_kind(source.between(start * 1.0, stop * 1.0), int)
    return start + step * randrange(source, -((start - stop) // step))


@draws("random")
def randint(source: Source, a: Numeric, b: Numeric) -> Numeric:
    return randrange(source, a, b + 1)


@draws("random")
def getrandbits(source: Source, k: int, /) -> Numeric:
    usually(type(k) is int and 0 <= k <= 44)
    return randrange(source, 2**k)


@draws("random")
def choice(source: Source, seq: Value) -> Value:
    if type(seq) is range:
        return randrange(source, seq.start, seq.stop, seq.step)
    return Picked(seq, source.as_kind(source.below(source.length(seq) * 1.0), int))


@draws("random")
def sample(
    source: Source, population: Sequence[Value], k: Whole, *, counts: Sequence[int] | None = None
) -> Picked:
    usually(is_whole(k) and not hasattr(population, "dtype"))
    if counts is not None:
        usually(type(population) in (list, tuple, str, range) and type(counts) in (list, tuple))
        usually(len(counts) == len(population) and all(type(n) is int and n >= 0 for n in counts))
        usually(0 < sum(counts) <= 2**16)
        population = [x for x, n in zip(population, counts, strict=True) for _ in range(n)]
    return Picked(population, source.order(source.length(population), k))


@draws("random")
def shuffle(source: Source, x: Numeric) -> Picked:
    usually(not isinstance(x, (tuple, str, range)) and getattr(x, "ndim", 1) == 1)
    return Picked(x, source.order(size := source.length(x), size), None)


@draws("random")
def choices(
    source: Source,
    population: Value,
    weights: Value = None,
    *,
    cum_weights: Value = None,
    k: int = 1,
) -> Picked:
    usually(is_whole(k))
    source.require((size := source.length(population)) > 0)
    if weights is None and cum_weights is None:
        return Picked(population, source.each(source.below, int, (k,), size))
    usually(weights is None or cum_weights is None)
    given = cum_weights if weights is None else weights
    given = list(given) if isinstance(given, ValuesView) else given
    source.require(source.length(given) == size)
    usually((numbers := source.array(given) * 1.0).ndim == 1)
    source.require((np.diff(numbers, prepend=0.0) if weights is None else numbers) >= 0)
    totals = numbers if weights is None else np.cumsum(numbers)
    source.require((totals[-1] > 0) & (totals[-1] < math.inf))
    return Picked(population, source.each(lambda: source.place_by(totals), int, (k,)))


@draws("random")
def gauss(source: Source, mu: Numeric = 0.0, sigma: Numeric = 1.0) -> Numeric:
    return mu + sigma * source.standard("normal")


rule(Draw("random", "normalvariate"))(gauss)


@draws("random")
def lognormvariate(source: Source, mu: Numeric, sigma: Numeric) -> Numeric:
    usually(not isinstance(normal := gauss(source, mu, sigma), complex))
    return source.as_kind(source.without_overflow(np.exp(normal), normal), float)


@draws("random")
def expovariate(source: Source, lambd: Numeric = 1.0) -> Numeric:
    source.require(lambd != 0)
    return source.standard("exponential") / lambd


@draws("random")
def triangular(
    source: Source, low: Real = 0.0, high: Real = 1.0, mode: Real | None = None
) -> Numeric:
    """Its ends may be equal, or the other way round."""
    peak = 0.5 if mode is None else (mode - low) / (high - low + (high == low))
    return low + (high - low) * _as_in_numpy(source, "triangular", 0.0, peak, 1.0)


@draws("random")
def gammavariate(source: Source, alpha: Numeric, beta: Numeric) -> Numeric:
    return _as_in_numpy(source, "gamma", alpha, beta)


@draws("random")
def betavariate(source: Source, alpha: Numeric, beta: Numeric) -> Numeric:
    return _as_in_numpy(source, "beta", alpha, beta)


@draws("random")
def paretovariate(source: Source, alpha: Numeric) -> Numeric:
    return 1 + source.without_overflow(_as_in_numpy(source, "pareto", alpha), alpha)


@draws("random")
def weibullvariate(source: Source, alpha: Numeric, beta: Numeric) -> Numeric:
    return alpha * source.without_overflow(_as_in_numpy(source, "weibull", beta), beta)


@draws("random")
def vonmisesvariate(source: Source, mu: Numeric, kappa: Numeric) -> Numeric:
    return _as_in_numpy(source, "vonmises", mu, kappa) % math.tau


@draws("random")
def binomialvariate(source: Source, n: Numeric = 1, p: Numeric = 0.5) -> Numeric:
    usually(is_whole(n))
    return source.as_kind(_as_in_numpy(source, "binomial", n, p), int)
