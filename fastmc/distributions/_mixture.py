import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmc_kernels.distributions import inverse, mixture
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.draws.of_numpy import as_numpy_draws
from .._compiler.draws.source import Source, usually
from .._core import checks as check
from .._core.lazy import cached_property
from .._core.stages import Transform
from .._discrete.alias import AliasTable
from .._linking.linker import Linker
from .._linking.vectorized import vectorized
from ._base import Axis, Distribution, apply_stage, require_alike
from ._convert import as_distribution
from ._quantiles import normal_scores
from ._univariate import Univariate

_MOST_TRACED = 64  # components


def _components(name: str, given: Any) -> tuple[Distribution, ...]:
    if not isinstance(given, Iterable):
        raise TypeError(f"{name} must be a sequence of distributions")
    return tuple(as_distribution(f"{name}[{i}]", part) for i, part in enumerate(given))


@dataclass(frozen=True, eq=False)
class Mixture(Univariate):
    """One of the `components`, chosen in proportion to `weights`, which may have any scale.

    `cdf` and `ppf` exist if the components are univariate.
    """

    components: Any
    weights: Any

    def __post_init__(self) -> None:
        self._settle(components=_components, weights=check.own_vector)
        if len(self.components) != len(self._table):
            raise ValueError(f"{len(self.components)} components have {len(self.weights)} weights")
        self._nest(self.components)
        for i, part in enumerate(self.components):
            require_alike("components[0]", self.components[0], f"components[{i}]", part)

    @cached_property
    def _table(self) -> AliasTable:
        return AliasTable(self.weights)

    @property
    def _used(self) -> list[tuple[Any, float]]:
        pairs = zip(self.components, self._table.probabilities.tolist(), strict=True)
        return [(part, weight) for part, weight in pairs if weight > 0]

    @property
    def _dim(self) -> int | None:
        return self.components[0]._dim  # type: ignore[no-any-return]

    @property
    def _dtype(self) -> Any:
        return np.result_type(*{part._dtype for part in self.components})

    @cached_property
    def _axes(self) -> tuple[Axis, ...]:
        each = [part._axes for part, _ in self._used]
        hull = []
        for axes in zip(*each, strict=True):
            lows, highs, kinds, _, piled = zip(*axes, strict=True)
            kind = None if None in kinds else kinds[0]
            hull.append(Axis(min(lows), max(highs), kind, piled=any(piled)))
        solid = any(all(map(Axis.covers, axes, hull)) for axes in each)
        return tuple(axis._replace(solid=solid) for axis in hull)

    def _sampler(self, linker: Linker) -> Stage:
        links = [*(part._sampler(linker) for part in self.components), *self._table._table.tolist()]
        return Stage(mixture.sample(), [len(self.components)], links, work=self._dim or 1)

    def _in_trial(self, source: Source, size: Any) -> Any:
        """Each component is drawn from, and one of those draws is kept."""
        parts, weights = _components("components", self.components), source.array(self.weights)
        usually(weights.shape == (len(parts),) and len(parts) <= _MOST_TRACED)
        totals = np.cumsum(weights)
        source.require(np.all(weights >= 0) & (totals[-1] > 0) & (totals[-1] < math.inf))
        level = source.array(as_numpy_draws("random", source, size) * totals[-1])
        found, *others = (source.array(part._in_trial(source, size)) for part in parts)
        for k, other in enumerate(others):
            is_past = level >= totals[k]
            found = np.where(
                is_past[..., None] if other.ndim > level.ndim else is_past, other, found
            )
        return found

    def _density(self, linker: Linker) -> Stage:
        log_weights = [math.log(weight) for _, weight in self._used]
        densities = [part._density(linker) for part, _ in self._used]
        return Stage(mixture.logpdf(), log_weights, densities, work=2)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        parts = [part._from_normals(linker, reach) for part, _ in self._used]
        weights = np.array([weight for _, weight in self._used])
        starts = normal_scores(weights.cumsum()[:-1], weights[::-1].cumsum()[::-1][1:])
        links = [item for part in parts for item in (part.stage, part.inputs)]
        stage = Stage(mixture.from_normals(), [-math.inf, *starts], links, work=self._dim or 1)
        return Transform(stage, 1 + max(p.inputs for p in parts), max(p.cut for p in parts))

    def _mirrorable(self) -> Distribution:
        """Both of a pair come from the same component."""
        return Mixture([part._mirrorable() for part in self.components], self.weights)

    def _require_univariate(self) -> None:
        if self._dim is not None or not all(isinstance(part, Univariate) for part, _ in self._used):
            raise TypeError("this mixture has a component without a cdf")

    def _cdf(self, x: Floats) -> Any:
        self._require_univariate()
        return np.minimum(sum(weight * part._cdf(x) for part, weight in self._used), 1)

    def _sf(self, x: Floats) -> Any:
        self._require_univariate()
        return np.minimum(sum(weight * part._sf(x) for part, weight in self._used), 1)

    def _signed_tail(self, linker: Linker) -> Stage:
        self._require_univariate()
        parts, weights = zip(*self._used, strict=True)
        return Stage(mixture.tail(), weights, [part._signed_tail(linker) for part in parts], work=2)

    def _ppf(self, q: Floats) -> Any:
        self._require_univariate()
        (low, high, *_), cdf = self._axes[0], vectorized(self._cdf)

        def search(linker: Linker) -> Stage:
            return Stage(inverse.bisect(), [low, high], [linker.link_scalar("cdf", cdf, None)], 1)

        return np.where(q == 1, high, apply_stage(search, q))
