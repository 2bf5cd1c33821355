from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastmc_kernels.distributions.families import binomial
from fastmc_kernels.runtime.arrays import Floats

from .._family import TiltableFamily, as_given


class Trials(TiltableFamily):
    """The successes in `n` trials with chance `p`."""

    n: Any
    p: Any

    def _each_log_mgf(self, t: Floats) -> Any:
        near_zero = np.log1p(self.p * np.expm1(t))
        far = np.logaddexp(np.log1p(-self.p), np.log(self.p) + t)
        return self.n * np.where(np.abs(t) < 1, near_zero, far)

    def _tilt(self, t: Any) -> Self:
        from scipy.special import expit, logit

        return replace(self, p=expit(logit(self.p) + t))  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class Binomial(Trials):
    """Binomial: the mass at k is C(n, k) p^k (1 - p)^(n - k). There are up to 1e15 trials.

    >>> Binomial(5, 0.5).ppf(0.5).round(4).item()
    2.0
    """

    n: Any
    p: Any

    _law = binomial.LAW
    _twins = {"binom": as_given}
    _examples = (
        (100, 0.3),
        (5, 0.5),
        (19, 0.5),
        (20, 0.5),
        (100, 0.95),
        (10**9, 2e-9),
        (10**5, 0.01),
        (10**8, 0.7),
        (10**14, 0.5),
        (7, 1e-100),
    )

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "binom", self.n, self.p
