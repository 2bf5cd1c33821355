"""The target of an integral over an unbounded box."""

from dataclasses import dataclass

from fastmc_kernels.distributions import support
from fastmc_kernels.engines import combine
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._core.stages import stacked
from .._linking.linker import Linker
from ._base import Axis, OfGivenDim, box_axes
from ._families.cauchy import Cauchy
from ._families.uniform import Uniform
from ._product import Product
from ._warped import Warped


@dataclass(frozen=True, eq=False)
class Flat(OfGivenDim):
    """A density of 1 on an unbounded box. Its samples serve only to probe a proposal's cover."""

    low: Floats
    high: Floats
    dim: int | None

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return box_axes(self.low, self.high)

    def _sampler(self, linker: Linker) -> Stage:
        wide = [Cauchy() if axis == Axis() else Uniform(-4, 4) for axis in self._axes]
        return Warped(Product(*wide), self.low, self.high)._sampler(linker)

    def _density(self, linker: Linker) -> Stage:
        sides = [(Stage(support.log_indicator(), [axis.low, axis.high]), 1) for axis in self._axes]
        return stacked(combine.add_densities(), sides, work=1)
