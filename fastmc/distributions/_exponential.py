import math
from dataclasses import dataclass, replace
from typing import Any, Self

from fastmc_kernels.arrays import Floats
from fastmc_kernels.distributions import exponential
from fastmc_kernels.stages import Stage

from .. import _checks as check
from .._functions.linker import Linker
from .._stages import Transform
from ._base import Axis
from ._gamma import Gamma
from ._tilting import Tiltable
from ._univariate import Family, SelfMirroring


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
