"""A finished tape in, something to run out: interpreted at first, and native once that pays."""

import collections
import time
from typing import Any

from fastmc_kernels.compiler import interpreter
from fastmc_kernels.compiler.native import Native
from fastmc_kernels.compiler.program import COSTS

from .record import Tape
from .schedule import schedule

_SECONDS_AN_ADDITION = 1e-10
_MOST_NATIVE_COST = 20_000
"""Beyond this much code, compiling takes many seconds and gains little."""

_MOST_REMEMBERED = 10**6  # nodes


class Executable:
    """It is shared by all tapes of one structure, whatever their data."""

    def __init__(self, tape: Tape, is_sampler: bool) -> None:
        self._program, cost, self.may_be_long = schedule(tape, is_sampler)
        self.encoded = interpreter.encode(self._program, is_sampler)
        self.sample_seconds = cost * _SECONDS_AN_ADDITION
        self.may_flag = self._program.instructions[-1].name == "flag"
        self.checked: set[Any] = set()  # the code objects for which Python has confirmed it
        self._native: Native | None = None
        size = sum(2 + COSTS.get(instruction.name, 0) for instruction in self._program.instructions)
        compiling = 0.01 + 2e-4 * size if size < _MOST_NATIVE_COST else float("inf")
        self._patience = compiling / 4

    @property
    def address(self) -> int:
        return self._native.address if self._native else interpreter.interpreter()

    def expect_work(self, seconds: float) -> float:
        """Compile, if interpreting will by then have cost enough. Returns the time that took."""
        self._patience -= seconds
        if self._native or self._patience > 0:
            return 0.0
        started = time.perf_counter()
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
