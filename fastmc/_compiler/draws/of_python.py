"""The draws of the standard library's `random`. Each has the name and arguments of the real one."""

import math
from collections.abc import ValuesView

import numpy as np

from fastmc_kernels.distributions.numpy_forms import FORMS

from ..values.traced import Function, Value
from .source import Drawn, Picked, Source, is_whole, usually

DRAWS: dict[str, Function] = {}


def _draw(formula: Function) -> Function:
    DRAWS[formula.__name__] = formula
    return formula


def _as_in_numpy(source: Source, name: str, *parameters: Drawn) -> Drawn:
    return source.variate(FORMS[name].law, *FORMS[name].fields(*parameters))


@_draw
def random(source: Source) -> Drawn:
    return source.standard("uniform")


@_draw
def uniform(source: Source, a: Drawn, b: Drawn) -> Drawn:
    return a + (b - a) * source.standard("uniform")


@_draw
def randrange(source: Source, start: Drawn, stop: Drawn = None, step: Drawn = 1) -> Drawn:
    usually(type(step) is int and step and (stop is not None or step == 1))
    start, stop = (0, start) if stop is None else (start, stop)
    usually(is_whole(start) and is_whole(stop))
    if step == 1:
        return source.as_kind(source.between(start * 1.0, stop * 1.0), int)
    return start + step * randrange(source, -((start - stop) // step))


@_draw
def randint(source: Source, a: Drawn, b: Drawn) -> Drawn:
    return randrange(source, a, b + 1)


@_draw
def getrandbits(source: Source, k: int, /) -> Drawn:
    usually(type(k) is int and 0 <= k <= 44)
    return randrange(source, 2**k)


@_draw
def choice(source: Source, seq: Drawn) -> Value:
    if type(seq) is range:
        return randrange(source, seq.start, seq.stop, seq.step)
    return Picked(seq, source.as_kind(source.below(source.length(seq) * 1.0), int))


@_draw
def sample(source: Source, population: Drawn, k: Drawn, *, counts: Drawn = None) -> Picked:
    usually(is_whole(k) and not hasattr(population, "dtype"))
    if counts is not None:
        usually(type(population) in (list, tuple, str, range) and type(counts) in (list, tuple))
        usually(len(counts) == len(population) and all(type(n) is int and n >= 0 for n in counts))
        usually(0 < sum(counts) <= 2**16)
        population = [x for x, n in zip(population, counts, strict=True) for _ in range(n)]
    return Picked(population, source.order(source.length(population), k))


@_draw
def shuffle(source: Source, x: Drawn) -> Picked:
    usually(not isinstance(x, (tuple, str, range)) and getattr(x, "ndim", 1) == 1)
    return Picked(x, source.order(size := source.length(x), size), None)


@_draw
def choices(
    source: Source,
    population: Drawn,
    weights: Drawn = None,
    *,
    cum_weights: Drawn = None,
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


@_draw
def gauss(source: Source, mu: Drawn = 0.0, sigma: Drawn = 1.0) -> Drawn:
    return mu + sigma * source.standard("normal")


DRAWS["normalvariate"] = gauss


@_draw
def lognormvariate(source: Source, mu: Drawn, sigma: Drawn) -> Drawn:
    return source.as_kind(np.exp(gauss(source, mu, sigma)), float)


@_draw
def expovariate(source: Source, lambd: Drawn = 1.0) -> Drawn:
    source.require(lambd != 0)
    return source.standard("exponential") / lambd


@_draw
def triangular(source: Source, low: Drawn = 0.0, high: Drawn = 1.0, mode: Drawn = None) -> Drawn:
    """Its ends may be equal, or the other way round."""
    peak = 0.5 if mode is None else (mode - low) / (high - low + (high == low))
    return low + (high - low) * _as_in_numpy(source, "triangular", 0.0, peak, 1.0)


@_draw
def gammavariate(source: Source, alpha: Drawn, beta: Drawn) -> Drawn:
    return _as_in_numpy(source, "gamma", alpha, beta)


@_draw
def betavariate(source: Source, alpha: Drawn, beta: Drawn) -> Drawn:
    return _as_in_numpy(source, "beta", alpha, beta)


@_draw
def paretovariate(source: Source, alpha: Drawn) -> Drawn:
    return 1 + _as_in_numpy(source, "pareto", alpha)


@_draw
def weibullvariate(source: Source, alpha: Drawn, beta: Drawn) -> Drawn:
    return alpha * _as_in_numpy(source, "weibull", beta)


@_draw
def vonmisesvariate(source: Source, mu: Drawn, kappa: Drawn) -> Drawn:
    return _as_in_numpy(source, "vonmises", mu, kappa) % math.tau


@_draw
def binomialvariate(source: Source, n: Drawn = 1, p: Drawn = 0.5) -> Drawn:
    usually(is_whole(n))
    return source.as_kind(_as_in_numpy(source, "binomial", n, p), int)
