import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastmc_kernels.distributions import elliptical
from fastmc_kernels.maths.special import HALF_LOG_2_PI
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from ..._core.lazy import cached_property
from ..._core.stages import Transform
from .._tilting import Tiltable
from .._univariate import SelfMirroring
from .constants import log_rising
from .gamma import Gamma


def _factor(name: str, matrix: Floats, dim: int) -> Floats:
    if matrix.shape != (dim, dim):
        raise ValueError(f"{name} must have shape {(dim, dim)}, not {matrix.shape}")
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    if (uneven := np.abs(matrix - matrix.T) > 1e-6 * sizes * sizes[:, None]).any():
        check.reject(name, matrix, uneven, "the matrix must be symmetric")
    try:
        return np.asarray(np.linalg.cholesky(matrix), np.float64)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} must be positive definite") from None


def log_level(df: float, dim: int) -> float:
    """The log density at the centre, for a unit matrix."""
    level = -dim * HALF_LOG_2_PI
    if df < math.inf:
        level += log_rising(df / 2, dim / 2) - dim / 2 * math.log(df / 2)
    return level


class _Elliptical(SelfMirroring):
    @property
    @abstractmethod
    def _form(self) -> tuple[float, Floats, Floats]:
        """The degrees of freedom, the centre, and the Cholesky factor."""

    @property
    def _dim(self) -> int:
        return len(self._form[1])

    @property
    def _sampler_parameters(self) -> Floats:
        df, centre, factor = self._form
        return np.concatenate([[df, 0], centre, factor.ravel()])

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
        df, centre, factor = self._form
        level = log_level(df, self._dim) - np.log(np.diag(factor)).sum()
        return np.concatenate([[df, level], centre, np.linalg.inv(factor).ravel()])

    def _density(self, linker: Linker) -> Stage:
        return Stage(elliptical.logpdf(), self._density_parameters, work=self._dim)


@dataclass(frozen=True, eq=False)
class MultivariateNormal(Tiltable, _Elliptical):
    """Normal with a positive definite covariance."""

    mean: Any
    cov: Any

    def __post_init__(self) -> None:
        self._settle(mean=check.own_vector, cov=check.own_array)
        _ = self._form

    @cached_property
    def _form(self) -> tuple[float, Floats, Floats]:
        return math.inf, self.mean, _factor("cov", self.cov, len(self.mean))

    def _log_mgf(self, t: Floats) -> Any:
        return t @ self.mean + 0.5 * np.sum(t @ self.cov * t, axis=-1)

    def _tilt(self, t: Floats) -> Self:
        return replace(self, mean=self.mean + self.cov @ t)


@dataclass(frozen=True, eq=False)
class MultivariateT(_Elliptical):
    """Student's t. Its covariance is `shape` times df / (df - 2)."""

    df: float
    loc: Any
    shape: Any

    def __post_init__(self) -> None:
        self._settle(df=check.positive, loc=check.own_vector, shape=check.own_array)
        _ = self._form

    @cached_property
    def _form(self) -> tuple[float, Floats, Floats]:
        return self.df, self.loc, _factor("shape", self.shape, len(self.loc))
