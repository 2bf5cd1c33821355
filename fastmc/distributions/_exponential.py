import math
from dataclasses import dataclass

from fastmc_kernels.distributions import exponential
from fastmc_kernels.stages import Stage

from .. import _checks as check
from .._functions.linker import Linker
from ._base import Axis, Distribution


@dataclass(frozen=True)
class Exponential(Distribution):
    """Exponential with mean `scale`, by inversion. No sample exceeds 36.74 `scale`."""

    scale: float = 1.0

    def __post_init__(self) -> None:
        self._settle(scale=check.positive)

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(low=0),)

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(exponential.sample(), [self.scale])

    def _density(self, linker: Linker) -> Stage:
        return Stage(exponential.logpdf(), [self.scale, -math.log(self.scale)])
