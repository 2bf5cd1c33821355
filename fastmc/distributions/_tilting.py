"""Exponential tilting."""

import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Floats

from .._core import checks as check
from ._base import Distribution


class Tiltable(Distribution):
    """A mixin for families that tilting does not leave. If multivariate, t is a vector."""

    def log_mgf(self, t: ArrayLike) -> Any:
        """log E exp(t X), which is inf where that diverges."""
        slopes = check.finite_floats("t", t)
        if self._event and slopes.shape[-1:] != self._event:
            raise ValueError(f"t must have a last axis of {self._dim}, not shape {slopes.shape}")
        with np.errstate(all="ignore"):
            return np.asarray(self._log_mgf(slopes))[()]

    def tilt(self, t: ArrayLike) -> Self:
        """The distribution whose density is this one's times exp(t x - log_mgf(t))."""
        slope = check.finite_floats("t", t, ndim=len(self._event))
        if not math.isfinite(self.log_mgf(slope)):
            raise ValueError(f"t is {slope}, where the moment generating function is not finite")
        return self._tilt(slope if self._event else slope.item())

    @abstractmethod
    def _log_mgf(self, t: Floats) -> Any: ...

    @abstractmethod
    def _tilt(self, t: Any) -> Self: ...
