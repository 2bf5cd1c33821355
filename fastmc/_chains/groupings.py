"""(d, n) points in, ways to sort them into a guide's components out. A way is a label for each."""

from collections.abc import Iterator

import numpy as np

from fastmc_kernels.chains import clusters
from fastmc_kernels.runtime.arrays import Floats, Ints

_TWO_PEAKED = 2.3


def _k_means(points: Floats, count: int) -> Ints:
    dim, size = points.shape
    labels = np.zeros(size, np.int64)
    clusters.k_means(
        points, np.empty((count, dim)), np.empty(count, np.int64), np.empty(size), labels
    )
    return labels


@np.errstate(all="ignore")
def _past_valley(points: Floats) -> Ints:
    """Which points are above the mean of the most two-peaked coordinate, if there is one.

    Kurtosis less squared skewness is 3 for a normal and 1 for two points, whatever their weights.
    """
    offsets = points - points.mean(axis=1, keepdims=True)
    squares = offsets * offsets
    second, third, fourth = (
        x.mean(axis=1) for x in (squares, squares * offsets, squares * squares)
    )
    flatness = np.nan_to_num(fourth / second**2 - third**2 / second**3, nan=np.inf)
    return (offsets[flatness.argmin()] > 0) * int(flatness.min() < _TWO_PEAKED)  # type: ignore[no-any-return]


def fresh(points: Floats, most: int) -> Iterator[Ints]:
    """By position, in 1, 2, 4 or more clusters."""
    yield np.zeros(points.shape[1], np.int64)
    for power in range(1, most.bit_length()):
        yield _k_means(points, 2**power)


def splits(points: Floats, labels: Ints, heights: Floats) -> Iterator[Ints]:
    """Each group cut at a valley, and cut into its higher and lower half, as suits a funnel."""
    at_valley, by_height = 2 * labels, 2 * labels
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        at_valley[members] += _past_valley(points[:, members])
        by_height[members] += heights[members] > np.median(heights[members])
    if (at_valley % 2).any():
        yield at_valley
    yield by_height
