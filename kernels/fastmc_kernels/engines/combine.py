"""Stages made of other stages. Unless said otherwise, their links are (stage, rows) pairs."""

import math

from ..distributions.formulas import pointwise
from ..distributions.support import add_log_densities
from ..runtime.arrays import WIDTH, Floats, Ints
from ..simd.memory import load, load_until, store
from ..simd.operators import any_of, bits_of, first_bit, where
from ..simd.stages import draw, evaluate, function, links, parameters, sampler
from ..simd.trace import Lanes
from ..simd.value import Value


@sampler
def draw_each(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """Independent draws, stacked."""
    parts, row = links(stage), 0
    for k in range(0, len(parts), 2):
        draw(parts[k], stream, out[row : row + parts[k + 1]], work, count)
        row += parts[k + 1]


@function
def evaluate_each(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """Several functions of the same points, stacked."""
    parts, row = links(stage), 0
    for k in range(0, len(parts), 2):
        evaluate(parts[k], x, out[row : row + parts[k + 1]], work, count)
        row += parts[k + 1]


@function
def add_densities(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """The log density of independent parts. Needs one work row."""
    parts = links(stage)
    row = parts[1]
    evaluate(parts[0], x[:row], out, work, count)
    for k in range(2, len(parts), 2):
        evaluate(parts[k], x[row : row + parts[k + 1]], work[:1], work[1:], count)
        row += parts[k + 1]
        for i in range(0, count, WIDTH):
            store(out, i, add_log_densities(load(out, i), load(work, i)))


@function
def log_ratio(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """The first of two linked log densities less the second. Needs one work row."""
    target, proposal = links(stage)
    evaluate(target, x, out, work, count)
    evaluate(proposal, x, work[:1], work[1:], count)
    for i in range(0, count, WIDTH):
        above = load(out, i)
        store(out, i, where(above == -math.inf, -math.inf, above - load(work, i)))


@sampler
def draw_through(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """Links a sampler, its rows, and a function to pass them through. Needs as many work rows."""
    source, rows, through = links(stage)
    draw(source, stream, work[:rows], work[rows:], count)
    evaluate(through, work[:rows], out, work[rows:], count)


@function
def chain(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """As `draw_through`, with a function in place of the sampler."""
    first, rows, through = links(stage)
    evaluate(first, x, work[:rows], work[rows:], count)
    evaluate(through, work[:rows], out, work[rows:], count)


@function
def side_by_side(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """Functions of their own rows, stacked. The links are (stage, rows in, rows out) triples."""
    parts, read, written = links(stage), 0, 0
    for k in range(0, len(parts), 3):
        part, inputs, outputs = parts[k : k + 3]
        evaluate(part, x[read : read + inputs], out[written : written + outputs], work, count)
        read, written = read + inputs, written + outputs


@pointwise
def exceeds(x: Value, threshold: Value) -> Lanes:
    """An indicator, which passes NaN on."""
    return where(x > threshold, 1.0, where(x == x, 0.0, x))


@function
def excesses(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """How far one row exceeds each of some levels. Parameters: a level and a factor each."""
    for j in range(len(out)):
        level, factor = parameters(stage)[2 * j : 2 * j + 2]
        for i in range(0, count, WIDTH):
            over = load(x, i) - level
            store(out[j], i, where((over < 0) & (over > -math.inf), 0.0, over * factor))


class NotANumberError(Exception):
    pass


@function
def refuse_nan(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """Links a univariate function. If that gives NaN, the point becomes this stage's parameter."""
    evaluate(links(stage)[0], x, out, work, count)
    for i in range(0, count, WIDTH):
        values = load_until(out, i, count, 0.0)
        if any_of(values != values):
            parameters(stage)[0] = x[0, i + first_bit(bits_of(values != values))]
            raise NotANumberError
