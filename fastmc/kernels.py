"""Kernels for your own `@njit` code, and for the sampler of a `Custom` distribution.

Everything here but `key` can only be called by compiled code. It is all serial and allocates
nothing, so it can be used inside a `prange`. A bad parameter raises ValueError.

Each univariate family has a draw here, such as `normal(s)` or `weibull(s, shape, scale=1)`.
"""

# mypy: disable-error-code="empty-body"

from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from numba import types as _types

from fastmc_kernels.distributions.families import every_law as _every_law
from fastmc_kernels.embedding import serial as _serial
from fastmc_kernels.embedding import tables as _tables
from fastmc_kernels.embedding import variates as _variates
from fastmc_kernels.embedding.exports import chosen_by as _chosen_by
from fastmc_kernels.embedding.exports import compiled_as as _compiled_as
from fastmc_kernels.random import scalar as _scalar
from fastmc_kernels.serial import Accumulator as _Accumulator

from ._core import checks as _checks

_FLOATS = _types.float64, _types.float32


def key(rng: _checks.Rng = None) -> int:
    """The number from which `stream` derives its streams. Call it from Python."""
    return _checks.key_from(rng)


@_compiled_as(_scalar.new_stream)
def stream(key: int, i: int) -> _Any:
    """The i-th of a key's independent streams.

    It lasts until the function that made it returns, or until the same line makes another. It can
    be passed to other compiled functions, but not returned or stored.
    """


globals().update({_name: _variates.draw_of(_law) for _name, _law in _every_law().items()})

if _TYPE_CHECKING:

    def __getattr__(name: str) -> _Any: ...


@_compiled_as(_variates.accept)
def accept(s: _Any, log_ratio: float) -> bool:
    """True with probability min(1, exp(log_ratio))."""


@_chosen_by(_tables.draw_for)
def categorical(s: _Any, table: _Any) -> int:
    """An index from an `AliasTable`, a `DynamicTable`, or in O(K) a 1-D array of float weights."""


@_compiled_as(_serial.fill_uniform, out=_FLOATS[:1])
def fill_uniform(s: _Any, out: _Any) -> None:
    """Fill a 1-D float64 array with uniforms, sixteen at a time."""


@_compiled_as(_serial.fill_normal, out=_FLOATS)
def fill_normal(s: _Any, out: _Any) -> None:
    """Fill a 1-D float array with standard normals, sixteen at a time."""


@_compiled_as(_serial.logsumexp, x=_FLOATS)
def logsumexp(x: _Any) -> float:
    """log(sum(exp(x))), of a 1-D float array."""


@_compiled_as(_serial.ess, log_weights=_FLOATS)
def ess(log_weights: _Any) -> float:
    """The effective sample size of a 1-D float array of log weights."""


@_compiled_as(_serial.resample, weights=_FLOATS, out=(_types.int64, _types.int32))
def resample(s: _Any, weights: _Any, out: _Any) -> None:
    """Fill `out` with sorted indices, by systematic resampling from weights of any scale."""


@_compiled_as(_serial.accumulator)
def accumulator() -> _Accumulator:
    """An empty running mean, with fields `n` and `mean`. It is a value, and can be returned."""


@_compiled_as(_serial.add)
def add(running: _Accumulator, x: float) -> _Accumulator:
    """The accumulator with one more value: `running = add(running, x)`."""


@_compiled_as(_serial.merge)
def merge(one: _Accumulator, other: _Accumulator) -> _Accumulator:
    """The accumulator of the values of both."""


@_compiled_as(_serial.variance)
def variance(running: _Accumulator) -> float:
    """The variance of the values, with divisor n - 1."""


@_compiled_as(_serial.stderr)
def stderr(running: _Accumulator) -> float:
    """The standard error of the mean, if the values are independent."""
