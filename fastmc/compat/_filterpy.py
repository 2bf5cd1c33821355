"""The resampling functions of `filterpy.monte_carlo`. The weights need not sum to 1."""

from typing import Any

import numpy as np

from fastmc_kernels.discrete import resample_small as small
from fastmc_kernels.runtime.arrays import Array

from ._global_state import resample_globally


def systematic_resample(weights: Any) -> Array:
    """As many sorted int32 indices as there are weights, from one random offset."""
    return resample_globally(weights, len(weights), small.SYSTEMATIC, np.int32)


def stratified_resample(weights: Any) -> Array:
    """As many sorted int32 indices as there are weights, one from each equal stratum."""
    return resample_globally(weights, len(weights), small.STRATIFIED, np.int32)


def residual_resample(weights: Any) -> Array:
    """Sorted int32 indices: the whole part of each expected count, and the rest at random."""
    return resample_globally(weights, len(weights), small.RESIDUAL, np.int32)


def multinomial_resample(weights: Any) -> Array:
    """As many independent indices as there are weights, unsorted."""
    return resample_globally(weights, len(weights), small.UNSORTED, np.intp)
