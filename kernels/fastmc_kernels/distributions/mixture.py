"""A finite mixture. Its links are the components' stages."""

import math

import numpy as np

from ..discrete.alias import look_up
from ..maths.exponential import exp, log
from ..maths.levels import is_negative, signed_tail
from ..random.stream import next_words
from ..runtime.arrays import BLOCK, WIDTH, Floats, Ints
from ..simd.memory import append, load, on_stack, store
from ..simd.operators import first_bit, first_lanes, fma, lane_numbers, larger, where
from ..simd.rows import fill_row
from ..simd.stages import draw, evaluate, function, links, parameters, sampler

_PLACES = BLOCK + WIDTH


@sampler
def sample(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """The links go on with an alias table. Needs a work row for each coordinate."""
    components, table = links(stage)[: int(parameters(stage)[0])], links(stage)
    table = table[len(components) :]
    labels, places = on_stack(BLOCK, np.int64), on_stack(_PLACES, np.int64)
    for i in range(0, count, WIDTH):
        store(labels, i, look_up(table, first_bit(table.size), next_words(stream)))
    drawn, rest = work[: len(out)], work[len(out) :]
    for k in range(len(components)):
        size = 0
        for i in range(0, count, WIDTH):
            chosen = (load(labels, i) == k) & first_lanes(count - i)
            size = append(places, size, lane_numbers(i), chosen)
        if size:
            draw(components[k], stream, drawn, rest, size)
        for j in range(len(out)):
            source, target = drawn[j], out[j]
            for i in range(size):
                target[places[i]] = source[i]


@function
def from_normals(stage: int, z: Floats, out: Floats, work: Floats, count: int) -> None:
    """The first row picks the last component whose parameter it exceeds, which maps the others.

    The links are (stage, rows in) pairs. Needs a work row for each coordinate.
    """
    parts, mapped = links(stage), work[: len(out)]
    for k, start in enumerate(parameters(stage)):
        evaluate(parts[2 * k], z[1 : 1 + parts[2 * k + 1]], mapped, work[len(out) :], count)
        for j in range(len(out)):
            for i in range(0, count, WIDTH):
                store(out[j], i, where(load(z, i) > start, load(mapped[j], i), load(out[j], i)))


@function
def logpdf(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """The parameters are the log weights. Needs two work rows."""
    components, log_weights, totals = links(stage), parameters(stage), work[1]
    fill_row(out[0], count, -math.inf)  # the largest term so far, to which `totals` is relative
    fill_row(totals, count, 0.0)
    for k in range(len(components)):
        evaluate(components[k], x, work[:1], work[2:], count)
        for i in range(0, count, WIDTH):
            term, peak, total = load(work, i) + log_weights[k], load(out, i), load(totals, i)
            lesser = exp(where(term == peak, 0.0, -abs(term - peak)))
            store(totals, i, where(term > peak, fma(total, lesser, 1.0), total + lesser))
            store(out, i, larger(peak, term))
    for i in range(0, count, WIDTH):
        store(out, i, load(out, i) + log(load(totals, i)))


@function
def tail(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """From the components' signed tails. The parameters are the weights. Needs two work rows."""
    fill_row(out[0], count, 0.0)
    fill_row(work[1], count, 0.0)
    for k, weight in enumerate(parameters(stage)):
        evaluate(links(stage)[k], x, work[:1], work[2:], count)
        for i in range(0, count, WIDTH):
            part = load(work, i)
            below, above = (
                where(is_negative(part), 1 + part, part),
                where(is_negative(part), -part, 1 - part),
            )
            store(out, i, fma(weight, below, load(out, i)))
            store(work[1], i, fma(weight, above, load(work[1], i)))
    for i in range(0, count, WIDTH):
        store(out, i, signed_tail(load(out, i), load(work[1], i)))
