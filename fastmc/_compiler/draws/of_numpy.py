"""This has the draws of `numpy.random`, of a `Generator` and of a `RandomState`, by name."""

import functools
import math
import operator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fastmc_kernels.distributions.numpy_forms import FORMS

from ..registry import Draw, Function, rule
from ..values.expressions import Grid, Shape
from ..values.kinds import Array, Numeric, Real, Traced, Value, call_plainly
from ..values.selection import Selection
from .source import Picked, Source, draws, is_whole, usually

Size = int | Shape | None
_LEAST_CONCENTRATION = 0.1
"""This is below this, all the gammas of a Dirichlet could round to zero."""


def shape_for(size: Size, *parameters: Numeric) -> Shape:
    """Return the shape of a draw. The parameters must broadcast to a size that is given."""
    shapes = [np.shape(x) for x in parameters]
    given = [] if size is None else [size if isinstance(size, (tuple, list)) else [size]]
    usually(not any(type(n) is bool for shape in given for n in shape))
    if any(isinstance(n, Traced) for shape in (*given, *shapes) for n in shape):
        usually(all(len(shape) <= 1 for shape in (*given, *shapes)))
        usually(is_whole(length := next(n for shape in (*given, *shapes) for n in shape)))
        return (length,)
    if size is None:
        return np.broadcast_shapes(*shapes)
    shape = tuple(map(operator.index, given[0]))
    usually(np.broadcast_shapes(shape, *shapes) == shape)
    return shape


def sized(source: Source, item: Function, kind: type, size: Size, *given: Any) -> Any:
    """Draw one number of a `kind`, or an array of them."""
    if size is None and all(type(x) in (int, float) and abs(x) < 2**63 for x in given):
        return source.as_kind(item(*map(np.float64, given)), kind)  # which is only quicker
    parameters = [source.array(x) for x in given]
    usually(all(x.dtype.kind in "biuf" for x in parameters))
    if (shape := shape_for(size, *parameters)) or size is not None:
        return source.each(item, float if kind is float else int, shape, *parameters)
    return source.as_kind(item(*(source.as_kind(x[()], np.float64) for x in parameters)), kind)


def _scaled(source: Source, name: str, scale: Numeric) -> Numeric:
    source.require(~np.signbit(scale))
    return scale * source.standard(name)


def _uniform(source: Source, low: Real, high: Real) -> Numeric:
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


@functools.cache
def _arguments_of(name: str) -> tuple[list[str], dict[str, Any]]:
    """Return the names of a draw's arguments, and their defaults."""
    names = [*FORMS[name].parameters.split(), "size"]
    return names, dict(zip(names[::-1], (None, *FORMS[name].defaults[::-1]), strict=False))


def _of_one_number(name: str, source: Source, /, *given: Any, **named: Any) -> Numeric:
    form, (names, defaults) = FORMS[name], _arguments_of(name)
    bound = dict(zip(names, given, strict=False))
    usually(len(given) <= len(names) and (not named or named.keys() <= {*names} - bound.keys()))
    *parameters, size = map((defaults | bound | named).__getitem__, names)
    for x in parameters[: form.wholes]:
        usually(not isinstance(x, (np.ndarray, Array, Selection)) or np.can_cast(x.dtype, np.int64))

    def item(*numbers: Numeric) -> Any:
        if name in _IN_LINE:
            return _IN_LINE[name](source, *numbers)
        return source.variate(form.law, *form.fields(*numbers))

    return sized(source, item, int if form.law.is_count else float, size, *parameters)


@draws("numpy")
def integers(
    source: Source,
    low: Numeric,
    high: Numeric | None = None,
    size: Size = None,
    dtype: DTypeLike = np.int64,
    endpoint: bool = False,
) -> Numeric:
    usually(np.dtype(dtype) == np.int64 and type(endpoint) is bool)
    low, high = (0, low) if high is None else (low, high)
    kind = int if dtype is int else np.int64
    return sized(source, lambda a, b: source.between(a, b + endpoint), kind, size, low, high)


@draws("numpy")
def randint(
    source: Source,
    low: Numeric | None,
    high: Numeric | None = None,
    size: Size = None,
    dtype: DTypeLike = int,
) -> Numeric:
    return integers(source, low, high, size, dtype)


def _as_floats(source: Source, x: Value, ndim: int) -> Any:
    usually((array := source.array(x)).ndim == ndim and array.dtype.kind in "biuf")
    return array * 1.0


def _picked(source: Source, items: Grid, places: Grid) -> Value:
    are_numbers = items.dtype.kind in "biuf"
    return source.take(items, places) if are_numbers else Picked(items, places, np.ndarray)


