"""A distribution on all of space, bent into a box."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastmc_kernels.distributions import warp
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._core import checks as check
from .._core.stages import Transform, drawn_through, evaluate_at
from .._linking.linker import Linker
from ._base import Axis, Distribution, box_axes
from ._univariate import Univariate


def box_parameters(low: Floats, high: Floats) -> Floats:
    """A row for each coordinate: its ends, and the floats just inside them."""
    return np.stack([low, high, np.nextafter(low, high), np.nextafter(high, low)], axis=1)


def _own_ends(name: str, ends: Floats) -> Floats:
    return check.floats(name, ends.copy())


def warped(points: Floats, low: Floats, high: Floats) -> Floats:
    stage = Stage(warp.into_box(), box_parameters(low, high))
    return evaluate_at(Linker(), stage, points, len(low))


def unwarped(points: Floats, low: Floats, high: Floats) -> Floats:
    """The points, of shape (n, d), that are bent to these."""
    stage = Stage(warp.out_of_box(), box_parameters(low, high))
    return evaluate_at(Linker(), stage, points, len(low) + 1)[:, :-1]


@dataclass(frozen=True, eq=False)
class Warped(Univariate):
    """`base` is the law of log(x - low) - log(high - x), without the term of an infinite end.

    `cdf` and `ppf` exist if it has them.
    """

    base: Any
    low: Floats
    high: Floats

    def __post_init__(self) -> None:
        self._settle(low=_own_ends, high=_own_ends)
        self._nest([self.base])

    @property
    def _dim(self) -> int | None:
        return self.base._dim  # type: ignore[no-any-return]

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return box_axes(self.low, self.high)

    @property
    def _into_box(self) -> Stage:
        return Stage(warp.into_box(), box_parameters(self.low, self.high))

    def _sampler(self, linker: Linker) -> Stage:
        return drawn_through(self.base._sampler(linker), self._into_box, len(self.low))

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        transform: Transform = self.base._from_normals(linker, reach)
        return transform.then(self._into_box, len(self.low))

    def _density(self, linker: Linker) -> Stage:
        change = Stage(warp.out_of_box(), box_parameters(self.low, self.high))
        links = [change, self.base._density(linker)]
        return Stage(warp.logpdf(), links=links, work=len(self.low) + 1)

    def _mirrorable(self) -> Distribution:
        return replace(self, base=self.base._mirrorable())

    def _cdf(self, x: Floats) -> Any:
        self.base._require_univariate()
        inside = self.base._cdf(unwarped(x.reshape(-1, 1), self.low, self.high).reshape(x.shape))
        return np.select([x <= self.low[0], x >= self.high[0]], [0.0, 1.0], inside)

    def _ppf(self, q: Floats) -> Any:
        inside = warped(np.reshape(self.base._ppf(q), (-1, 1)), self.low, self.high).reshape(
            q.shape
        )
        return np.select([q == 0, q == 1], [self.low[0], self.high[0]], inside)
