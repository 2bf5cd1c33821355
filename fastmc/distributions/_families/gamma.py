import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastmc_kernels.distributions import gamma
from fastmc_kernels.maths.special import HALF_LOG_2_PI
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from .._base import Axis
from .._tilting import Tiltable
from .base import Family
from .constants import stirling_remainder


@dataclass(frozen=True)
class Gamma(Tiltable, Family):
    """Gamma, by Marsaglia and Tsang (2000). For a tiny `shape`, samples underflow to 0."""

    shape: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        self._settle(shape=check.positive, scale=check.positive)

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(low=0),)

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "gamma", self.shape, 0, self.scale

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(gamma.sample(), [self.shape, self.scale])

    def _density(self, linker: Linker) -> Stage:
        shape, centre = self.shape, max(self.shape, 1.0)
        if shape > 1:  # the log density of the standard gamma at its centre
            level = -0.5 * math.log(shape) - HALF_LOG_2_PI - stirling_remainder(shape)
        else:
            level = -1 - math.lgamma(shape)
        return Stage(gamma.logpdf(), [shape, self.scale, centre, level - math.log(self.scale)])

    def _log_mgf(self, t: Floats) -> Any:
        return -self.shape * np.log1p(np.maximum(-t * self.scale, -1))

    def _tilt(self, t: float) -> Self:
        return replace(self, scale=self.scale / (1 - t * self.scale))
