from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions import dirichlet
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from ..._core.stages import Transform, side_by_side
from .._base import Axis, Distribution
from .beta import Beta
from .constants import log_beta


@dataclass(frozen=True, eq=False)
class Dirichlet(Distribution):
    """Dirichlet. A sample has all the coordinates, and the density is over all but the last."""

    alpha: Any

    def __post_init__(self) -> None:
        self._settle(alpha=check.own_vector)
        if len(self.alpha) < 2:
            raise ValueError("alpha must have at least 2 entries")
        if (self.alpha <= 0).any():
            check.reject("alpha", self.alpha, self.alpha <= 0, "must be positive")

    @property
    def _dim(self) -> int:
        return len(self.alpha)

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(0, 1, solid=False),) * self._dim

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(dirichlet.sample(), self.alpha)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        later = self.alpha[::-1].cumsum()[::-1][1:]
        pairs = zip(self.alpha, later, strict=False)
        shares = side_by_side([(Beta(*pair)._from_normals(linker, reach), 1) for pair in pairs])
        return shares.then(Stage(dirichlet.break_stick()), len(later))

    def _density(self, linker: Linker) -> Stage:
        level = -sum(map(log_beta, self.alpha.cumsum().tolist(), self.alpha[1:].tolist()))
        return Stage(dirichlet.logpdf(), [*self.alpha, level])
