"""Kernels for your own `@njit` code, and for the sampler of a `Custom` distribution.

Python calls `key` and `streams`, and compiled code the rest. That is all serial and allocates
nothing, so it can be used inside a `prange`. A bad parameter raises ValueError.

Each univariate family has a draw here, such as `normal(s)` or `weibull(s, shape, scale=1)`, and a
log density, such as `weibull_logpdf(x, shape, scale=1)`, which Python can call too.
"""

# mypy: disable-error-code="empty-body"

import operator as _operator
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from numba import types as _types

from fastmc_kernels.distributions.families import every_law as _every_law
from fastmc_kernels.embedding import composite as _composite
from fastmc_kernels.embedding import serial as _serial
from fastmc_kernels.embedding import tables as _tables
from fastmc_kernels.embedding import variates as _variates
from fastmc_kernels.embedding.exports import chosen_by as _chosen_by
from fastmc_kernels.embedding.exports import compiled_as as _compiled_as
from fastmc_kernels.random import scalar as _scalar
from fastmc_kernels.serial import Accumulator as _Accumulator

from ._compiler.rules.families import logpdf_of as _logpdf_of
from ._core import checks as _checks

_FLOATS = _types.float64, _types.float32
_NUMBERS = (*sorted(_types.number_domain, key=str), _types.boolean)


def key(rng: _checks.Rng = None) -> int:
    """The number from which `stream` derives its streams. Call it from Python."""
    return _checks.key_from(rng)


@_compiled_as(_scalar.new_stream)
def stream(key: int, i: int) -> _Any:
    """The i-th of a key's independent streams.

    It lasts until the function that made it returns, or until the same line makes another. It can
    be passed to other compiled functions, but not returned or stored.
    """


stream_dtype = _scalar.STORED
"""That of a stored stream. It can also be a field of your own structured dtype."""


def streams(key: int, n: int) -> _Any:
    """An array of the first `n` of a key's streams. Call it from Python.

    In compiled code an element is a stream, and drawing from it moves it on in the array.

    >>> agents = streams(key(0), 1000)
    >>> agents.shape
    (1000,)
    """
    if not -(2**63) <= _operator.index(key) < 2**63:
        raise ValueError(f"key must fit in an int64, not be {key}")
    _checks.require_memory(f"{n} streams", 5 * _checks.count("n", n))
    stored = _checks.allocate((int(n),), stream_dtype)
    _scalar.start_each(int(key), stored)
    return stored


@_compiled_as(_scalar.start, whole="key i")
def start(s: _Any, key: int, i: int) -> None:
    """Make a stream, stored or not, the i-th of a key's."""


for _name, _law in _every_law().items():
    globals()[_name] = _variates.draw_of(_law)
    globals()[f"{_name}_logpdf"] = _logpdf_of(_law)

if _TYPE_CHECKING:

    def __getattr__(name: str) -> _Any: ...


@_compiled_as(_variates.accept)
def accept(s: _Any, log_ratio: float) -> bool:
    """True with probability min(1, exp(log_ratio))."""


@_compiled_as(_composite.integers, whole="low high")
def integers(s: _Any, low: int, high: int) -> int:
    """A whole number from `low` up to, but not including, `high`."""


@_compiled_as(_composite.shuffle, written="x", x=_NUMBERS)
def shuffle(s: _Any, x: _Any) -> None:
    """Put a 1-D array of numbers in random order."""


@_compiled_as(_composite.choice, whole="n", out=(_types.int64, _types.int32))
def choice(s: _Any, n: int, out: _Any) -> None:
    """Fill `out` with different numbers below `n`, in random order."""


@_compiled_as(_composite.multinomial, whole="n", weights=_FLOATS, out=(_types.int64,))
def multinomial(s: _Any, n: int, weights: _Any, out: _Any) -> None:
    """Fill `out` with the counts of `n` draws from weights of any scale."""


@_compiled_as(_composite.multivariate_normal, mean=_FLOATS, out=_FLOATS)
def multivariate_normal(s: _Any, mean: _Any, factor: _Any, out: _Any) -> None:
    """Fill `out` with a normal whose covariance is `factor @ factor.T`, such as Cholesky's."""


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
