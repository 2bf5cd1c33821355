"""This says what a draw's formula is written over: one sample's own stream of random numbers.

A formula takes a `Source` and the arguments of the real function:

    def expovariate(source, lambd):
        source.require(lambd != 0)
        return source.standard("exponential") / lambd

On lanes the source gives traced numbers, and in a replay it gives floats from the same stream. So a
formula may use operators and NumPy's functions on them, but never `if`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.distributions.law import Law

from ..registry import REGISTRY, Draw, Function, Internal, Rule, rule
from ..values.expressions import Grid, Shape
from ..values.kinds import Array, Number, Numeric, Real, Scalar, Value

_UNIFORMS, WIDEST = 2.0**52, 2.0**44


class UnusualError(Exception):
    """These arguments are left to the real function, which knows their meaning or their error."""


class DrawOverflowError(Exception):
    """For this very draw, the real function would raise an OverflowError."""


class Picked(NamedTuple):
    """This stands for `items[place]`.

    Several places give a list or an array, as `into` says, or with None are written back over the
    items.
    """

    items: Value
    place: Any
    into: type | None = list


def usually(holds: object) -> None:
    """Leave a draw to the real function unless a test holds that is the same in all samples."""
    if not holds:
        raise UnusualError


def is_whole(x: Value) -> bool:
    """Return whether a value's type is one of whole numbers."""
    if isinstance(x, (Number, Array)):
        return x.dtype.kind in "ib"
    return isinstance(x, (int, np.integer))


class Source(Internal, ABC):
    @abstractmethod
    def standard(self, name: str) -> Scalar:
        """Return one "uniform", "normal" or "exponential", as a float."""

    @abstractmethod
    def variate(self, law: type[Law], *fields: Numeric) -> Scalar:
        """Return one draw from a record, as a float. It requires valid fields."""

    @abstractmethod
    def of_family(self, law: type[Law], method: str, x: Any, *fields: Any) -> Any:
        """Return a record's "cdf", or its quantile at a "signed" level, for each of some numbers.

        A signed level is the mass below the quantile, or if it is negative the mass above. The
        result is NaN for fields that are not valid.
        """

    @abstractmethod
    def require(self, test: Numeric) -> None:
        """Where a test fails for any item, the real function makes the whole draw afresh.

        That is biased unless the test is independent of what would otherwise have been drawn.
        """

    @abstractmethod
    def without_overflow(self, x: Any, given: Any) -> Any:
        """Return a draw. It is an error if that is infinite, and came from a finite number."""

    @abstractmethod
    def as_kind(self, x: Numeric, kind: type) -> Scalar:
        """Return a number as exactly that type."""

    @abstractmethod
    def array(self, x: Value) -> Any:
        """Return a value as an array, as `np.asarray` does."""

    @abstractmethod
    def length(self, items: Value) -> Any:
        """Return the length of a list, a tuple, a deque, a string, a range or an array."""

    @abstractmethod
    def order(self, size: Any, count: Any) -> Any:
        """Return the first `count` places of a shuffle of `size`, by Fisher and Yates.

        Step i swaps what is at i with what is at `i + below(size - i)`.
        """

    @abstractmethod
    def take(self, items: Numeric, places: Any) -> Numeric:
        """Return `items[places]`, for an array of items."""

    @abstractmethod
    def each(self, item: Function, kind: type, shape: Shape, *parameters: Numeric) -> Any:
        """Return an array of `item(*numbers)`, made in C order, from parameters that broadcast to
        it.

        If it has one axis, the sample may decide its length.
        """

    def floor(self, x: Any) -> Any:
        return np.floor(x)

    def below(self, span: Any) -> Numeric:
        """Return a whole number from 0 up to `span`, as a float.

        Each takes an equal share of the 2**52 uniforms. The few that are left over are refused.
        """
        self.require((span >= 1) & (span <= WIDEST))
        rank = self.standard("uniform") * _UNIFORMS - 0.5
        found = self.floor(rank / self.floor(_UNIFORMS / span))
        if isinstance(span, Number) or _UNIFORMS % span:
            self.require(found < span)
        return found

    def between(self, low: Real, high: Real) -> Numeric:
        """Return a whole number from `low` up to `high`, which is left out."""
        self.require((abs(low) <= _UNIFORMS / 2) & (low == self.floor(low)) & (high % 1 == 0))
        return low + self.below(high - low)

    def place_by(self, totals: Grid) -> Any:
        """Draw a place by its weight, given the running totals of the weights."""
        return np.searchsorted(totals[:-1], self.standard("uniform") * totals[-1], "right")


def draws(library: str) -> Callable[[Function], Function]:
    """Register the decorated formula as the rule for a library's draw of the same name."""
    return lambda formula: rule(Draw(library, formula.__name__))(formula)


def formula_for(library: str, name: str) -> Function | None:
    return REGISTRY.rules.get((Draw(library, name), None), Rule()).compute
