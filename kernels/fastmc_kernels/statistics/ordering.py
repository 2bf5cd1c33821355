"""Putting weighted samples in order, and adding up their weights in that order.

The samples are first dealt into buckets of neighbouring values, each of which then fits in the
cache while it is sorted. `kept` is as `engines/sifting.py` fills it: for each chunk, a row of
`sizes[chunk]` values and a row of their log weights.
"""

import numpy as np

from ..maths.exponential import exp
from ..runtime.arrays import WIDTH, Array, Floats, Ints
from ..runtime.jit import kernel
from ..runtime.threads import Threaded
from ..simd.memory import gather, load_until, on_stack, store, store_until
from ..simd.operators import lane_numbers, where

BUCKETS = 256


@Threaded
def count_buckets(
    worker: int,
    first: int,
    last: int,
    kept: Floats,
    sizes: Ints,
    edges: Floats,
    buckets: Array,
    counts: Ints,
) -> None:
    """A value's bucket is the number of the last edge that it reaches, or 0."""
    for chunk in range(first, last):
        values, own, size = kept[chunk, 0], buckets[chunk], sizes[chunk]
        for i in range(0, size, WIDTH):
            x, bucket, step = load_until(values, i, size, 0.0), lane_numbers(i) * 0, BUCKETS // 2
            while step:
                bucket = where(x >= gather(edges, bucket + step), bucket + step, bucket)
                step //= 2
            store_until(own, i, size, bucket)
        for k in range(BUCKETS):
            counts[chunk, k] = 0
        for i in range(size):
            counts[chunk, own[i]] += 1


@Threaded
def deal(
    worker: int,
    first: int,
    last: int,
    kept: Floats,
    sizes: Ints,
    buckets: Array,
    starts: Ints,
    out: Floats,
) -> None:
    """A chunk's samples of one bucket go to the two rows of `out`, from `starts[chunk, bucket]`."""
    places = on_stack(BUCKETS, np.int64)
    for chunk in range(first, last):
        for k in range(BUCKETS):
            places[k] = starts[chunk, k]
        for i in range(sizes[chunk]):
            place = places[buckets[chunk, i]]
            places[buckets[chunk, i]] = place + 1
            out[0, place], out[1, place] = kept[chunk, 0, i], kept[chunk, 1, i]


@kernel
def add_up_weights(
    logs: Floats, from_top: bool, shift: float, running: Floats, squared: Floats
) -> None:
    """Fill in the sums of k weights from one end, and of their squares, for each k from 0."""
    weights, total, squares = on_stack(WIDTH, np.float64), 0.0, 0.0
    running[0] = squared[0] = 0.0
    for done in range(0, len(logs), WIDTH):
        count = min(WIDTH, len(logs) - done)
        start = len(logs) - done - count if from_top else done
        store(weights, 0, exp(load_until(logs, start, len(logs), 0.0) - shift))
        for k in range(count):
            weight = weights[count - 1 - k if from_top else k]
            total, squares = total + weight, squares + weight * weight
            running[done + k + 1], squared[done + k + 1] = total, squares
