"""A program: what the interpreter runs and what native code is made from.

It is a list of instructions over numbered variables, for one group of samples. Besides the formulas
and effects there are:

    label                       a place to jump to, named by its one setting
    jump_if_any, jump_if_none   go to a label, by the lanes of a mask
    watch                       return at once if the run is to stop
    park                        in native code, make final the generators of a mask's lanes
    routine, return             the start and the end of a routine, which is named by its setting
    enter                       run a routine, and go on from here

The routines come after the main part. None is entered again before it has returned, and no jump
leaves one. A variable that several parts use is *shared*, and is how they pass values.
"""

import collections
import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .effects import EFFECTS, INDEXED
from .formulas import FORMULAS

Operand = int | float
"""A variable from 0 up, a constant of the run from -1 down, or a literal float."""


class Instruction(NamedTuple):
    name: str
    result: int | None
    operands: tuple[Operand, ...] = ()
    settings: tuple[int, ...] = ()

    @property
    def variables(self) -> list[int]:
        """Return those that it reads, and then any that it writes."""
        return [x for x in (*self.operands, self.result) if type(x) is int and x >= 0]


def parts_of(instructions: Sequence[Instruction]) -> list[Sequence[Instruction]]:
    """Return the main part, and then each routine."""
    starts = [at for at, x in enumerate(instructions) if x.name == "routine"]
    return [instructions[a:b] for a, b in itertools.pairwise([0, *starts, len(instructions)])]


def shared_among(parts: Iterable[Sequence[Instruction]]) -> set[int]:
    """Return the variables that more than one part uses."""
    uses = collections.Counter(x for part in parts for x in {y for i in part for y in i.variables})
    return {x for x, count in uses.items() if count > 1}


def lifetimes(instructions: Sequence[Instruction]) -> tuple[dict[int, int], dict[int, int]]:
    """Return the first and the last instruction that needs each variable.

    A loop needs what was made before it until its end.
    """
    first: dict[int, int] = {}
    last: dict[int, int] = {}
    labels: dict[int, int] = {}
    used = [x.variables for x in instructions]
    for at, (name, _, _, settings) in enumerate(instructions):
        for variable in used[at]:
            first.setdefault(variable, at)
            last[variable] = at
        if name == "label":
            labels[settings[0]] = at
        elif name.startswith("jump") and (start := labels.get(settings[0])) is not None:
            last |= {x: at for each in used[start:at] for x in each if first[x] < start}
    return first, last


def _shown(operand: Operand) -> str:
    if isinstance(operand, float):
        return repr(float(operand))
    return f"v{operand}" if operand >= 0 else f"c{-1 - operand}"


@dataclasses.dataclass(frozen=True, eq=False)
class Program:
    """The `uniform` variables are the same in all lanes. With `refills`, one group is the block.

    Two programs are equal if they print the same. Comparing their tuples would not do, as that
    takes the variable 1 for the literal 1.0.
    """

    instructions: tuple[Instruction, ...]
    uniform: frozenset[int]
    cells: int
    refills: bool

    def __str__(self) -> str:
        lines = [f"cells {self.cells}, refills {self.refills}, uniform {sorted(self.uniform)}"]
        for name, result, operands, settings in self.instructions:
            call = f"{name}{[*map(int, settings)] or ''}({', '.join(map(_shown, operands))})"
            lines.append(call if result is None else f"v{result} = {call}")
        return "\n".join(lines)

    @functools.cached_property
    def parts(self) -> list[Sequence[Instruction]]:
        return parts_of(self.instructions)

    @functools.cached_property
    def shared(self) -> list[int]:
        return sorted(shared_among(self.parts)) if self.parts[1:] else []

    def is_by_lane(self, instruction: Instruction) -> bool:
        """Return whether it is a load, a store or a loop that each lane decides for itself."""
        name, _, operands, _ = instruction
        varies = any(is_variable(x) and x not in self.uniform for x in operands[:2])
        return varies and name in (*INDEXED, "jump_if_any")

    @functools.cached_property
    def digest(self) -> str:
        """This is the same in every process, and differs between any two programs."""
        return hashlib.sha256(str(self).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


COSTS = {name: entry.cost for name, entry in (FORMULAS | EFFECTS).items()}


def is_variable(operand: Operand) -> bool:
    return isinstance(operand, int) and operand >= 0
