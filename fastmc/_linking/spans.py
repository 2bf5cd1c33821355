"""The samples of a run in Python, in *stretches* and *spans*.

The generators are seeded once for each stretch, so a stretch is the least that can go to a worker,
or be repeated. Seeding costs some tens of microseconds, and no outcome may depend on the clock. So
stretches are fixed by position: slow runs are short, and have only stretches of one.

    from sample     0   1,024   2,048   4,096   8,192   16,384   32,768
    stretch         1       2       8      32     128      512    1,024

A span is some consecutive samples within one of the engine's blocks. It starts with a stretch.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastmc_kernels.runtime.arrays import BLOCK, Floats, Ints


def stretch_at(index: int, is_fine: bool = True) -> range:
    """Return the stretch that holds a sample. Unless `is_fine`, that is its whole block."""
    size = 1 if index < BLOCK else min(2 * 4 ** (index.bit_length() - BLOCK.bit_length()), BLOCK)
    size = size if is_fine else BLOCK
    return range(index - index % size, index - index % size + size)


def stretch_numbers(count: int, is_fine: bool) -> Ints:
    """Return which stretch, counting from 0, holds each of the first samples."""
    starts, first = [np.empty(0, int)], 0
    while first < count:
        end = max(2 * first, BLOCK)
        starts.append(np.arange(first, end, len(stretch_at(first, is_fine))))
        first = end
    return np.concatenate(starts).searchsorted(np.arange(count), "right") - 1


class Span(NamedTuple):
    """`key` and `turn` are those of a ticket. `x` has a column for each sample, or is None for
    trials, which are known by their numbers alone.
    """

    key: int
    first: int
    turn: int
    size: int
    x: Floats | None = None
    is_fine: bool = True

    @property
    def end(self) -> int:
        return self.first + self.size

    def between(self, first: int, end: int) -> "Span":
        first, end = max(first, self.first), min(end, self.end)
        x = None if self.x is None else self.x[:, first - self.first : end - self.first]
        return self._replace(first=first, size=max(end - first, 0), x=x)

    def head(self, size: int) -> "Span":
        """Return its first whole stretches, with at least one sample and at least `size`."""
        return self.between(0, stretch_at(self.first + max(size, 1) - 1, self.is_fine).stop)

    def stretches(self) -> Iterator[range]:
        size = len(stretch_at(self.first, self.is_fine))
        return (range(k, min(k + size, self.end)) for k in range(self.first, self.end, size))
