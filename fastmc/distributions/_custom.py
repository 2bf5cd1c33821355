from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fastmc_kernels.simd.stages import Stage

from .._core import checks as check
from .._linking.linker import Linker
from .._linking.vectorized import is_vectorized
from ._base import Axis, OfGivenDim, user_density


@dataclass(frozen=True, init=False)
class Custom(OfGivenDim):
    """Any joint law, from a function that draws one sample.

    Args:
        sample: Takes a stream, draws from it with `fastmc.kernels`, and returns a number, or a
            tuple or array of `dim` numbers.
        logpdf: The log density of a sample. It is needed wherever samples are weighted.
        dim: The number of coordinates, or None if a sample is a number.
    """

    _sample: Callable[..., Any]
    _logpdf: Callable[..., Any] | None
    dim: int | None

    def __init__(
        self,
        sample: Callable[..., Any],
        logpdf: Callable[..., Any] | None = None,
        dim: int | None = None,
    ) -> None:
        if is_vectorized(sample):
            raise TypeError("sample draws one sample from a stream, so it cannot be vectorized")
        vars(self).update(
            _sample=check.function("sample", sample),
            _logpdf=None if logpdf is None else check.function("logpdf", logpdf),
            dim=None if dim is None else check.count("dim", dim, least=1),
        )

    def __repr__(self) -> str:
        return f"Custom({self._sample!r}, {self._logpdf!r}, dim={self.dim})"

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return (Axis(discrete=None, solid=False),) * (self.dim or 1)

    def _sampler(self, linker: Linker) -> Stage:
        return linker.link_sampler(self._sample, self.dim)

    def _density(self, linker: Linker) -> Stage:
        return user_density(linker, self._logpdf, self.dim)
