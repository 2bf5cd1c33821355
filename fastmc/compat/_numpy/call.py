"""What fastmc's code for one of NumPy's functions is given, and how it declines a call."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Array

from ..._core import checks as check

FEWEST = 8192
"""NumPy's own code finishes fewer numbers than this before fastmc's general code has started."""


class UnusualError(Exception):
    """The call is for NumPy."""


def require(condition: Any) -> None:
    if not condition:
        raise UnusualError


def require_many(count: int, least: int = FEWEST) -> None:
    require(count >= min(least, FEWEST))


class TooLargeError(ValueError):
    """It is for the caller, and not a reason to ask NumPy."""


def narrowed(counts: Array, whole: Any) -> Array:
    """A long has only 32 bits on some systems."""
    if counts.dtype != whole and (most := counts.max()) > np.iinfo(whole).max:
        raise TooLargeError(
            f"a draw of {most} is too large for this system's long: use a Generator"
        )
    return counts.astype(whole, copy=False)


class Call(NamedTuple):
    """`owner` holds the Generator, and is empty for a function of the module."""

    original: Any
    owner: tuple[Any, ...]
    given: dict[str, Any]

    @property
    def rng(self) -> Any:
        return self.owner[0] if self.owner else np.random.get_bit_generator()  # type: ignore[attr-defined]

    def key(self) -> int:
        return check.key_from(self.rng)

    @property
    def whole(self) -> Any:
        """The type of whole numbers."""
        return np.int64 if self.owner else np.long

    def check(self, **changed: Any) -> None:
        """Run NumPy's own checks, by asking it for no samples."""
        self.original(*self.owner, **self.given | {"size": 0} | changed)


def shape_for(size: Any, *shapes: tuple[int, ...]) -> tuple[int, ...]:
    """That of the result, to which parameters of these shapes must broadcast."""
    if size is None:
        return np.broadcast_shapes(*shapes)
    lengths = size if isinstance(size, (tuple, list)) or np.ndim(size) else (size,)
    require(not any(isinstance(length, (bool, np.bool_)) for length in lengths))
    shape = tuple(map(operator.index, lengths))
    require(min(shape, default=0) >= 0)
    require(not any(shapes) or np.broadcast_shapes(shape, *shapes) == shape)
    return shape


def numbers(value: Any, kinds: str = "fiub") -> Array:
    """As an array, if it is of real numbers that NumPy would take as they are."""
    array = np.asarray(value)
    if array.dtype.hasobject and "f" in kinds and not hasattr(value, "dtype"):
        array = array.astype(float)  # fractions and the like
    require(array.dtype.kind in kinds and array.itemsize <= 8 and array.size)
    return array


class Few(NamedTuple):
    """A way with less to set up, for `least` numbers or more.

    `run` takes a generator, the count if it is known, the size and the parameters, and
    gives None if it declines. `condition` is what the other arguments must meet, as source.
    """

    run: Callable[..., Any]
    least: int
    condition: str


class Draw(NamedTuple):
    """fastmc's code for one of NumPy's functions.

    Attributes:
        run: Takes a `Call`, and all the arguments by name.
        signature: NumPy's, as source. Without a `size`, the first argument gives a call's size.
        arrays: The arguments that can make a call large when its size is None.
        width: The numbers in a sample that make it worth a closer look.
    """

    run: Callable[..., Any]
    signature: str
    arrays: str = ""
    width: int = 1
    few: Few | None = None
