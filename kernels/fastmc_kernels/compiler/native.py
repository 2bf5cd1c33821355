"""A program in, machine code out. It takes a frame as the interpreter does, and gives its bits.

The code is for sixteen lanes or for one. That for one lane compiles several times sooner. That for
sixteen may take them eight at a time: see `width_for`.
"""

import collections
import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from ..random.scalar import memory_at
from ..random.source import SPARE
from ..runtime.arrays import BLOCK, WIDTH
from ..runtime.host import no_fork, uncollected
from ..runtime.pipeline import with_aligned_stack
from ..simd.memory import floats_at, read
from ..simd.trace import Memory
from ..simd.value import (
    FLOAT,
    INDEX,
    TRUTH,
    WORD,
    Value,
    broadcast,
    lane_bits,
    narrowed,
    to_float,
    vector_of,
)
from . import frame
from .effects import EFFECTS, INDEXED, OF_ALL_LANES, Group, fields_at, generators_of, must_stop
from .formulas import FORMULAS, TRUTHS
from .program import Instruction, Operand, Program, is_variable


def _truths_in(program: Program) -> set[int]:
    """Return the variables that only ever hold 0 or 1."""
    users, todo = collections.defaultdict(list), list[int | None]()
    for name, result, operands, _ in program.instructions:
        if name not in ("copy", "where"):
            todo += [result] * (name not in TRUTHS)
            continue
        for x in operands[name == "where" :]:
            if is_variable(x):
                users[int(x)].append(result)
            elif repr(x) not in ("0.0", "1.0"):
                todo.append(result)
    truths = {x.result for x in program.instructions if x.result is not None}
    while todo:
        if (reached := todo.pop()) in truths:
            truths.remove(reached)
            todo += users[reached]
    return truths


class _Emitter:
    """A variable that is written once needs no slot, unless a jump may pass over it."""

    def __init__(self, program: Program, literals: int, group: Group, generators: Memory) -> None:
        self._generators = generators
        self._program, self._literals, self._group = program, literals, group
        self._builder = builder = group.start.builder
        self._labels: dict[int, Any] = collections.defaultdict(builder.append_basic_block)
        self._values: dict[int, Value] = {}
        writes = collections.Counter(instruction.result for instruction in program.instructions)
        self._truths = _truths_in(program) if group.is_single else set()
        self._constants = floats_at(group.fields[frame.CONSTANTS])
        with builder.goto_entry_block():
            self._slots = {
                variable: builder.alloca(self._type_of(variable))
                for variable, count in writes.items()
                if variable is not None and count > 1
            }

    def _varies(self, x: Operand) -> bool:
        return is_variable(x) and x not in self._program.uniform

    def _is_wide(self, variable: int) -> bool:
        return not self._group.is_single and self._varies(variable)

    def _type_of(self, variable: int) -> Any:
        kind = TRUTH if variable in self._truths else FLOAT
        return vector_of(kind) if self._is_wide(variable) else kind

    def _read(self, x: Operand) -> Value:
        if isinstance(x, float):
            return Value(self._builder, FLOAT(x))
        if x < 0:
            return read(self._constants, WIDTH * (self._literals - 1 - x))
        if x in self._slots:
            return to_float(Value(self._builder, self._builder.load(self._slots[x])))
        return self._values[x]

    def _write(self, variable: int, x: Value) -> None:
        x = to_float(broadcast(x) if self._is_wide(variable) else x)
        if variable in self._slots:
            self._builder.store(
                (x != 0 if variable in self._truths else x).ir, self._slots[variable]
            )
        else:
            self._values[variable] = x

    def emit(self, instruction: Instruction) -> None:
        (name, result, operands, settings), builder = instruction, self._builder
        values = [self._read(x) for x in operands]
        if name == "label":
            builder.branch(self._labels[settings[0]])
            builder.position_at_end(self._labels[settings[0]])
        elif name == "watch":
            with builder.if_then(must_stop(self._group.fields).ir, likely=False):
                builder.ret(INDEX(0))
        elif name == "park":
            _copy_generators(self._group, self._generators, values[0])
        elif name.startswith("jump"):
            ways = self._labels[settings[0]], builder.append_basic_block()
            some = lane_bits(values[0] != 0) != 0
            builder.cbranch(some.ir, *(ways if name == "jump_if_any" else ways[::-1]))
            builder.position_at_end(ways[1])
        elif name in FORMULAS:
            assert result is not None
            if any(x.is_vector for x in values):
                values[name == "where" :] = map(broadcast, values[name == "where" :])
            self._write(result, FORMULAS[name].emit(*values))
        else:
            whole = [Value(builder, WORD(setting)) for setting in settings]
            is_by_lane = name in INDEXED and any(map(self._varies, operands[:2]))
            value = EFFECTS[name].emit(self._group._replace(is_by_lane=is_by_lane), whole, *values)
            if result is not None:
                self._write(result, value)


