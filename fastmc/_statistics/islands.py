"""Estimates from a few independent groups in, standard errors by the jackknife out."""

import math

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .._logspace.sums import ess, logsumexp

_LEAST_SHARE = 0.35


def jackknife(left_out: Floats) -> Floats:
    """From the estimates, a row each, that leave out one group in turn."""
    offsets = left_out - left_out.mean(axis=0)
    return np.hypot.reduce(offsets, axis=0) * np.sqrt(1 - 1 / len(offsets))  # type: ignore[no-any-return]


def of_others(rows: Floats) -> Floats:
    """For each row the sum of the others, without the rounding of a subtraction."""
    return np.stack([np.delete(rows, k, axis=0).sum(axis=0) for k in range(len(rows))])


@np.errstate(divide="ignore", invalid="ignore")
def log_mean(log_masses: Floats) -> tuple[float, float]:
    """With its standard error, which is widened to the deviation of the errors' Student's t."""
    count, total = len(log_masses), float(logsumexp(log_masses))
    error = float(jackknife(np.log(of_others(np.exp(log_masses - total)))))
    widened = error * math.sqrt((count - 1) / (count - 3))
    return total - math.log(count), widened if error >= 0 else math.inf


def imbalance(log_masses: Floats) -> str | None:
    """A reason for doubt, if the estimate of a mass rests on a few of the groups."""
    count, effective = len(log_masses), ess(log_masses) if log_masses.max() > -np.inf else 0
    if effective >= _LEAST_SHARE * count:
        return None
    return (
        f"The {count} independent groups of particles disagree so much that the result rests on "
        f"only {effective:.1f} of them."
    )
