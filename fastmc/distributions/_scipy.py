"""Frozen `scipy.stats` distributions as fastmc's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastmc_kernels.distributions import affine
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.linker import Linker
from .._compiler.vectorized import vectorized
from .._core.lazy import cached_property
from .._core.stages import Transform, drawn_through, standard_uniform
from ._base import Axis, Distribution, OfGivenDim
from ._families.bernoulli import Bernoulli
from ._families.beta import Beta
from ._families.binomial import Binomial
from ._families.cauchy import Cauchy
from ._families.dirichlet import Dirichlet
from ._families.exponential import Exponential
from ._families.gamma import Gamma
from ._families.lognormal import LogNormal
from ._families.multivariate import MultivariateNormal, MultivariateT
from ._families.normal import Normal
from ._families.poisson import Poisson
from ._families.student_t import StudentT
from ._families.truncated_normal import TruncatedNormal
from ._families.uniform import Uniform
from ._inversion import MirroredByInversion
from ._quantiles import by_score
from ._univariate import Univariate

# By SciPy's name, from its shapes, loc and scale.
_LOCATED: dict[str, Callable[..., Univariate]] = {
    "norm": Normal,
    "cauchy": Cauchy,
    "t": lambda df, loc, scale: StudentT(df, loc, scale) if df < math.inf else Normal(loc, scale),
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
    "truncnorm": lambda a, b, loc, s: TruncatedNormal(loc, s, loc + a * s, loc + b * s),
}
# From its shapes alone.
_STANDARD: dict[str, Callable[..., Univariate]] = {
    "expon": Exponential,
    "gamma": Gamma,
    "chi2": lambda df: Gamma(df / 2, 2),
    "beta": Beta,
    "lognorm": lambda sigma: LogNormal(0, sigma),
    "bernoulli": Bernoulli,
    "binom": Binomial,
    "poisson": Poisson,
}


@dataclass(frozen=True)
class Affine(Univariate):
    standard: Any
    loc: float
    scale: float

    @property
    def _axes(self) -> tuple[Axis, ...]:
        axis = self.standard._axes[0]
        low, high = (self.loc + self.scale * end for end in (axis.low, axis.high))
        return (axis._replace(low=low, high=high),)

    def _sampler(self, linker: Linker) -> Stage:
        move = Stage(affine.from_standard(), [self.loc, self.scale])
        return drawn_through(self.standard._sampler(linker), move)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        move = Stage(affine.from_standard(), [self.loc, self.scale])
        transform: Transform = self.standard._from_normals(linker, reach)
        return transform.then(move)

    def _density(self, linker: Linker) -> Stage:
        values = [self.loc, self.scale, math.log(self.scale)]
        return Stage(affine.logpdf(), values, [self.standard._density(linker)], work=1)

    def _mirrorable(self) -> Distribution:
        return replace(self, standard=self.standard._mirrorable())

    def _cdf(self, x: Floats) -> Any:
        return self.standard._cdf((x - self.loc) / self.scale)

    def _ppf(self, q: Floats) -> Any:
        return self.loc + self.scale * self.standard._ppf(q)


@dataclass(frozen=True)
class Batched(OfGivenDim):
    """SciPy draws each block, from a generator that the block's uniforms seed."""

    frozen: Any
    dim: int | None

    @property
    def _axes(self) -> tuple[Axis, ...]:
        ends = self.frozen.support() if self.dim is None else ()
        return (Axis(*ends, discrete=self._is_discrete, solid=False),) * (self.dim or 1)  # type: ignore[misc]

    @property
    def _is_discrete(self) -> bool:
        return hasattr(getattr(self.frozen, "dist", self.frozen), "logpmf")

    @cached_property
    def _functions(self) -> tuple[Any, Any]:
        def draw(u: Floats) -> Any:
            rng = np.random.default_rng(u[:4].view(np.uint64))
            return np.reshape(self.frozen.rvs(len(u), random_state=rng), (len(u), *self._event))

        def density(x: Floats) -> Any:
            method = self.frozen.logpmf if self._is_discrete else self.frozen.logpdf
            return np.reshape(method(x), len(x))

        return vectorized(draw), vectorized(density)

    def _sampler(self, linker: Linker) -> Stage:
        draw = linker.link("rvs", self._functions[0], None)
        draw.shape = self._event
        return drawn_through(standard_uniform(), draw.stage)

    def _density(self, linker: Linker) -> Stage:
        return linker.link_scalar("logpdf", self._functions[1], self.dim)


class BatchedUnivariate(Batched, MirroredByInversion):
    @cached_property
    def _by_score(self) -> Any:
        return by_score(self.frozen)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        return Transform(linker.link_defined("ppf", self._by_score, "z"), cut=2.0**-53)

    def _cdf(self, x: Floats) -> Any:
        return self.frozen.cdf(x)

    def _ppf(self, q: Floats) -> Any:
        return np.maximum(self.frozen.ppf(q), self._axes[0].low)


def _univariate(name: str, frozen: Any) -> Distribution:
    from scipy import stats

    family = frozen.dist.name
    shapes, loc, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
    if any(np.ndim(value) for value in (*shapes, loc, scale)):
        raise ValueError(f"{name} has arrays for parameters: use a Product of single distributions")
    if np.isnan(frozen.support()).any():
        raise ValueError(f"{name} has parameters that scipy.stats.{family} does not allow")
    if type(frozen.dist) is type(getattr(stats, family, None)):  # not a user's class of that name
        if family in _LOCATED:
            return _LOCATED[family](*shapes, loc, scale)
        if family in _STANDARD:
            standard = _STANDARD[family](*shapes)
            return standard if (loc, scale) == (0, 1) else Affine(standard, loc, scale)
    return BatchedUnivariate(frozen, None)


def from_scipy(name: str, frozen: Any) -> Distribution:
    """fastmc's own family where there is one."""
    if hasattr(frozen, "dist"):
        return _univariate(name, frozen)
    family = type(frozen).__name__.removesuffix("_frozen")
    if family == "multivariate_normal":
        return MultivariateNormal(frozen.mean, frozen.cov)
    if family == "multivariate_t":
        return MultivariateT(frozen.df, frozen.loc, frozen.shape)
    if family == "dirichlet":
        return Dirichlet(frozen.alpha)
    shape = np.shape(frozen.rvs(2, random_state=0))
    if len(shape) != 2:
        raise TypeError(f"the samples of {name} must be numbers or vectors")
    return Batched(frozen, shape[1])
