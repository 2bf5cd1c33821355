"""The draws of `numpy.random`, of a `Generator` and of a `RandomState`, by name."""

import functools
import math
import operator

import numpy as np
from numpy.typing import DTypeLike

from fastmc_kernels.distributions.numpy_forms import FORMS

from ..values.expressions import Shape
from ..values.traced import Function, Traced, Value
from .source import Drawn, Picked, Source, is_whole, usually

Size = int | Shape | None
_LEAST_CONCENTRATION = 0.1
"""Below this, all the gammas of a Dirichlet could round to zero."""


def shape_for(size: Size, *parameters: Drawn) -> Shape:
    """That of the result. The parameters must broadcast to a size that is given."""
    shapes = [np.shape(x) for x in parameters]
    given = [] if size is None else [size if isinstance(size, (tuple, list)) else [size]]
    if any(isinstance(n, Traced) for shape in (*given, *shapes) for n in shape):
        usually(all(len(shape) <= 1 for shape in (*given, *shapes)))
        usually(is_whole(length := next(n for shape in (*given, *shapes) for n in shape)))
        return (length,)
    if size is None:
        return np.broadcast_shapes(*shapes)
    shape = tuple(map(operator.index, given[0]))
    usually(np.broadcast_shapes(shape, *shapes) == shape)
    return shape


def _sized(source: Source, item: Function, kind: type, size: Size, *given: Value) -> Drawn:
    """One number of a `kind`, or an array."""
    parameters = [source.array(x) for x in given]
    usually(all(x.dtype.kind in "biuf" for x in parameters))
    if (shape := shape_for(size, *parameters)) or size is not None:
        return source.each(item, float if kind is float else int, shape, *parameters)
    return source.as_kind(item(*(source.as_kind(x[()], np.float64) for x in parameters)), kind)


def _scaled(source: Source, name: str, scale: Drawn) -> Drawn:
    source.require(~np.signbit(scale))
    return scale * source.standard(name)


def _uniform(source: Source, low: Drawn, high: Drawn) -> Drawn:
    source.require((low <= high) & (high - low < math.inf))
    return low + (high - low) * source.standard("uniform")


_IN_LINE: dict[str, Function] = {
    "random": lambda source: source.standard("uniform"),
    "standard_normal": lambda source: source.standard("normal"),
    "standard_exponential": lambda source: source.standard("exponential"),
    "uniform": _uniform,
    "normal": lambda source, loc, scale: loc + _scaled(source, "normal", scale),
    "lognormal": lambda source, mean, sigma: np.exp(mean + _scaled(source, "normal", sigma)),
    "exponential": lambda source, scale: _scaled(source, "exponential", scale),
}
"""These are quicker as arithmetic than as a call of their records."""


def _of_form(name: str, source: Source, /, *given: Drawn, **named: Drawn) -> Drawn:
    form = FORMS[name]
    names = [*form.parameters.split(), "size"]
    bound = dict(zip(names, given, strict=False))
    usually(len(given) <= len(names) and named.keys() <= set(names) - bound.keys())
    defaults: dict[str, Drawn] = dict(zip(names[::-1], (None, *form.defaults[::-1]), strict=False))
    *parameters, size = ((defaults | bound | named)[name] for name in names)

    def item(*numbers: Drawn) -> Drawn:
        if name in _IN_LINE:
            return _IN_LINE[name](source, *numbers)
        return source.variate(form.law, *form.fields(*numbers))

    return _sized(source, item, int if form.law.is_count else float, size, *parameters)


def _integers(
    source: Source,
    low: Drawn,
    high: Drawn = None,
    size: Size = None,
    dtype: DTypeLike = np.int64,
    endpoint: bool = False,
) -> Drawn:
    usually(np.dtype(dtype) == np.int64 and type(endpoint) is bool)
    low, high = (0, low) if high is None else (low, high)
    kind = int if dtype is int else np.int64
    return _sized(source, lambda a, b: source.between(a, b + endpoint), kind, size, low, high)


def _randint(
    source: Source, low: Drawn, high: Drawn = None, size: Size = None, dtype: DTypeLike = int
) -> Drawn:
    return _integers(source, low, high, size, dtype)


def _picked(source: Source, items: Drawn, places: Drawn) -> Value:
    return (
        source.take(items, places)
        if items.dtype.kind in "biuf"
        else Picked(items, places, np.ndarray)
    )


