"""A precompiled kernel that runs any program, so that a new model needs no compiling.

Each instruction is applied to several groups of lanes in turn, which spreads the cost of finding
its code. `encode` turns a program into the rows of whole numbers that the kernel reads.

When it has used up the frame's `FUEL` it pauses, so that Python can see whether to compile.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..random.scalar import memory_at
from ..runtime.arrays import BLOCK, WIDTH, Ints
from ..runtime.jit import address_of, addressed
from ..simd.memory import floats_at, load, read, store, write
from ..simd.operators import smaller, where
from ..simd.value import INDEX, WORD, Value, lane, lane_bits, to_float
from . import frame
from .effects import EFFECTS, INDEXED, Group, fields_at, generators_of, must_stop
from .formulas import FORMULAS
from .program import Instruction, Operand, Program, is_variable, lifetimes

_CODES = [
    *("end", "watch", "jump_if_any", "jump_if_none", "enter", "return"),
    *FORMULAS,
    *EFFECTS,
    *(f"{name} by lane" for name in INDEXED),
]
_NUMBERS = {name: number for number, name in enumerate(_CODES)}
_LONG = {name for name, entry in (FORMULAS | EFFECTS).items() if entry.cost >= 5}
_COMMON = [
    code
    for code in _CODES
    if code in ("sqrt", "exp", "log", "log1p") or not (code in _LONG or code.endswith(" by lane"))
]
"""What most models need. A kernel for these alone compiles in a third of the time."""

# A row has the code, the result, five operands and five settings. The result and operands are
# places in bytes. The lowest bit marks a uniform value, which is held for one group only, and the
# next bit marks a constant.
_RESULT, _OPERANDS, _SETTINGS, _ROW = 1, 2, 7, 12
_UNIFORM, _CONSTANT = 1, 2
_MOST_LANES, _ROOM = 128, 2**15


class Encoded(NamedTuple):
    """The `literals` go before the constants. `space` is in floats, and begins with the cells."""

    rows: Ints
    literals: list[float]
    lanes: int
    space: int
    is_common: bool


def _registers(program: Program) -> tuple[dict[int, int], list[int]]:
    """A register for each variable, and how many there are: those by lane, then uniform ones.

    Each part has registers of its own, so that a routine leaves those of its callers alone.
    """
    registers, counts, shared = dict[int, int](), [0, 0], {*program.shared}

    def new(variable: int) -> int:
        counts[variable in program.uniform] += 1
        return counts[variable in program.uniform] - 1

    registers |= {x: new(x) for x in program.shared}
    for part in program.parts:
        ending: dict[int, list[int]] = {}
        for variable, at in lifetimes(part)[1].items():
            ending.setdefault(at, []).extend([variable] * (variable not in shared))
        free: tuple[list[int], list[int]] = [], []
        for at, (_, result, _, _) in enumerate(part):
            done = ending.get(at, ())
            for variable in done:
                if variable != result:
                    free[variable in program.uniform].append(registers[variable])
            if result is None:
                continue
            pool = free[result in program.uniform]
            if result not in registers:
                registers[result] = pool.pop() if pool else new(result)
            if result in done:
                pool.append(registers[result])
    return registers, counts


def encode(program: Program, is_sampler: bool) -> Encoded:
    """A sampler takes one group at a time, as there are sixteen generators."""
    registers, (varying, uniform) = _registers(program)
    lanes, wide = WIDTH if is_sampler else _MOST_LANES, program.cells + varying
    while lanes > WIDTH and wide * lanes > _ROOM:
        lanes //= 2
    given = (x for instruction in program.instructions for x in instruction.operands)
    literals = {x.hex(): x for x in given if isinstance(x, float)}
    numbers = {text: number for number, text in enumerate(literals)}

    def place(x: Operand) -> int:
        if not is_variable(x):
            number = numbers[x.hex()] if isinstance(x, float) else len(literals) - 1 - x
            return 8 * WIDTH * number | _UNIFORM | _CONSTANT
        if x in program.uniform:
            return 8 * (wide * lanes + registers[int(x)] * WIDTH) | _UNIFORM
        return 8 * (program.cells + registers[int(x)]) * lanes

    main, *routines = program.parts
    end = Instruction("end", None, (), (BLOCK if program.refills else lanes,))
    space, ways_back = wide * lanes + uniform * WIDTH, [x[0].settings[0] for x in routines]
    targets, rows = {}, list[list[int]]()
    for name, result, operands, settings in (*main, end, *program.instructions[len(main) :]):
        if name in ("label", "routine"):
            targets[settings[0]] = len(rows)
            continue
        places = [place(x) for x in operands]
        if name in INDEXED and not places[0] & places[1] & _UNIFORM:
            name += " by lane"
        if name in ("enter", "return"):  # which keep the row to go back to in a word of the space
            settings = settings[0], space + ways_back.index(settings[0])
        row = [_NUMBERS[name], 0 if result is None else place(result), *places]
        rows.append([*row, *[0] * (_SETTINGS - len(row)), *settings, *[0] * (5 - len(settings))])
    for row in rows:
        if _CODES[row[0]].startswith(("jump", "enter")):
            row[_SETTINGS] = targets[row[_SETTINGS]]
    is_common = {_CODES[row[0]] for row in rows}.issubset(_COMMON)
    space += -(-len(routines) // WIDTH) * WIDTH
    return Encoded(np.array(rows, np.int64), list(literals.values()), lanes, space, is_common)


class _Emitter:
    """Writes the interpreter's code."""

    def __init__(self, address: Value) -> None:
        self.builder, self.fields = address.builder, fields_at(address)
        self._frame = memory_at(address)
        self._start, self._next, self._fuel = (
            cgutils.alloca_once_value(self.builder, self.fields[field].ir)
            for field in (frame.START, frame.NEXT, frame.FUEL)
        )
        self._fetch, self._go_on, self._done = (self.builder.append_basic_block() for _ in "abc")

    def _word(self, column: int) -> Value:
        return read(memory_at(self.fields[frame.INSTRUCTIONS]), self.at * _ROW + column)

    def _register(self, column: int) -> Callable[[Value], Any]:
        """Gives the memory of an operand, from the first lane of a group."""
        place = self._word(column)
        base = where(place & _CONSTANT != 0, self.fields[frame.CONSTANTS], self.fields[frame.SPACE])
        address, gap = base + (place & -8), where(place & _UNIFORM != 0, 0, 8)
        return lambda first: floats_at(address + first * gap)

    def _groups(self, column: int) -> Any:
        """A loop over the groups that the value in a column has."""
        lanes = smaller(self.fields[frame.LANES], self.fields[frame.COUNT] - self.start)
        lanes = where(self._word(column) & _UNIFORM != 0, 1, lanes)
        return cgutils.for_range_slice(self.builder, WORD(0), lanes.ir, WORD(WIDTH))

    def _operation(self, code: str) -> None:
        name = code.removesuffix(" by lane")
        emit, count, _ = FORMULAS.get(name) or EFFECTS[name]
        operands, result = (
            [self._register(_OPERANDS + k) for k in range(count)],
            self._register(_RESULT),
        )
        settings = [self._word(_SETTINGS + k) for k in range(5)]
        with self._groups(_RESULT) as (index, _):
            first = self.start.derive(index)
            values = [load(operand(first), 0) for operand in operands]
            if code in INDEXED:
                values[:2] = (lane(x, x.derive(INDEX(0))) for x in values[:2])
            cells = self.fields[frame.SPACE] + 8 * first
            group = Group(
                self.fields,
                self.start + first,
                cells,
                self.fields[frame.LANES],
                memory_at(generators_of(self.fields, self.start + first)),
            )
            value = emit(*values) if name in FORMULAS else emit(group, settings, *values)
            if value is not None:
                store(result(first), 0, to_float(value))

    def _jump(self, if_any: bool) -> None:
        mask, bits = self._register(_OPERANDS), cgutils.alloca_once_value(self.builder, WORD(0))
        with self._groups(_OPERANDS) as (index, _):
            found = lane_bits(load(mask(self.start.derive(index)), 0) != 0)
            self.builder.store(self.builder.or_(self.builder.load(bits), found.ir), bits)
        some = self.start.derive(self.builder.load(bits)) != 0
        with self.builder.if_then((some if if_any else ~some).ir):
            self.builder.store(self._word(_SETTINGS).ir, self._next)

    def _case(self, code: str) -> None:
        builder = self.builder
        if code == "end":
            start = self.start + self._word(_SETTINGS)
            builder.store(start.ir, self._start), builder.store(WORD(0), self._next)
            builder.cbranch((start < self.fields[frame.COUNT]).ir, self._go_on, self._done)
        elif code == "watch":
            builder.cbranch(must_stop(self.fields).ir, self._done, self._go_on)
        elif code in ("enter", "return"):
            words, way_back = memory_at(self.fields[frame.SPACE]), self._word(_SETTINGS + 1)
            if code == "enter":
                write(words, way_back, self.at + 1)
            target = self._word(_SETTINGS) if code == "enter" else read(words, way_back)
            builder.store(target.ir, self._next)
            builder.branch(self._fetch)
        else:
            self._jump(code == "jump_if_any") if code.startswith("jump") else self._operation(code)
            builder.branch(self._fetch)

    def _pause_if_due(self) -> None:
        builder = self.builder
        with builder.if_then((Value(builder, builder.load(self._fuel)) < 0).ir, likely=False):
            for field, slot in ((frame.START, self._start), (frame.NEXT, self._next)):
                write(self._frame, field, Value(builder, builder.load(slot)))
            write(self._frame, frame.PAUSED, Value(builder, WORD(1)))
            builder.branch(self._done)

    def emit(self, codes: Sequence[str]) -> None:
        builder = self.builder
        builder.branch(self._fetch)
        builder.position_at_end(self._go_on)
        self._pause_if_due()
        builder.branch(self._fetch)
        builder.position_at_end(self._fetch)
        builder.store(builder.sub(builder.load(self._fuel), WORD(1)), self._fuel)
        self.start, self.at = (Value(builder, builder.load(x)) for x in (self._start, self._next))
        builder.store((self.at + 1).ir, self._next)
        switch = builder.switch(self._word(0).ir, self._done)
        for code in codes:
            switch.add_case(WORD(_NUMBERS[code]), block := builder.append_basic_block())
            builder.position_at_end(block)
            self._case(code)
        builder.position_at_end(self._done)


@functools.cache
def kernel_for(is_common: bool) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        _Emitter(Value(builder, arguments[0])).emit(_COMMON if is_common else _CODES)
        return context.get_dummy_value()

    run = intrinsic(lambda _, address: (types.none(types.int64), lower))

    def interpret(address: int) -> None:
        run(address)

    interpret.__qualname__ = f"interpret_{is_common:d}"
    return addressed(interpret)


@functools.cache
def interpreter(is_common: bool) -> int:
    """Its address, for a frame's BODY."""
    return address_of(kernel_for(is_common), (types.int64,))