def _copy_generators(group: Group, target: Memory, mask: Value) -> None:
    for word in range(0, SPARE, WIDTH):
        group.update(target, word, mask, group.load(group.stream, word))


@contextlib.contextmanager
def _with_own_stream(program: Program, group: Group) -> Iterator[Group]:
    """Give a group a copy of its generators that can stay in registers, if no call needs them."""
    names, builder = {x.name for x in program.instructions}, group.start.builder
    is_called = names & {"draw", "variate"} or ("reseed" in names and group.is_single)
    if is_called or not names & {"uniform", "exponential", "normal"}:
        yield group
        return
    with builder.goto_entry_block():
        own = group._replace(stream=Memory(builder, builder.alloca(WORD, SPARE), WORD))
    for word in range(0, SPARE, WIDTH):
        group.store(own.stream, word, group.load(group.stream, word))
    yield own
    if "park" not in names:
        _copy_generators(own, group.stream, Value(builder, FLOAT(1)))


def _group_at(fields: Sequence[Value], first: Value, lanes: int) -> Group:
    start, lane = (first & -WIDTH, first & WIDTH - 1) if lanes < WIDTH else (first, None)
    generators = generators_of(fields, start) + (0 if lane is None else 8 * lane)
    gap = first.derive(WORD(lanes))
    return Group(fields, start, fields[frame.SPACE], gap, memory_at(generators), lane, lanes == 1)


def _module(program: Program, literals: int, lanes: int) -> Any:
    """Its function has Numba's convention: a place for the result, one for an error, the frame."""
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(INDEX, [WORD] * 3), "program")
    with_aligned_stack(function)
    builder = ir.IRBuilder(function.append_basic_block())
    builder.branch(block := builder.append_basic_block())
    builder.position_at_end(block)
    fields = fields_at(Value(builder, function.args[2]))
    step = WORD(BLOCK if program.refills else lanes)
    with cgutils.for_range_slice(builder, WORD(0), fields[frame.COUNT].ir, step) as (index, _):
        real = _group_at(fields, Value(builder, index), lanes)
        with _with_own_stream(program, real) as group:
            emitter = _Emitter(program, literals, group, real.stream)
            for instruction in program.instructions:
                emitter.emit(instruction)
    builder.ret(INDEX(0))
    return module


def _machine(level: int = 0) -> Any:
    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, opt=level, jit=True)


def _optimise(module: Any, machine: Any, lanes: int) -> None:
    """Code for one lane gets only the three passes that gain the most for their time."""
    tuning = binding.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_vectorization = tuning.slp_vectorization = False
    builder = binding.create_pass_builder(machine, tuning)
    if lanes == 1:
        passes = binding.create_new_module_pass_manager()
        (
            passes.add_sroa_pass(),
            passes.add_instruction_combine_pass(),
            passes.add_simplify_cfg_pass(),
        )
    else:
        passes = builder.getModulePassManager()
    passes.run(module, builder)
    binding.newpassmanagers.NewPassManager._dispose(passes)  # which llvmlite's `close` leaves out
    passes.detach()


def width_for(program: Program) -> int:
    """Return how many of the sixteen lanes are to go together.

    Lanes that loop as long as each likes, or that load from places of their own, go in eights,
    unless a register holds that many. They wait less for each other, and compile in half the time.
    """
    if program.refills or any(x.name in OF_ALL_LANES for x in program.instructions):
        return WIDTH
    if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2].split(","):
        return WIDTH
    return WIDTH // 2 if any(map(program.is_by_lane, program.instructions)) else WIDTH


def compiled(program: Program, literals: int, lanes: int) -> bytes:
    """Return an object file for 1 or 16 lanes. The constants follow that many `literals`.

    Each program has a context of its own, as LLVM never frees what it has put in the global one.
    """
    lanes = lanes if lanes == 1 else width_for(program)
    with uncollected(), narrowed(WIDTH if lanes == 1 else lanes):
        text = str(_module(program, literals, lanes))
    with (
        no_fork,
        _machine(1 if lanes == 1 else 2) as machine,
        binding.create_context() as context,
        binding.parse_assembly(text, context) as module,
    ):
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        _optimise(module, machine, lanes)
        return bytes(machine.emit_object(module))


class Native:
    """This loads an object file. The code is freed with this object."""

    def __init__(self, content: bytes) -> None:
        with no_fork:
            self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
            self._engine.add_object_file(binding.ObjectFileRef.from_data(content))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("program")
