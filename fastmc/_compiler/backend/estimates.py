"""A program in; guesses at how long it takes to compile, and at its speed on each tier, out.

The figures were fitted to the programs of `benchmarks/`, on one machine. Only the wait depends on
them, and never a result.
"""

import collections
import functools

from fastmc_kernels.compiler.effects import INDEXED
from fastmc_kernels.compiler.native import width_for
from fastmc_kernels.compiler.program import COSTS, Instruction, Program
from fastmc_kernels.runtime.arrays import WIDTH

SECONDS_AN_ADDITION = 1e-10
"""This is for a sample in native code on sixteen lanes."""


_COMPILING_ONE = {"start": 0.02, "": 2e-4, "long": 3e-3, "store": 1e-3}
_COMPILING_ALL = {"start": 0.04, "": 5e-4, "long": 1.5e-2, "store": 3e-3, "gather": 8e-3}
"""These are the seconds for an instruction of each kind."""

_OF_EIGHTS = 0.65


def _kind_of(instruction: Instruction, program: Program) -> str:
    name = instruction.name
    if program.is_by_lane(instruction):
        return "gather" if name in INDEXED else "loop"
    return "store" if name == "output" else "long" if COSTS.get(name, 0) > 10 else ""


class Estimates:
    """A program is *irregular* if its lanes load from different places, or wait for each other."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.measured: dict[
            int | None, float
        ] = {}  # the seconds of a sample, by the lanes of a tier

    @functools.cached_property
    def _counts(self) -> collections.Counter[str]:
        return collections.Counter(_kind_of(x, self._program) for x in self._program.instructions)

    @functools.cached_property
    def _is_narrow(self) -> bool:
        return width_for(self._program) < WIDTH

    def compiling(self, lanes: int) -> float:
        """Guess the seconds. LLVM is slower than in proportion on a long program."""
        each = _COMPILING_ONE if lanes == 1 else _COMPILING_ALL
        seconds = each["start"] + sum(each.get(x, each[""]) * n for x, n in self._counts.items())
        seconds *= _OF_EIGHTS if lanes > 1 and self._is_narrow else 1
        return seconds * (1 + seconds / (8 if lanes == 1 else 4))

    def time_on(self, lanes: int | None, samples: int) -> float:
        """Guess a sample's time, as a multiple of that on sixteen full lanes.

        None is the interpreter. With few samples, lanes are empty and its instructions are dear.
        The time on sixteen lanes is taken to be a fixed share of the interpreter's.
        """
        is_irregular = self._counts["gather"] + self._counts["loop"] >= 4
        interpreter = 4.5 if is_irregular else 2.5
        if lanes == 1 and self.measured.keys() >= {1, None}:
            return min(max(interpreter * self.measured[1] / self.measured[None], 1.15), 4)
        if lanes == 1:
            return 1.02 if is_irregular else 3.5  # so that it is tried first, and then timed
        groups = -(-samples // WIDTH)
        return groups * WIDTH / samples * (1 if lanes else interpreter * (1 + 1.5 / min(groups, 8)))
