"""Acceptance: U < exp(log ratio), a block at a time and without branches."""

import numpy as np

from ..maths.exponential import ROUGHNESS, exp_of_usual, rough_exp
from ..random.stream import STREAM_WORDS, next_words, seek, to_uniform
from ..random.tickets import announce
from ..runtime.arrays import BLOCK, CHUNK, WIDTH, Bools, Floats, Ints
from ..runtime.jit import InvalidValueError, helper
from ..runtime.threads import Threaded
from ..simd.memory import append, load, load_until, on_stack, store, store_until
from ..simd.operators import any_of, larger, smaller, splat, where
from ..simd.rows import write_samples
from ..simd.stages import draw, evaluate
from ..simd.trace import Lanes, traced
from ..simd.value import Value, patch


@traced
def accepts(word: Value, log_ratio: Value) -> Lanes:
    # No uniform is below exp(-36.8), so the clamp changes nothing.
    u, x = to_uniform(word), smaller(larger(log_ratio, -40.0), 0.0)
    rough = rough_exp(x)
    return patch(u < rough, abs(u - rough) < ROUGHNESS, lambda: u < exp_of_usual(x))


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
def _decide(stream: Ints, ratios: Floats, count: int, log_bound: float, limit: float) -> bool:
    """Replace each log ratio by 1 if accepted, or else 0. False if one is above the limit."""
    invalid = splat(False)
    for i in range(0, count, WIDTH):
        x = load_until(ratios, i, count, -np.inf)
        invalid |= ~(x <= limit)
        store(ratios, i, where(accepts(next_words(stream), x - log_bound), 1.0, 0.0))
    return not any_of(invalid)


@helper
def _compact(x: Floats, accepted: Floats, count: int) -> int:
    size = 0
    for j in range(len(x)):
        row, size = x[j], 0
        for i in range(0, count, WIDTH):
            size = append(row, size, load(row, i), load(accepted, i) != 0)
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
        if not _decide(stream, ratios[0], count, log_bound, limit):
            return accepted, proposed, count
        size = min(_compact(x, ratios[0], count), quota - accepted)
        write_samples(x, size, kept, accepted)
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
