"""Control variates for samples that are already drawn."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks as check
from .accumulators import Moments
from .centring import centred, rounding_of
from .estimate import Estimate


def control_variates(values: ArrayLike, controls: ArrayLike, means: ArrayLike) -> Estimate:
    """The mean of independent `values`, corrected by regression on controls of known mean.

    The shapes are (n,) or (n, outputs), (n, k) and (k,). One control may be given as (n,) with a
    number. Controls may be collinear or constant.
    """
    y, g = check.finite_floats("values", values), check.finite_floats("controls", controls)
    known = np.atleast_1d(check.finite_floats("means", means))
    g = g[:, None] if g.ndim == 1 else g
    if y.ndim not in (1, 2) or known.ndim != 1 or g.shape != (len(y), len(known)):
        raise ValueError(
            "values, controls and means must have shapes (n,), (n, k) and (k,), "
            f"not {y.shape}, {g.shape} and {known.shape}"
        )
    check.count("the number of values", len(y), least=len(known) + 2)
    origin: Any = 0.0
    if (lost := rounding_of(values, y)) is not None:
        y = centred(y, lost, origin := y[0])
    if (lost := rounding_of(controls, g)) is not None:
        rest = rounding_of(means, known)
        g, known = centred(g, lost, known), np.zeros(len(known)) if rest is None else rest
    moments = Moments().update(np.column_stack([y, g]))
    estimate = moments._estimate(shape=y.shape[1:], control_means=known)
    return (
        dataclasses.replace(estimate, value=estimate.value + origin) if np.any(origin) else estimate
    )
