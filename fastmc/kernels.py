"""Draws for your own `@njit` code, and for the sampler of a `Custom` distribution.

Everything here but `key` can only be called by compiled code. It is all serial and allocates
nothing, so it can be used inside a `prange`. A bad parameter raises ValueError.
"""

# mypy: disable-error-code="empty-body"

from typing import Any as _Any

from fastmc_kernels import variates as _variates
from fastmc_kernels.exports import compiled_as as _compiled_as
from fastmc_kernels.random import scalar as _scalar

from . import _checks


def key(rng: _checks.Rng = None) -> int:
    """The number from which `stream` derives its streams. Call it from Python."""
    return _checks.key_from(rng)


@_compiled_as(_scalar.new_stream)
def stream(key: int, i: int) -> _Any:
    """The i-th of a key's independent streams.

    It lasts until the function that made it returns, or until the same line makes another. It can
    be passed to other compiled functions, but not returned or stored.
    """


@_compiled_as(_scalar.uniform)
def uniform(s: _Any) -> float:
    """Uniform on (0, 1), and never either end."""


@_compiled_as(_scalar.normal)
def normal(s: _Any) -> float:
    """Standard normal."""


@_compiled_as(_variates.exponential)
def exponential(s: _Any) -> float:
    """Exponential with mean 1."""


@_compiled_as(_variates.gamma)
def gamma(s: _Any, shape: float) -> float:
    """Gamma with scale 1."""


@_compiled_as(_variates.beta)
def beta(s: _Any, a: float, b: float) -> float:
    """Beta."""


@_compiled_as(_variates.student_t)
def student_t(s: _Any, df: float) -> float:
    """Standard Student's t."""


@_compiled_as(_variates.truncated_normal)
def truncated_normal(s: _Any, low: float, high: float) -> float:
    """Standard normal between two bounds, which may be infinite."""


@_compiled_as(_variates.poisson)
def poisson(s: _Any, rate: float) -> int:
    """Poisson, with a rate of up to 1e15."""


@_compiled_as(_variates.binomial)
def binomial(s: _Any, n: float, p: float) -> int:
    """Binomial, with up to 1e15 trials."""


@_compiled_as(_variates.accept)
def accept(s: _Any, log_ratio: float) -> bool:
    """True with probability min(1, exp(log_ratio))."""
