from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastmc_kernels.distributions import counts
from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from .._base import Axis
from .._tilting import Tiltable
from .base import Counting


class Trials(Tiltable, Counting):
    """The successes in `n` trials with chance `p`."""

    n: int
    p: float

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(self.n if self.p == 1 else 0, self.n if self.p else 0, discrete=True),)

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "binom", self.n, self.p

    @property
    def _counted(self) -> tuple[float, float, bool]:
        return self.n * min(self.p, 1 - self.p), self.n, self.p > 0.5

    def _density(self, linker: Linker) -> Stage:
        return Stage(counts.binomial_logpdf(), [self.n, self.p])

    def _log_mgf(self, t: Floats) -> Any:
        near_zero = np.log1p(self.p * np.expm1(t))
        far = np.logaddexp(np.log1p(-self.p), np.log(self.p) + t)
        return self.n * np.where(np.abs(t) < 1, near_zero, far)

    def _tilt(self, t: float) -> Self:
        from scipy.special import expit, logit

        return replace(self, p=expit(logit(self.p) + t))  # type: ignore[type-var]


@dataclass(frozen=True)
class Binomial(Trials):
    """Binomial, with up to 1e15 trials."""

    n: int
    p: float

    def __post_init__(self) -> None:
        self._settle(n=check.count, p=check.between(0, 1))
        check.between(0, counts.LARGEST_MEAN)("n", self.n)
