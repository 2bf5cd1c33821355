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


@np.errstate(divide="ignore", invalid="ignore")
def of_chains(values: Floats, chains: int, stay: float) -> Floats:
    """The standard errors of columns' means, where row i is from independent chain i % `chains`.

    A chain that visits a tail stays there for long, so a run with too few visits also shows too
    little spread. The errors are therefore widened by the first term of Edgeworth's series, and
    allow for one more chain that leaves `stay` rows at the furthest value.
    """
    unit = np.abs(values).max(axis=0) + 5e-324
    offsets = values / unit
    offsets -= offsets.mean(axis=0)
    padded = np.pad(offsets, [(0, -len(values) % chains), (0, 0)])
    sums = padded.reshape(-1, chains, values.shape[1]).sum(axis=0)
    squares, cubes = np.sum(sums**2, axis=0), np.sum(sums**3, axis=0)
    widening = 1 + np.nan_to_num(np.abs(cubes) / squares**1.5, posinf=0)
    seen, unseen = np.sqrt(squares * chains / (chains - 1)), stay * np.abs(offsets).max(axis=0)
    return np.hypot(seen * widening, unseen) / len(values) * unit  # type: ignore[no-any-return]
