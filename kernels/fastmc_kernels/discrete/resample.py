"""Resampling: m sorted points in [0, m) are matched with the cumulative weights, scaled to m.

The schemes differ only in their `points`, which the caller draws:

    SYSTEMATIC    one offset u, for the points j + u
    STRATIFIED    m offsets, for the points j + u[j]
    SORTED        the points themselves

Whatever rounding does, exactly m indices come out, and none has a weight of zero.
"""

import numpy as np

from ..runtime.arrays import BLOCK, CHUNK, WIDTH, Floats, Ints
from ..runtime.jit import helper, inline, kernel
from ..runtime.threads import Threaded
from ..simd.memory import on_stack, store
from .weights import reference_for, scaled, total_of

SYSTEMATIC, STRATIFIED, SORTED = range(3)


@kernel
def cumulate(weights: Floats, in_logs: bool, offsets: Floats) -> float:
    """Store the scaled weight before each chunk, and then the total. Returns the reference."""
    reference = reference_for(weights, in_logs)
    offsets[0] = 0.0
    for chunk in range(len(offsets) - 1):
        part = weights[chunk * CHUNK : (chunk + 1) * CHUNK]
        offsets[chunk + 1] = offsets[chunk] + total_of(part, in_logs, reference)
    return reference


@inline
def _points_below(level: float, scheme: int, points: Floats, start: int, end: int) -> int:
    """How many points are below a level, if that is known to be from `start` to `end`."""
    if scheme == SORTED:
        if start + 4 <= end:  # mostly enough, and has no branch to mispredict
            near = points[start : start + 4]
            start += (near[0] < level) + (near[1] < level) + (near[2] < level) + (near[3] < level)
        while start < end and points[start] < level:
            start += 1
        return start
    whole = int(level)
    offset = points[0 if scheme == SYSTEMATIC else min(whole, len(points) - 1)]
    return max(min(whole + int(offset < level - whole), end), start)


@helper
def _points_before(weight: float, total: float, scheme: int, points: Floats, size: int) -> int:
    if weight >= total:
        return size
    level, start, end = weight * (size / total), 0, size
    while scheme == SORTED and end - start > 1:
        middle = (start + end) // 2
        start, end = (middle, end) if points[middle] < level else (start, middle)
    return _points_below(level, scheme, points, start, end)


@inline
def _repeat(index: int, start: int, stop: int, end: int, out: Ints) -> None:
    """Fill `out[start:stop]`. Going on towards `end` saves a branch that is hard to predict."""
    if stop - start <= 4 and start + 4 <= end:
        for j in range(4):
            out[np.uint64(start) + np.uint64(j)] = index
    else:
        for j in range(start, stop):
            out[j] = index


@inline
def _match(
    weights: Floats,
    in_logs: bool,
    reference: float,
    first: int,
    before: float,
    unit: float,
    scheme: int,
    points: Floats,
    position: int,
    end: int,
    out: Ints,
) -> None:
    """Fill `out[position:end]` from the weights that are numbered from `first`."""
    block, cumulative, last = on_stack(BLOCK, np.float64), 0.0, first
    for start in range(0, weights.size, BLOCK):
        count = min(BLOCK, weights.size - start)
        for i in range(0, count, WIDTH):
            store(block, i, scaled(weights, start + i, in_logs, reference))
        for i in range(count):
            cumulative += block[i]
            following = _points_below((before + cumulative) * unit, scheme, points, position, end)
            _repeat(first + start + i, position, following, end, out)
            position = following
        while count and not block[count - 1] > 0:
            count -= 1
        last = first + start + count - 1 if count else last
    for j in range(position, end):
        out[j] = last


@helper
def match(
    weights: Floats,
    in_logs: bool,
    reference: float,
    first: int,
    sums: tuple[float, float, float],
    scheme: int,
    points: Floats,
    out: Ints,
) -> None:
    """`sums` are the scaled weight before these weights, that up to their end, and the total."""
    before, after, total = sums
    start = _points_before(before, total, scheme, points, out.size)
    end = _points_before(after, total, scheme, points, out.size)
    where = weights, in_logs, reference, first, before, out.size / total
    if scheme == SYSTEMATIC:  # a loop of its own, with the scheme as a constant
        _match(*where, SYSTEMATIC, points, start, end, out)
    else:
        _match(*where, scheme, points, start, end, out)


@Threaded
def match_chunks(
    worker: int,
    first: int,
    last: int,
    weights: Floats,
    in_logs: bool,
    reference: float,
    offsets: Floats,
    scheme: int,
    points: Floats,
    out: Ints,
) -> None:
    for chunk in range(first, last):
        sums, start = (offsets[chunk], offsets[chunk + 1], offsets[-1]), chunk * CHUNK
        match(weights[start : start + CHUNK], in_logs, reference, start, sums, scheme, points, out)


@helper
def match_all(weights: Floats, in_logs: bool, scheme: int, points: Floats, out: Ints) -> None:
    reference = reference_for(weights, in_logs)
    total = total_of(weights, in_logs, reference)
    match(weights, in_logs, reference, 0, (0.0, total, total), scheme, points, out)


@kernel
def sort_by_spacings(exponentials: Floats) -> None:
    """Turn m + 1 exponentials into m sorted uniforms on (0, m), and one more value."""
    total = 0.0
    for i in range(exponentials.size):
        total += exponentials[i]
        exponentials[i] = total
    unit = (exponentials.size - 1) / total
    for i in range(exponentials.size):
        exponentials[i] *= unit


@kernel
def split_whole(probabilities: Floats, size: int, counts: Ints) -> int:
    """Leave the fraction of each expected count in its place, and return how many are missing."""
    missing = size
    for i in range(probabilities.size):
        expected = probabilities[i] * size
        counts[i] = int(expected * (1 + 1e-13))  # equal weights must not round down to nothing
        probabilities[i] = max(expected - counts[i], 0.0)
        missing -= counts[i]
    return missing


@kernel
def pair_off(fractions: Floats, uniforms: Floats, missing: int, counts: Ints) -> None:
    """Srinivasan's sampling process (Gerber, Chopin and Whiteley, 2019).

    Two fractions at a time trade mass, keeping their expectations, until one of them is 0 or 1.
    """
    holder, held = -1, 0.0
    for i in range(fractions.size):
        fraction = fractions[i]
        if fraction == 0:
            continue
        total = held + fraction
        whole = total >= 1 and missing > 0
        # The chance that the newcomer goes on with what is left.
        chance = (1 - fraction) / (2 - total) if whole else fraction / total
        settled, holder = (holder, i) if uniforms[i] < chance else (i, holder)
        counts[settled] += whole
        held, missing = total - whole, missing - whole
    counts[holder] += missing  # 1 if rounding left the last fraction just short


@kernel
def expand(counts: Ints, extra: Ints, out: Ints) -> None:
    """Each index as often as `counts` says, and once more for each time that it is in `extra`."""
    for index in extra:
        counts[index] += 1
    position = 0
    for index in range(counts.size):
        _repeat(index, position, position + counts[index], out.size, out)
        position += counts[index]
