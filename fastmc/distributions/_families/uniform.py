import math
from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions import affine, quantiles, uniform
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from ..._core.stages import Transform
from .._base import Axis
from .._univariate import SelfMirroring
from .base import Family


@dataclass(frozen=True)
class Uniform(SelfMirroring, Family):
    """Uniform between `low` and `high`. The standard one never gives 0 or 1."""

    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        self._settle(low=check.number, high=check.number)
        if not 0 < self.high - self.low < math.inf:
            raise ValueError(f"high - low must be positive and finite, not {self.high - self.low}")

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(self.low, self.high),)

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "uniform", self.low, self.high - self.low

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(uniform.sample(), [self.low, self.high - self.low])

    def _from_uniforms(self, linker: Linker) -> Transform:
        return Transform(Stage(affine.from_standard(), [self.low, self.high - self.low]))

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        return self._from_uniforms(linker).after(Stage(quantiles.level_of(), [2.0**-1022]))

    def _density(self, linker: Linker) -> Stage:
        return Stage(uniform.logpdf(), [self.low, self.high, -math.log(self.high - self.low)])
