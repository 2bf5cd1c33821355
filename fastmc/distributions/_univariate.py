"""What distributions of one number add."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Floats

from .._compiler.memo import one_call
from .._core import checks as check
from ._base import Distribution


class Univariate(Distribution):
    @one_call
    def cdf(self, x: ArrayLike) -> Any:
        """P(X <= x)."""
        return np.asarray(self._cdf(check.floats("x", x)))[()]

    @one_call
    def ppf(self, q: ArrayLike) -> Any:
        """The least x in the support with cdf(x) >= q."""
        return np.asarray(self._ppf(check.levels("q", q)))[()]

    @abstractmethod
    def _cdf(self, x: Floats) -> Any: ...

    @abstractmethod
    def _ppf(self, q: Floats) -> Any: ...


class SelfMirroring(Distribution):
    """A mixin for those whose own sampler gives mirror images from a mirrored stream."""

    def _mirrorable(self) -> Distribution:
        return self
