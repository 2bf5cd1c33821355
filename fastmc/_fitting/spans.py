"""Telling whether samples can have a density."""

import numpy as np

from fastmc_kernels.runtime.arrays import Floats


def fills_space(x: Floats) -> bool:
    """Whether (n, d) samples lie in no subspace. The far ones, which may be huge, are left out."""
    x = x[: 64 * x.shape[1]]
    sizes = np.abs(x - np.median(x, axis=0))
    reach = (sizes / (np.quantile(sizes, 0.9, axis=0) + 1e-300)).max(axis=1)
    central = x[np.argsort(reach)[: max(9 * len(x) // 10, 1)]]
    central = central - central.mean(axis=0)
    scaled = central / (np.abs(central).max(axis=0) + 5e-324)
    return bool(np.linalg.matrix_rank(scaled, 1e-9) == x.shape[1])
