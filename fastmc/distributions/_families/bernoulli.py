from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmc_kernels.distributions.families import bernoulli

from .._family import as_given
from .binomial import Trials


@dataclass(frozen=True, eq=False)
class Bernoulli(Trials):
    """1 with chance `p`, and otherwise 0.

    >>> Bernoulli(0.3).cdf(0).round(4).item()
    0.7
    """

    p: Any
    n = 1

    _law = bernoulli.LAW
    _twins = {"bernoulli": as_given}
    _examples = ((0.3,), (0.001,), (0.9,), (1e-100,))
    _in_numpy = staticmethod(lambda rng, p, size: (rng.random(size) < p).astype(np.int64))

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "bernoulli", self.p