@draws("numpy")
def choice(
    source: Source,
    a: Numeric | None,
    size: Size = None,
    replace: bool = True,
    p: Numeric | None = None,
) -> Value:
    items = source.array(a)
    usually(type(replace) is bool and (items.ndim or is_whole(items[()])))
    usually(items.ndim <= 1 or items.dtype.kind in "biuf" or size is None)
    count = source.length(items) if items.ndim else a
    if p is not None:
        p = _as_floats(source, p, 1)
        source.require(source.length(p) == count)
        totals = np.cumsum(p)
        source.require(np.all(p >= 0) & (abs(totals[-1] - 1) <= 1e-8))
    if replace or size is None:
        one = (lambda: source.place_by(totals),) if p is not None else (source.below, count)
        places = sized(source, one[0], int, size, *one[1:])
        return _picked(source, items, places) if items.ndim else places
    usually(len(shape := shape_for(size)) == 1)
    if p is None:
        places = source.order(count, shape[0])
    else:  # the first to ring of some exponential clocks, which run at those rates
        source.require((np.sum(p > 0) >= shape[0]) & (shape[0] >= 0))
        times = as_numpy_draws("standard_exponential", source, source.length(p)) / p
        places = np.argsort(times, kind="stable")[: shape[0]]
    return _picked(source, items, places) if items.ndim else source.array(places)


@rule(Draw("RandomState", "choice"))
def _older_choice(source: Source, a: Numeric | None, *given: Any, **named: Any) -> Value:
    """Unlike a `Generator`, it does not choose among the rows of a table."""
    usually(source.array(a).ndim <= 1)
    return choice(source, a, *given, **named)


@draws("RandomState")
def random_integers(
    source: Source, low: Numeric, high: Numeric | None = None, size: Size = None
) -> Numeric:
    low, high = (1, low) if high is None else (low, high)
    return integers(source, low, high, size, np.int64, True)


@draws("numpy")
def permutation(source: Source, x: Numeric) -> Value:
    if is_whole(x) and not np.ndim(x):
        return source.array(source.order(x, x))
    usually((items := source.array(x)).ndim == 1 or (items.ndim and items.dtype.kind != "O"))
    return _picked(source, items, source.order(size := source.length(items), size))


@draws("numpy")
def shuffle(source: Source, x: Numeric) -> Value:
    usually(not isinstance(x, (tuple, str, range)))
    return Picked(x, source.order(size := source.length(x), size), None)


def _root_of(cov: Numeric) -> Any:
    """Return a matrix whose product with its transpose is `cov`, which may be singular if it is
    known.
    """
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        usually(not isinstance(cov, Traced))
        units = np.sqrt(abs(np.diag(cov)))  # so that a large variance hides no fault in the others
        usually(not np.any(np.asarray(cov)[units == 0]))
        variances, axes = np.linalg.eigh(cov / np.outer(*[np.where(units, units, 1)] * 2))
        usually(variances[0] >= -1e-12 * variances[-1])
        return units[:, None] * axes * np.sqrt(np.maximum(variances, 0))


@draws("numpy")
def multivariate_normal(source: Source, mean: Value, cov: Value, size: Size = None) -> Numeric:
    mean, cov = source.array(mean), _as_floats(source, cov, 2)
    usually(mean.ndim == 1 and cov.shape == mean.shape * 2)
    units = np.sqrt(abs(np.diag(cov)))
    source.require(abs(cov - cov.T) <= 1e-10 * np.outer(units, units))
    root = _root_of(cov)
    return mean + as_numpy_draws("standard_normal", source, (*shape_for(size), len(mean))) @ root.T


@draws("numpy")
def dirichlet(source: Source, alpha: Value, size: Size = None) -> Numeric:
    usually((alpha := source.array(alpha)).ndim == 1)
    source.require(alpha >= _LEAST_CONCENTRATION)
    gammas = as_numpy_draws("standard_gamma", source, alpha, (*shape_for(size), len(alpha)))
    return gammas / np.sum(gammas, -1, keepdims=True)


@draws("numpy")
def multinomial(source: Source, n: Numeric, pvals: Numeric, size: Size = None) -> Numeric:
    """Each count is a binomial of what the others have left. The last takes the rest."""
    usually(len(chances := _as_floats(source, pvals, 1)) and is_whole(n) and not np.ndim(n))
    source.require(np.all((chances >= 0) & (chances <= 1)) & (np.sum(chances[:-1]) <= 1 + 1e-12))
    counts, left, mass = [], n + np.zeros(shape_for(size), int), np.float64(1)
    for chance in chances[:-1]:
        share = np.where(chance < mass, chance / mass, 1.0)
        counts.append(as_numpy_draws("binomial", source, left, share))
        left, mass = left - counts[-1], mass - chance
    return np.moveaxis(source.array([*counts, left]), 0, -1)


def as_numpy_draws(name: str, source: Source, /, *given: Value, **named: Value) -> Any:
    """Make one of NumPy's draws from a source."""
    return call_plainly(Draw("numpy", name), source, *given, **named)


@draws("RandomState")
def hypergeometric(
    source: Source, ngood: Numeric, nbad: Numeric, nsample: Numeric, size: Size = None
) -> Numeric:
    """Unlike a `Generator`, it refuses to take none."""
    source.require(source.array(nsample) >= 1)
    return _of_one_number("hypergeometric", source, ngood, nbad, nsample, size)


for _name in FORMS:
    rule(Draw("numpy", _name))(functools.partial(_of_one_number, _name))
for _name in ("random_sample", "sample", "ranf"):
    rule(Draw("numpy", _name))(functools.partial(_of_one_number, "random"))
rule(Draw("numpy", "rand"))(lambda source, *shape: _of_one_number("random", source, shape or None))
rule(Draw("numpy", "randn"))(
    lambda source, *shape: _of_one_number("standard_normal", source, shape or None)
)
