"""This says which samples of one trace Python still has to check, and what it has found.

The first samples of a run say nothing of a branch that one sample in a million takes. So each side
of each test on the tape has a count here. While that is above zero, a lane that comes to that side
marks its sample and lowers the count, and Python then runs that sample too.
"""

import numpy as np

from fastmc_kernels.runtime.arrays import WIDTH

from .._compiler.context.refusal import Reason
from .._compiler.tracing import STREAM, Trace
from .bridge import Block, Reference

_AFFORDABLE = 2e5
"""This is what the first samples may cost in all, in additions on lanes.

One is checked at any cost.
"""

_DEARER_IF_JITTED, _DEARER_IF_DRAWN = 100, 20


class Witnesses:
    """They belong to a trace, and so serve every call for as long as that is remembered."""

    def __init__(self, traced: Trace, is_jitted: bool, is_sampler: bool) -> None:
        draws = is_sampler or traced.tape.draws
        cost = traced.executable.cost * _DEARER_IF_JITTED**is_jitted * _DEARER_IF_DRAWN**draws
        self._first = int(min(max(_AFFORDABLE / (cost + 1), 1), WIDTH))
        self._each = 2 if draws else max(self._first // 2, 2)
        self._tolerance = 1e-3 if any(entry[0] == "single" for entry in traced.tape.log) else 1e-7
        self._tolerance = max(self._tolerance, traced.tape.tolerance)
        self._may_flag = traced.executable.may_flag
        self.counts = np.empty((traced.executable.sides, 2), np.int64)
        self.has_begun = False
        self.mismatch: Reason | None = None
        self.call_again()

    @property
    def done(self) -> frozenset[int]:
        """Return the sides that have had their samples, and that native code may leave out."""
        return frozenset([k for k, count in enumerate(self.counts[:, 0].tolist()) if count <= 0])

    def call_again(self) -> None:
        """Reset the counts, as samples were marked that Python never saw."""
        self.counts[:] = self._each, -1

    def _compare(self, reference: Reference, block: Block, chosen: set[int]) -> Reason | None:
        """Python's own samples need no check. A sampler's lane is replayed from its start."""
        is_flagged = block.flags != 0 if self._may_flag else np.zeros(block.count, bool)
        if reference.dim == STREAM:
            runs = (range(k % WIDTH, k + 1, WIDTH) for k in chosen)
            chosen = {k for run in runs if not is_flagged[list(run)].any() for k in run}
        samples = sorted(k for k in chosen if not is_flagged[k])
        return reference.disagreement(block, samples, self._tolerance)

    def check(self, reference: Reference, block: Block, is_on_probation: bool) -> None:
        """Set `mismatch`, if Python gives another value for a witness of this block."""
        first: set[int] = set()
        if is_on_probation and not self.has_begun:
            first = set(range(min(self._first, block.count)))
            if reason := self._compare(reference, block, first):
                self.mismatch = reason
                return
        later = set(block.marked.tolist())
        if len(first) > 2 and reference.dim != STREAM:
            later |= {int(block.out[0].argmin()), int(block.out[0].argmax())}
        if later - first and (reason := self._compare(reference, block, later - first)):
            self.mismatch = reason
        self.has_begun |= is_on_probation
