"""Resampling up to a block of particles in one call, where Python's overhead would dominate."""

import numpy as np

from ..maths.exponential import log_of_normal
from ..random.stream import STREAM_WORDS, seek, uniform
from ..runtime.arrays import BLOCK, ROW, WIDTH, Array, Floats, Ints
from ..runtime.jit import helper, kernel
from ..simd.memory import on_stack, store
from . import resample
from .weights import normalise

SCHEMES = ("multinomial", "stratified", "systematic", "residual", "ssp")
MULTINOMIAL, STRATIFIED, SYSTEMATIC, RESIDUAL, SSP, UNSORTED = range(6)


@helper
def _uniforms(stream: Ints, out: Floats, count: int) -> None:
    for i in range(0, count, WIDTH):
        store(out, i, uniform(stream))


@helper
def _multinomial(stream: Ints, weights: Floats, points: Floats, out: Ints) -> None:
    for i in range(0, out.size + 1, WIDTH):
        store(points, i, -log_of_normal(uniform(stream)))
    resample.sort_by_spacings(points[: out.size + 1])
    resample.match_all(weights, False, resample.SORTED, points, out)


@kernel
def draw(key: int, given: Floats, in_logs: bool, scheme: int, out: Array) -> None:
    """UNSORTED is multinomial, in the order of independent draws."""
    stream, points = on_stack(STREAM_WORDS, np.int64), on_stack(ROW, np.float64)
    weights, found = (
        on_stack(BLOCK, np.float64)[: given.size],
        on_stack(BLOCK, np.int64)[: out.size],
    )
    seek(stream, key, 0)
    normalise(given, in_logs, weights)
    if scheme in (SYSTEMATIC, STRATIFIED):
        count = 1 if scheme == SYSTEMATIC else max(out.size, 1)
        _uniforms(stream, points, count)
        kind = resample.SYSTEMATIC if scheme == SYSTEMATIC else resample.STRATIFIED
        resample.match_all(weights, False, kind, points[:count], found)
    elif scheme in (RESIDUAL, SSP):
        counts, extra = on_stack(BLOCK, np.int64)[: given.size], on_stack(BLOCK, np.int64)
        missing = resample.split_whole(weights, out.size, counts)
        if scheme == SSP:
            _uniforms(stream, points, given.size)
            resample.pair_off(weights, points, missing, counts)
        elif missing:
            _multinomial(stream, weights, points, extra[:missing])
        resample.expand(counts, extra[: missing * (scheme == RESIDUAL)], found)
    else:
        _multinomial(stream, weights, points, found)
    if scheme == UNSORTED:  # Fisher and Yates
        _uniforms(stream, points, out.size)
        for i in range(1, out.size):
            j = int(points[i] * (i + 1))
            found[i], found[j] = found[j], found[i]
    for i in range(out.size):
        out[i] = found[i]
