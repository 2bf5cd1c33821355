"""The stages around a trial: its seeds on the way in, and keeping its outcomes on the way out."""

import numpy as np

from ..random.tickets import KEY, POSITION, ticket_in
from ..runtime.arrays import WIDTH, Floats, Ints
from ..runtime.jit import helper
from ..simd.memory import array_at, load, store
from ..simd.operators import where
from ..simd.rows import fill_row, write_samples
from ..simd.stages import evaluate, function, links, parameters, sampler

INNER, ADDRESS, FIRST, END = range(4)
"""The links of `keep`."""

NOTHING, SEEDS, NUMBERS = range(3)


@helper
def seed_of(key: int, position: int) -> int:
    """Any 2**32 consecutive positions have different ones, as each step can be undone."""
    x = (position + key) & 0xFFFFFFFF
    x = ((x ^ (x >> 16)) * 0x7FEB352D + (key >> 32)) & 0xFFFFFFFF
    x = ((x ^ (x >> 15)) * 0x7FEB352D) & 0xFFFFFFFF
    return x ^ (x >> 16)


@sampler
def seeds(stage: int, stream: Ints, out: Floats, work: Floats, count: int) -> None:
    """Its one link says whether to give `NOTHING`, `SEEDS`, or the trials' `NUMBERS`."""
    ticket, row = ticket_in(work), out[0]
    key, position, wanted = ticket[KEY], ticket[POSITION], links(stage)[0]
    for i in range(0 if wanted == NOTHING else count):
        row[i] = seed_of(key, position + i) if wanted == SEEDS else position + i


@function
def keep(stage: int, x: Floats, out: Floats, work: Floats, count: int) -> None:
    """Evaluate a function, and copy its values at some positions to a table with a row for each.

    The first parameter says how many columns hold labels, and the next ones name those. They are
    then set to 1, as they have no mean, unless they are NaN. Any further parameters are the values
    of the last columns, where the function writes none.
    """
    (inner, address, first, end), given = links(stage), parameters(stage)
    labels, blanks = given[1 : 1 + int(given[0])], given[1 + int(given[0]) :]
    for j in range(len(blanks)):
        fill_row(out[len(out) - len(blanks) + j], count, blanks[j])
    evaluate(inner, x, out, work, count)
    position = ticket_in(work)[POSITION]
    if first <= position < end:
        table = array_at(address, (end - first) * len(out), np.float64)
        write_samples(out, min(count, end - position), table, position - first)
    for column in labels:
        row = out[int(column)]
        for i in range(0, count, WIDTH):
            store(row, i, where(load(row, i) == load(row, i), 1.0, load(row, i)))
