"""Moving lanes to and from arrays. No index is checked: the caller answers for it.

`load_until` and `store_until` also take 1-D arrays that are not contiguous.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.registry import cpu_target
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from ..runtime.arrays import WIDTH
from .control import either
from .operators import first_lanes, smaller, truncated
from .trace import Memory, traced
from .value import (
    FLOAT,
    INDEX,
    TRUTH,
    WORD,
    Operand,
    Value,
    broadcast,
    call,
    lane,
    select,
    to_word,
    vector_of,
    width,
)

SINGLE = ir.FloatType()


def floats_at(address: Value) -> Memory:
    return Memory(address.builder, address.builder.inttoptr(address.ir, FLOAT.as_pointer()), FLOAT)


def constant_table(
    builder: Any, name: str, element: Any, make: Callable[[], Sequence[float]]
) -> Memory:
    """An array that is part of the compiled code."""
    module, name = builder.module, f"fastmc_table_{name}"
    if name not in module.globals:
        items = list(make())
        table = cgutils.global_constant(module, name, ir.ArrayType(element, len(items))(items))
        table.linkage, table.align = "linkonce_odr", 64
    return Memory(builder, builder.bitcast(module.globals[name], element.as_pointer()), element)


def _address(array: Memory, index: Value | int) -> Any:
    if array.stride is not None:
        raise TypingError("this array must be contiguous")
    return array.builder.gep(array.pointer, [WORD(index) if isinstance(index, int) else index.ir])


def _vector_address(array: Memory, index: Value | int) -> Any:
    return array.builder.bitcast(_address(array, index), vector_of(array.element).as_pointer())


def _typed(array: Memory, access: Any) -> Any:
    """Tell LLVM that arrays of different types never overlap, so a stream can stay in registers."""
    module = array.builder.module
    kind = module.add_metadata([str(array.element), module.add_metadata(["fastmc"]), WORD(0)])
    access.set_metadata("tbaa", module.add_metadata([kind, kind, WORD(0)]))
    return access


def _widen(array: Memory, loaded: Any) -> Value:
    if array.element == SINGLE:
        loaded = array.builder.fpext(loaded, vector_of(FLOAT))
    return Value(array.builder, loaded)


def _narrow(array: Memory, x: Value) -> Any:
    x, target = broadcast(x), vector_of(array.element)
    if x.element == TRUTH:
        return x.builder.zext(x.ir, target)
    if isinstance(array.element, ir.IntType):
        return x.builder.trunc((truncated(x) if x.element == FLOAT else x).ir, target)
    return x.builder.fptrunc(x.ir, target) if array.element == SINGLE else x.ir


def _masked(verb: str, array: Memory) -> str:
    return f"llvm.masked.{verb}.v{WIDTH}{array.element.intrinsic_name}.p0"


def read(array: Memory, index: Value | int) -> Value:
    """One element."""
    return Value(array.builder, _typed(array, array.builder.load(_address(array, index))))


def write(array: Memory, index: Value | int, x: Value) -> None:
    _typed(array, array.builder.store(x.ir, _address(array, index)))


@traced
def load(array: Memory, index: Value | int) -> Value:
    return _widen(array, _typed(array, array.builder.load(_vector_address(array, index), align=1)))


@traced
def store(array: Memory, index: Value | int, x: Value) -> None:
    _typed(array, array.builder.store(_narrow(array, x), _vector_address(array, index), align=1))


def _each_place(array: Memory, index: Value, end: Value, visit: Callable[[Any, Any], Any]) -> None:
    """Call `visit(address, lane)` for the places of a strided array that come before `end`."""
    builder = array.builder
    with cgutils.for_range(builder, smaller(end - index, WIDTH).ir) as loop:
        offset = builder.mul(builder.add(index.ir, loop.index), array.stride)
        visit(cgutils.pointer_add(builder, array.pointer, offset), loop.index)


@traced
def load_until(array: Memory, index: Value, end: Value, padding: Operand) -> Value:
    """As `load`, with `padding` in place of whatever lies at `end` and beyond."""
    if array.stride is not None:
        builder = array.builder
        slots = cgutils.alloca_once(builder, array.element, WIDTH)
        _each_place(
            array,
            index,
            end,
            lambda at, i: builder.store(builder.load(at), builder.gep(slots, [i])),
        )
        return select(
            first_lanes(end - index), load(Memory(builder, slots, array.element), 0), padding
        )

    def part() -> Value:
        inside, kind = first_lanes(end - index), vector_of(array.element)
        arguments = _vector_address(array, index), INDEX(1), inside.ir, kind(None)
        loaded = call(array.builder, _masked("load", array), kind, *arguments)
        return select(inside, _widen(array, loaded), padding)

    loaded: Value = either(index + WIDTH <= end, lambda: load(array, index), part)
    return loaded


@traced
def store_until(array: Memory, index: Value, end: Value, x: Value) -> None:
    """As `store`, leaving `end` and beyond untouched."""
    if array.stride is not None:
        builder, values = array.builder, _narrow(array, x)
        _each_place(
            array, index, end, lambda at, i: builder.store(builder.extract_element(values, i), at)
        )
        return
    with array.builder.if_else((index + WIDTH <= end).ir, likely=True) as (whole, part):
        with whole:
            store(array, index, x)
        with part:
            inside = first_lanes(end - index)
            arguments = _narrow(array, x), _vector_address(array, index), INDEX(1), inside.ir
            call(array.builder, _masked("store", array), ir.VoidType(), *arguments)


@traced
def gather(array: Memory, indices: Value) -> Value:
    if not indices.is_vector:
        return read(array, indices)
    builder, result = array.builder, vector_of(array.element)(None)
    for i in range(width.lanes):
        item = builder.load(_address(array, lane(indices, indices.derive(INDEX(i)))))
        result = builder.insert_element(result, item, INDEX(i))
    return _widen(array, result)


@traced
def gather_four(array: Memory, indices: Value) -> tuple[Value, ...]:
    """The floats at `indices`, and at the three places after. It is one load for each lane."""
    builder, four = array.builder, ir.VectorType(FLOAT, 4)

    def mixed(a: Any, b: Any, order: Sequence[int]) -> Any:
        return builder.shuffle_vector(a, b, ir.VectorType(INDEX, len(order))(list(order)))

    places = (_address(array, lane(indices, indices.derive(INDEX(i)))) for i in range(WIDTH))
    rows = [builder.load(builder.bitcast(place, four.as_pointer()), align=8) for place in places]
    quarters = []
    for a, b, c, d in zip(*[iter(rows)] * 4, strict=True):
        halves = [
            (mixed(a, c, order), mixed(b, d, order)) for order in ((0, 1, 4, 5), (2, 3, 6, 7))
        ]
        quarters.append(
            [mixed(*half, order) for half in halves for order in ((0, 4, 2, 6), (1, 5, 3, 7))]
        )
    return tuple(
        indices.derive(mixed(mixed(a, b, range(8)), mixed(c, d, range(8)), range(WIDTH)))
        for a, b, c, d in zip(*quarters, strict=True)
    )


def _has_avx2() -> bool:
    return "+avx2" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def _append_by_fours(array: Memory, size: Value, x: Value, keep: Value) -> Value:
    """Each four lanes are packed by one shuffle, which a table gives for their four bits."""
    builder, halves = x.builder, ir.VectorType(INDEX, 8)
    kept = ([i for i in range(8) if bits >> (i // 2) & 1] for bits in range(16))
    table = constant_table(
        builder, "packing", INDEX, lambda: [i for row in kept for i in (row + [0] * 8)[:8]]
    )
    for first in range(0, WIDTH, 4):
        order = ir.VectorType(INDEX, 4)(list(range(first, first + 4)))
        four, chosen = (builder.shuffle_vector(y.ir, y.ir, order) for y in (x, keep))
        bits = size.derive(builder.zext(builder.bitcast(chosen, ir.IntType(4)), WORD))
        shuffle = builder.load(
            builder.bitcast(_address(table, bits * 8), halves.as_pointer()), align=4
        )
        packed = call(
            builder, "llvm.x86.avx2.permd", halves, builder.bitcast(four, halves), shuffle
        )
        place = builder.bitcast(_address(array, size), halves.as_pointer())
        _typed(array, builder.store(packed, place, align=1))
        size = size + size.derive(builder.ctpop(bits.ir))
    return size


@traced
def append(array: Memory, size: Value, x: Value, keep: Value) -> Value:
    """Put the kept lanes at `size` onwards, without a branch, and return the new size.

    Up to `WIDTH` places from `size` are overwritten.
    """
    if _has_avx2():
        return _append_by_fours(array, size, x, keep)
    steps = to_word(keep)
    for i in range(WIDTH):
        index = size.derive(INDEX(i))
        write(array, size, lane(x, index))
        size = size + lane(steps, index)
    return size


@traced
def prefetch(array: Memory, index: Value) -> None:
    """Start fetching the lanes at `index`, which may lie outside the array."""
    if array.stride is not None:
        return
    for line in (index, index + WIDTH // 2):
        address = array.builder.bitcast(_address(array, line), cgutils.voidptr_t)
        call(
            array.builder, "llvm.prefetch.p0", ir.VoidType(), address, INDEX(0), INDEX(3), INDEX(1)
        )


def borrowed_array(context: Any, builder: Any, kind: Any, pointer: Any, shape: list[Any]) -> Any:
    """A C-ordered array over memory that something else owns."""
    element = context.get_data_type(kind.dtype)
    itemsize = step = WORD(context.get_abi_sizeof(element))
    strides: list[Any] = []
    for length in reversed(shape):
        strides.insert(0, step)
        step = builder.mul(step, length)
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(pointer, element.as_pointer())
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()


@intrinsic(prefer_literal=True)
def on_stack(_: Any, size: Any, dtype: Any) -> Any:
    """An uninitialised array of a constant size, which lasts until the caller returns."""
    kind = types.Array(dtype.instance_type, 1, "C")

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            memory = builder.alloca(context.get_data_type(kind.dtype), size.literal_value)
        memory.align = 64
        return borrowed_array(context, builder, kind, memory, [WORD(size.literal_value)])

    return kind(size, dtype), lower


@intrinsic
def array_at(_: Any, address: Any, size: Any, dtype: Any) -> Any:
    """A 1-D array over memory that the caller keeps alive."""
    kind = types.Array(dtype.dtype, 1, "C")

    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        pointer = builder.inttoptr(given[0], cgutils.voidptr_t)
        return borrowed_array(context, builder, kind, pointer, [given[1]])

    return kind(types.int64, types.int64, dtype), lower


@intrinsic
def as_rows(_: Any, array: Any, count: Any) -> Any:
    """A contiguous 1-D array as a 2-D one, with that many rows."""
    kind = types.Array(array.dtype, 2, "C")

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        flat, rows = context.make_array(array)(context, builder, arguments[0]), arguments[1]
        shape = [rows, builder.sdiv(flat.nitems, rows)]
        return borrowed_array(context, builder, kind, flat.data, shape)

    return kind(array, types.int64), lower


@traced
def holds_doubles(array: Memory) -> Value:
    return Value(array.builder, TRUTH(array.element == FLOAT))
