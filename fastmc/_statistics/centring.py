"""Whole numbers and long floats, whose differences float64 alone would round away."""

import numpy as np
from numpy.typing import ArrayLike

from fastmc_kernels.runtime.arrays import Floats

from .._core import checks as check


def rounding_of(given: ArrayLike, floats: Floats) -> Floats | None:
    """What was lost in making `floats` of the given numbers, or None if nothing was."""
    if type(given) is np.ndarray and given.dtype == np.float64:
        return None
    array = np.asarray(given).reshape(floats.shape)
    if array.dtype.kind in "iu" and array.itemsize == 8:
        if not array.size or np.abs(floats).max() < 2.0**53:
            return None
        low = array & 0x7FF
        lost = ((array - low).astype(float) - floats) + low
    elif array.dtype.kind == "O":
        pairs = zip(array.flat, floats.flat, strict=True)
        lost = np.reshape([x - int(y) if isinstance(x, int) else 0 for x, y in pairs], floats.shape)
    elif array.dtype.kind == "f" and array.itemsize > 8:
        with np.errstate(invalid="ignore"):
            lost = np.nan_to_num(array - floats)
    else:
        return None
    return np.asarray(lost, np.float64) if lost.any() else None


def centred(floats: Floats, lost: Floats, origin: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return check.kernel_ready((floats - origin) + lost)
