"""What distributions of one number add."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Floats
from fastmc_kernels.simd.stages import Stage

from .._compiler.draws.source import Source, UnusualError
from .._core import checks as check
from .._core.lazy import cached_property
from .._linking.linker import Linker
from .._linking.memo import one_call
from .._linking.vectorized import vectorized
from ._base import Distribution


class Univariate(Distribution):
    @one_call
    def cdf(self, x: ArrayLike) -> Any:
        """P(X <= x)."""
        return np.asarray(self._cdf(check.floats("x", x)))[()]

    @one_call
    def ppf(self, q: ArrayLike) -> Any:
        """The least x in the support with cdf(x) >= q."""
        return np.asarray(self._ppf(check.levels("q", q)))[()]

    @abstractmethod
    def _cdf(self, x: Floats) -> Any: ...

    def _sf(self, x: Floats) -> Any:
        return 1 - self._cdf(x)

    def _signed_tail(self, linker: Linker) -> Stage:
        """The mass below a point, or if it is known better, the negated mass above."""
        return linker.link_scalar("cdf", self._signed_tail_in_python, None)

    @cached_property
    def _signed_tail_in_python(self) -> Any:
        def tail(x: Floats) -> Any:
            below, above = self._cdf(x), self._sf(x)
            return np.where(below < above, below, -above)

        return vectorized(tail)

    @abstractmethod
    def _ppf(self, q: Floats) -> Any: ...

    def _at_level(self, source: Source, level: Any) -> Any:
        """Return the quantiles at some signed levels, by a formula such as `_in_trial` has."""
        raise UnusualError


class SelfMirroring(Distribution):
    """A mixin for those whose own sampler gives mirror images from a mirrored stream."""

    def _mirrorable(self) -> Distribution:
        return self
