"""When to stop: at a number of samples, or within a tolerance."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import CHUNK

from .._core import checks as check
from .._statistics.estimate import Estimate

_FIRST_LOOK = 2 * CHUNK
"""Stopping on fewer samples would favour the runs that underestimate their variance."""


class Goal(NamedTuple):
    most: int
    atol: float = 0.0
    rtol: float = 0.0
    level: float = 0.95
    doubling: bool = False  # Sobol points are at their most even at powers of two

    @property
    def has_tolerance(self) -> bool:
        return bool(self.atol or self.rtol)

    def looks(self, done: int = 0) -> Iterator[int]:
        """The sizes, from `done` on, at which to test. Each is at most twice the one before.

        They depend on nothing else, so a resumed run stops where an unbroken one would.
        """
        size = _FIRST_LOOK if self.has_tolerance else self.most
        while size < self.most:
            if size >= done:
                yield size
            size += size if self.doubling else max(CHUNK, 1 << (size.bit_length() - 3))
        yield self.most

    def is_met(self, estimate: Estimate) -> bool:
        low, high = estimate.interval(self.level)
        half_width = np.maximum(high - estimate.value, estimate.value - low)
        allowed = np.maximum(self.atol, self.rtol * np.abs(estimate.value))
        return bool(estimate.reliable and np.all(half_width <= allowed))


def goal_from(
    n: Any,
    atol: Any,
    rtol: Any,
    level: Any,
    max_samples: Any,
    least: int,
    paired: bool,
    doubling: bool,
) -> Goal:
    level = check.confidence(level)
    if atol is None and rtol is None:
        if n is None:
            raise TypeError("a number of samples n, or a tolerance atol or rtol, is required")
        size = check.count("n", n, least)
        if paired and size % 2:
            raise ValueError(f"n must be even for antithetic pairs, not {size}")
        return Goal(size)
    if n is not None:
        raise ValueError("give n or a tolerance, not both: max_samples limits a run to a tolerance")
    given = [
        0.0 if x is None else check.between(0, np.inf)(name, x)
        for name, x in (("atol", atol), ("rtol", rtol))
    ]
    if not any(given):
        raise ValueError("atol or rtol must be positive")
    most = check.count("max_samples", max_samples, least)
    return Goal(most - most % (1 + paired), given[0], given[1], level, doubling)
