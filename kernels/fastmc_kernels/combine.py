"""Stages made of other stages. Unless said otherwise, their links are (stage, rows) pairs."""

import math

from .arrays import WIDTH, Floats, Ints
from .simd.memory import load, store
from .simd.operators import where
from .stages import draw, evaluate, function, links, sampler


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
            a, b = load(out, i), load(work, i)
            store(
                out, i, where((a == -b) & (abs(a) == math.inf), -math.inf, a + b)
            )  # zero times a pole


@function
def log_ratio(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """The first of two linked log densities less the second. Needs one work row."""
    target, proposal = links(stage)
    evaluate(target, x, out, work, count)
    evaluate(proposal, x, work[:1], work[1:], count)
    for i in range(0, count, WIDTH):
        above = load(out, i)
        store(out, i, where(above == -math.inf, -math.inf, above - load(work, i)))
