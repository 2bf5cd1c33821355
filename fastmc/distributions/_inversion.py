"""Distributions given by a user's quantile function or cdf."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.distributions import inverse, quantiles
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._core import checks as check
from .._core.stages import Transform, drawn_through, standard_uniform
from .._linking.linker import Linker
from .._linking.memo import one_call
from ._base import Axis, apply_stage, user_density
from ._univariate import SelfMirroring, Univariate

Function = Callable[..., Any]
_LEAST_UNIFORM, _GREATEST_UNIFORM = 2.0**-53, 1 - 2.0**-53
_LEVELS = 2.0**-1022, _GREATEST_UNIFORM
_ROUNDING = 1e-9
"""How far a cdf may stray from [0, 1], fall, or stop short of 1."""


@dataclass(frozen=True)
class _ByInversion(SelfMirroring, Univariate):
    function: Function
    density: Function | None
    low: float = -math.inf
    high: float = math.inf

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(self.low, self.high, discrete=None, solid=False),)

    @abstractmethod
    def _quantiles(self, linker: Linker) -> Stage: ...

    def _sampler(self, linker: Linker) -> Stage:
        return drawn_through(standard_uniform(), self._quantiles(linker))

    def _from_uniforms(self, linker: Linker) -> Transform:
        return Transform(self._quantiles(linker), cut=2 * _LEAST_UNIFORM)

    def _from_normals(self, linker: Linker, reach: float) -> Transform:
        return self._from_uniforms(linker).after(Stage(quantiles.level_of(), [_LEAST_UNIFORM]))

    def _density(self, linker: Linker) -> Stage:
        return user_density(linker, self.density, None)


class FromPpf(_ByInversion):
    def _quantiles(self, linker: Linker) -> Stage:
        return linker.link_defined("ppf", self.function, "u")

    def _ppf(self, q: Floats) -> Any:
        return apply_stage(self._quantiles, q)

    def _signed_tail(self, linker: Linker) -> Stage:
        """The least u at which the quantile has reached x."""
        return Stage(inverse.bisect(), _LEVELS, [self._quantiles(linker)], work=1)

    def _cdf(self, x: Floats) -> Any:
        u = apply_stage(self._signed_tail, np.asarray(np.nextafter(x, np.inf)))
        is_all, is_none = (u == _LEVELS[1]) | (x >= self.high), (u == _LEVELS[0]) | (x <= self.low)
        return np.select([np.isnan(x), is_all, is_none], [np.nan, 1.0, 0.0], u)


class FromCdf(_ByInversion):
    def _raw(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return apply_stage(lambda linker: linker.link_scalar("cdf", self.function, None), x)

    def _end(self, direction: int, level: float) -> float:
        """The nearest point of a widening grid that is beyond `level`.

        Formulas often overflow far out, so the search for a quantile stays within these ends.
        """
        origin = min(max(0.0, self.low), self.high)
        grid = origin + direction * 2.0 ** np.arange(1023)
        values = direction * self._raw(grid)
        rising = np.logical_and.accumulate(np.diff(values, prepend=-np.inf) > -_ROUNDING)
        values = np.where(rising, values, -np.inf)
        beyond = values > direction * level
        index = beyond.argmax() if beyond.any() else values.argmax()
        if not values[index] > direction * level - _ROUNDING:
            reached = self._raw(grid[index : index + 1])[0]
            raise ValueError(f"cdf must tend to {round(level)}, but gets no nearer than {reached}")
        return float(grid[index])

    def _bracket(self, least: float = _LEAST_UNIFORM) -> list[float]:
        low = self.low if self.low > -math.inf else self._end(-1, least)
        high = self.high if self.high < math.inf else self._end(1, _GREATEST_UNIFORM)
        share = np.linspace(0, 1, 1025)
        grid = np.clip(low * (1 - share) + high * share, low, high)
        values = self._raw(grid)
        valid = (np.diff(values, prepend=0) > -_ROUNDING) & (values < 1 + _ROUNDING)
        valid[-1] &= values[-1] > 1 - _ROUNDING
        if not valid.all():
            index = valid.argmin()
            raise ValueError(
                f"cdf must rise from 0 to 1 over the support, but is {values[index]} at "
                f"x = {grid[index]}"
            )
        return [low, high]

    def _quantiles(self, linker: Linker, least: float = _LEAST_UNIFORM) -> Stage:
        cdf = linker.link_defined("cdf", self.function, "x")
        return Stage(inverse.bisect(), self._bracket(least), [cdf], work=1)

    def _ppf(self, q: Floats) -> Any:
        least = float(q[q > 0].min(initial=_LEAST_UNIFORM))
        return np.where(q == 0, self.low, apply_stage(partial(self._quantiles, least=least), q))

    def _cdf(self, x: Floats) -> Any:
        low, high = self._bracket(5e-324)
        inside = self._raw(np.asarray(np.clip(x, low, high)))
        return np.select([np.isnan(x), x < self.low, x >= self.high], [np.nan, 0.0, 1.0], inside)


def _optional(name: str, function: Function | None) -> Function | None:
    return None if function is None else check.function(name, function)


def ends_of(support: ArrayLike) -> list[float]:
    ends = check.floats("support", support)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"support must be a pair (low, high) with low < high, not {ends}")
    return [float(end) for end in ends]


def from_ppf(ppf: Function, logpdf: Function | None = None) -> Univariate:
    """The law of ppf(U), for U uniform on (0, 1). `logpdf` is needed to weight samples."""
    return FromPpf(check.function("ppf", ppf), _optional("logpdf", logpdf))


@one_call
def from_cdf(cdf: Function, support: ArrayLike, logpdf: Function | None = None) -> Univariate:
    """The law with a given cdf, which may have jumps and flat stretches.

    `support` is a pair (low, high), and either may be infinite. A sample is the exact least float
    x with cdf(x) >= U, and costs up to 64 evaluations of `cdf`.
    """
    ends = ends_of(support)
    distribution = FromCdf(check.function("cdf", cdf), _optional("logpdf", logpdf), *ends)
    distribution._bracket()
    return distribution
