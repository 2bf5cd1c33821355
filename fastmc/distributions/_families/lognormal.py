from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmc_kernels.distributions import quantiles
from fastmc_kernels.distributions.families import lognormal
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._fitted import Fitted, line_through
from .._quantiles import normal_scores


@dataclass(frozen=True, eq=False)
class LogNormal(Fitted):
    """exp of a normal with this `mean` and standard deviation `sigma`.

    The density is exp(-z^2 / 2) / (x sigma sqrt(2 pi)), where z = (log(x) - mean) / sigma.

    >>> LogNormal().ppf(0.5).round(4).item()
    1.0
    """

    mean: Any = 0.0
    sigma: Any = 1.0

    _law = lognormal.LAW
    _twins = {"lognorm": lambda sigma: (0.0, sigma)}
    _examples = ((0.0, 1.0), (1, 0.5), (-3, 20), (0, 1e-6))

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "lognorm", self.sigma, 0, np.exp(self.mean)

    @property
    def _is_piled(self) -> bool:
        return bool(abs(self.mean) + 9 * self.sigma > 700)

    def _of_normal(self, reach: float) -> Stage:
        return Stage(quantiles.exp_of_affine(), self._values)

    @staticmethod
    def _through(levels: Floats, values: Floats) -> tuple[float, float]:
        return line_through(normal_scores(levels, 1 - levels), np.log(values))
