"""When to stop: at a number of samples, or within a tolerance."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import CHUNK

from .._core import checks as check
from .._statistics.estimate import Estimate

_FIRST_LOOK = 2 * CHUNK
"""Stopping on fewer samples would favour the runs that underestimate their variance."""

_EARLIEST_LOOK, _SAMPLES_A_KURTOSIS = 32, 25
"""A run in Python may not afford so many. It looks earlier, and must then meet a stricter test."""


class Goal(NamedTuple):
    most: int
    atol: float = 0.0
    rtol: float = 0.0
    level: float = 0.95
    doubling: bool = False  # Sobol points are at their most even at powers of two
    grain: int = CHUNK  # early looks are at multiples of this

    @property
    def _first_look(self) -> int:
        return _FIRST_LOOK if self.grain == CHUNK else max(_EARLIEST_LOOK, self.grain)

    @property
    def has_tolerance(self) -> bool:
        return bool(self.atol or self.rtol)

    def looks(self, done: int = 0) -> Iterator[int]:
        """The sizes, from `done` on, at which to test. Each is at most twice the one before.

        They depend on nothing else, so a resumed run stops where an unbroken one would.
        """
        size = self._first_look if self.has_tolerance else self.most
        while size < self.most:
            if size >= done:
                yield size
            least = self.grain if size < _FIRST_LOOK else CHUNK
            size += size if self.doubling else max(least, 1 << (size.bit_length() - 3))
        yield self.most

    @np.errstate(all="ignore")
    def shortfall(self, estimate: Estimate) -> float:
        """Return how many times as many samples the tolerance needs. At 1 or less it is met.

        At an early look the variance is taken to be one standard error higher than it seems. There
        must also be enough samples for their kurtosis, or else a skewed run would stop just when it
        has missed its large values.
        """
        low, high = estimate.interval(self.level)
        half_width = np.maximum(high - estimate.value, estimate.value - low)
        allowed = np.maximum(self.atol, self.rtol * np.abs(estimate.value))
        needed = np.where(half_width <= 0, 0.0, (half_width / allowed) ** 2)
        if self.grain < CHUNK and estimate.n < _FIRST_LOOK and not self.doubling:
            noise = (
                np.maximum(estimate._skew**2 - 1, 0) / estimate._terms
            )  # of the variance, squared
            needed = np.maximum(needed * (1 + np.sqrt(noise)), _SAMPLES_A_KURTOSIS * noise)
        return float(np.max(np.nan_to_num(needed, nan=np.inf)))

    def is_met(self, estimate: Estimate) -> bool:
        return bool(estimate.reliable) and self.shortfall(estimate) <= 1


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
