from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions.families import bernoulli

from .._family import as_given
from .binomial import Trials


@dataclass(frozen=True, eq=False)
class Bernoulli(Trials):
    """Bernoulli: the mass is p at 1, and 1 - p at 0.

    >>> Bernoulli(0.3).cdf(0).round(4).item()
    0.7
    """

    p: Any
    n = 1

    _law = bernoulli.LAW
    _twins = {"bernoulli": as_given}
    _examples = ((0.3,), (0.001,), (0.9,), (1e-100,))

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "bernoulli", self.p
