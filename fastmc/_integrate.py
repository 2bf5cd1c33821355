"""Integrals over a box."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._estimate import Estimate
from ._expect import Box, expect
from .distributions._product import Product
from .distributions._uniform import Uniform


def integrate(
    f: Callable[..., Any],
    lower: ArrayLike,
    upper: ArrayLike,
    n: float | None = None,
    **options: Any,
) -> Estimate:
    """Estimate the integral of `f` between finite limits, which are numbers or vectors.

    This is the box's volume times `expect` under the uniform distribution on it, and takes the
    same options. So a control comes with its mean over the box, not its integral. Tolerances are on
    the integral.
    """
    low, high = check.finite_floats("lower", lower), check.finite_floats("upper", upper)
    if max(low.ndim, high.ndim) > 1 or (low.ndim and high.ndim and low.shape != high.shape):
        raise ValueError(
            f"lower and upper must be numbers or vectors of one length, "
            f"not of shapes {low.shape} and {high.shape}"
        )
    low, high = np.broadcast_arrays(low, high)
    if not low.size:
        raise ValueError("lower and upper are empty")
    if (low >= high).any():
        check.reject("upper", high, low >= high, "must be above lower")
    sides = [Uniform(*ends) for ends in zip(low.flat, high.flat, strict=True)]
    volume = math.prod(side.high - side.low for side in sides)
    if not 2.0**-1022 < volume < math.inf:
        raise ValueError("the volume between lower and upper is outside the range of floats")
    return expect(f, Box(Product(*sides) if low.ndim else sides[0], volume), n, **options)
