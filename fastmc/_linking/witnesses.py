"""This says which samples of one trace Python still has to check, and what it has found.

The first samples of a run say nothing of a branch that one sample in a million takes. So each side
of each test on the tape has a count here. While that is above zero, the lanes note which samples of
a block come to that side. Python then runs a few samples that cover all those sides between them.
"""

import copy

import numpy as np

from fastmc_kernels.runtime.arrays import WIDTH, Bools, Ints

from .._compiler.context.refusal import Reason
from .._compiler.tracing import STREAM, Trace
from .bridge import Block, Reference
from .probation import Objection

_AFFORDABLE = 2e5
"""This is what the first samples may cost in all, in additions on lanes.

One is checked at any cost.
"""

_DEARER_IF_JITTED, _DEARER_IF_DRAWN = 100, 20


def cover(seen: Bools, wanted: Ints, first: set[int]) -> set[int]:
    """Choose few samples beyond the `first`, so that each side has as many as it wants, or has.

    `seen` has a row for each side and a column for each sample. The choice is greedy.

    >>> cover(np.array([[1, 0, 1], [0, 1, 1]], bool), np.array([1, 1]), set())
    {2}
    """
    chosen, seen = set[int](), seen.copy()
    missing = np.minimum(wanted, seen.sum(axis=1)) - seen[:, [*first]].sum(axis=1)
    seen[:, [*first]] = False
    while (is_open := missing > 0).any():
        chosen.add(best := int(seen[is_open].sum(axis=0).argmax()))
        missing -= seen[:, best]
        seen[:, best] = False
    return chosen


class Witnesses:
    """They belong to a trace, and so serve every call for as long as that is remembered."""

    def __init__(self, traced: Trace, is_jitted: bool, is_sampler: bool) -> None:
        draws = is_sampler or traced.tape.draws
        cost = traced.executable.cost * _DEARER_IF_JITTED**is_jitted * _DEARER_IF_DRAWN**draws
        self._first = int(min(max(_AFFORDABLE / (cost + 1), 1), WIDTH))
        self._first = min(self._first, 2) if draws else self._first
        each = max(self._first // 2, 2)
        self.tolerance = 1e-3 if any(entry[0] == "single" for entry in traced.tape.log) else 1e-7
        self.tolerance = max(self.tolerance, traced.tape.tolerance)
        self._may_flag = traced.executable.may_flag
        self.counts = np.full(traced.executable.sides, each, np.int64)
        self.has_begun = False
        self.mismatch: Reason | None = None
        self.objections: dict[bool, Objection] = {}  # by whether a deeper trace was to be had

    @property
    def done(self) -> frozenset[int]:
        """Return the sides that have had their samples, and that native code may leave out."""
        return frozenset([k for k, count in enumerate(self.counts.tolist()) if count <= 0])

    def renewed(self) -> "Witnesses":
        """Return those for other parameters. The sides stay checked, but the first samples not."""
        other = copy.copy(self)
        other.has_begun, other.objections = False, {}
        return other

    def done_after(self, block: Block) -> frozenset[int]:
        """Return the sides that will be done once a block is, by the samples that it has so far."""
        sides = np.flatnonzero(self.counts > 0)
        return self.done.union(sides[block.seen(sides).sum(axis=1) >= self.counts[sides]].tolist())

    def _compare(self, reference: Reference, block: Block, chosen: set[int]) -> Reason | None:
        """A sampler's lane is replayed from its start."""
        if reference.dim == STREAM:
            chosen = {earlier for k in chosen for earlier in range(k % WIDTH, k + 1, WIDTH)}
        return reference.disagreement(block, sorted(chosen), self.tolerance) if chosen else None

    def _may_serve(self, block: Block, is_sampler: bool) -> Bools:
        """Python's own samples need no check. In a sampler's lane, all after one are its own."""
        is_flagged = block.flags != 0 if self._may_flag else np.zeros(block.count, bool)
        for lane in range(WIDTH * is_sampler):
            is_flagged[lane::WIDTH] = np.logical_or.accumulate(is_flagged[lane::WIDTH])
        return ~is_flagged

    def check(self, reference: Reference, block: Block, is_on_probation: bool) -> None:
        """Set `mismatch`, if Python gives another value for a witness of this block."""
        is_sampler, first, extremes = reference.dim == STREAM, set[int](), set[int]()
        may_serve = self._may_serve(block, is_sampler)
        if is_on_probation and not self.has_begun:
            first = {k for k in range(min(self._first, block.count)) if may_serve[k]}
            if reason := self._compare(reference, block, first):
                self.mismatch = reason
                return
            if min(self._first, block.count) > 2 and not is_sampler:
                ends = int(block.out[0].argmin()), int(block.out[0].argmax())
                extremes = {k for k in ends if may_serve[k]} - first
        seen = block.seen(sides := np.flatnonzero(self.counts > 0))
        later = cover(seen & may_serve, self.counts[sides], first | extremes) | extremes
        self.mismatch = self._compare(reference, block, later) or self.mismatch
        if not self.mismatch:  # or else those for other parameters must still find it
            self.counts[sides] -= seen.sum(axis=1)
        self.has_begun |= is_on_probation
