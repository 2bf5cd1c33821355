"""What a user's function gets from distributions when the point or a parameter is traced."""

import functools
import inspect
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._compiler.context.refusal import Refusal
from .._compiler.ir.tape import active
from .._compiler.registry import no_rule, rule
from .._compiler.rules.families import of_family
from .._compiler.rules.scipy import stats as laws
from .._compiler.values.arrays import as_array, holds_traced
from .._compiler.values.kinds import call
from .._compiler.values.numbers import term_of
from .._linking.vectorized import Vectorized
from ._affine import Affine
from ._base import Distribution
from ._batched import BatchedUnivariate
from ._convert import as_distribution
from ._copula import Copula
from ._custom import Custom
from ._dirichlet import Dirichlet
from ._elliptical import MultivariateNormal, MultivariateT
from ._families.beta import Beta
from ._family import FAMILIES, Family
from ._inversion import FromCdf, FromPpf
from ._mixture import Mixture
from ._numerical.law import FromLogpdf
from ._pert import PERT
from ._product import Product
from ._stand_ins import OnCircle
from ._univariate import Univariate
from ._warped import Warped

_INLINED = {"norm", "uniform", "expon", "cauchy", "lognorm", "bernoulli"}
_INLINED_IF_MODEST, _MODEST = {"gamma", "beta", "t", "poisson", "binom"}, 1e5
"""These twins' log densities are plain NumPy, which fuses with the user's code and is quicker than
a call of the record's. The second lot lose their digits with large shapes.
"""


def _made(kind: Any, *arguments: Any, **options: Any) -> Any:
    """Without the checks. A sample that fails them gets NaN, and so is left to Python."""
    law = object.__new__(kind)
    if kind is Product:
        fields = {"distributions": tuple(as_distribution("a part", x) for x in arguments)}
    else:
        bound = inspect.signature(kind).bind(*arguments, **options)
        bound.apply_defaults()
        fields = bound.arguments
    if kind is PERT:
        fields = {name: as_array(x)[()] for name, x in fields.items()}
        fields["standard"] = _made(Beta, *PERT._shapes(**fields))
    vars(law).update(fields)
    return active.heap.adopt(law)


def _dim_of(law: Any) -> Any:
    """Without the factor of its matrix, which may be traced."""
    if isinstance(law, (MultivariateNormal, MultivariateT)):
        return len(law.mean if isinstance(law, MultivariateNormal) else law.loc)
    if isinstance(law, Family):
        return max((len(x) for x in law._values if np.ndim(x)), default=None)
    return law._dim


def _of_family(method: str, law: Family, x: Any) -> Any:
    values = [as_array(value)[()] for value in law._values]
    if method != "logpdf":
        return of_family(law._law, method, x, *values)
    from scipy import stats

    twin = next(iter(law._twins))
    shapes = [
        x
        for name, x in zip(law._law.domains, law._values, strict=True)
        if name not in ("loc", "scale")
    ]
    is_modest = all(holds_traced(x) or np.max(x) < _MODEST for x in shapes)
    if twin in _INLINED or (twin in _INLINED_IF_MODEST and is_modest):
        for shape in filter(holds_traced, shapes if twin in _INLINED_IF_MODEST else ()):
            active.tape.leave_to_python(
                term_of(np.any(as_array(shape) > 100 * _MODEST)), "a shape is huge"
            )
        plain = _made(type(law), **dict(zip(law._law.domains, values, strict=True)))
        name = "logpmf" if law._law.is_count else "logpdf"
        each = laws.evaluate(name, getattr(stats, twin), x, *plain._in_scipy[1:])
    else:
        each = of_family(law._law, method, x, *values)
    if dim := _dim_of(law):
        return np.sum(each, -1) if np.shape(x)[-1:] == (dim,) else np.nan
    return each


