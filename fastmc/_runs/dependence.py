"""A finished run of a trial in Python in; whether its trials depended on each other, out.

A trial may read what earlier ones left, as a tank's level or a deck that is never refilled. Its
code shows that it may, and its outcomes show whether that has made the error bars wrong.
"""

from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import Floats

from .supply import Supply

_MOST_ROWS, _MOST_COLUMNS, _SURE = 10**5, 16, 4.5  # standard errors


class Dependence(NamedTuple):
    """If it `is_seen` in the outcomes, the error bars are known to be wrong."""

    text: str
    is_seen: bool


@np.errstate(all="ignore")
def _are_correlated(table: Floats) -> bool:
    """Return whether any column is correlated with itself, from one trial to the next."""
    x = table[:_MOST_ROWS, :_MOST_COLUMNS]
    if len(x) < 3:
        return False
    x = x - np.fmax.reduce(x)  # so that a constant leaves no rounding error
    x = np.nan_to_num(x - np.nansum(x, axis=0) / np.sum(x == x, axis=0))
    x = x / abs(x).max(axis=0)
    products = x[1:] * x[:-1]
    # With rare outcomes, either measure of the noise can be far too small, but not both at once.
    noise = np.maximum((products**2).sum(axis=0), len(x) * (x * x).mean(axis=0) ** 2)
    return bool((abs(products.sum(axis=0)) > _SURE * np.sqrt(noise)).any())


def dependence_in(supply: Supply, outcomes: Floats) -> Dependence | None:
    carried = supply.carried()
    is_seen = bool(carried or supply.changed()) and _are_correlated(outcomes)
    if not (carried or is_seen):
        return None
    holder = f", in `{carried[0]}`" if carried else ""
    return Dependence(
        f"The trial carries state from one call to the next{holder}, and the error bars assume "
        f"independent trials. {'Its outcomes show that they are not. ' * is_seen}If the outcome "
        "depends on that state, reset it at the start of each trial, or make one trial of a whole "
        "sequence.",
        is_seen,
    )
