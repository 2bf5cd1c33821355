"""The running mean of `fastmc.kernels`.

Users' cache files and pickles name it in this module, so it stays outside the folders.
"""

from typing import NamedTuple


class Accumulator(NamedTuple):
    """A running mean: the number of values, their mean, and their summed squares about it."""

    n: int
    mean: float
    squares: float