def _by_users(function: Any, x: Any, event: tuple[int, ...]) -> Any:
    """A function of one sample, at points that have their coordinates along the last axis."""
    shape = x.shape[: x.ndim - len(event)]
    if function is None or x.shape[len(shape) :] != event:
        return np.nan
    points: Any = np.reshape(as_array(x).astype(float), (-1, *event))
    if isinstance(function, Vectorized):
        values = active.evaluate(function.function, points)
    else:
        values = [active.evaluate(function, p.copy() if event else call(float, p)) for p in points]
    return np.reshape(as_array(values).astype(float), shape)[()]


def _of_tabulated(law: FromLogpdf, x: Any) -> Any:
    is_outside = (x < law.low) | (x > law.high) | np.isinf(x)
    given = _by_users(law.function, np.where(is_outside, law._inside, x), ())
    return np.where(is_outside, -np.inf, given - law.log_normalizer)[()]


def _of_warped(law: Warped, x: Any) -> Any:
    x, low, high = x if law._event else as_array(x)[..., None], law.low, law.high
    is_outside = (x <= low) | (x >= high)
    below, above = (
        np.where(np.isinf(end) | is_outside, 0.0, np.log(abs(x - end))) for end in (low, high)
    )
    y = np.where(np.isinf(low) & np.isinf(high), x, below - above)
    level = np.log(np.where(np.isfinite(high - low), high - low, 1.0)).sum()
    inner = _evaluate("logpdf", law.base, y if law._event else y[..., 0])
    return np.where(np.any(is_outside, -1), -np.inf, inner + level - np.sum(below + above, -1))[()]


def _of_copula(law: Copula, x: Any) -> Any:
    """Python has the far tails, whose levels would lose digits here."""
    if any(axis.discrete for axis in law._axes):
        raise Refusal("a copula with a discrete marginal has no density")
    own = _evaluate("logpdf", _made(Product, *law.marginals), x)
    levels = np.stack([_evaluate("cdf", m, x[..., k]) for k, m in enumerate(law.marginals)], -1)
    is_far = np.any((levels < 1e-12) | (levels > 1 - 1e-5), -1)
    scores = _evaluate("ppf", law._score, np.clip(levels, 1e-12, 1 - 1e-5))
    apart = np.sum(_evaluate("logpdf", law._score, scores), -1)
    joint = own + _evaluate("logpdf", law._joint, scores) - apart
    return np.where(own == -np.inf, own, np.where(is_far, np.nan, joint))[()]


def _of_scipys(method: str, law: BatchedUnivariate, x: Any) -> Any:
    frozen, is_on_circle = law.frozen, isinstance(law.frozen, OnCircle)
    if is_on_circle and method == "logpdf":
        low, high = frozen.support()
        inner = _of_scipys(
            method, BatchedUnivariate(frozen.standard, None), frozen._wrapped(x - frozen.loc)
        )
        return np.where((x < low) | (x > high), -np.inf, inner)[()]
    if not hasattr(frozen, "kwds") or method == "ppf":  # whose quantiles have to be checked
        raise no_rule(type(frozen))
    name = "logpmf" if law._is_discrete and method == "logpdf" else method
    return laws.evaluate(name, frozen.dist, x, *frozen.args, **frozen.kwds)


def _of_product(law: Product, x: Any) -> Any:
    total, start = 0.0, 0
    for part in law.distributions:
        dim = _dim_of(part)
        own = x[..., start : start + dim] if dim else x[..., start]
        total, start = total + _evaluate("logpdf", part, own), start + (dim or 1)
    return total if start == x.shape[-1] else np.nan


def _of_dirichlet(law: Dirichlet, x: Any) -> Any:
    is_inside = np.all(x > 0, -1) & (abs(np.sum(x, -1) - 1) < 1e-12)
    return np.where(is_inside, laws.dirichlet_logpdf(x, law.alpha), np.nan)


