"""Array types and the sizes in which work is cut up.

The sizes decide which random number goes where and in what order sums are taken. Changing one
changes seeded results.
"""

import ctypes
import math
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


_pointer_at, _DATA = ctypes.c_size_t.from_address, object.__basicsize__


def start_of(array: Array) -> int:
    """The address of its data, which NumPy's C interface keeps right after the object's header.

    `array.ctypes.data` takes ten times as long.
    """
    return _pointer_at(id(array) + _DATA).value


def aligned(*shape: int) -> Floats:
    """Zeros whose first element starts a cache line."""
    memory = np.zeros(math.prod(shape) + 8)
    return np.ndarray(shape, float, memory, -start_of(memory) % 64)


def chunks_in(count: int) -> int:
    return -(-count // CHUNK)
