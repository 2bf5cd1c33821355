from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions import affine, dirichlet
from fastmc_kernels.engines import combine
from fastmc_kernels.simd.stages import Stage

from .._compiler.draws.of_numpy import as_numpy_draws
from .._compiler.draws.source import Source
from .._core import checks as check
from .._core.stages import Transform, chained, side_by_side, stacked
from .._linking.linker import Linker
from ._base import Axis, Distribution
from ._constants import log_beta
from ._families.beta import Beta


def _share_and_rest(a: float, b: float, reach: float) -> Transform:
    """A beta's quantile, and 1 less it, which as a difference would lose its digits."""
    rest = chained(Stage(affine.from_standard(), [0, -1]), Beta(b, a)._of_normal(reach))
    return Transform(
        stacked(combine.evaluate_each(), [(Beta(a, b)._of_normal(reach), 1), (rest, 1)])
    )


@dataclass(frozen=True, eq=False)
class Dirichlet(Distribution):
    """Dirichlet: the density is the product of x^(alpha - 1), over B(alpha), where x sums to 1.

    A sample has all the coordinates, and the density is over all but the last.
    """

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
        return tuple(Axis(0, 1, solid=False, piled=a < 1) for a in self.alpha.tolist())

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(dirichlet.sample(), self.alpha)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        later = self.alpha[::-1].cumsum()[::-1][1:]
        pairs = zip(self.alpha, later, strict=False)
        shares = side_by_side([(_share_and_rest(a, b, reach), 2) for a, b in pairs])
        return shares.then(Stage(dirichlet.break_stick()), 2 * len(later))

    def _density(self, linker: Linker) -> Stage:
        level = -sum(map(log_beta, self.alpha.cumsum().tolist(), self.alpha[1:].tolist()))
        return Stage(dirichlet.logpdf(), [*self.alpha, level])

    def _in_trial(self, source: Source, size: Any) -> Any:
        return as_numpy_draws("dirichlet", source, self.alpha, size)
