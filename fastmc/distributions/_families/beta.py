from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions import beta
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from .._base import Axis
from .base import Family
from .constants import log_beta


@dataclass(frozen=True)
class Beta(Family):
    """Beta, as a ratio of gammas. For tiny shapes, samples round to 0 or 1."""

    a: float
    b: float

    def __post_init__(self) -> None:
        self._settle(a=check.positive, b=check.positive)

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(0, 1),)

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "beta", self.a, self.b

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(beta.sample(), [self.a, self.b], work=1)

    def _density(self, linker: Linker) -> Stage:
        return Stage(beta.logpdf(), [self.a, self.b, -log_beta(self.a, self.b)])
