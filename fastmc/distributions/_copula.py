"""Any marginals, with the dependence of a multivariate normal or t."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmc_kernels.distributions import inverse, quantiles, scores
from fastmc_kernels.distributions.stages import function_of
from fastmc_kernels.engines import combine
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.draws.source import Source
from .._compiler.draws.steering import signed_level
from .._core import checks as check
from .._core.lazy import cached_property
from .._core.stages import Transform, chained, drawn_through, side_by_side
from .._linking.linker import Linker
from ._base import UNIFORM_REACH, Axis, Distribution
from ._convert import as_distribution
from ._elliptical import MultivariateNormal, MultivariateT, factor_of
from ._families.normal import Normal
from ._families.student_t import StudentT
from ._family import Family
from ._product import Product
from ._univariate import SelfMirroring, Univariate

_LEAST = 2.0**-1022


def _coordinates(name: str, law: Distribution) -> list[Univariate]:
    law = law._coordinates if isinstance(law, Family) and law._dim else law
    if isinstance(law, Product):
        return [each for part in law.distributions for each in _coordinates(name, part)]
    if law._dim or not isinstance(law, Univariate):
        raise TypeError(f"{name} must be a univariate distribution with a cdf")
    return [law]


def _marginals(name: str, given: Any) -> tuple[Univariate, ...]:
    if not isinstance(given, Iterable):
        return tuple(_coordinates(name, as_distribution(name, given)))
    named = [(f"{name}[{i}]", part) for i, part in enumerate(given)]
    if not named:
        raise ValueError(f"{name} is empty")
    return tuple(x for name, part in named for x in _coordinates(name, as_distribution(name, part)))


def _quantile_of(base: Family) -> Stage:
    return function_of(base._law, "quantile", base._values)


def _normal_score(tail: Stage) -> Stage:
    return chained(chained(tail, Stage(quantiles.at_least(), [_LEAST])), _quantile_of(Normal()))


def _of_normal(marginal: Univariate, linker: Linker, reach: float) -> Transform:
    """A mixture's own transform takes two normals, so its cdf is searched."""
    transform = marginal._from_normals(linker, reach)
    if transform.inputs == 1:
        return transform
    score = _normal_score(marginal._signed_tail(linker))
    ends = np.clip(marginal._axes[0][:2], -np.finfo(float).max, np.finfo(float).max)
    return Transform(Stage(inverse.bisect(), ends, [score], work=1), cut=transform.cut)


@dataclass(frozen=True, eq=False)
class Copula(SelfMirroring):
    """The law with these marginals whose normal scores, or t scores, have this `correlation`.

    The density is that of the scores' joint law, times each marginal's over that of its score.

    Args:
        marginals: Univariate distributions, fastmc's or SciPy's. If any is discrete, the law can be
            drawn from but has no density.
        correlation: A matrix with ones on its diagonal, or one number for every pair. If it is
            singular, the law can be drawn from but has no density.
        df: None for a Gaussian copula, or the degrees of freedom of a t copula.

    >>> from fastmc import Gamma, Pareto
    >>> Copula([Gamma(2), Pareto(3)], 0.7, df=4).sample(1000, rng=0).shape
    (1000, 2)
    """

    marginals: Any
    correlation: Any
    df: float | None = None

    def __post_init__(self) -> None:
        self._settle(marginals=_marginals, correlation=self._matrix)
        if self.df is not None:
            self._settle(df=check.between(0.1, 1e300))
        self._nest(self.marginals)

    def _matrix(self, name: str, given: Any) -> Floats:
        matrix, dim = check.own_array(name, given), len(self.marginals)
        if (is_wrong := np.abs(matrix) > 1 + 1e-6).any():
            check.reject(name, matrix, is_wrong, "must be between -1 and 1")
        matrix = np.where(np.eye(dim), 1.0, matrix) if not matrix.ndim else matrix
        factor_of(name, matrix, dim)
        if (is_wrong := np.diag(np.abs(np.diag(matrix) - 1) > 1e-6)).any():
            check.reject(name, matrix, is_wrong, "the diagonal must be 1")
        sizes = np.sqrt(np.diag(matrix))
        return check.own_array(name, np.where(np.eye(dim), 1.0, matrix / sizes / sizes[:, None]))

    @property
    def _dim(self) -> int:
        return len(self.marginals)

    @cached_property
    def _joint(self) -> MultivariateNormal | MultivariateT:
        """That of the scores."""
        form = np.zeros(self._dim), self.correlation
        return MultivariateNormal(*form) if self.df is None else MultivariateT(self.df, *form)

    @property
    def _score(self) -> Family:
        return Normal() if self.df is None else StudentT(self.df)

    @property
    def _axes(self) -> tuple[Axis, ...]:
        pairs = zip(Product(*self.marginals)._axes, self._joint._axes, strict=True)
        return tuple(
            own._replace(discrete=bool(own.discrete), solid=own.solid and joint.solid)
            for own, joint in pairs
        )

    def _from_scores(self, linker: Linker, reach: float) -> Transform:
        transform = side_by_side([(_of_normal(part, linker, reach), 1) for part in self.marginals])
        if self.df is None:
            return transform
        to_normal = Transform(_normal_score(self._score._signed_tail(linker)))
        return transform.after(side_by_side([(to_normal, 1)] * self._dim).stage)

    def _sampler(self, linker: Linker) -> Stage:
        through = self._from_scores(linker, UNIFORM_REACH + 1).stage
        return drawn_through(self._joint._sampler(linker), through, self._dim)

    def _in_trial(self, source: Source, size: Any) -> Any:
        z = self._joint._in_trial(source, size)
        if self.df is None:
            levels: Any = signed_level(z)
        else:
            levels = np.copysign(source.of_family(StudentT._law, "cdf", -abs(z), self.df, 0, 1), -z)
        parts = enumerate(self.marginals)
        return np.stack([part._at_level(source, levels[..., k]) for k, part in parts], -1)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        joint = self._joint._from_normals(linker, reach)
        through = self._from_scores(linker, reach + 1 if reach < 30 else reach)
        return joint.then(through.stage, self._dim)._replace(cut=joint.cut + through.cut)

    @cached_property
    def _extents(self) -> list[tuple[float, ...]]:
        """Each marginal's support and median, and the least tail that it gives to four digits."""
        return [
            (
                *part._axes[0][:2],
                part._ppf(np.array([0.5])).item(),
                1e4 * max(part._from_normals(Linker(), UNIFORM_REACH).cut, _LEAST),
            )
            for part in self.marginals
        ]

    def _to_scores(self, linker: Linker) -> Transform:
        df, parts = self.df or math.inf, []
        for part, extent in zip(self.marginals, self._extents, strict=True):
            links = [part._signed_tail(linker), part._density(linker), _quantile_of(self._score)]
            values = [*extent, max(_LEAST, 1e-140**df), df]
            parts.append((Transform(Stage(scores.score(), values, links, work=scores.WORK)), 1))
        return side_by_side(parts)

    def _density(self, linker: Linker) -> Stage:
        if discrete := [k for k, axis in enumerate(self._axes) if axis.discrete]:
            raise ValueError(
                f"marginals[{discrete[0]}] is discrete, so this copula can be drawn from but has "
                "no density"
            )
        score, ratio = self._score, combine.log_ratio()
        apart = Product(*[score] * self._dim)._density(linker)
        dependence = Stage(ratio, links=[apart, self._joint._density(linker)], work=1)
        own = Product(*self.marginals)._density(linker)
        return Stage(
            ratio, links=[own, self._to_scores(linker).then(dependence, self._dim).stage], work=1
        )
