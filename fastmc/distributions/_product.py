from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fastmc_kernels.engines import combine
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.draws.of_numpy import shape_for
from .._compiler.draws.source import Source
from .._core.lazy import cached_property
from .._core.stages import Transform, side_by_side, stacked
from .._linking.linker import Linker
from ._base import Axis, Distribution
from ._convert import as_distribution
from ._tilting import Tiltable


@dataclass(frozen=True, init=False)
class Product(Tiltable):
    """Independent distributions side by side. A multivariate one gives all its coordinates.

    `tilt` and `log_mgf` exist if every part has them.
    """

    distributions: tuple[Distribution, ...]

    def __init__(self, *distributions: Any) -> None:
        if not distributions:
            raise ValueError("Product needs at least one distribution")
        parts = (as_distribution(f"distributions[{i}]", d) for i, d in enumerate(distributions))
        object.__setattr__(self, "distributions", tuple(parts))
        self._nest(self.distributions)

    def __reduce__(self) -> tuple[Any, ...]:
        return Product, self.distributions

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.distributions))})"

    @cached_property
    def _dim(self) -> int:
        return sum(part._dim or 1 for part in self.distributions)

    @cached_property
    def _axes(self) -> tuple[Axis, ...]:
        return tuple(axis for part in self.distributions for axis in part._axes)

    def _parts(self, make: Callable[[Distribution], Stage]) -> list[tuple[Stage, int]]:
        return [(make(part), part._dim or 1) for part in self.distributions]

    def _sampler(self, linker: Linker) -> Stage:
        return stacked(combine.draw_each(), self._parts(lambda part: part._sampler(linker)))

    def _in_trial(self, source: Source, size: Any) -> Any:
        parts = (source.array(part._in_trial(source, size)) for part in self.distributions)
        return np.concatenate([np.reshape(1.0 * x, (*shape_for(size), -1)) for x in parts], -1)

    def _density(self, linker: Linker) -> Stage:
        parts = self._parts(lambda part: part._density(linker))
        return stacked(combine.add_densities(), parts, work=1)

    def _side_by_side(self, make: Callable[[Distribution], Transform]) -> Transform:
        return side_by_side([(make(part), part._dim or 1) for part in self.distributions])

    def _from_uniforms(self, linker: Linker) -> Transform:
        return self._side_by_side(lambda part: part._from_uniforms(linker))

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        return self._side_by_side(lambda part: part._from_normals(linker, reach))

    def _mirrorable(self) -> Distribution:
        return Product(*(part._mirrorable() for part in self.distributions))

    def _slopes(self, t: Floats) -> list[tuple[Tiltable, Floats]]:
        pairs, start = [], 0
        for part in self.distributions:
            if not isinstance(part, Tiltable):
                raise TypeError(f"{part} cannot be tilted")
            pairs.append((part, t[..., start : start + part._dim] if part._dim else t[..., start]))
            start += part._dim or 1
        return pairs

    def _log_mgf(self, t: Floats) -> Any:
        return sum(part.log_mgf(slope) for part, slope in self._slopes(t))

    def _tilt(self, t: Floats) -> Self:
        return type(self)(*(part.tilt(slope) for part, slope in self._slopes(t)))
