import math
from dataclasses import dataclass, replace
from typing import Any, Self

from fastmc_kernels.distributions import exponential
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from ..._core.stages import Transform
from .._base import Axis
from .._tilting import Tiltable
from .._univariate import SelfMirroring
from .base import Family
from .gamma import Gamma


@dataclass(frozen=True)
class Exponential(SelfMirroring, Tiltable, Family):
    """Exponential with mean `scale`, by inversion. No sample exceeds 36.74 `scale`."""

    scale: float = 1.0

    def __post_init__(self) -> None:
        self._settle(scale=check.positive)

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(low=0),)

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "expon", 0, self.scale

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(exponential.sample(), [self.scale])

    def _from_uniforms(self, linker: Linker) -> Transform:
        return Transform(Stage(exponential.from_uniform(), [self.scale]))

    def _density(self, linker: Linker) -> Stage:
        return Stage(exponential.logpdf(), [self.scale, -math.log(self.scale)])

    def _log_mgf(self, t: Floats) -> Any:
        return Gamma(1, self.scale)._log_mgf(t)

    def _tilt(self, t: float) -> Self:
        return replace(self, scale=Gamma(1, self.scale)._tilt(t).scale)
