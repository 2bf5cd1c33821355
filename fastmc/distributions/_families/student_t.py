import math
from dataclasses import dataclass
from typing import Any

from fastmc_kernels.distributions import student_t
from fastmc_kernels.simd.stages import Stage

from ..._compiler.linker import Linker
from ..._core import checks as check
from .._univariate import SelfMirroring
from .base import Family
from .constants import log_beta


@dataclass(frozen=True)
class StudentT(SelfMirroring, Family):
    """Student's t: a normal over the root of a gamma. For a tiny `df`, samples overflow to ±inf."""

    df: float
    loc: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        self._settle(df=check.positive, loc=check.number, scale=check.positive)

    @property
    def _in_scipy(self) -> tuple[Any, ...]:
        return "t", self.df, self.loc, self.scale

    def _sampler(self, linker: Linker) -> Stage:
        return Stage(student_t.sample(), [self.df, self.loc, self.scale], work=1)

    def _density(self, linker: Linker) -> Stage:
        level = -log_beta(self.df / 2, 0.5) - 0.5 * math.log(self.df) - math.log(self.scale)
        return Stage(student_t.logpdf(), [self.df, self.loc, self.scale, level])
