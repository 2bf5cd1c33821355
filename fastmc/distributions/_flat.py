"""The target of an integral over an unbounded box."""

from dataclasses import dataclass

from fastmc_kernels import combine
from fastmc_kernels.arrays import Floats
from fastmc_kernels.distributions import uniform
from fastmc_kernels.stages import Stage

from .._functions.linker import Linker
from .._stages import stacked
from ._base import Axis, Distribution
from ._cauchy import Cauchy
from ._product import Product
from ._uniform import Uniform
from ._warped import Warped


@dataclass(frozen=True, eq=False)
class Flat(Distribution):
    """A density of 1 on an unbounded box. Its samples serve only to probe a proposal's cover."""

    low: Floats
    high: Floats
    dim: int | None

    @property
    def _dim(self) -> int | None:
        return self.dim

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return tuple(map(Axis, self.low.tolist(), self.high.tolist()))

    def _sampler(self, linker: Linker) -> Stage:
        wide = [Cauchy() if axis == Axis() else Uniform(-4, 4) for axis in self._axes]
        return Warped(Product(*wide), self.low, self.high)._sampler(linker)

    def _density(self, linker: Linker) -> Stage:
        sides = [(Stage(uniform.logpdf(), [axis.low, axis.high, 0]), 1) for axis in self._axes]
        return stacked(combine.add_densities(), sides, work=1)
