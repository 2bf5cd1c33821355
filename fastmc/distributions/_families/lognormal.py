from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmc_kernels.distributions import lognormal
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from ..._core.stages import Transform, drawn_through
from .._base import Axis
from .._univariate import SelfMirroring
from .base import Family
from .normal import Normal


@dataclass(frozen=True)
class LogNormal(SelfMirroring, Family):
    """exp of a normal with this `mean` and standard deviation `sigma`."""

    mean: float = 0.0
    sigma: float = 1.0

    def __post_init__(self) -> None:
        self._settle(mean=check.number, sigma=check.positive)

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(low=0),)

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "lognorm", self.sigma, 0, np.exp(self.mean)

    def _sampler(self, linker: Linker) -> Stage:
        logarithm = Normal(self.mean, self.sigma)._sampler(linker)
        return drawn_through(logarithm, Stage(lognormal.from_normal()))

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        logarithm = Normal(self.mean, self.sigma)._from_normals(linker, reach)
        return logarithm.then(Stage(lognormal.from_normal()))

    def _density(self, linker: Linker) -> Stage:
        return Stage(lognormal.logpdf(), Normal(self.mean, self.sigma)._density(linker).parameters)
