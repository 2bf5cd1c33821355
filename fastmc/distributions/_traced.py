"""What a user's function gets from distributions when the point or a parameter is traced."""

import functools
import inspect
from typing import Any

import numpy as np

from .._compiler.library import stats as laws
from .._compiler.tape.record import active
from .._compiler.values.traced import as_array, no_rule, rule, term_of
from ._base import Distribution
from ._convert import as_distribution
from ._families.base import Family
from ._families.dirichlet import Dirichlet
from ._families.multivariate import MultivariateNormal, MultivariateT
from ._mixture import Mixture
from ._product import Product
from ._scipy import Affine
from ._univariate import Univariate


def _made(kind: Any, *arguments: Any, **options: Any) -> Any:
    """Without the checks. A sample that fails them gets NaN, and so is left to Python."""
    law = object.__new__(kind)
    if kind is Product:
        fields = {"distributions": tuple(as_distribution("a part", x) for x in arguments)}
    else:
        bound = inspect.signature(kind).bind(*arguments, **options)
        bound.apply_defaults()
        fields = bound.arguments
    vars(law).update(fields)
    return active.heap.adopt(law)


def _dim_of(law: Any) -> Any:
    """Without the factor of its matrix, which may be traced."""
    if isinstance(law, (MultivariateNormal, MultivariateT)):
        return len(law.mean if isinstance(law, MultivariateNormal) else law.loc)
    return law._dim


def _log_density(law: Any, x: Any) -> Any:
    if isinstance(law, Product):
        total, start = 0.0, 0
        for part in law.distributions:
            dim = _dim_of(part)
            total = total + _evaluate(
                "logpdf", part, x[..., start : start + dim] if dim else x[..., start]
            )
            start += dim or 1
        return total if start == x.shape[-1] else np.nan
    if isinstance(law, MultivariateNormal):
        return laws.elliptical_logpdf(x, law.mean, law.cov)
    if isinstance(law, MultivariateT):
        return laws.elliptical_logpdf(x, law.loc, law.shape, law.df)
    if isinstance(law, Dirichlet):
        is_inside = np.all(x > 0, -1) & (abs(np.sum(x, -1) - 1) < 1e-12)
        return np.where(is_inside, laws.dirichlet_logpdf(x, law.alpha), np.nan)
    raise no_rule(type(law))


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
        from scipy import stats

        name, *arguments = law._in_scipy
        family = getattr(stats, name)
        is_count = hasattr(family, "pmf")
        result = laws.evaluate(
            "logpmf" if is_count and method == "logpdf" else method, family, x, *arguments
        )
        result = np.maximum(result, 0) if is_count and method == "ppf" else result
    elif isinstance(law, Affine):
        inner = _evaluate(method, law.standard, x if method == "ppf" else (x - law.loc) / law.scale)
        result = {
            "logpdf": inner - np.log(law.scale),
            "cdf": inner,
            "ppf": law.loc + law.scale * inner,
        }[method]
    elif isinstance(law, Mixture) and method != "ppf":
        result = _of_mixture(method, law, x)
    elif method == "logpdf":
        result = _log_density(law, x)
    else:
        raise no_rule(type(law))
    why = f"the {method} of a {type(law).__name__} is not defined"
    active.tape.leave_to_python(term_of(np.any(result != result)), why)
    return result


def _kinds(base: Any) -> list[type]:
    return [kind for child in base.__subclasses__() for kind in (child, *_kinds(child))]


for _function in (Distribution.logpdf, Univariate.cdf, Univariate.ppf):
    rule(_function)(functools.partial(_evaluate, _function.__name__))
for _kind in (*_kinds(Family), MultivariateNormal, MultivariateT, Dirichlet, Mixture, Product):
    rule(_kind)(functools.partial(_made, _kind))
