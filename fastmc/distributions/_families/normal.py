from dataclasses import dataclass, replace
from typing import Any, Self

from fastmc_kernels.distributions import affine
from fastmc_kernels.distributions.families import normal
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._family import Located, TiltableFamily, as_given
from .._fitted import Fitted, line_through
from .._quantiles import normal_scores


@dataclass(frozen=True, eq=False)
class Normal(TiltableFamily, Located, Fitted):
    """Normal: the density is exp(-z^2 / 2) / (scale sqrt(2 pi)), where z = (x - loc) / scale.

    It is drawn by Box-Muller. No sample is more than 8.57 `scale` from `loc`.

    >>> Normal([0, 1], 2).cdf(1).round(4)
    array([0.6915, 0.5   ])
    """

    _law = normal.LAW
    _twins = {"norm": as_given}

    def _of_normal(self, reach: float) -> Stage:
        return Stage(affine.from_standard(), self._values)

    def _each_log_mgf(self, t: Floats) -> Any:
        return t * self.loc + 0.5 * (t * self.scale) ** 2

    def _tilt(self, t: Any) -> Self:
        return replace(self, loc=self.loc + t * self.scale * self.scale)

    @staticmethod
    def _through(levels: Floats, values: Floats) -> tuple[float, float]:
        return line_through(normal_scores(levels, 1 - levels), values)
