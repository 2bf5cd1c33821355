"""This has the boundary between the compiler's front and its back end. Everything here is plain
data.

A `Program` is a list of instructions, which the kernels define. A `Schedule` is the few programs
that one trace comes to, with their costs. Both can be printed, hashed and pickled.
"""

from typing import NamedTuple

from fastmc_kernels.compiler.program import Program
from fastmc_kernels.runtime.arrays import WIDTH, Ints

_COST_OF_REFILLING = 1500


class Refill(NamedTuple):
    """This is a program that refills its lanes, and the costs of a `turn` of its loop and of the
    `rest`.
    """

    program: Program
    turn: float
    rest: float

    def pays(self, tallies: Ints) -> bool:
        """Return whether refilling pays, by the turns that lanes have spent waiting in the
        interpreter.
        """
        (groups, entered), (turns, worked) = tallies.tolist()
        if not groups or not entered:
            return False
        waited, pauses = (turns - worked / WIDTH) / groups, min(worked / entered + 1, WIDTH)
        return bool(waited * self.turn > pauses * self.rest + _COST_OF_REFILLING)


class Schedule(NamedTuple):
    interpreted: Program
    native: Program
    single: Program  # for one lane
    refill: Refill | None  # for what is no sampler, as that always does
    cost: float  # of a sample, in additions
    may_be_long: bool  # whether one sample may take any time at all
    sides: int  # of its witnesses
    is_sampler: bool
