"""A level of probability, in the forms that quantile functions need.

Next to 1 a float has no digits for the upper tail, so a level may be given as the mass above it.
"""

from collections.abc import Callable

from ..simd.operators import copysign, larger, smaller, where
from ..simd.trace import Lanes, traced
from ..simd.value import Value, as_word, patch
from .exponential import log, log1p, log_of_normal
from .special import far_score, normal_quantile

LEAST_UNIFORM = 2.0**-53


class Level:
    """`mass` lies strictly between 0 and 1. It is that above the quantile where `is_above`."""

    def __init__(self, mass: Value, is_above: Value) -> None:
        self.is_above = is_above
        self.below, self.above = where(is_above, 1 - mass, mass), where(is_above, mass, 1 - mass)

    @property
    def is_low(self) -> Value:
        return self.below < self.above  # type: ignore[no-any-return]

    @property
    def least(self) -> Lanes:
        """The smaller of the two masses, which is exact."""
        return smaller(self.below, self.above)

    @property
    def rounding(self) -> Lanes:
        """The share of the mass above that rounding the mass below may have changed."""
        return where(self.is_above | self.is_low, 0.0, 2.0**-54 / self.above)

    def as_given(self, from_below: Value, from_above: Callable[[], Value]) -> Lanes:
        """Whichever of two results comes from the mass that was given."""
        return patch(from_below, self.is_above, from_above)

    def log(self, mass: Value) -> Lanes:
        return log(mass)

    def _log_of(self, mass: Value, other: Value) -> Lanes:
        return log(mass) + where(mass > other, (1 - mass) - other, 0.0)

    @property
    def log_below(self) -> Lanes:
        return self._log_of(self.below, self.above)

    @property
    def log_above(self) -> Lanes:
        return self._log_of(self.above, self.below)

    @property
    def log_odds(self) -> Lanes:
        least = self.least
        size = patch(log1p((1 - 2 * least) / least), least < 1e-300, lambda: log(least))
        return copysign(size, self.below - self.above)

    @property
    def score(self) -> Lanes:
        """The standard normal's quantile."""
        least = self.least
        size = normal_quantile(larger(least, LEAST_UNIFORM))
        size = patch(size, least < LEAST_UNIFORM, lambda: far_score(log(least)))
        return copysign(size, self.below - self.above)


class Drawn(Level):
    """A stream's uniform. It is not tiny and its complement is exact, which saves some work."""

    def __init__(self, u: Value) -> None:
        self.is_above, self.below, self.above = u < 0, u, 1 - u

    @property
    def rounding(self) -> Lanes:
        return self.below * 0

    @property
    def log_odds(self) -> Lanes:
        return log_of_normal(self.below / self.above)

    def as_given(self, from_below: Value, from_above: Callable[[], Value]) -> Lanes:
        return from_below

    def log(self, mass: Value) -> Lanes:
        return log_of_normal(mass)

    def _log_of(self, mass: Value, other: Value) -> Lanes:
        return log_of_normal(mass)


@traced
def signed_tail(below: Value, above: Value) -> Lanes:
    """The smaller of two masses, negated if it is the one above."""
    return where(below < above, below, -above)


@traced
def is_negative(x: Value) -> Lanes:
    """As -0 is."""
    return as_word(x) < 0
