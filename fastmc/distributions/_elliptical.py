"""The multivariate normal and t."""

import contextlib
import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from fastmc_kernels.distributions import elliptical
from fastmc_kernels.maths.special import HALF_LOG_2_PI
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.draws.of_numpy import as_numpy_draws
from .._compiler.draws.source import Source
from .._core import checks as check
from .._core.lazy import cached_property
from .._core.stages import Transform
from .._linking.linker import Linker
from ._base import Axis
from ._constants import log_rising
from ._families.gamma import Gamma
from ._tilting import Tiltable
from ._univariate import SelfMirroring

_ROUNDING = 1e-6
"""How far a matrix may be from symmetric and semidefinite: enough for one kept in float32."""


class Factor(NamedTuple):
    """A lower triangular matrix whose product with its transpose is the given one."""

    lower: Floats
    is_singular: bool


def factor_of(name: str, matrix: Floats, dim: int) -> Factor:
    """Singularity is judged on the correlations, so the coordinates may have any scales."""
    if matrix.shape != (dim, dim):
        raise ValueError(f"{name} must have shape {(dim, dim)}, not {matrix.shape}")
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    if (uneven := np.abs(matrix - matrix.T) > _ROUNDING * sizes * sizes[:, None]).any():
        check.reject(name, matrix, uneven, "the matrix must be symmetric")
    lower = None
    with contextlib.suppress(np.linalg.LinAlgError):
        lower = np.asarray(np.linalg.cholesky(matrix), np.float64)
        if (np.diag(lower) > 1e-2 * sizes).all():
            return Factor(lower, False)
    units = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(matrix / units / units[:, None])
    if values[0] < -_ROUNDING * dim or matrix[sizes == 0].any():
        raise ValueError(f"{name} must be positive definite, or semidefinite")
    noise = 2 * dim * 2.0**-52 * values[-1]
    if lower is not None and values[0] > noise:
        return Factor(lower, False)
    root = vectors * np.sqrt(np.where(values > noise, values, 0))
    return Factor(sizes[:, None] * np.linalg.qr(root.T).R.T, True)


def log_level(df: float, dim: int) -> float:
    """The log density at the centre, for a unit matrix."""
    level = -dim * HALF_LOG_2_PI
    if df < math.inf:
        level += log_rising(df / 2, dim / 2) - dim / 2 * math.log(df / 2)
    return level


class _Elliptical(SelfMirroring):
    @property
    @abstractmethod
    def _form(self) -> tuple[float, Floats, Factor]:
        """The degrees of freedom, the centre, and the matrix's factor."""

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(solid=not self._form[2].is_singular, piled=self._form[0] < 0.06),) * self._dim

    @property
    def _dim(self) -> int:
        return len(self._form[1])

    @property
    def _sampler_parameters(self) -> Floats:
        df, centre, factor = self._form
        return np.concatenate([[df, 0], centre, factor.lower.ravel()])

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(elliptical.sample(), self._sampler_parameters, work=1)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        df = self._form[0]
        gammas = [Gamma(df / 2)._from_normals(linker, reach)] if df < math.inf else []
        links = [gamma.stage for gamma in gammas]
        stage = Stage(elliptical.from_normals(), self._sampler_parameters, links, work=1)
        return Transform(stage, self._dim + len(gammas), sum(gamma.cut for gamma in gammas))

    @cached_property
    def _density_parameters(self) -> Floats:
        df, centre, (factor, is_singular) = self._form
        if is_singular:
            raise ValueError(
                f"this {type(self).__name__} has a singular matrix, so it can be drawn from "
                "but has no density. Write the problem in terms of its free coordinates"
            )
        level = log_level(df, self._dim) - np.log(np.diag(factor)).sum()
        return np.concatenate([[df, level], centre, np.linalg.inv(factor).ravel()])

    def _density(self, linker: Linker) -> Stage:
        return Stage(elliptical.logpdf(), self._density_parameters, work=self._dim)


@dataclass(frozen=True, eq=False)
class MultivariateNormal(Tiltable, _Elliptical):
    """Normal: the density is exp(-q / 2) / sqrt(det(2 pi cov)),
    for q = (x - mean)' cov^-1 (x - mean).

    With a singular `cov` it can be drawn from, but has no density.
    """

    mean: Any
    cov: Any

    def __post_init__(self) -> None:
        self._settle(mean=check.own_vector, cov=check.own_array)
        _ = self._form

    @cached_property
    def _form(self) -> tuple[float, Floats, Factor]:
        return math.inf, self.mean, factor_of("cov", self.cov, len(self.mean))

    def _in_trial(self, source: Source, size: Any) -> Any:
        return as_numpy_draws("multivariate_normal", source, self.mean, self.cov, size)

    def _log_mgf(self, t: Floats) -> Any:
        return t @ self.mean + 0.5 * np.sum(t @ self.cov * t, axis=-1)

    def _tilt(self, t: Floats) -> Self:
        return replace(self, mean=self.mean + self.cov @ t)


@dataclass(frozen=True, eq=False)
class MultivariateT(_Elliptical):
    """Student's t: the density is in proportion to (1 + q / df)^(-(df + d) / 2) in d dimensions,
    for q = (x - loc)' shape^-1 (x - loc). Its covariance is `shape` times df / (df - 2).
    """

    df: float
    loc: Any
    shape: Any

    def __post_init__(self) -> None:
        self._settle(df=check.positive, loc=check.own_vector, shape=check.own_array)
        _ = self._form

    @cached_property
    def _form(self) -> tuple[float, Floats, Factor]:
        return self.df, self.loc, factor_of("shape", self.shape, len(self.loc))

    def _in_trial(self, source: Source, size: Any) -> Any:
        loc = source.array(self.loc)
        normals = as_numpy_draws(
            "multivariate_normal", source, np.zeros(len(loc)), self.shape, size
        )
        squares = source.array(as_numpy_draws("chisquare", source, self.df, size))
        return loc + normals * np.sqrt(self.df / squares)[..., None]
