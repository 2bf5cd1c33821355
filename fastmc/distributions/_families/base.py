"""What the univariate families share."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmc_kernels.distributions import counts
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from ..._core.stages import Transform
from .._base import Distribution
from .._inversion import MirroredByInversion
from .._quantiles import from_family


class Family(MirroredByInversion):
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


@dataclass(frozen=True)
class Located(Family):
    """A law with no parameters but its location and scale."""

    loc: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        self._settle(loc=check.number, scale=check.positive)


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