_LOG_DENSITIES: dict[type, Callable[..., Any]] = {
    Product: _of_product,
    MultivariateNormal: lambda law, x: laws.elliptical_logpdf(x, law.mean, law.cov),
    MultivariateT: lambda law, x: laws.elliptical_logpdf(x, law.loc, law.shape, law.df),
    Dirichlet: _of_dirichlet,
    FromLogpdf: _of_tabulated,
    Custom: lambda law, x: _by_users(law._logpdf, x, law._event),
    **dict.fromkeys([FromPpf, FromCdf], lambda law, x: _by_users(law.density, x, law._event)),
    Warped: _of_warped,
    Copula: _of_copula,
}


def _of_mixture(method: str, law: Mixture, x: Any) -> Any:
    weights = as_array(law.weights)
    shares = np.where(np.all(weights >= 0), weights / np.sum(weights), np.nan)
    values = [_evaluate(method, as_distribution("a part", part), x) for part in law.components]
    if method == "cdf":
        return sum(share * value for share, value in zip(shares, values, strict=True))
    return functools.reduce(
        np.logaddexp, (np.log(s) + value for s, value in zip(shares, values, strict=True))
    )


def _evaluate(method: str, law: Any, point: Any) -> Any:
    x = as_array(point)[()]
    if isinstance(law, Family):
        result = _of_family(method, law, x)
    elif (isinstance(law, PERT) and not np.ndim(law.scale + law.mode)) or (
        isinstance(law, Affine) and not law._axes[0].discrete
    ):
        inner = _evaluate(method, law.standard, x if method == "ppf" else (x - law.loc) / law.scale)
        result = {
            "logpdf": inner - np.log(law.scale),
            "cdf": inner,
            "ppf": law.loc + law.scale * inner,
        }[method]
    elif isinstance(law, Affine) and law.scale == 1 and law.loc % 1 == 0 and method != "ppf":
        result = _evaluate(method, law.standard, x - law.loc)
    elif isinstance(law, BatchedUnivariate):
        result = _of_scipys(method, law, x)
    elif isinstance(law, Mixture) and method != "ppf":
        result = _of_mixture(method, law, x)
    elif method == "logpdf" and (kinds := [k for k in type(law).__mro__ if k in _LOG_DENSITIES]):
        result = _LOG_DENSITIES[kinds[0]](law, x)
    else:
        raise no_rule(type(law))
    why = f"the {method} of a {type(law).__name__} is not defined"
    active.tape.leave_to_python(term_of(np.any(result != result)), why)
    return result


def _of_twin(kind: Any, twin: str, method: str, x: Any, *shapes: Any) -> Any:
    """The standard form of one of SciPy's methods."""
    fields = kind._twins[twin](*shapes, *(0.0, 1.0) * kind._is_located)
    values = _made(kind, *fields)._values
    result = of_family(kind._law, method, x, *values)
    is_lost = (result != result) & (x == x)
    if (
        method in ("ppf", "isf")
        and (p := dict(zip(kind._law.domains, values, strict=True)).get("p")) is not None
    ):
        is_lost = is_lost | (p == 0) | (p == 1)
    active.tape.leave_to_python(
        term_of(np.any(is_lost)), f"a shape of {twin} is extreme or not valid"
    )
    return result


for _kind in FAMILIES:
    for _twin, _method in itertools.product(_kind._twins, ("cdf", "sf", "ppf", "isf")):
        if _twin not in ("norm", "uniform", "expon") or (
            _twin == "norm" and _method in ("ppf", "isf")
        ):
            laws.FORMS[f"{_twin}.{_method}"] = functools.partial(_of_twin, _kind, _twin, _method)
for _function in (Distribution.logpdf, Univariate.cdf, Univariate.ppf):
    rule(_function)(functools.partial(_evaluate, _function.__name__))
for _class in (*FAMILIES, PERT, MultivariateNormal, MultivariateT, Dirichlet, Mixture, Product):
    rule(_class)(functools.partial(_made, _class))
