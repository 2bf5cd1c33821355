"""What distributions of one number add."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.distributions import counts
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.linker import Linker
from .._compiler.vectorized import vectorized
from .._core import checks as check
from .._core.stages import Transform
from ._base import Distribution
from ._quantiles import from_family


class Univariate(Distribution):
    def cdf(self, x: ArrayLike) -> Any:
        """P(X <= x)."""
        return np.asarray(self._cdf(check.floats("x", x)))[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The least x in the support with cdf(x) >= q."""
        return np.asarray(self._ppf(check.levels("q", q)))[()]

    @abstractmethod
    def _cdf(self, x: Floats) -> Any: ...

    @abstractmethod
    def _ppf(self, q: Floats) -> Any: ...

    def _mirrorable(self) -> Distribution:
        from ._inversion import from_ppf

        return from_ppf(vectorized(self._ppf))


class Family(Univariate):
    """A standard law. Its cdf and ppf are in no hot loop, so they are SciPy's."""

    @property
    @abstractmethod
    def _in_scipy(self) -> tuple[Any, ...]:
        """Its name in `scipy.stats`, and its arguments there."""

    def _call_scipy(self, method: str, x: Floats) -> Any:
        from scipy import stats

        name, *arguments = self._in_scipy
        with np.errstate(all="ignore"):
            return getattr(getattr(stats, name), method)(x, *arguments)

    def _cdf(self, x: Floats) -> Any:
        return self._call_scipy("cdf", x)

    def _ppf(self, q: Floats) -> Any:
        return np.clip(self._call_scipy("ppf", q), self._axes[0].low, self._axes[0].high)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        return from_family(linker, self._in_scipy, self._axes[0], reach)


class Counting(Family):
    """A Poisson or binomial law. Its samples are int64."""

    @property
    @abstractmethod
    def _counted(self) -> tuple[float, float, bool]:
        """The parameters of `counts.sample`."""

    @property
    def _dtype(self) -> Any:
        return np.int64

    def _sampler(self, linker: Linker) -> Stage:
        mean, n, _ = self._counted
        reach = min(math.ceil(6 * math.sqrt(mean)), 2048)
        start, masses = max(math.floor(mean) - reach, 0), np.empty(2 * reach + 1)
        if mean >= counts.SMALL_MEAN:
            counts.tabulate(mean, float(n), float(start), masses)
        return Stage(counts.sample(), np.concatenate([self._counted, [start], masses]))

    def _mirrorable(self) -> Distribution:
        return self if self._counted[0] < counts.SMALL_MEAN else super()._mirrorable()


class SelfMirroring(Distribution):
    """A mixin for those whose own sampler gives mirror images from a mirrored stream."""

    def _mirrorable(self) -> Distribution:
        return self
