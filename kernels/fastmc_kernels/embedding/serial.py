"""The array functions of `fastmc.kernels`: serial, and without allocation."""

import math

import numpy as np

from ..discrete import resample as resampling
from ..logspace import sums as logspace
from ..random import scalar
from ..random.scalar import Stream
from ..random.stream import STREAM_WORDS, normal_pair, seek, uniform
from ..runtime.arrays import WIDTH, Array, Ints
from ..runtime.jit import helper, inline
from ..serial import Accumulator
from ..simd.memory import on_stack, store_until


@helper
def fill_uniform(s: Stream, out: Array) -> None:
    stream = on_stack(STREAM_WORDS, np.int64)
    seek(stream, scalar.word(s), scalar.word(s))
    for i in range(0, out.size, WIDTH):
        store_until(out, i, out.size, uniform(stream))


@helper
def fill_normal(s: Stream, out: Array) -> None:
    stream = on_stack(STREAM_WORDS, np.int64)
    seek(stream, scalar.word(s), scalar.word(s))
    for i in range(0, out.size, 2 * WIDTH):
        first, second = normal_pair(stream)
        store_until(out, i, out.size, first)
        store_until(out, i + WIDTH, out.size, second)


@inline
def logsumexp(x: Array) -> float:
    return logspace.serial_sum(x)


@inline
def ess(log_weights: Array) -> float:
    return logspace.serial_ess(log_weights)


@helper
def resample(s: Stream, weights: Array, out: Ints) -> None:
    offset = on_stack(1, np.float64)
    offset[0] = scalar.uniform(s)
    resampling.match_all(weights, False, resampling.SYSTEMATIC, offset, out)


@inline
def accumulator() -> Accumulator:
    return Accumulator(0, 0.0, 0.0)


@inline
def merge(one: Accumulator, other: Accumulator) -> Accumulator:
    n, distance = one.n + other.n, other.mean - one.mean
    step = distance * (other.n / max(n, 1))
    return Accumulator(n, one.mean + step, one.squares + other.squares + one.n * step * distance)


@inline
def add(running: Accumulator, x: float) -> Accumulator:
    if not abs(x) < math.inf:
        raise ValueError("x must be finite")
    return merge(running, Accumulator(1, x, 0.0))


@inline
def variance(running: Accumulator) -> float:
    return running.squares / (running.n - 1) if running.n > 1 else math.nan


@inline
def stderr(running: Accumulator) -> float:
    return math.sqrt(variance(running) / running.n)
