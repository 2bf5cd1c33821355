"""A finished tape in, something to run out: interpreted at first, and native once that pays."""

import collections
import math
import time
from typing import Any

from fastmc_kernels.compiler import interpreter
from fastmc_kernels.compiler.effects import INDEXED
from fastmc_kernels.compiler.native import Native
from fastmc_kernels.compiler.program import COSTS, Program, is_variable
from fastmc_kernels.runtime.host import no_fork

from .record import Tape
from .schedule import schedule

_SECONDS_AN_ADDITION = 1e-10
_LONGEST_COMPILE = 10.0
_MOST_REMEMBERED = 200_000  # nodes


def _compiling_seconds(program: Program) -> float:
    """Roughly. Long formulas, stores, and loads by lane take most of the time."""
    seconds = 0.01
    for name, _, operands, _ in program.instructions:
        is_gather = name in INDEXED and any(
            is_variable(x) and x not in program.uniform for x in operands[:2]
        )
        seconds += (
            4e-4
            + 8e-3 * (is_gather or name in ("output", "put", "scatter"))
            + 3e-3 * (name == "witness")
            + (1e-3 * min(cost, 60) if (cost := COSTS.get(name, 0)) > 10 else 0)
        )
    return seconds * (1 + seconds / 4)


class Executable:
    """It is shared by all tapes of one structure, whatever their data."""

    def __init__(self, tape: Tape, is_sampler: bool) -> None:
        interpreted, self._program, self.cost, self.may_be_long, self.sides = schedule(
            tape, is_sampler
        )
        self.encoded = interpreter.encode(interpreted, is_sampler)
        self.sample_seconds = self.cost * _SECONDS_AN_ADDITION
        self.may_flag = self._program.instructions[-1].name == "flag"
        self._native: Native | None = None
        compiling = _compiling_seconds(self._program)
        self._patience = compiling / 4 if compiling < _LONGEST_COMPILE else math.inf

    @property
    def address(self) -> int:
        return self._native.address if self._native else interpreter.interpreter()

    def expect_work(self, seconds: float) -> float:
        """Compile, if interpreting will by then have cost enough. Returns the time that took."""
        self._patience -= seconds
        if self._native or self._patience > 0:
            return 0.0
        started = time.perf_counter()
        with no_fork:  # one thread compiles, as code that is replaced is freed while it may run
            self._native = self._native or Native(self._program, len(self.encoded.literals))
        return time.perf_counter() - started


_remembered: collections.OrderedDict[tuple[Any, ...], Executable] = collections.OrderedDict()


def executable_for(tape: Tape, is_sampler: bool) -> Executable:
    key = tuple(tape.log)
    found = _remembered.pop(key, None)
    if found is None:
        found = Executable(tape, is_sampler)
        while len(_remembered) >= 256 or sum(map(len, list(_remembered))) > _MOST_REMEMBERED:
            _remembered.popitem(last=False)
    _remembered[key] = found
    return found
