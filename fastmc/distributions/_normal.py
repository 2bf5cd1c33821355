import math
from dataclasses import dataclass

from fastmc_kernels.distributions import normal
from fastmc_kernels.maths.special import HALF_LOG_2_PI
from fastmc_kernels.stages import Stage

from .. import _checks as check
from .._functions.linker import Linker
from ._base import Distribution


@dataclass(frozen=True)
class Normal(Distribution):
    """Normal, by Box-Muller. No sample is more than 8.57 `scale` from `loc`."""

    loc: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        self._settle(loc=check.number, scale=check.positive)

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(normal.sample(), [self.loc, self.scale])

    def _density(self, linker: Linker) -> Stage:
        return Stage(normal.logpdf(), [self.loc, self.scale, -math.log(self.scale) - HALF_LOG_2_PI])
