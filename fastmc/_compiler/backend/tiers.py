"""A schedule in, something to run out: interpreted, or native on one lane or on sixteen.

Those are the three *tiers*. They give the same bits, so the choice only affects the wait. A tier is
compiled when that, with the work that is ahead, should take less time than going on as now.
"""

import dataclasses
import functools
import time
import weakref
from typing import NamedTuple

import numpy as np

from fastmc_kernels.compiler import frame, interpreter, native
from fastmc_kernels.runtime import cache
from fastmc_kernels.runtime.arrays import WIDTH
from fastmc_kernels.runtime.host import no_fork
from fastmc_kernels.runtime.notice import compiling

from ..program import Schedule
from . import disk, estimates
from .disk import Variant

_MOST_VARIANTS, _LOADING_SECONDS, _UNNOTICED_SECONDS = 8, 5e-3, 0.5
_COST_OF_WITNESSES = 1.1  # by which native code on lanes is slower, if it has some that are done


class Work(NamedTuple):
    """The `seconds` that are expected on the present tier, in blocks of so many `samples`.

    Code may leave out the witnesses of the sides that are `done`.
    """

    seconds: float
    samples: int
    done: frozenset[int]


class _Natives(dict[Variant, native.Native]):
    """The code of one program. `stored` is None until the disk has been looked at."""

    stored: dict[Variant, bytes] | None = None


_natives = weakref.WeakValueDictionary[str, _Natives]()


class Executable:
    """It is shared by all tapes of one structure, whatever their data.

    `waited` is the time that they have spent on their present tier, which its callers add up.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self.cost, self.sides = schedule, schedule.cost, schedule.sides
        self.may_be_long = schedule.may_be_long
        self.encoded = interpreter.encode(schedule.interpreted, schedule.is_sampler)
        self.sample_seconds = self.cost * estimates.SECONDS_AN_ADDITION
        self.may_flag = schedule.native.parts[0][-1].name == "flag"
        self.tallies, self.was_cut_short, self.waited = np.zeros((2, 2), np.int64), False, 0.0
        programs = schedule.native, schedule.single, schedule.refill and schedule.refill.program
        self.key = repr([len(self.encoded.literals), *(x and x.digest for x in programs)])
        self._natives = _natives.setdefault(self.key, _Natives())
        self._declined: Work | None = None
        self._estimates = estimates.Estimates(schedule.single)

    def _time_of(self, variant: Variant | None, work: Work) -> float:
        """Guess its time, in a unit that is the same for all. None is the interpreter."""
        is_stale = variant and variant.lanes > 1 and variant.done != work.done
        each = self._estimates.time_on(variant.lanes if variant else None, work.samples)
        return each * (_COST_OF_WITNESSES if is_stale else 1)

    def _best(self, work: Work) -> Variant | None:
        usable = [x for x in list(self._natives) if x.done <= work.done]
        if len(usable) < 2:
            return usable[0] if usable else None
        return min(usable, key=lambda x: (self._time_of(x, work), -len(x.done)))

    def code(self, work: Work) -> dict[int, int]:
        """Return a frame's fields for the quickest code that there is."""
        if (best := self._best(work)) is None:
            return {frame.BODY: interpreter.interpreter(self.encoded.is_common), frame.RENEWS: 0}
        return {frame.BODY: self._natives[best].address, frame.RENEWS: int(best.refills)}

    def least_seconds(self, samples: int, done: frozenset[int]) -> float:
        """Guess the time of a sample from its cost alone, which says little of a long one."""
        work = Work(0.0, samples, done)
        return min(self.sample_seconds * self._time_of(self._best(work), work), 1e-6)

    def note(self, seconds: float, work: Work) -> None:
        """Take note of the time of a sample in the quickest code that there is."""
        best = self._best(work)
        self._estimates.measured[best.lanes if best else None] = seconds

    @property
    def patience(self) -> float:
        """Return how long to wait for the interpreter's first samples, which tell the most."""
        return self._estimates.compiling(1) / 4

    @functools.cached_property
    def _is_small(self) -> bool:
        return self._estimates.compiling(WIDTH) < _UNNOTICED_SECONDS

    @property
    def calls_to_come(self) -> int:
        """Return how many calls to expect for each so far.

        It is more if a wrong guess would hardly be noticed, or if they have paid for one tier.
        """
        return 32 if self._natives or self._is_small else 8

    def has_interpreter(self) -> bool:
        return cache.is_ready(interpreter.kernel_for(self.encoded.is_common))

    def is_best(self, work: Work) -> bool:
        """Return whether no amount of work would lead to quicker code."""
        best = self._best(work)
        return bool(best and (best.lanes, best.done) == (WIDTH, work.done))

    def _new_variants(self, work: Work) -> list[Variant]:
        """Past some number of variants, a new one keeps all its witnesses, and so is the last."""
        is_full, refill = len(self._natives) >= _MOST_VARIANTS, self._schedule.refill
        done = frozenset() if is_full else work.done
        refills = bool(refill and (self.was_cut_short or refill.pays(self.tallies)))
        return [Variant(1, False, done), Variant(WIDTH, refills, done)]

    def _choice(self, work: Work) -> Variant | None:
        """Return the variant that would end the work soonest, or None to go on as now."""
        if work.seconds < 2 * _LOADING_SECONDS:
            return None
        if self._natives.stored is None:
            self._natives.stored = disk.load(self.key)
        waits = {x: self._estimates.compiling(x.lanes) for x in self._new_variants(work)}
        waits |= {x: _LOADING_SECONDS for x in [*self._natives.stored] if x.done <= work.done}
        unit = work.seconds / self._time_of(self._best(work), work)
        ends = {x: wait + unit * self._time_of(x, work) for x, wait in waits.items()}
        soonest = min(ends, key=ends.__getitem__)
        return soonest if ends[soonest] < work.seconds else None

    def _compiled(self, variant: Variant) -> bytes:
        schedule, lanes = self._schedule, variant.lanes
        program = schedule.single if lanes == 1 else schedule.native
        program = schedule.refill.program if schedule.refill and variant.refills else program
        steps = program.instructions
        kept = [i for i in steps if i.name != "witness" or i.settings[0] not in variant.done]
        program = dataclasses.replace(program, instructions=tuple(kept))
        with compiling(lambda: _notice(len(kept), lanes)):
            code = native.compiled(program, len(self.encoded.literals), lanes)
        if lanes == 1 or not schedule.refill or self.tallies.any():  # or refilling was a guess
            disk.save(self.key, variant, code)
        return code

    def expect(self, work: Work) -> float:
        """Compile or load quicker code, if that pays. Return the seconds that it took."""
        last = self._declined
        if last and work[1:] == last[1:] and work.seconds < 1.1 * last.seconds:
            return 0.0  # as weighing it again would take longer than a small call does
        if not self._choice(work):
            self._declined = work
            return 0.0
        started, present = time.perf_counter(), self._best(work)
        with no_fork:  # one thread compiles, as code that is replaced is freed while it may run
            variant = self._choice(work) if self._best(work) == present else None
            if variant and variant not in self._natives:
                code = (self._natives.stored or {}).get(variant) or self._compiled(variant)
                self._natives[variant], self.waited = native.Native(code), 0.0
                self._declined = None
        return time.perf_counter() - started


def _notice(instructions: int, lanes: int) -> str:
    kind = "one lane" if lanes == 1 else f"{lanes} lanes"
    later = "It is cached for later runs" if disk.is_kept() else "There is no cache to keep it in"
    return f"compiling your function ({instructions:,} instructions, for {kind}). {later}."
