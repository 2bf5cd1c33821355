import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastmc_kernels.distributions import truncated_normal
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from .._base import Axis
from .._tilting import Tiltable
from .base import Family
from .normal import Normal


def _log_mass(start: float, width: float) -> float:
    """The log integral of exp(-z (start + z / 2)) for z from 0 to `width`, where start >= 0."""
    from scipy.special import erfcx

    fall = width * (start + width / 2)
    if fall < 1:  # the difference below would cancel
        nodes, weights = np.polynomial.legendre.leggauss(16)
        z = (nodes + 1) / 2 * width
        return math.log(width) + math.log(weights @ np.exp(-z * (start + z / 2)) / 2)
    near, far = erfcx(np.array([start, start + width]) / math.sqrt(2))
    return math.log(near - math.exp(-fall) * far) + 0.5 * math.log(math.pi / 2)


@dataclass(frozen=True)
class TruncatedNormal(Tiltable, Family):
    """A normal between `low` and `high`, which are in the data's units and may be infinite."""

    loc: float
    scale: float
    low: float
    high: float

    def __post_init__(self) -> None:
        self._settle(loc=check.number, scale=check.positive, low=check.bound, high=check.bound)
        if not (self.high - self.low) / self.scale > 0:
            raise ValueError(f"low must be less than high, but they are {self.low} and {self.high}")
        if not abs(self._start) < 1e300:
            raise ValueError("low and high are more than 1e300 times scale from loc")

    @property
    def _anchor(self) -> float:
        return min(max(self.loc, self.low), self.high)

    @property
    def _start(self) -> float:
        return (self._anchor - self.loc) / self.scale

    @property
    def _level(self) -> float:
        """The log density at the anchor."""
        widths = (self._anchor - self.low) / self.scale, (self.high - self._anchor) / self.scale
        masses = [_log_mass(abs(self._start), width) for width in widths if width > 0]
        return -float(np.logaddexp.reduce(masses)) - math.log(self.scale)

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(self.low, self.high),)

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        ends = ((end - self.loc) / self.scale for end in (self.low, self.high))
        return "truncnorm", *ends, self.loc, self.scale

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(truncated_normal.sample(), [self.loc, self.scale, self.low, self.high])

    def _density(self, linker: Linker) -> Stage:
        shape = [self._anchor, self.scale, self._start, self.low, self.high, self._level]
        return Stage(truncated_normal.logpdf(), shape)

    def _log_mgf(self, t: Floats) -> Any:
        def at(slope: float) -> Any:  # the two densities differ by it at every point
            tilted = self._tilt(slope)
            return slope * tilted._anchor + self.logpdf(tilted._anchor) - tilted._level

        return np.vectorize(at, otypes=[float])(t)

    def _tilt(self, t: float) -> Self:
        return replace(self, loc=Normal(self.loc, self.scale)._tilt(t).loc)
