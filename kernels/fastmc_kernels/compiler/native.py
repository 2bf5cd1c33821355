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


class _Module:
    """This has a function for each part of a program.

    The first has Numba's convention: a place for the result, one for an error, and the frame. A
    routine takes the frame, its first sample, its generators and the shared variables. It returns
    whether the run is to stop.
    """

    def __init__(self, program: Program, literals: int, lanes: int) -> None:
        self.program, self.literals, self.lanes, self.module = program, literals, lanes, ir.Module()
        self.truths = _truths_in(program) if lanes == 1 else set()
        self._layout = ir.LiteralStructType([self.type_of(x) for x in program.shared])
        given = ir.FunctionType(TRUTH, [WORD, WORD, WORD.as_pointer(), self._layout.as_pointer()])
        names = (part[0].settings[0] for part in program.parts[1:])
        self.routines = {x: ir.Function(self.module, given, f"routine{x}") for x in names}
        self._main(ir.Function(self.module, ir.FunctionType(INDEX, [WORD] * 3), "program"))
        for part, function in zip(program.parts[1:], self.routines.values(), strict=True):
            self._routine(function, part[1:-1])

    def is_wide(self, variable: int) -> bool:
        return self.lanes > 1 and variable not in self.program.uniform

    def type_of(self, variable: int) -> Any:
        kind = TRUTH if variable in self.truths else FLOAT
        return vector_of(kind) if self.is_wide(variable) else kind

    def _builder_for(self, function: Any) -> Any:
        builder = ir.IRBuilder(with_aligned_stack(function).append_basic_block())
        builder.branch(block := builder.append_basic_block())
        builder.position_at_end(block)
        return builder

    def _main(self, function: Any) -> None:
        builder, address = self._builder_for(function), function.args[2]
        fields = fields_at(Value(builder, address))
        with builder.goto_entry_block():
            shared = builder.alloca(self._layout)
        step = WORD(BLOCK if self.program.refills else self.lanes)
        with cgutils.for_range_slice(builder, WORD(0), fields[frame.COUNT].ir, step) as (index, _):
            real = _group_at(fields, Value(builder, index), self.lanes)
            with _with_own_stream(self.program, real) as group:
                given = address, index, group.stream.pointer, shared
                _Emitter(self, self.program.parts[0], group, real.stream, given, INDEX(0)).emit()
        builder.ret(INDEX(0))

    def _routine(self, function: Any, body: Sequence[Instruction]) -> None:
        function.linkage = "internal"
        function.attributes.add("noinline")
        builder, (address, first, stream, shared) = self._builder_for(function), function.args
        stream.add_attribute("noalias"), shared.add_attribute("noalias")
        real = _group_at(fields_at(Value(builder, address)), Value(builder, first), self.lanes)
        has_own = _has_own_stream(self.program, real)
        group = real._replace(stream=Memory(builder, stream, WORD)) if has_own else real
        _Emitter(self, body, group, real.stream, function.args, TRUTH(1)).emit()
        builder.ret(TRUTH(0))


class _Emitter:
    """This writes one part. `given` is what it passes to a routine, and `stopped` what it returns
    if the run is to stop.

    A variable that is written once needs no slot, unless a jump may pass over it.
    """

    def __init__(
        self,
        whole: _Module,
        part: Sequence[Instruction],
        group: Group,
        generators: Memory,
        given: Sequence[Any],
        stopped: Any,
    ) -> None:
        self._whole, self._part, self._given, self._stopped = whole, part, given, stopped
        self._program, self._group, self._generators = whole.program, group, generators
        self._builder = builder = group.start.builder
        self._labels: dict[int, Any] = collections.defaultdict(builder.append_basic_block)
        self._values: dict[int, Value] = {}
        writes = collections.Counter(instruction.result for instruction in part)
        used = {x for instruction in part for x in instruction.variables} if whole.routines else ()
        self._constants = floats_at(group.fields[frame.CONSTANTS])
        with builder.goto_entry_block():
            self._slots = {
                variable: builder.gep(given[-1], [INDEX(0), INDEX(k)])
                for k, variable in enumerate(whole.program.shared)
                if variable in used
            }
            self._slots |= {
                variable: builder.alloca(whole.type_of(variable))
                for variable, count in writes.items()
                if variable is not None and count > 1 and variable not in self._slots
            }

    def _varies(self, x: Operand) -> bool:
        return is_variable(x) and x not in self._program.uniform

    def _read(self, x: Operand) -> Value:
        if isinstance(x, float):
            return Value(self._builder, FLOAT(x))
        if x < 0:
            return read(self._constants, WIDTH * (self._whole.literals - 1 - x))
        if x in self._slots:
            return to_float(Value(self._builder, self._builder.load(self._slots[x])))
        return self._values[x]

    def _write(self, variable: int, x: Value) -> None:
        x = to_float(broadcast(x) if self._whole.is_wide(variable) else x)
        if variable in self._slots:
            self._builder.store(
                (x != 0 if variable in self._whole.truths else x).ir, self._slots[variable]
            )
        else:
            self._values[variable] = x

    def emit(self) -> None:
        for instruction in self._part:
            self._emit(instruction)

    def _stop_if(self, test: Any) -> None:
        with self._builder.if_then(test, likely=False):
            self._builder.ret(self._stopped)

    def _emit(self, instruction: Instruction) -> None:
        (name, result, operands, settings), builder = instruction, self._builder
        values = [self._read(x) for x in operands]
        if name == "label":
            builder.branch(self._labels[settings[0]])
            builder.position_at_end(self._labels[settings[0]])
        elif name == "watch":
            self._stop_if(must_stop(self._group.fields).ir)
        elif name == "enter":
            self._stop_if(builder.call(self._whole.routines[settings[0]], self._given))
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


def _has_own_stream(program: Program, group: Group) -> bool:
    names = {x.name for x in program.instructions}
    is_called = names & {"draw", "variate"} or ("reseed" in names and group.is_single)
    return bool(names & {"uniform", "exponential", "normal"}) and not is_called


@contextlib.contextmanager
def _with_own_stream(program: Program, group: Group) -> Iterator[Group]:
    """Give a group a copy of its generators that can stay in registers, if no call needs them."""
    builder = group.start.builder
    if not _has_own_stream(program, group):
        yield group
        return
    with builder.goto_entry_block():
        own = group._replace(stream=Memory(builder, builder.alloca(WORD, SPARE), WORD))
    for word in range(0, SPARE, WIDTH):
        group.store(own.stream, word, group.load(group.stream, word))
    yield own
    if not any(x.name == "park" for x in program.instructions):
        _copy_generators(own, group.stream, Value(builder, FLOAT(1)))


def _group_at(fields: Sequence[Value], first: Value, lanes: int) -> Group:
    start, lane = (first & -WIDTH, first & WIDTH - 1) if lanes < WIDTH else (first, None)
    generators = generators_of(fields, start) + (0 if lane is None else 8 * lane)
    gap = first.derive(WORD(lanes))
    return Group(fields, start, fields[frame.SPACE], gap, memory_at(generators), lane, lanes == 1)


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
        text = str(_Module(program, literals, lanes).module)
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
