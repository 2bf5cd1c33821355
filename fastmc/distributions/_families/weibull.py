from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmc_kernels.distributions.families import weibull
from fastmc_kernels.runtime.arrays import Floats

from .._family import as_given
from .._fitted import Fitted, line_through


@dataclass(frozen=True, eq=False)
class Weibull(Fitted):
    """Weibull: the density is shape z^(shape - 1) exp(-z^shape) / scale, for z = x / scale from 0.

    >>> Weibull(2, 3).cdf(3).round(4).item()
    0.6321
    """

    shape: Any
    scale: Any = 1.0

    _law = weibull.LAW
    _twins = {"weibull_min": as_given}
    _examples = ((1.5, 1.0), (1, 2), (0.3, 1e-3), (0.01, 1e200), (50, 3), (1e6, 1))
    _in_numpy = staticmethod(lambda rng, shape, scale, size: rng.weibull(shape, size))

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "weibull_min", self.shape, 0, self.scale

    @property
    def _is_piled(self) -> bool:
        return bool(self.shape < 1)

    @staticmethod
    def _through(levels: Floats, values: Floats) -> tuple[float, float]:
        log_scale, slope = line_through(np.log(-np.log1p(-levels)), np.log(values))
        return np.divide(1, slope), np.exp(log_scale)
