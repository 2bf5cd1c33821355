"""What is known of the work ahead in; the code that a stage runs, out.

There are two moments at which to compile. One is before a kernel's call, when earlier calls have
been timed. The other is in the middle of a block, when the interpreter pauses because it has run
for a few milliseconds. So not even the first sample of a slow function is waited for in full.
"""

import time
from typing import NamedTuple

from fastmc_kernels.compiler import frame
from fastmc_kernels.runtime.arrays import BLOCK, WIDTH, Ints

from .._compiler.backend.tiers import Executable, Work
from .bridge import Block
from .witnesses import Witnesses

FUEL = 2**18
"""The interpreter runs this many instructions between pauses."""

_MANY = 10**5  # samples


class Outlook(NamedTuple):
    """A kernel is about to run `size` samples. Each of the last took `seconds` of a core, or 0.

    `ahead` is the number of samples that one core is still to run, these included. If that is all
    that are left of a run, then `spent` is the time of the run so far. Otherwise it is 0.
    """

    size: int
    seconds: float
    ahead: float
    spent: float


class Tiering:
    """This keeps the `links` of one stage pointed at the code that suits its work."""

    _best_for: bytes | None = None  # counts of the witnesses, for which no better code is to be had

    def __init__(self, executable: Executable, witnesses: Witnesses, links: Ints, n: int) -> None:
        """If a run of `n` is sure to be compiled, the interpreter is not compiled for its start."""
        self._executable, self._witnesses, self._links = executable, witnesses, links
        self._outlook = Outlook(0, 0.0, 0.0, 0.0)
        work = Work(0.0, BLOCK, witnesses.done)
        if n > _MANY and not executable.has_interpreter():
            executable.expect(work._replace(seconds=n * executable.least_seconds(*work[1:])))
        self._point(work)

    def _point(self, work: Work) -> None:
        for place, link in self._executable.code(work).items():
            self._links[place] = link

    def _work(self, each: float, samples: int, done: frozenset[int]) -> Work:
        """The time that earlier calls took stands for that of the calls which may follow."""
        outlook, executable = self._outlook, self._executable
        earlier = max(executable.waited - outlook.spent, 0.0)
        later = earlier and executable.calls_to_come * earlier
        return Work(outlook.ahead * each + later, samples, done)

    @property
    def is_at_best(self) -> bool:
        return self._witnesses.counts.tobytes() == self._best_for

    def before(self, outlook: Outlook) -> float:
        """Get ready for a kernel's call. Return the seconds that were spent in compiling."""
        size, executable = outlook.size, self._executable
        if self.is_at_best and size >= WIDTH:
            return 0.0
        counts = self._witnesses.counts.tobytes()
        self._outlook, samples, done = outlook, min(max(size, 1), BLOCK), self._witnesses.done
        is_due = outlook.seconds or self._witnesses.has_begun or not executable.sides
        least = executable.least_seconds(samples, done)
        work = self._work(outlook.seconds or least, samples, done)
        if outlook.seconds and samples == BLOCK:
            executable.note(outlook.seconds, work)
        seconds = executable.expect(work) if is_due else 0.0
        executable.waited += 0.0 if outlook.spent else size * least
        self._point(work)
        self._best_for = counts if executable.is_best(work) else None
        return seconds

    def after(self, seconds: float) -> None:
        """Take note of a kernel's call that was long enough to time."""
        self._executable.waited += seconds

    def on_pause(self, block: Block) -> float:
        """Let a block go on, or start it again in native code. Return the seconds of compiling.

        A block's first pause only starts its clock. A sample that is not over counts as if it were.
        """
        fields, executable = block.fields, self._executable
        if not fields[frame.CLOCK]:
            block.set({frame.CLOCK: time.perf_counter_ns(), frame.FIRST_START: fields[frame.START]})
            return 0.0
        spent = (time.perf_counter_ns() - fields[frame.CLOCK]) * 1e-9
        start, together = fields[frame.START], min(fields[frame.LANES], block.count)
        each = spent / max(start - fields[frame.FIRST_START], together)
        work, seconds = self._work(each, block.count, self._witnesses.done_after(block)), 0.0
        is_timed = start > fields[frame.FIRST_START]
        if executable.code(work)[frame.BODY] == fields[frame.BODY]:
            if is_timed and block.count == BLOCK:
                executable.note(each, work)
            if is_timed or spent > executable.patience:
                executable.was_cut_short = not start
                seconds = executable.expect(work)
        if (code := executable.code(work))[frame.BODY] != fields[frame.BODY]:
            block.start_again()
            block.set(code)
        else:
            block.set({frame.FUEL: fields[frame.FUEL] * 5 // 4})
        return seconds

    def after_check(self, block: Block) -> None:
        """Later blocks may have the code that a pause chose, now that its witnesses are done."""
        if block.fields[frame.CLOCK]:
            self._point(Work(0.0, block.count, self._witnesses.done))
