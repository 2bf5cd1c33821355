"""Stages made of other stages. Unless said otherwise, their links are (stage, rows) pairs."""

import math

from .arrays import WIDTH, Floats, Ints
from .distributions.support import add_log_densities
from .simd.memory import load, load_until, store
from .simd.operators import any_of, bits_of, first_bit, where
from .stages import draw, evaluate, function, links, parameters, sampler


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
    """Links a univariate sampler, and a function to pass its samples through. Needs a work row."""
    source, through = links(stage)
    draw(source, stream, work[:1], work[1:], count)
    evaluate(through, work[:1], out, work[1:], count)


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
