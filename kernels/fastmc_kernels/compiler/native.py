"""A program in, machine code out. It takes a frame as the interpreter does, and gives its bits."""

import collections
import contextlib
from collections.abc import Iterator
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from ..random.scalar import memory_at
from ..random.source import SPARE
from ..runtime.arrays import BLOCK, WIDTH
from ..runtime.host import no_fork
from ..runtime.notice import compiling
from ..runtime.pipeline import with_aligned_stack
from ..simd.memory import floats_at, load, read, store
from ..simd.operators import where
from ..simd.trace import Memory
from ..simd.value import FLOAT, INDEX, WORD, Value, broadcast, lane_bits, to_float, vector_of
from . import frame
from .effects import EFFECTS, Group, fields_at, generators_of, must_stop
from .formulas import FORMULAS
from .program import Instruction, Operand, Program


class _Emitter:
    """A variable that is written once needs no slot, unless a jump may pass over it."""

    def __init__(self, program: Program, literals: int, group: Group, generators: Memory) -> None:
        self._generators = generators
        self._program, self._literals, self._group = program, literals, group
        self._builder = builder = group.start.builder
        self._labels: dict[int, Any] = collections.defaultdict(builder.append_basic_block)
        self._values: dict[int, Value] = {}
        writes = collections.Counter(instruction.result for instruction in program.instructions)
        with builder.goto_entry_block():
            self._slots = {
                variable: builder.alloca(FLOAT if variable in program.uniform else vector_of(FLOAT))
                for variable, count in writes.items()
                if variable is not None and count > 1
            }

    def _read(self, x: Operand) -> Value:
        if isinstance(x, float):
            return Value(self._builder, FLOAT(x))
        if x < 0:
            constants = floats_at(self._group.fields[frame.CONSTANTS])
            return read(constants, WIDTH * (self._literals - 1 - x))
        if x in self._slots:
            return Value(self._builder, self._builder.load(self._slots[x]))
        return self._values[x]

    def _write(self, variable: int, x: Value) -> None:
        x = to_float(x if variable in self._program.uniform else broadcast(x))
        if variable in self._slots:
            self._builder.store(x.ir, self._slots[variable])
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
            _copy_generators(self._group.stream, self._generators, values[0])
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
            value = EFFECTS[name].emit(self._group, whole, *values)
            if result is not None:
                self._write(result, value)


def _copy_generators(source: Memory, target: Memory, mask: Value) -> None:
    for word in range(0, SPARE, WIDTH):
        store(target, word, where(mask != 0, load(source, word), load(target, word)))


@contextlib.contextmanager
def _stream_of(program: Program, generators: Memory) -> Iterator[Memory]:
    """A copy that can stay in registers, unless a call needs the real one."""
    names = {instruction.name for instruction in program.instructions}
    if names & {"draw", "variate"} or not names & {"uniform", "exponential", "normal"}:
        yield generators
        return
    builder = generators.builder
    with builder.goto_entry_block():
        own = Memory(builder, builder.alloca(WORD, SPARE), WORD)
    for word in range(0, SPARE, WIDTH):
        store(own, word, load(generators, word))
    yield own
    if "park" not in names:
        _copy_generators(own, generators, Value(builder, FLOAT(1)))


def _module(program: Program, literals: int) -> Any:
    """Its function has Numba's convention: a place for the result, one for an error, the frame."""
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(INDEX, [WORD] * 3), "program")
    with_aligned_stack(function)
    builder = ir.IRBuilder(function.append_basic_block())
    builder.branch(block := builder.append_basic_block())
    builder.position_at_end(block)
    fields = fields_at(Value(builder, function.args[2]))
    step = WORD(BLOCK if program.refills else WIDTH)
    with cgutils.for_range_slice(builder, WORD(0), fields[frame.COUNT].ir, step) as (index, _):
        start = Value(builder, index)
        generators = memory_at(generators_of(fields, start))
        with _stream_of(program, generators) as stream:
            group = Group(fields, start, fields[frame.SPACE], Value(builder, WORD(WIDTH)), stream)
            emitter = _Emitter(program, literals, group, generators)
            for instruction in program.instructions:
                emitter.emit(instruction)
    builder.ret(INDEX(0))
    return module


class Native:
    """The code is freed with this object. The constants follow that many `literals`."""

    def __init__(self, program: Program, literals: int) -> None:
        text = str(_module(program, literals))
        with no_fork, compiling():
            triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
            target = binding.Target.from_triple(triple)
            machine = target.create_target_machine(cpu, features, opt=2, jit=True)
            module = binding.parse_assembly(text)
            module.triple, module.data_layout = triple, str(machine.target_data)
            tuning = binding.create_pipeline_tuning_options(speed_level=1)
            tuning.loop_vectorization = tuning.slp_vectorization = False
            passes = binding.create_pass_builder(machine, tuning)
            passes.getModulePassManager().run(module, passes)
            self._engine = binding.create_mcjit_compiler(module, machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("program")
