"""The sums, tails and tally of some trials in; the same for another order of their columns, out.

While all the outcomes have one form, a run keeps one summary of all its columns. Once some parts
are missing, each column has a summary of its own, as each has its own count.
"""

import numpy as np

from fastmc_kernels.runtime.arrays import Floats, Ints
from fastmc_kernels.statistics import summary

from .._linking.arrangement import Arrangement, taken
from .._statistics.summary import Tree
from .._statistics.tails import Tails, tail_length
from .._statistics.tally import BOOL, Tally
from .local import State

_COUNTS = [summary.COUNT, summary.TOTAL, summary.TOTAL_SQUARED]


def counts_in(sums: Floats) -> Ints:
    """Return how many trials had each column, from a summary of each."""
    return sums[:, 0, summary.COUNT].astype(int)


def summed_as_one(sums: Floats, n: int) -> Floats:
    """Return the summaries of the columns as if they were one, of n trials."""
    whole = np.vstack([np.zeros(sums.shape[-1]), sums[:, 1]])
    whole[0, _COUNTS] = n
    return whole[None]


def moved(state: State, sources: Ints, kinds: Ints) -> State:
    """Return a state with a summary for each column. That is its source's, or empty for -1.

    The state may have one summary of all its columns, or a summary of each.
    """
    stack, tails, tally = state.tree.stack, state.tails, state.tally
    assert tally
    if stack.shape[1:3] != (len(tally.kinds), 2):
        columns = stack[:, 0, 1:]
        stack = np.stack([np.broadcast_to(stack[:, 0, :1], columns.shape), columns], axis=2)
    sides = np.ravel(2 * sources[:, None] + np.arange(2)).astype(int)
    counted = {
        k: tally.columns[x] if x >= 0 else np.empty((2, 0))
        for k, x in enumerate(sources.tolist())
        if x < 0 or x in tally.columns
    }
    return State(
        Tree(state.tree.chunks, np.ascontiguousarray(taken(stack, sources, 0.0, 1))),
        Tails(False, taken(tails.floors, sides, -np.inf), taken(tails.kept, sides, -np.inf)),
        tally._replace(columns=counted, kinds=kinds),
        state.trials,
    )


def _with_zeros(state: State, zeros: Ints) -> State:
    """Add that many zeros to each column."""
    assert state.tally
    sums = state.tree.blank(1)
    sums[0, :, 0, _COUNTS] = zeros
    sums[0, :, 1, summary.SCALE] = np.finfo(float).tiny
    places = np.arange(tail_length(state.trials) + 1)
    kept = np.hstack([state.tails.kept, np.where(places < zeros.repeat(2)[:, None], 0.0, -np.inf)])
    counts = {k: np.array([[0.0], [x]])[:, : bool(x)] for k, x in enumerate(zeros.tolist())}
    tally = state.tally.merged(Tally(counts, state.tally.kinds, state.tally.labels))
    return State(state.tree.pushed(sums), state.tails._replace(kept=kept), tally, state.trials)


def as_arranged(state: State, arrangement: Arrangement) -> State:
    """Return the state of a loose layout, with the columns that the user sees."""
    assert state.tally
    whole = state._replace(tree=Tree(1, state.tree.total()[None]))
    found = moved(whole, arrangement.sources, taken(state.tally.kinds, arrangement.sources, BOOL))
    wanted = taken(counts_in(whole.tree.stack[0]), arrangement.counters, 0)
    zeros = np.maximum(wanted - counts_in(found.tree.stack[0]), 0)
    return _with_zeros(found, zeros) if zeros.any() else found
