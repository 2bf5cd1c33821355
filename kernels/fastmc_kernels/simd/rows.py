"""Moving blocks between workspace rows and arrays that hold one sample a row."""

from ..runtime.arrays import BLOCK, WIDTH, Array, Floats
from ..runtime.jit import helper
from .memory import load, load_until, prefetch, store, store_until


@helper
def copy_row(source: Floats, count: int, target: Array, start: int) -> None:
    """Copy from the start of a workspace row to `target[start : start + count]`."""
    for i in range(0, count, WIDTH):
        store_until(target, start + i, start + count, load(source, i))


@helper
def write_samples(rows: Floats, count: int, samples: Array, start: int) -> None:
    """`samples` is the flat memory of an (n, d) array, filled from sample number `start`."""
    dim = len(rows)
    if dim == 1:
        copy_row(rows[0], count, samples, start)
        return
    for j in range(dim):
        row, target = rows[j], samples[start * dim + j :]
        for i in range(count):
            target[i * dim] = row[i]


@helper
def read_samples(samples: Array, start: int, count: int, rows: Floats) -> None:
    dim = len(rows)
    if dim == 1:
        for i in range(0, count, WIDTH):
            prefetch(samples, start + i + BLOCK)
            store(rows, i, load_until(samples, start + i, start + count, 1.0))
        return
    for j in range(dim):
        row, source = rows[j], samples[start * dim + j :]
        for i in range(count):
            row[i] = source[i * dim]


@helper
def fill_row(row: Floats, count: int, value: float) -> None:
    for i in range(0, count, WIDTH):
        store(row, i, value)
