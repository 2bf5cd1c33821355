"""What a draw's formula is written over: one sample's own stream of random numbers.

A formula takes a `Source` and the arguments of the real function:

    def expovariate(source, lambd):
        source.require(lambd != 0)
        return source.standard("exponential") / lambd

On lanes the source gives traced numbers, and in a replay it gives floats from the same stream. So a
formula may use operators and NumPy's functions on them, but never `if`.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.distributions.law import Law

from ..values.expressions import Shape
from ..values.traced import Array, Function, Number, Value

Drawn = Any
"""A number or an array, which is traced on lanes and real in a replay."""

_UNIFORMS, _WIDEST = 2.0**52, 2.0**44


class UnusualError(Exception):
    """These arguments are left to the real function, which knows their meaning or their error."""


class Picked(NamedTuple):
    """Stands for `items[place]`. Several places give a list or an array, as `into` says, or with
    None are written back over the items.
    """

    items: Value
    place: Drawn
    into: type | None = list


def usually(holds: object) -> None:
    """For what is the same in all samples, such as a type or a keyword."""
    if not holds:
        raise UnusualError


def is_whole(x: Value) -> bool:
    """By its type."""
    if isinstance(x, (Number, Array)):
        return x.dtype.kind in "ib"
    return isinstance(x, (int, np.integer))


class Source(ABC):
    @abstractmethod
    def standard(self, name: str) -> Drawn:
        """One "uniform", "normal" or "exponential", as a float."""

    @abstractmethod
    def variate(self, law: type[Law], *fields: Drawn) -> Drawn:
        """One draw from a record, as a float. It requires valid fields."""

    @abstractmethod
    def require(self, test: Drawn) -> None:
        """Where a test fails for any item, the real function makes the whole draw afresh.

        That is biased unless the test is independent of what would otherwise have been drawn.
        """

    @abstractmethod
    def as_kind(self, x: Drawn, kind: type) -> Drawn:
        """A number that is exactly one of that type."""

    @abstractmethod
    def array(self, x: Value) -> Drawn:
        """As `np.asarray`."""

    @abstractmethod
    def length(self, items: Value) -> Drawn:
        """Of a list, a tuple, a deque, a string, a range or an array."""

    @abstractmethod
    def order(self, size: Drawn, count: Drawn) -> Drawn:
        """The first `count` places of a shuffle of `size`, by Fisher and Yates.

        Step i swaps what is at i with what is at `i + below(size - i)`.
        """

    @abstractmethod
    def take(self, items: Drawn, places: Drawn) -> Drawn:
        """As `items[places]`, of an array."""

    @abstractmethod
    def each(self, item: Function, kind: type, shape: Shape, *parameters: Drawn) -> Drawn:
        """An array of `item(*numbers)`, made in C order, from parameters that broadcast to it.

        If it has one axis, the sample may decide its length.
        """

    def below(self, span: Drawn) -> Drawn:
        """A whole number from 0 up to `span`, as a float.

        Each takes an equal share of the 2**52 uniforms. The few that are left over are refused.
        """
        self.require((span >= 1) & (span <= _WIDEST))
        rank = self.standard("uniform") * _UNIFORMS - 0.5
        found = np.floor(rank / np.floor(_UNIFORMS / span))
        if isinstance(span, Number) or _UNIFORMS % span:
            self.require(found < span)
        return found

    def between(self, low: Drawn, high: Drawn) -> Drawn:
        """The same, from `low` up to `high`, which it leaves out."""
        self.require((abs(low) <= _UNIFORMS / 2) & (low == np.floor(low)) & (high % 1 == 0))
        return low + self.below(high - low)

    def place_by(self, totals: Drawn) -> Drawn:
        """A place, by the running totals of some weights."""
        return np.searchsorted(totals[:-1], self.standard("uniform") * totals[-1], "right")
