"""One of SciPy's distributions in, fastmc's out: a family of its own, where there is one."""

import math
from typing import Any

import numpy as np

from ._affine import Affine
from ._base import Distribution
from ._batched import Batched, BatchedUnivariate, stacked_draws
from ._convert import CONVERTERS
from ._dirichlet import Dirichlet
from ._elliptical import MultivariateNormal, MultivariateT
from ._families.binomial import Binomial
from ._families.logistic import Logistic
from ._families.normal import Normal
from ._families.uniform import Uniform
from ._family import FAMILIES
from ._mixture import Mixture
from ._product import Product
from ._stand_ins import OfNewerClass, OnCircle

_CIRCLES = {"vonmises": -math.pi, "wrapcauchy": 0.0}


def is_scipys_own(family: Any) -> bool:
    """Not a user's class of the same name."""
    from scipy import stats

    return type(family) is type(getattr(stats, str(family.name), None))


def _moved(standard: Distribution, loc: Any, scale: Any) -> Distribution:
    return standard if (loc, scale) == (0, 1) else Affine(standard, float(loc), float(scale))


def _as_family(name: str, shapes: list[Any], loc: Any, scale: Any) -> Distribution | None:
    """None if there is none, or the parameters are beyond its limits."""
    if name == "t" and np.all(shapes[0] == math.inf):
        return Normal(loc, scale)
    kind: Any = next((kind for kind in FAMILIES if name in kind._twins), None)
    try:
        if kind and kind._is_located:
            return kind(*kind._twins[name](*shapes, loc, scale))  # type: ignore[no-any-return]
        if kind and not np.ndim(loc + scale):
            standard = kind(*kind._twins[name](*shapes))
            return (
                _moved(standard, loc, scale)
                if not standard._dim or (loc, scale) == (0, 1)
                else None
            )
    except ValueError:
        pass
    return None


def _univariate(family: Any, shapes: list[Any], loc: Any, scale: Any) -> Distribution:
    name = family.name if is_scipys_own(family) else ""
    if found := _as_family(name, shapes, loc, scale):
        return found
    if any(map(np.ndim, (*shapes, loc, scale))):
        rows = np.transpose(np.broadcast_arrays(*shapes, loc, scale)).tolist()
        return Product(*(_univariate(family, row[:-2], *row[-2:]) for row in rows))
    if hasattr(family, "xk"):
        moved = type(family)(values=(family.xk + loc, family.pk)) if loc else family
        return BatchedUnivariate(moved(), None)
    if name:  # SciPy cannot draw with a float for a count
        counts = (info.integrality for info in family._shape_info())
        shapes = [
            int(x) if is_count and float(x).is_integer() else x
            for x, is_count in zip(shapes, counts, strict=True)
        ]
    if name in _CIRCLES and scale == 1:
        return BatchedUnivariate(OnCircle(family(*shapes), loc, _CIRCLES[name]), None)
    if hasattr(family, "logpmf") or name == "vonmises_line":  # whose draws SciPy moves wrongly
        return _moved(BatchedUnivariate(family(*shapes), None), loc, scale)
    return BatchedUnivariate(family(*shapes, loc, scale), None)


def _frozen_univariate(name: str, frozen: Any) -> Distribution:
    family = frozen.dist
    if np.isnan(frozen.support()).any():
        raise ValueError(f"{name} has parameters that scipy.stats.{family.name} does not allow")
    if family.name == "poisson_binom":  # whose one shape is a vector
        return BatchedUnivariate(frozen, None)
    shapes, loc, scale = family._parse_args(*frozen.args, **frozen.kwds)
    *shapes, loc, scale = (np.asarray(x, np.float64)[()] for x in (*shapes, loc, scale))
    if max(map(np.ndim, (*shapes, loc, scale))) > 1:
        raise ValueError(f"the parameters of {name} must be numbers or 1-D arrays")
    return _univariate(family, shapes, loc, scale)


def _frozen_multivariate(name: str, frozen: Any) -> Distribution:
    family = type(frozen).__name__.removesuffix("_frozen")
    if family == "multivariate_normal":
        return MultivariateNormal(frozen.mean, frozen.cov)
    if family == "multivariate_t":
        return MultivariateT(frozen.df, frozen.loc, frozen.shape)
    if family == "dirichlet":
        return Dirichlet(frozen.alpha)
    try:
        few, more = (np.shape(stacked_draws(frozen, size, 0)) for size in (2, 3))
    except (AttributeError, ValueError) as error:
        raise TypeError(f"SciPy cannot draw several samples of {name}: {error}") from None
    if len(few) != 2 or (few[0], more) != (2, (3, few[1])):
        raise TypeError(f"the samples of {name} must be numbers or vectors")
    return Batched(frozen, few[1])


def _of_newer_class(name: str, law: Any) -> Distribution:
    kind = type(law).__name__ if type(law).__module__.startswith("scipy.") else ""
    if np.isnan(law.support()).any():
        raise ValueError(f"{name} has parameters that SciPy does not allow")
    if kind in ("Normal", "StandardNormal"):
        return Normal(law.mu, law.sigma)
    if kind == "Uniform":
        return Uniform(law.a, law.b)
    if kind == "Binomial":
        return Binomial(law.n, law.p)
    if kind == "Logistic":
        return Logistic()
    if kind == "Mixture":
        return Mixture(law.components, law.weights)
    if np.ndim(law.support()[0]):
        raise ValueError(f"{name} has arrays for parameters: use a Product of single distributions")
    if kind == "ShiftedScaledDistribution" and law.scale > 0 and hasattr(law, "_dist"):
        return Affine(_of_newer_class(name, law._dist), float(law.loc), float(law.scale))
    return BatchedUnivariate(OfNewerClass(law), None)


def from_scipy(name: str, law: Any) -> Distribution:
    if hasattr(law, "icdf"):
        converted = _of_newer_class(name, law)
    else:
        converted = (_frozen_univariate if hasattr(law, "dist") else _frozen_multivariate)(
            name, law
        )
    vars(converted)["_origin"] = law
    return converted


CONVERTERS["scipy"] = from_scipy
