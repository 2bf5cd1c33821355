"""Acceptance: U < exp(log ratio), a block at a time and without branches."""

from collections.abc import Callable

import numpy as np

from ..maths.exponential import ROUGHNESS, exp_of_usual, rough_exp
from ..random.philox import philox
from ..random.stream import STREAM_WORDS, next_words, seek, to_uniform
from ..random.tickets import announce
from ..runtime.arrays import BLOCK, CHUNK, ROW, WIDTH, Bools, Floats, Ints
from ..runtime.jit import InvalidValueError, helper
from ..runtime.threads import Threaded
from ..simd.memory import append, load, load_until, on_stack, store, store_until
from ..simd.operators import any_of, lane_numbers, larger, smaller, splat, where
from ..simd.rows import write_samples
from ..simd.stages import draw, evaluate
from ..simd.trace import Lanes, traced
from ..simd.value import Value, broadcast, patch

_COARSE = 16
"""The bits of a uniform that nearly always settle a proposal. One word serves four."""

_FINE = 2**61  # the counter from which the other bits come. No generator has it


def _is_under(coarse: Value, exact: Callable[[], Lanes], log_ratio: Value) -> Lanes:
    """Both are words for one uniform, and agree in their first `_COARSE` bits."""
    # No uniform is below exp(-36.8), so the clamp changes nothing.
    x = smaller(larger(log_ratio, -40.0), 0.0)
    u, rough = to_uniform(coarse), rough_exp(x)
    is_near = abs(u - rough) < ROUGHNESS + 2.0**-_COARSE
    return patch(u < rough, is_near, lambda: to_uniform(exact()) < exp_of_usual(x))


@traced
def accepts(word: Value, log_ratio: Value) -> Lanes:
    return _is_under(word, lambda: word, log_ratio)


@traced
def _accepts_by_top(word: Value, key: Value, position: Value, log_ratio: Value) -> Lanes:
    """The uniform is the top of a word, followed by bits that depend on the proposal's position."""

    def exact() -> Lanes:
        rest = philox(key, lane_numbers(position), broadcast(position * 0 + _FINE))[0]
        return (word & (-1 << 64 - _COARSE)) | (rest >> _COARSE)

    return _is_under(word, exact, log_ratio)


@Threaded
def accept(worker: int, first: int, last: int, key: int, log_ratio: Floats, out: Bools) -> None:
    stream, invalid = on_stack(STREAM_WORDS, np.int64), splat(False)
    for chunk in range(first, last):
        seek(stream, key, chunk)
        end = min((chunk + 1) * CHUNK, out.size)
        for i in range(chunk * CHUNK, end, WIDTH):
            x = load_until(log_ratio, i, end, 0.0)
            invalid |= x != x
            store_until(out, i, end, accepts(next_words(stream), x))
    if any_of(invalid):
        raise InvalidValueError


@helper
def _decide(
    stream: Ints, key: int, start: int, ratios: Floats, count: int, log_bound: float, limit: float
) -> bool:
    """Replace each log ratio by 1 if accepted, or else 0. False if one is above the limit."""
    store(ratios, count, -np.inf)
    invalid, span = splat(False), 64 // _COARSE * WIDTH
    for first in range(0, count, span):
        word = next_words(stream)
        for i in range(first, min(first + span, count), WIDTH):
            x = load(ratios, i)
            invalid |= ~(x <= limit)
            store(ratios, i, where(_accepts_by_top(word, key, start + i, x - log_bound), 1.0, 0.0))
            word <<= _COARSE
    return not any_of(invalid)


@helper
def _compact(row: Floats, accepted: Floats, count: int, out: Floats) -> int:
    size = 0
    for i in range(0, count, WIDTH):
        size = append(out, size, load(row, i), load(accepted, i) != 0)
    return size


@helper
def _keep(x: Floats, accepted: Floats, count: int, most: int, kept: Floats, start: int) -> int:
    """Put up to `most` samples in `kept`, from number `start`, and return how many."""
    if len(x) == 1 and start + ROW <= kept.size:  # a row's slack fits: no copy
        return min(_compact(x[0], accepted, count, kept[start:]), most)
    size = 0
    for j in range(len(x)):
        size = min(_compact(x[j], accepted, count, x[j]), most)
    write_samples(x, size, kept, start)
    return size


# What a part reports: the samples accepted, the proposals that it took to get them, and the
# size of the block that it stopped at, which is left in its workspace, if one broke the bound.
ACCEPTED, PROPOSED, BROKEN = range(3)


@helper
def _test_chunks(
    first: int,
    last: int,
    stop: Ints,
    plan: Ints,
    log_bound: float,
    limit: float,
    space: Floats,
    kept: Floats,
) -> tuple[int, int, int]:
    """Put up to `quota` samples in `kept`, and return the report."""
    key, sampler, log_ratio, dim, budget, quota, _, _ = plan
    stream = on_stack(STREAM_WORDS, np.int64)
    ratios, x, work = space[:1], space[1 : 1 + dim], space[1 + dim :]
    accepted = proposed = 0
    for start in range(first * CHUNK, min(last * CHUNK, budget), BLOCK):
        if accepted == quota or stop[0]:
            break
        if start % CHUNK == 0:
            seek(stream, key, start // CHUNK)
        count = min(BLOCK, budget - start)
        announce(space, key, start)
        draw(sampler, stream, x, work, BLOCK)  # whole, so that a budget only cuts the run short
        evaluate(log_ratio, x, ratios, work, count)
        if not _decide(stream, key, start, ratios[0], count, log_bound, limit):
            return accepted, proposed, count
        size = _keep(x, ratios[0], count, quota - accepted, kept, accepted)
        accepted += size
        if accepted == quota:  # count only up to the last one taken
            count = 0
            while size:
                size -= ratios[0, count] != 0
                count += 1
        proposed += count
    return accepted, proposed, 0


@Threaded
def propose(
    worker: int,
    first: int,
    last: int,
    stop: Ints,
    plan: Ints,
    log_bound: float,
    limit: float,
    spaces: Floats,
    kept: Floats,
    reports: Ints,
) -> None:
    """The unit of work is a part: an equal share of the `chunks` that follow the first `done`."""
    done, chunks, parts = plan[-2], plan[-1], len(reports)
    for part in range(first, last):
        start, end = done + chunks * part // parts, done + chunks * (part + 1) // parts
        report = reports[part]
        report[ACCEPTED], report[PROPOSED], report[BROKEN] = _test_chunks(
            start, end, stop, plan, log_bound, limit, spaces[part], kept[part]
        )


@Threaded
def deliver(worker: int, first: int, last: int, kept: Floats, ends: Ints, out: Floats) -> None:
    """Join what the parts kept: part k fills `out[ends[k] : ends[k + 1]]`."""
    for part in range(first, last):
        source, target = kept[part], out[ends[part] : ends[part + 1]]
        for i in range(target.size):
            target[i] = source[i]
