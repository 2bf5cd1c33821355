"""Objects with the methods of a frozen `scipy.stats` distribution, for laws that lack them."""

import math
import types
from typing import Any

import numpy as np


class OfNewerClass:
    """For an instance of SciPy's newer classes, such as one from `stats.make_distribution`."""

    def __init__(self, law: Any) -> None:
        self.law, self.dist = law, types.SimpleNamespace(name=str(law))
        if any(kind.__name__ == "DiscreteDistribution" for kind in type(law).__mro__):
            self.dist.logpmf = self.logpmf = law.logpmf
        self.support, self.logpdf, self.cdf = law.support, law.logpdf, law.cdf
        self.sf, self.ppf, self.isf = law.ccdf, law.icdf, law.iccdf

    def rvs(self, size: int, random_state: Any) -> Any:
        return self.law.sample(size, rng=random_state)


class OnCircle:
    """SciPy wraps a circular law's draws into one turn from `start`, but not its other methods.

    `standard` is the law with a `loc` of 0, whose own turn starts there too.
    """

    def __init__(self, standard: Any, loc: float, start: float) -> None:
        self.standard, self.dist, self.loc, self.start = standard, standard.dist, loc, start
        self._mass_at_start = standard.cdf(self._wrapped(start - loc))

    def _wrapped(self, x: Any) -> Any:
        return (x - self.start) % math.tau + self.start

    def support(self) -> tuple[float, float]:
        return self.start, self.start + math.tau

    def rvs(self, size: int, random_state: Any) -> Any:
        return self._wrapped(self.standard.rvs(size, random_state=random_state) + self.loc)

    @np.errstate(invalid="ignore")
    def logpdf(self, x: Any) -> Any:
        low, high = self.support()
        return np.where(
            (x < low) | (x > high), -np.inf, self.standard.logpdf(self._wrapped(x - self.loc))
        )

    @np.errstate(invalid="ignore")
    def cdf(self, x: Any) -> Any:
        low, high = self.support()
        angle = self._wrapped(low - self.loc) + (np.clip(x, low, high) - low)
        is_past = angle > high
        mass = self.standard.cdf(angle - math.tau * is_past) + is_past - self._mass_at_start
        return np.clip(mass, 0, 1)

    def sf(self, x: Any) -> Any:
        return 1 - self.cdf(x)

    def ppf(self, q: Any) -> Any:
        low, high = self.support()
        level = q + self._mass_at_start
        angle = self.standard.ppf(np.clip(level - (level > 1), 1e-17, 1 - 1e-16)) + math.tau * (
            level > 1
        )
        return np.clip(low + (angle - self._wrapped(low - self.loc)), low, high)

    def isf(self, q: Any) -> Any:
        return self.ppf(1 - q)
