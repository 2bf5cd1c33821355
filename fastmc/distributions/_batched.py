"""SciPy's distributions that have no family here: SciPy computes each block, and is checked."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import default_rng  # NumPy's own, even after compat.install()

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._core.lazy import cached_property
from .._core.stages import Transform, drawn_through, standard_uniform
from .._linking.linker import Linker
from .._linking.vectorized import vectorized
from ._base import Axis, Distribution, Inverted, OfGivenDim
from ._families.normal import Normal
from ._univariate import Univariate

_SHARE, _NOISE = 1e-3, 1e-13
"""A quantile's tail may miss its level by this share of it, and by the rounding of a cdf near 1."""

_MOST_CHECKED, _DRAWS_CHECKED = 32, 256


def stacked_draws(frozen: Any, size: int, rng: Any) -> Any:
    """Some laws give a tuple of their coordinates."""
    drawn = frozen.rvs(size, random_state=rng)
    return np.stack(drawn, axis=-1) if isinstance(drawn, tuple) else drawn


@dataclass(frozen=True)
class Batched(OfGivenDim):
    """SciPy draws each block, from a generator that the block's uniforms seed."""

    frozen: Any
    dim: int | None

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(discrete=self._is_discrete, solid=False),) * (self.dim or 1)

    @property
    def _is_discrete(self) -> bool:
        return hasattr(getattr(self.frozen, "dist", self.frozen), "logpmf")

    @cached_property
    def _functions(self) -> tuple[Any, Any]:
        is_split = self.dim and isinstance(self.frozen.rvs(2, random_state=0), tuple)

        def draw(u: Floats) -> Any:
            rng = default_rng(u[:4].view(np.uint64))
            return np.reshape(stacked_draws(self.frozen, len(u), rng), (len(u), *self._event))

        def density(x: Floats) -> Any:
            method = self.frozen.logpmf if self._is_discrete else self.frozen.logpdf
            return np.reshape(method(*x.T) if is_split else method(x), len(x))

        return vectorized(draw), vectorized(density)

    def _sampler(self, linker: Linker) -> Stage:
        draw = linker.link("rvs", self._functions[0], None)
        draw.shape = self._event
        return drawn_through(standard_uniform(), draw.stage)

    def _density(self, linker: Linker) -> Stage:
        return linker.link_scalar("logpdf", self._functions[1], self.dim)


class BatchedUnivariate(Batched, Univariate):
    @cached_property
    def _axes(self) -> tuple[Axis, ...]:
        low, high = map(float, self.frozen.support())
        piled = not self._is_discrete and any(map(self._rises_to, (low, high), (1, -1)))
        return (Axis(low, high, self._is_discrete, solid=False, piled=piled),)

    def _rises_to(self, end: float, inwards: int) -> bool:
        if math.isinf(end):
            return False
        with np.errstate(all="ignore"):
            near, far = self.frozen.logpdf(
                end + inwards * max(abs(end), 1e-80) * np.array([1e-15, 1e-12])
            )
        return bool(near > far + 0.1)

    def _refusal(self, what: str) -> ValueError:
        name = getattr(getattr(self.frozen, "dist", None), "name", None) or self.frozen
        return ValueError(
            f"SciPy's {name} cannot be used this way, as {what}. Build the law with from_logpdf"
        )

    @cached_property
    def _checked(self) -> Any:
        """The frozen law, if its draws follow its cdf. A true one fails once in 10^12."""
        x = np.sort(self.frozen.rvs(_DRAWS_CHECKED, random_state=default_rng(0)))
        ranks = np.arange(0, len(x), len(x) // _MOST_CHECKED)
        below, reached = self._around(x[ranks], self.frozen.cdf)
        gap = np.maximum(below - ranks / len(x), (ranks + 1) / len(x) - reached).max()
        if gap > math.sqrt(math.log(2e12) / (2 * len(x))):
            raise self._refusal("its draws do not follow its cdf")
        return self.frozen

    def _around(self, x: Floats, tail: Any) -> tuple[Floats, Floats]:
        """The least and greatest values of a tail within the rounding of x."""
        with np.errstate(all="ignore"):
            slack = np.where(np.isinf(x), 0, 1e-13 * np.abs(x) + 1e-300)
            inside = np.clip(x, -1e308, 1e308)
            before = (
                x - 1 if self._is_discrete and not hasattr(self.frozen.dist, "xk") else x - slack
            )
            sides = tail(np.minimum(before, inside)), tail(np.maximum(x + slack, inside))
        return np.minimum(*sides), np.maximum(*sides)

    def _quantiles(self, mass: Floats, is_above: bool) -> Floats:
        """Some are checked against the cdf: the extremes, and others evenly spread in rank."""
        frozen = self._checked
        inverse, tail = (frozen.isf, frozen.sf) if is_above else (frozen.ppf, frozen.cdf)
        with np.errstate(all="ignore"):
            x = np.clip(inverse(mass), *self._axes[0][:2])
        order = np.argsort(mass)
        chosen = np.r_[
            order[:: len(mass) // _MOST_CHECKED + 1], order[-1:], np.flatnonzero(np.isnan(x))[:1]
        ]
        level, (least, most) = mass[chosen], self._around(x[chosen], tail)
        allowed = _SHARE * np.minimum(level, 1 - level) + _NOISE
        if (is_wrong := ~((least - allowed <= level) & (level <= most + allowed))).any():
            k = is_wrong.argmax()
            raise self._refusal(
                f"its {inverse.__name__}({level[k]}) is {x[chosen][k]}, "
                f"where its {tail.__name__} is {most[k]}"
            )
        return x  # type: ignore[no-any-return]

    @cached_property
    def _by_score(self) -> Any:
        def quantiles(z: Floats) -> Floats:
            x, tail = np.empty(z.shape), np.maximum(Normal()._cdf(-np.abs(z)), 2.0**-1022)
            x[z < 0], x[z >= 0] = (
                self._quantiles(tail[z < 0], False),
                self._quantiles(tail[z >= 0], True),
            )
            return x

        return vectorized(quantiles)

    def _density(self, linker: Linker) -> Stage:
        _ = self._checked
        return super()._density(linker)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        return Transform(linker.link_defined("ppf", self._by_score, "z"), cut=_NOISE)

    def _mirrorable(self) -> Distribution:
        return Inverted(self)

    def _cdf(self, x: Floats) -> Any:
        return self._checked.cdf(x)

    def _sf(self, x: Floats) -> Any:
        return self._checked.sf(x)

    def _ppf(self, q: Floats) -> Any:
        return self._quantiles(q.ravel(), False).reshape(q.shape)
