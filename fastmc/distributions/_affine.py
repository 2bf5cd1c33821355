"""A univariate law, moved and stretched."""

import math
from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions import affine
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.draws.source import Source
from .._core.stages import Transform, chained, drawn_through
from .._linking.linker import Linker
from ._base import Axis, Distribution, apply_stage
from ._univariate import Univariate


class Moved(Univariate):
    """This is `loc` plus `scale` times a `standard` law. The scale is positive."""

    standard: Any
    loc: float
    scale: float

    @property
    def _axes(self) -> tuple[Axis, ...]:
        axis = self.standard._axes[0]
        low, high = (self.loc + self.scale * end for end in (axis.low, axis.high))
        is_on_lattice = not axis.discrete or (self.scale == 1 and self.loc % 1 == 0)
        return (axis._replace(low=low, high=high, solid=axis.solid and is_on_lattice),)

    @property
    def _move(self) -> Stage:
        return Stage(affine.from_standard(), [self.loc, self.scale])

    @property
    def _move_back(self) -> Stage:
        code = affine.to_count if self._axes[0].discrete else affine.to_standard
        return Stage(code(), [self.loc, self.scale])

    def _sampler(self, linker: Linker) -> Stage:
        return drawn_through(self.standard._sampler(linker), self._move)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        transform: Transform = self.standard._from_normals(linker, reach)
        return transform.then(self._move)

    def _density(self, linker: Linker) -> Stage:
        density = chained(self._move_back, self.standard._density(linker))
        if self.scale == 1 or self._axes[0].discrete:
            return density
        return chained(density, Stage(affine.from_standard(), [-math.log(self.scale), 1]))

    def _mirrorable(self) -> Distribution:
        return Affine(self.standard._mirrorable(), self.loc, self.scale)

    def _cdf(self, x: Floats) -> Any:
        return self.standard._cdf(apply_stage(lambda _: self._move_back, x))

    def _sf(self, x: Floats) -> Any:
        return self.standard._sf(apply_stage(lambda _: self._move_back, x))

    def _signed_tail(self, linker: Linker) -> Stage:
        return chained(self._move_back, self.standard._signed_tail(linker))

    def _ppf(self, q: Floats) -> Any:
        return self.loc + self.scale * self.standard._ppf(q)

    def _in_trial(self, source: Source, size: Any) -> Any:
        return self.loc + self.scale * (1.0 * self.standard._in_trial(source, size))

    def _at_level(self, source: Source, level: Any) -> Any:
        return self.loc + self.scale * self.standard._at_level(source, level)


@dataclass(frozen=True)
class Affine(Moved):
    standard: Any
    loc: float
    scale: float
