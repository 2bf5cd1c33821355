"""Control variates: the regression of the outputs on the controls."""

from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Bools, Floats

from .summary import Summary


class Regression(NamedTuple):
    coefficients: Floats  # (outputs, controls)
    squares: Floats  # of the residuals, in the outputs' scales
    quartics: Floats  # a bound, by Minkowski's inequality
    rank: int


def regress(spread: Summary, outputs: int, varying: Bools) -> Regression:
    """Solve on the correlation scale, where collinear controls share their coefficient."""
    products = spread.products
    sizes = np.where(varying, np.sqrt(spread.squares[outputs:]), np.inf)
    correlations = products[outputs:, outputs:] / sizes / sizes[:, None]
    strengths, directions = np.linalg.eigh(correlations)
    used = strengths > 1e-12 * len(strengths)
    strengths, directions = strengths[used], directions[:, used]
    projections = products[:outputs, outputs:] / sizes @ directions
    slopes = projections / strengths @ directions.T / sizes
    left = spread.squares[:outputs] - (projections**2 / strengths).sum(axis=1)
    norms = np.maximum(spread.quartics, 0) ** 0.25
    scales = np.where(varying, spread.scale[outputs:], np.inf)
    return Regression(
        coefficients=slopes * spread.scale[:outputs, None] / scales,
        squares=np.maximum(left, 1e-16 * spread.squares[:outputs]),  # no surer than rounding
        quartics=(norms[:outputs] + np.abs(slopes) @ norms[outputs:]) ** 4,
        rank=int(used.sum()),
    )
