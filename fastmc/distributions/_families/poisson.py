from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastmc_kernels.distributions.families import poisson
from fastmc_kernels.runtime.arrays import Floats

from .._family import TiltableFamily, as_given


@dataclass(frozen=True, eq=False)
class Poisson(TiltableFamily):
    """Poisson: the mass at k is rate^k exp(-rate) / k!. The `rate` is from 0 to 1e15.

    >>> Poisson(3).cdf(2).round(4).item()
    0.4232
    """

    rate: Any

    _law = poisson.LAW
    _twins = {"poisson": as_given}
    _examples = tuple((rate,) for rate in (100.0, 1e-30, 0.01, 3, 9.99, 10, 47.5, 1e4, 1e7, 1e12))

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "poisson", self.rate

    def _each_log_mgf(self, t: Floats) -> Any:
        return self.rate * np.expm1(np.where(self.rate, t, 0))

    def _tilt(self, t: Any) -> Self:
        return replace(self, rate=self.rate * np.exp(np.where(self.rate, t, 0)))
