from dataclasses import dataclass, replace
from typing import Any, Self

from fastmc_kernels.distributions.families import exponential
from fastmc_kernels.runtime.arrays import Floats

from .._family import TiltableFamily, as_given
from .gamma import Gamma


@dataclass(frozen=True, eq=False)
class Exponential(TiltableFamily):
    """Exponential: the density is exp(-x / scale) / scale, from 0. No sample exceeds 36.74 `scale`.

    >>> Exponential(2).cdf(2).round(4).item()
    0.6321
    """

    scale: Any = 1.0

    _law = exponential.LAW
    _twins = {"expon": as_given}
    _examples = ((1.0,), (1e-290,), (1e290,))

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "expon", 0, self.scale

    def _each_log_mgf(self, t: Floats) -> Any:
        return Gamma(1, self.scale)._each_log_mgf(t)

    def _tilt(self, t: Any) -> Self:
        return replace(self, scale=Gamma(1, self.scale)._tilt(t).scale)
