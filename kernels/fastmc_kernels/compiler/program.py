"""A program: what the interpreter runs and what native code is made from.

It is a list of instructions over numbered variables, for one group of samples. Besides the formulas
and effects there are:

    label                       a place to jump to, named by its one setting
    jump_if_any, jump_if_none   go to a label, by the lanes of a mask
    watch                       return at once if the run is to stop
    park                        in native code, make final the generators of a mask's lanes
"""

from collections.abc import Sequence
from typing import NamedTuple

from .effects import EFFECTS
from .formulas import FORMULAS

Operand = int | float
"""A variable from 0 up, a constant of the run from -1 down, or a literal float."""


class Instruction(NamedTuple):
    name: str
    result: int | None
    operands: tuple[Operand, ...] = ()
    settings: tuple[int, ...] = ()


class Program(NamedTuple):
    """The `uniform` variables are the same in all lanes. With `refills`, one group is the block."""

    instructions: Sequence[Instruction]
    uniform: frozenset[int]
    cells: int
    refills: bool


COSTS = {name: entry.cost for name, entry in (FORMULAS | EFFECTS).items()}


def is_variable(operand: Operand) -> bool:
    return isinstance(operand, int) and operand >= 0
