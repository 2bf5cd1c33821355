"""Weighted samples in, as the engine of `quantile` keeps them; the same in order of value out."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from fastmc_kernels.runtime.arrays import CHUNK, Floats, Ints
from fastmc_kernels.runtime.threads import workers_for
from fastmc_kernels.statistics.ordering import BUCKETS, count_buckets, deal

_FEWEST_DEALT = 2**16


def _sort(rows: Floats) -> None:
    order = rows[0].argsort()
    for row in rows:
        row[:] = row.take(order)


def in_order(kept: Floats, sizes: Ints) -> Floats:
    """Return a row of the values and a row of their log weights. Each chunk has `sizes` of them."""
    chunks, total = len(sizes), int(sizes.sum())
    if total < _FEWEST_DEALT:
        _sort(found := np.hstack([kept[k, :, :size] for k, size in enumerate(sizes.tolist())]))
        return found
    workers, fullest = workers_for(chunks), sizes.argmax()
    pilot = np.sort(kept[fullest, 0, : sizes[fullest]])
    edges = pilot[np.arange(BUCKETS) * len(pilot) // BUCKETS]
    buckets, counts = np.empty((chunks, CHUNK), np.uint8), np.empty((chunks, BUCKETS), np.int64)
    count_buckets(workers, chunks, kept, sizes, edges, buckets, counts)
    ends = counts.sum(axis=0).cumsum()
    starts = ends - counts[::-1].cumsum(axis=0)[::-1]
    deal(
        workers,
        chunks,
        kept,
        sizes,
        buckets,
        np.ascontiguousarray(starts),
        found := np.empty((2, total)),
    )
    with ThreadPoolExecutor(workers, "fastmc") as threads:
        list(threads.map(_sort, np.split(found, ends[:-1], axis=1)))
    return found
