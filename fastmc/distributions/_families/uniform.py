from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions.families import uniform

from .._family import Family


@dataclass(frozen=True, eq=False)
class Uniform(Family):
    """Uniform: the density is 1 / (high - low). The standard one never gives 0 or 1.

    >>> Uniform(2, 6).ppf(0.25).round(4).item()
    3.0
    """

    low: Any = 0.0
    high: Any = 1.0

    _law = uniform.LAW
    _twins = {"uniform": lambda loc, scale: (loc, loc + scale)}
    _is_located = True
    _examples = ((0.0, 1.0), (-3.0, 1e6), (-1e300, 0.0), (0.0, 1e-290))

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "uniform", self.low, self.high - self.low
