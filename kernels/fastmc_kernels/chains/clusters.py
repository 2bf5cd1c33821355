"""k-means: (d, n) points in, a label for each out."""

import math

from ..runtime.arrays import WIDTH, Floats, Ints
from ..runtime.jit import helper, kernel
from ..simd.memory import load_until, store_until
from ..simd.operators import fma, smaller, splat, where

_ROUNDS = 3


@helper
def _claim(points: Floats, centre: Floats, label: int, distances: Floats, labels: Ints) -> None:
    """Label the points that are nearer to this centre than to any before it."""
    size = labels.size
    for i in range(0, size, WIDTH):
        total = splat(0.0)
        for j in range(len(points)):
            offset = load_until(points[j], i, size, 0.0) - centre[j]
            total = fma(offset, offset, total)
        before = load_until(distances, i, size, 0.0) if label else splat(math.inf)
        store_until(labels, i, size, where(total < before, label, load_until(labels, i, size, 0)))
        store_until(distances, i, size, smaller(before, total))


@kernel
def k_means(points: Floats, centres: Floats, counts: Ints, distances: Floats, labels: Ints) -> None:
    """Each centre starts at the point furthest from the others, which finds small, far groups."""
    dim, size = points.shape
    for k in range(len(centres)):
        furthest, most = 0, 0.0
        for i in range(size if k else 0):
            if distances[i] > most:
                furthest, most = i, distances[i]
        for j in range(dim):
            centres[k, j] = points[j, furthest]
        _claim(points, centres[k], k, distances, labels)
    for _ in range(_ROUNDS):
        for k in range(len(centres)):
            counts[k] = 0
        for label in labels:
            counts[label] += 1
        for j in range(dim):
            for k in range(len(centres)):
                centres[k, j] *= counts[k] == 0
            for i in range(size):
                centres[labels[i], j] += points[j, i]
            for k in range(len(centres)):
                centres[k, j] /= max(counts[k], 1)
        for k in range(len(centres)):
            _claim(points, centres[k], k, distances, labels)
