"""Resampling that NumPy's global generator seeds, as it does the originals."""

from typing import Any

import numpy as np

from fastmc_kernels.discrete import resample_small as small
from fastmc_kernels.runtime.arrays import BLOCK, Array
from fastmc_kernels.runtime.jit import InvalidValueError

from .._discrete.alias import AliasTable
from .._discrete.resample import resample

_FLOAT = np.dtype(np.float64)


def seed_from(source: Any) -> int:
    """53 bits from a Generator, a RandomState or `np.random` itself."""
    return int(source.random() * 2**53)


def resample_globally(weights: Any, size: Any, scheme: int, dtype: Any) -> Array:
    seed = seed_from(np.random)
    plain = type(weights) is np.ndarray and weights.dtype == _FLOAT and weights.ndim == 1
    if plain and type(size) is int and 0 <= size <= BLOCK and len(weights) <= BLOCK:
        out = np.empty(size, dtype)
        try:
            small.draw(seed, weights.ravel(), False, scheme, out)
            return out
        except InvalidValueError:
            pass  # the general path explains it
    if scheme == small.UNSORTED:
        return AliasTable(weights).sample(size, rng=seed).astype(dtype, copy=False)  # type: ignore[no-any-return]
    return resample(weights, size, scheme=small.SCHEMES[scheme], rng=seed).astype(dtype, copy=False)
