"""Choosing between NumPy's code and fastmc's: one of NumPy's functions in, its stand-in out.

fastmc takes a call only if it is large and plainly valid. So small draws cost almost nothing more,
and the edge cases and errors are NumPy's own.
"""

import contextlib
import inspect
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Array

from ..._core import checks as check

FEWEST = 8192
"""NumPy's own code finishes fewer numbers than this before fastmc's has started."""

_SINGLE = {float, int, bool, type(None), type, str, np.float64, np.int64, np.float32, np.int32}


class UnusualError(Exception):
    """The call is for NumPy. Raise it before any random number is used."""


def require(condition: Any) -> None:
    if not condition:
        raise UnusualError


def require_many(count: int) -> None:
    require(count >= FEWEST)


class Call(NamedTuple):
    """`owner` holds the Generator, and is empty for a function of the module."""

    original: Any
    owner: tuple[Any, ...]
    given: dict[str, Any]

    @property
    def rng(self) -> Any:
        return self.owner[0] if self.owner else np.random.get_bit_generator()

    def key(self) -> int:
        return check.key_from(self.rng)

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
    require(not hasattr(value, "_mask"))
    array = np.asarray(value)
    require(array.dtype.kind in kinds and array.itemsize <= 8 and array.size)
    return array


class Draw(NamedTuple):
    """fastmc's code for one of NumPy's functions.

    Attributes:
        run: Takes a `Call`, and the arguments by name.
        names: Those of the arguments, in order.
        sized_by: The argument that says how many samples there are.
        width: The numbers in a sample that make it worth a closer look.
        options: The arguments that can only be given by name.
    """

    run: Callable[..., Any]
    names: str
    sized_by: str = "size"
    width: int = 1
    options: str = ""


def _has_many(value: Any, fewest: int) -> bool:
    """It errs towards yes for a table, which may broadcast against a row."""
    if type(value) is np.ndarray:
        return value.size >= fewest or (value.ndim > 1 and value.size**2 >= fewest)
    try:
        return len(value) >= fewest
    except TypeError:
        return isinstance(value, np.ndarray)


def _asks_for_many(size: Any, fewest: int) -> bool:
    try:
        return bool((math.prod(size) if type(size) in (tuple, list) else np.prod(size)) >= fewest)
    except (TypeError, ValueError):
        return False


def _holds_many(x: Any, fewest: int) -> bool:
    return bool(x >= fewest) if isinstance(x, np.integer) else _has_many(x, fewest)


def stand_in(original: Any, draw: Draw, is_method: bool) -> Any:
    names, sized_by, fewest = draw.names.split(), draw.sized_by, FEWEST // draw.width
    place = names.index(sized_by) + is_method
    is_many = _asks_for_many if sized_by == "size" else _holds_many

    def large(arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        given = dict(zip(names, arguments[is_method:], strict=False)) | options
        with contextlib.suppress(UnusualError, TypeError, ValueError, OverflowError, MemoryError):
            require(len(given) + is_method == len(arguments) + len(options))
            require(given.keys() <= {*names, *draw.options.split()})
            return draw.run(Call(original, arguments[:is_method], given), **given)
        return original(*arguments, **options)

    def call(*arguments: Any, **options: Any) -> Any:
        size = arguments[place] if len(arguments) > place else options.get(sized_by)
        if size is None:
            for x in (*arguments, *options.values()) if options else arguments:
                if type(x) not in _SINGLE and _has_many(x, fewest):
                    return large(arguments, options)
        elif size >= fewest if type(size) is int else is_many(size, fewest):
            return large(arguments, options)
        return original(*arguments, **options)

    return dressed_as(original, call)


def dressed_as(original: Any, function: Any) -> Any:
    function.__name__ = function.__qualname__ = original.__name__
    function.__doc__ = original.__doc__
    with contextlib.suppress(ValueError):  # NumPy does not always give one
        function.__signature__ = inspect.signature(original)
    return function


def count_as_single(kind: type) -> None:
    """Spare instances of a class the closer look."""
    _SINGLE.add(kind)
