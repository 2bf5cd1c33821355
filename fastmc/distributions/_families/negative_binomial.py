from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions.families import negative_binomial

from .._family import Family, as_given


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Family):
    """The failures before the n-th success: the mass at k is C(k + n - 1, k) p^n (1 - p)^k.

    `n` need not be whole. `p` is at least 1e-15, and the mean at most 1e15.

    >>> NegativeBinomial(2, 0.5).cdf(1).round(4).item()
    0.5
    """

    n: Any
    p: Any

    _law = negative_binomial.LAW
    _twins = {"nbinom": as_given}
    _examples = (
        (5.0, 0.3),
        (1, 0.5),
        (0.05, 0.1),
        (0.5, 1e-4),
        (300, 0.9),
        (1e9, 1 - 1e-8),
        (1e8, 0.5),
        (3, 1e-10),
    )
    _in_numpy = "negative_binomial"

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "nbinom", self.n, self.p
