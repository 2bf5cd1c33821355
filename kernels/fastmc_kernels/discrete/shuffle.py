"""Random orders and subsets: a stream in, an array rearranged or filled."""

from typing import Any

import numpy as np

from ..random.bounded import below
from ..random.scalar import Stream, new_stream
from ..runtime.arrays import Array
from ..runtime.jit import helper, kernel


@helper
def shuffle_front(s: Stream, x: Array, count: int) -> None:
    """Fisher and Yates's shuffle, stopped once the first `count` items are chosen."""
    for i in range(min(count, len(x) - 1)):
        here, there = np.uint64(i), np.uint64(i + below(s, len(x) - i))
        x[here], x[there] = x[there], x[here]


@kernel
def shuffle_rows(key: int, rows: Array, count: int) -> None:
    s = new_stream(key, 0)
    for i in range(len(rows)):
        shuffle_front(s, rows[i], count)


@helper
def _sink(heap: Array, place: int, size: int) -> None:
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and heap[child] < heap[child + 1]:
            child += 1
        if heap[place] >= heap[child]:
            return
        heap[place], heap[child], place = heap[child], heap[place], child


@helper
def _sort(x: Array) -> None:
    """Heapsort, as Numba's own sort allocates."""
    for place in range(len(x) // 2 - 1, -1, -1):
        _sink(x, place, len(x))
    for size in range(len(x) - 1, 0, -1):
        x[0], x[size] = x[size], x[0]
        _sink(x, 0, size)


@helper
def fill_distinct(s: Stream, n: Any, out: Array) -> None:
    """Different numbers below `n`, in random order. `out` must not be longer than `n`.

    If they are a large share, each number is offered in turn. Otherwise repeats are drawn again.
    """
    found = 0
    if n // 16 < len(out):
        for candidate in range(n):
            if found < len(out):
                out[found] = candidate
                found += below(s, n - candidate) < len(out) - found
    while found < len(out):
        for i in range(found, len(out)):
            out[i] = below(s, n)
        _sort(out)
        found = 1
        for i in range(1, len(out)):
            out[found] = out[i]
            found += out[i] != out[found - 1]
    shuffle_front(s, out, len(out))
