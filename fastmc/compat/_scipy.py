"""`scipy.stats.sampling.DiscreteAliasUrn`."""

import math
import numbers
from typing import Any

import numpy as np

from fastmc_kernels.discrete import alias
from fastmc_kernels.runtime.arrays import chunks_in
from fastmc_kernels.runtime.threads import workers_for

from .._core import checks as check
from .._core.weights import Weights
from .._discrete.alias import AliasTable
from ._global_state import seed_from


def _source(random_state: Any) -> Any:
    if random_state is None or random_state is np.random:
        return None  # the global one
    if isinstance(random_state, (np.random.Generator, np.random.RandomState)):
        return random_state
    if isinstance(random_state, numbers.Integral):
        return np.random.RandomState(int(random_state))
    raise ValueError(f"random_state cannot be {random_state!r}")


def _refusal(message: str) -> Exception:
    """SciPy reports some bad values by an exception of its own."""
    from scipy.stats.sampling import UNURANError

    return UNURANError(message)  # type: ignore[no-any-return]


def _ends(domain: Any) -> tuple[int, int]:
    if len(domain) != 2 or not all(map(math.isfinite, domain)):
        raise ValueError(f"domain must be two finite numbers, not {domain}")
    if domain[0] >= domain[1]:
        raise _refusal(f"domain must rise, but is {domain}")
    return int(domain[0]), int(domain[1])


class DiscreteAliasUrn:
    """Draws from a vector of weights, or from an object with a `pmf` on a finite `domain`.

    `urn_factor` is accepted and has no effect: the table's size is always a power of two.
    """

    def __init__(
        self, dist: Any, *, domain: Any = None, urn_factor: float = 1, random_state: Any = None
    ) -> None:
        has_pmf = hasattr(dist, "pmf")
        if has_pmf and domain is None:
            if not hasattr(dist, "support"):
                raise ValueError("domain is needed for a dist that has no support()")
            domain = dist.support()
        self._low, high = (0, 0) if domain is None else _ends(domain)
        if has_pmf:
            values = range(self._low, high + 1)
            dist = dist.pmf(values) if hasattr(dist, "dist") else [dist.pmf(k) for k in values]
        weights = np.array(dist, np.float64, ndmin=1, copy=None)
        if not -(2**31) <= self._low <= 2**31 - len(weights):
            raise OverflowError("domain does not fit in int32")
        try:
            self._table = AliasTable._of(
                Weights("dist", check.floats("dist", weights, 1), False)
            )._table
        except ValueError as error:
            if weights.ndim == 1 and np.isfinite(weights).all() and weights.any():
                raise _refusal(str(error)) from None
            raise
        self._source = _source(random_state)

    def set_random_state(self, random_state: Any = None) -> None:
        self._source = _source(random_state)

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Samples as int32, or one int. A `random_state` serves for this call alone."""
        source = self._source if random_state is None else _source(random_state)
        out = np.empty(() if size is None else size, np.int32)
        chunks, key = chunks_in(out.size), seed_from(source or np.random)
        alias.sample(workers_for(chunks), chunks, key, self._table, out.ravel())
        if self._low:
            out += self._low
        return out.item() if size is None else out
