from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions import cauchy
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from .._univariate import SelfMirroring
from .base import Family
from .student_t import StudentT


@dataclass(frozen=True)
class Cauchy(SelfMirroring, Family):
    """Cauchy, by inversion. No sample is more than 2.9e15 `scale` from `loc`."""

    loc: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        self._settle(loc=check.number, scale=check.positive)

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "cauchy", self.loc, self.scale

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(cauchy.sample(), [self.loc, self.scale])

    def _density(self, linker: Linker) -> Stage:
        return StudentT(1, self.loc, self.scale)._density(linker)
