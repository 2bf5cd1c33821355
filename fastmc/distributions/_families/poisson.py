import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastmc_kernels.distributions import counts
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from .._base import Axis
from .._tilting import Tiltable
from .base import Counting


@dataclass(frozen=True)
class Poisson(Tiltable, Counting):
    """Poisson, with a `rate` from 0 to 1e15."""

    rate: float

    def __post_init__(self) -> None:
        self._settle(rate=check.between(0, counts.LARGEST_MEAN))

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(0, math.inf if self.rate else 0, discrete=True),)

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "poisson", self.rate

    @property
    def _counted(self) -> tuple[float, float, bool]:
        return self.rate, math.inf, False

    def _density(self, linker: Linker) -> Stage:
        return Stage(counts.poisson_logpdf(), [self.rate, math.inf])

    def _log_mgf(self, t: Floats) -> Any:
        return self.rate * np.expm1(t) if self.rate else 0 * t

    def _tilt(self, t: float) -> Self:
        return replace(self, rate=self.rate and self.rate * math.exp(t))
