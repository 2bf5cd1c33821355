"""A schedule in, something to run out: interpreted at first, and native once that pays."""

import dataclasses
import time

import numpy as np

from fastmc_kernels.compiler import frame, interpreter
from fastmc_kernels.compiler.effects import INDEXED
from fastmc_kernels.compiler.native import Native
from fastmc_kernels.compiler.program import COSTS, Program, is_variable
from fastmc_kernels.runtime.host import no_fork

from ..program import Schedule

_SECONDS_AN_ADDITION = 1e-10
_LONGEST_COMPILE, _MOST_NATIVES = 10.0, 8
_COST_OF_WITNESSES = 0.1  # as a share of the time, in native code that has some that are done


def _compiling_seconds(program: Program) -> float:
    """Estimate how long compiling would take.

    Long formulas, stores, and loads by lane take most of the time.
    """
    seconds = 0.01
    for name, _, operands, _ in program.instructions:
        is_gather = name in INDEXED and any(
            is_variable(x) and x not in program.uniform for x in operands[:2]
        )
        seconds += (
            4e-4
            + 8e-3 * (name in ("output", "scatter", "renew"))
            + (4e-3 if is_gather else 2e-3 * (name == "put"))
            + 1e-3 * (name == "witness")
            + (1e-3 * min(cost, 60) if (cost := COSTS.get(name, 0)) > 10 else 0)
        )
    return seconds * (1 + seconds / 4)


class Executable:
    """It is shared by all tapes of one structure, whatever their data."""

    def __init__(self, schedule: Schedule) -> None:
        self._program, self._refill = schedule.native, schedule.refill
        self.cost, self.sides = schedule.cost, schedule.sides
        self.may_be_long = schedule.may_be_long
        self.encoded = interpreter.encode(schedule.interpreted, schedule.is_sampler)
        self.sample_seconds = self.cost * _SECONDS_AN_ADDITION
        self.may_flag = self._program.instructions[-1].name == "flag"
        self.tallies, self._renews = np.zeros((2, 2), np.int64), False
        self._natives: dict[frozenset[int], Native] = {}  # by the witnesses that each leaves out
        self._compiling, self._waited = _compiling_seconds(self._program), 0.0

    def _best(self, done: frozenset[int]) -> frozenset[int] | None:
        return max((key for key in list(self._natives) if key <= done), key=len, default=None)

    def code(self, done: frozenset[int]) -> dict[int, int]:
        """Return a frame's fields for the quickest code, given that the witnesses are `done` with
        some sides.
        """
        if (best := self._best(done)) is None:
            return {frame.BODY: interpreter.interpreter(self.encoded.is_common), frame.RENEWS: 0}
        return {frame.BODY: self._natives[best].address, frame.RENEWS: int(self._renews)}

    def is_best(self, done: frozenset[int]) -> bool:
        return done in self._natives or self._compiling > _LONGEST_COMPILE

    def expect_work(self, seconds: float, done: frozenset[int]) -> float:
        """Compile, if slower code will by then have cost enough. Returns the time that took."""
        if self.is_best(done):
            return 0.0
        best = self._best(done)
        self._waited += seconds * (1 if best is None else _COST_OF_WITNESSES)
        is_full = len(self._natives) >= _MOST_NATIVES
        if self._waited < self._compiling / 4 or (is_full and best is not None):
            return 0.0
        done = frozenset() if is_full else done  # which serves any trace
        started, self._waited = time.perf_counter(), 0.0
        with no_fork:  # one thread compiles, as code that is replaced is freed while it may run
            if not self._natives and self._refill and self._refill.pays(self.tallies):
                self._program, self._renews = self._refill.program, True
            if done not in self._natives:
                steps = self._program.instructions
                kept = [i for i in steps if i.name != "witness" or i.settings[0] not in done]
                program = dataclasses.replace(self._program, instructions=tuple(kept))
                self._natives[done] = Native(program, len(self.encoded.literals))
        return time.perf_counter() - started
