"""Array types and the sizes in which work is cut up.

The sizes decide which random number goes where and in what order sums are taken. Changing one
changes seeded results.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

WIDTH = 16
"""Lanes in one value, whatever the CPU's own vector width."""

BLOCK = 1024
"""Samples that pass through a pipeline together, few enough to stay in the L1 cache."""

ROW = BLOCK + 3 * WIDTH
"""Length of a workspace row. Kernels may overrun a block into the slack."""

CHUNK = 8 * BLOCK
"""Samples that share a random stream: the unit handed to a thread."""

SCRAMBLINGS = 2 * WIDTH
"""Independent point sets, which take turns in the samples of a quasi-Monte Carlo run."""


def aligned(*shape: int) -> Floats:
    """Zeros whose first element starts a cache line."""
    size = 1
    for length in shape:
        size *= length
    memory = np.zeros(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)


def chunks_in(count: int) -> int:
    return -(-count // CHUNK)
