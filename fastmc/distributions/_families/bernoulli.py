from dataclasses import dataclass

from ..._core import checks as check
from .binomial import Trials


@dataclass(frozen=True)
class Bernoulli(Trials):
    """1 with chance `p`, and otherwise 0."""

    p: float
    n = 1

    def __post_init__(self) -> None:
        self._settle(p=check.between(0, 1))