def _choice(
    source: Source, a: Drawn, size: Size = None, replace: bool = True, p: Drawn = None
) -> Value:
    items = source.array(a)
    usually(type(replace) is bool and (items.ndim == 1 or is_whole(items[()])))
    count = source.length(items) if items.ndim else a
    if p is not None:
        usually((p := source.array(p) * 1.0).ndim == 1)
        source.require(source.length(p) == count)
        totals = np.cumsum(p)
        source.require(np.all(p >= 0) & (abs(totals[-1] - 1) <= 1e-8))
    if replace or size is None:
        one = (lambda: source.place_by(totals),) if p is not None else (source.below, count)
        places = _sized(source, one[0], int, size, *one[1:])
        return _picked(source, items, places) if items.ndim else places
    usually(len(shape := shape_for(size)) == 1)
    if p is None:
        places = source.order(count, shape[0])
    else:  # the first to ring of some exponential clocks, which run at those rates
        source.require((np.sum(p > 0) >= shape[0]) & (shape[0] >= 0))
        times = DRAWS["standard_exponential"](source, source.length(p)) / p
        places = np.argsort(times, kind="stable")[: shape[0]]
    return _picked(source, items, places) if items.ndim else source.array(places)


def _permutation(source: Source, x: Drawn) -> Value:
    if is_whole(x) and not np.ndim(x):
        return source.array(source.order(x, x))
    usually((items := source.array(x)).ndim)
    return _picked(source, items, source.order(size := source.length(items), size))


def _shuffle(source: Source, x: Drawn) -> Value:
    usually(not isinstance(x, (tuple, str, range)))
    return Picked(x, source.order(size := source.length(x), size), None)


def _root_of(cov: Drawn) -> Drawn:
    """A matrix whose product with its transpose is `cov`, which may be singular if it is known."""
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        usually(not isinstance(cov, Traced))
        variances, axes = np.linalg.eigh(cov)
        usually(variances[0] >= -1e-12 * variances[-1])
        return axes * np.sqrt(np.maximum(variances, 0))


def _multivariate_normal(source: Source, mean: Drawn, cov: Drawn, size: Size = None) -> Drawn:
    mean, cov = source.array(mean), source.array(cov) * 1.0
    usually(mean.ndim == 1 and cov.shape == mean.shape * 2)
    source.require(abs(cov - cov.T) <= 1e-10 * (abs(cov) + np.max(abs(cov))))
    root = _root_of(cov)
    return mean + DRAWS["standard_normal"](source, (*shape_for(size), len(mean))) @ root.T


def _dirichlet(source: Source, alpha: Drawn, size: Size = None) -> Drawn:
    usually((alpha := source.array(alpha)).ndim == 1)
    source.require(alpha >= _LEAST_CONCENTRATION)
    gammas = DRAWS["standard_gamma"](source, alpha, (*shape_for(size), len(alpha)))
    return gammas / np.sum(gammas, -1, keepdims=True)


def _multinomial(source: Source, n: Drawn, pvals: Drawn, size: Size = None) -> Drawn:
    """Each count is a binomial of what the others have left. The last takes the rest."""
    usually((chances := source.array(pvals) * 1.0).ndim == 1 and is_whole(n) and not np.ndim(n))
    source.require(np.all((chances >= 0) & (chances <= 1)) & (np.sum(chances[:-1]) <= 1 + 1e-12))
    counts, left, mass = [], n + np.zeros(shape_for(size), int), np.float64(1)
    for chance in chances[:-1]:
        share = np.where(chance < mass, chance / mass, 1.0)
        counts.append(DRAWS["binomial"](source, left, share))
        left, mass = left - counts[-1], mass - chance
    return np.moveaxis(source.array([*counts, left]), 0, -1)


DRAWS: dict[str, Function] = {name: functools.partial(_of_form, name) for name in FORMS}
DRAWS |= dict.fromkeys(("random_sample", "sample", "ranf"), DRAWS["random"])
DRAWS |= {
    "rand": lambda source, *shape: DRAWS["random"](source, shape or None),
    "randn": lambda source, *shape: DRAWS["standard_normal"](source, shape or None),
    "integers": _integers,
    "randint": _randint,
    "choice": _choice,
    "permutation": _permutation,
    "shuffle": _shuffle,
    "multivariate_normal": _multivariate_normal,
    "dirichlet": _dirichlet,
    "multinomial": _multinomial,
}
