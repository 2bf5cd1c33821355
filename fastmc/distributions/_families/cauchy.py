from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions import cauchy
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from .._univariate import SelfMirroring
from .base import Located
from .student_t import StudentT


@dataclass(frozen=True)
class Cauchy(SelfMirroring, Located):
    """Cauchy, by inversion. No sample is more than 2.9e15 `scale` from `loc`."""

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "cauchy", self.loc, self.scale

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(cauchy.sample(), [self.loc, self.scale])

    def _density(self, linker: Linker) -> Stage:
        return StudentT(1, self.loc, self.scale)._density(linker)
