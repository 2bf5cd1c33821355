"""Where a block is in its run, and from that a generator for each of its samples.

A user's function that draws must give each sample its own numbers, whichever thread runs it. So an
engine keeps the last row of a workspace for a ticket: the run's key, the position of the block, and
a turn, which each function that draws counts up. Every stage's `work` ends with that row.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ..runtime.arrays import ROW, WIDTH, Floats
from ..runtime.jit import inline, kernel
from ..simd.memory import array_at, borrowed_array, store
from ..simd.operators import lane_numbers
from ..simd.trace import Memory, traced
from ..simd.value import WORD, Value, broadcast
from .philox import philox_rounds

TICKET_ROWS = 1
KEY, POSITION, TURN = range(3)
GENERATOR_WORDS = 4
_TRIALS = 2**62  # no chunk's or user's generator has a counter from here up to 2**63


@intrinsic
def ticket_in(_: Any, work: Any) -> Any:
    """The three whole numbers at the start of its last row."""
    kind = types.int64[::1]

    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        rows = context.make_array(work)(context, builder, given[0])
        start = builder.gep(rows.data, [builder.sub(rows.nitems, WORD(ROW))])
        return borrowed_array(context, builder, kind, start, [WORD(3)])

    return kind(work), lower


@inline
def announce(space: Floats, key: int, position: int) -> None:
    ticket = ticket_in(space)
    ticket[KEY], ticket[POSITION], ticket[TURN] = key, position, 0


def generator_words(key: Value, positions: Value, turn: Value) -> tuple[Value, ...]:
    """One Philox gives all 256 bits, as it passes BigCrush from its seventh round."""
    rounds = list(philox_rounds(key, positions, broadcast(turn + _TRIALS)))
    return *rounds[6], *rounds[9]


@traced
def _start(generators: Memory, key: Value, position: Value, turn: Value) -> None:
    for i, word in enumerate(generator_words(key, lane_numbers(position), turn)):
        store(generators, i * WIDTH, word)


@kernel
def start_generators(key: int, position: int, turn: int, count: int, address: int) -> None:
    """For `count` samples from a position. Each sixteen are laid out as a stream's lanes are."""
    for i in range(0, count, WIDTH):
        words = array_at(address + 8 * GENERATOR_WORDS * i, GENERATOR_WORDS * WIDTH, np.int64)
        _start(words, key, position + i, turn)
