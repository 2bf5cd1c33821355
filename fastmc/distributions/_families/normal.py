import math
from dataclasses import dataclass, replace
from typing import Any, Self

from fastmc_kernels.distributions import affine, normal
from fastmc_kernels.maths.special import HALF_LOG_2_PI
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core.stages import Transform
from .._tilting import Tiltable
from .._univariate import SelfMirroring
from .base import Located


@dataclass(frozen=True)
class Normal(SelfMirroring, Tiltable, Located):
    """Normal, by Box-Muller. No sample is more than 8.57 `scale` from `loc`."""

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "norm", self.loc, self.scale

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(normal.sample(), [self.loc, self.scale])

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        return Transform(Stage(affine.from_standard(), [self.loc, self.scale]))

    def _density(self, linker: Linker) -> Stage:
        return Stage(normal.logpdf(), [self.loc, self.scale, -math.log(self.scale) - HALF_LOG_2_PI])

    def _log_mgf(self, t: Floats) -> Any:
        return t * self.loc + 0.5 * (t * self.scale) ** 2

    def _tilt(self, t: float) -> Self:
        return replace(self, loc=self.loc + t * self.scale * self.scale)
