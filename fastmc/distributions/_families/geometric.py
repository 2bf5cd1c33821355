from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions.families import geometric

from .._family import Family, as_given


@dataclass(frozen=True, eq=False)
class Geometric(Family):
    """The trials up to and including the first success: the mass at k is p (1 - p)^(k - 1), from 1.

    `p` is at least 1e-15.

    >>> Geometric(0.5).cdf(2).round(4).item()
    0.75
    """

    p: Any

    _law = geometric.LAW
    _twins = {"geom": as_given}
    _examples = ((0.2,), (0.5,), (0.999,), (0.01,), (1e-4,), (1e-12,))
    _in_numpy = "geometric"

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "geom", self.p
