"""Turning what users pass into what kernels need, or into an error that names the cause."""

import ctypes
import math
import numbers
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.random import (  # NumPy's own, even after compat.install()
    PCG64,
    PCG64DXSM,
    SFC64,
    BitGenerator,
    Generator,
    Philox,
    default_rng,
)
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Array, Bools, Floats

Rng: TypeAlias = (
    "int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator"
    " | np.random.Generator | None"
)
Size: TypeAlias = int | float | Sequence[int] | None

MOST_SAMPLES = 2**53
"""Counts are held as floats, which are exact up to here."""

MOST_OUTPUTS = 2**16
_FLOAT = np.dtype(np.float64)


def _physical_memory() -> float:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # a MEMORYSTATUSEX, which starts with its own size
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return math.inf


MEMORY = _physical_memory()


def number_array(name: str, value: ArrayLike, kinds: str = "fiubc") -> Array:
    """An array of numbers in whatever type and order it came."""
    if type(value) is not np.ndarray and hasattr(value, "_mask") and np.ma.is_masked(value):
        raise TypeError(f"{name} has masked entries: drop or fill them first")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array") from error
    if array.dtype.kind == "O" and all(isinstance(x, numbers.Real) for x in array.flat):
        return array.astype(np.float64)
    if array.dtype.kind not in kinds:
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def real_array(name: str, value: ArrayLike) -> Array:
    return number_array(name, value, "fiub")


def kernel_ready(array: Array, dtype: Any = np.float64) -> Array:
    """A contiguous read-only view or copy, so that each kernel compiles for one type."""
    ready = np.asarray(array, dtype, "C")
    ready = ready.view() if ready.flags.aligned else ready.copy()
    ready.setflags(write=False)
    return ready


def floats(name: str, value: ArrayLike, ndim: int | None = None) -> Floats:
    is_usual = type(value) is np.ndarray and value.dtype is _FLOAT
    array = kernel_ready(value if is_usual else real_array(name, value))  # type: ignore[arg-type]
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must be {ndim}-dimensional, but has shape {array.shape}")
    return array


def reject(name: str, array: Array, bad: Bools, rule: str) -> NoReturn:
    """Raise for the first bad entry."""
    index = np.unravel_index(np.argmax(bad), array.shape)
    place = f"[{', '.join(map(str, index))}]" if index else ""
    raise ValueError(f"{name}{place} is {array[index]}, but {rule}") from None


def finite_floats(name: str, value: ArrayLike, ndim: int | None = None) -> Floats:
    array = floats(name, value, ndim)
    if not np.isfinite(array).all():
        reject(name, array, ~np.isfinite(array), "must be finite")
    return array


def levels(name: str, value: ArrayLike) -> Floats:
    array = floats(name, value)
    if not (valid := (array >= 0) & (array <= 1)).all():
        reject(name, array, ~valid, "must be between 0 and 1")
    return array


def own_array(name: str, value: ArrayLike, ndim: int | None = None) -> Floats:
    """A finite, read-only copy."""
    array = finite_floats(name, value, ndim).copy()
    array.setflags(write=False)
    return array


def own_vector(name: str, value: ArrayLike) -> Floats:
    vector = own_array(name, value, ndim=1)
    if not len(vector):
        raise ValueError(f"{name} is empty")
    return vector


def check_log_weights(name: str, log_weights: Array) -> None:
    if not (valid := log_weights < np.inf).all():
        reject(name, log_weights, ~valid, "a log weight must be finite or -inf")


def number(name: str, value: Any, *, infinite: bool = False) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if not isinstance(value, (float, int, numbers.Real, np.bool_)):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if isinstance(value, int) and value.bit_length() > 1023:
        raise ValueError(f"{name} is too large for a float")
    if math.isnan(value) or (math.isinf(value) and not infinite):
        raise ValueError(f"{name} must be {'a number' if infinite else 'finite'}, not {value}")
    return float(value)


def bound(name: str, value: Any) -> float:
    return number(name, value, infinite=True)


def between(low: float, high: float) -> Callable[[str, Any], float]:
    def checked(name: str, value: Any) -> float:
        if not low <= (result := number(name, value)) <= high:
            raise ValueError(f"{name} must be between {low:g} and {high:g}, not {value}")
        return result

    return checked


def confidence(level: Any) -> float:
    if not 0 < (result := number("level", level)) < 1:
        raise ValueError(f"level must be between 0 and 1, not {level}")
    return result


def function(name: str, value: Any) -> Callable[..., Any]:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {type(value).__name__}")
    return value  # type: ignore[no-any-return]


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return result


def count(name: str, value: Any, least: int = 0) -> int:
    """A whole number, which may be written as a float such as 1e6."""
    if type(value) is int and least <= value <= MOST_SAMPLES:
        return value
    if isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be a whole number, not bool")
    if not isinstance(value, int) and not number(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    if not least <= int(value) <= MOST_SAMPLES:
        limit = f"at least {least}" if value < least else "at most 2**53"
        raise ValueError(f"{name} must be {limit}, not {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def shape_of(size: Any) -> tuple[int, ...]:
    if size is None:
        return ()
    if isinstance(size, (tuple, list)) or (isinstance(size, np.ndarray) and size.ndim):
        return tuple(count("size", length) for length in size)
    return (count("size", size),)


class TooManyOutputsError(ValueError):
    pass


def outputs(name: str, number: int) -> None:
    if number > MOST_OUTPUTS:
        raise TooManyOutputsError(
            f"{name} returns {number} numbers, but the limit is {MOST_OUTPUTS}"
        )


def require_memory(what: str, numbers: int) -> None:
    """Refuse what the system would promise and later kill the process for using."""
    if 8 * numbers > MEMORY:
        raise MemoryError(f"{what} needs {numbers / 2**27:.3g} GiB, more than there is")


def allocate(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    if 8 * (size := math.prod(shape)) > MEMORY:
        require_memory(f"size {shape}", size)
    return np.empty(shape, dtype)


def output(size: Size, out: Any, event: tuple[int, ...], dtype: Any) -> Array:
    """The array to fill with samples of shape `event`: `out`, checked, or a new one."""
    shape = (*shape_of(size), *event)
    if out is None:
        return allocate(shape, dtype)
    if not isinstance(out, np.ndarray) or hasattr(out, "_mask") or out.dtype != dtype:
        found = out.dtype if type(out) is np.ndarray else type(out).__name__
        raise TypeError(f"out must be a plain array of {np.dtype(dtype)}, not {found}")
    if size is None:
        shape = (*out.shape[: max(out.ndim - len(event), 0)], *event)
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, but the samples have shape {shape}")
    if not (out.flags.writeable and out.flags.c_contiguous and out.flags.aligned):
        raise ValueError("out must be writable, aligned and C-contiguous")
    return out


_OF_64_BITS = frozenset({PCG64, PCG64DXSM, Philox, SFC64})


def generator(rng: Rng) -> np.random.Generator:
    try:
        return default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng is not a valid seed or generator: {error}") from None


def key_from(rng: Rng) -> int:
    """The 64 bits from which all of one call's random streams follow."""
    if isinstance(rng, Generator):
        bits = rng.bit_generator
    else:
        bits = rng if isinstance(rng, BitGenerator) else generator(rng).bit_generator
    word: int
    if type(bits) in _OF_64_BITS:
        word = bits.random_raw()
    else:  # whose raw words may be narrower
        with bits.lock:
            word = (interface := bits.ctypes).next_uint64(interface.state)
    return word - 2**63
