"""A block of values in, with NaN for those that are missing; a summary of each column out."""

import math

from ..runtime.arrays import WIDTH, Floats
from ..runtime.jit import helper
from ..simd.memory import append, load_until
from ..simd.operators import any_of
from .tails import collect_present
from .weighted import add_values


@helper
def add_present(
    values: Floats, count: int, spare: Floats, scratch: Floats, into: Floats, buffers: Floats
) -> None:
    """The values of a column are first brought together in `spare`, which has one row."""
    for j in range(len(values)):
        row, present, found = values[j], spare[0], 0
        for i in range(0, count, WIDTH):
            x = load_until(row, i, count, math.nan)
            if any_of(x == x):
                found = append(present, found, x, x == x)
        if found:
            add_values(spare, True, 0, found, scratch, into[j])
        if len(buffers):
            collect_present(present, found, count, buffers[2 * j], buffers[2 * j + 1])
