"""The primitives: a number or a vector of them, whose operators emit LLVM instructions.

A `Value` holds floats, 64-bit words or truth values, either one or `WIDTH` of them. Single values
and Python numbers are broadcast. Words wrap, shift right logically and compare as signed.
Nothing is reassociated or contracted, so every CPU gives the same bits.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils

from ..runtime.arrays import WIDTH

FLOAT, WORD, TRUTH, INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.IntType(32)
_NEUTRAL = {"add": 0, "mul": 1}
Operand: TypeAlias = "Value | float"


class _Width(threading.local):
    """This is the number of lanes in the code that a thread is emitting."""

    lanes = WIDTH


width = _Width()


@contextlib.contextmanager
def narrowed(lanes: int) -> Iterator[None]:
    """Emit code for fewer lanes than `WIDTH`. Only a program's formulas and effects allow that."""
    width.lanes = lanes
    try:
        yield
    finally:
        width.lanes = WIDTH


def vector_of(element: Any) -> Any:
    return ir.VectorType(element, width.lanes)


def _arithmetic(on_floats: str, on_words: str, swap: bool = False) -> Callable[..., Value]:
    def method(self: Value, other: Operand) -> Value:
        a, b = unify(other, self) if swap else unify(self, other)
        is_foldable = on_words in _NEUTRAL and a.element == WORD  # for less to write and to read
        for x, y in ((a, b), (b, a)) if is_foldable else ():
            if type(y.ir) is ir.Constant and y.ir.constant in (0, _NEUTRAL[on_words]):
                return x if y.ir.constant == _NEUTRAL[on_words] else y
        emit = getattr(a.builder, on_floats if a.element == FLOAT else on_words)
        return a.derive(emit(a.ir, b.ir))

    return method


def _comparison(symbol: str) -> Callable[..., Value]:
    def method(self: Value, other: Operand) -> Value:
        is_converted = getattr(self.ir, "opname", "") in ("uitofp", "zext")
        is_test = is_converted and symbol == "!=" and type(other) is int and not other
        if is_test and (source := self.derive(self.ir.operands[0])).element == TRUTH:
            return source
        a, b = unify(self, other)
        if a.element != FLOAT:
            return a.derive(a.builder.icmp_signed(symbol, a.ir, b.ir))
        compare = a.builder.fcmp_unordered if symbol == "!=" else a.builder.fcmp_ordered
        return a.derive(compare(symbol, a.ir, b.ir))

    return method


class Value:
    def __init__(self, builder: Any, instruction: Any) -> None:
        self.builder, self.ir = builder, instruction
        self.is_vector = isinstance(instruction.type, ir.VectorType)
        self.element = instruction.type.element if self.is_vector else instruction.type

    def derive(self, instruction: Any) -> Value:
        return Value(self.builder, instruction)

    def shaped(self, element: Any) -> Any:
        """The LLVM type with this value's shape and another element."""
        return vector_of(element) if self.is_vector else element

    __add__, __radd__ = _arithmetic("fadd", "add"), _arithmetic("fadd", "add", swap=True)
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", swap=True)
    __mul__, __rmul__ = _arithmetic("fmul", "mul"), _arithmetic("fmul", "mul", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", ""), _arithmetic("fdiv", "", swap=True)
    __and__, __or__, __xor__ = (
        _arithmetic("", "and_"),
        _arithmetic("", "or_"),
        _arithmetic("", "xor"),
    )
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "lshr")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    __eq__: Callable[..., Value] = _comparison("==")  # type: ignore[assignment]
    __ne__: Callable[..., Value] = _comparison("!=")  # type: ignore[assignment]

    def __neg__(self) -> Value:
        return self.derive(self.builder.fneg(self.ir)) if self.element == FLOAT else 0 - self

    def __invert__(self) -> Value:
        return self ^ (True if self.element == TRUTH else -1)

    def __abs__(self) -> Value:
        return llvm("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("a traced formula cannot branch in Python: use where() or patch()")


def _constant(builder: Any, element: Any, number: float) -> Value:
    if element == FLOAT:
        return Value(builder, FLOAT(float(number)))
    return Value(builder, element(int(number) % 2**element.width))


class _Splat(ir.Constant):
    """A constant in every lane, as far less text than llvmlite would write."""

    def __init__(self, item: Any) -> None:
        self.type, self.constant = vector_of(item.type), item

    def _get_reference(self) -> str:
        return f"splat ({self.constant})"


def broadcast(x: Value) -> Value:
    """The same value in every lane."""
    if x.is_vector:
        return x
    if type(x.ir) is ir.Constant:
        return x.derive(_Splat(x.ir))
    first = x.builder.insert_element(vector_of(x.element)(None), x.ir, INDEX(0))
    return x.derive(x.builder.shuffle_vector(first, first, vector_of(INDEX)(None)))


def to_float(x: Value) -> Value:
    if x.element == FLOAT:
        return x
    if type(x.ir) is ir.Constant and type(x.ir.constant) is int and abs(x.ir.constant) < 2**53:
        return x.derive(FLOAT(float(x.ir.constant)))
    convert = x.builder.uitofp if x.element == TRUTH else x.builder.sitofp
    return x.derive(convert(x.ir, x.shaped(FLOAT)))


def to_word(x: Value) -> Value:
    """Truncate a float that is in range, or count a truth value as 0 or 1."""
    convert = x.builder.fptosi if x.element == FLOAT else x.builder.zext
    return x.derive(convert(x.ir, x.shaped(WORD)))


def unify(*operands: Operand, like: Value | None = None) -> list[Value]:
    """Bring operands to one element type and one shape, at least as wide as `like`."""
    given = [x for x in operands if isinstance(x, Value)]
    shapes = given if like is None else [*given, like]
    if any(x.element == FLOAT if isinstance(x, Value) else isinstance(x, float) for x in operands):
        element = FLOAT
    else:
        element = given[0].element if given else WORD
    values = [
        x if isinstance(x, Value) else _constant(shapes[0].builder, element, x) for x in operands
    ]
    if element == FLOAT:
        values = [to_float(x) for x in values]
    return [broadcast(x) for x in values] if any(x.is_vector for x in shapes) else values


def call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def llvm(name: str, *operands: Operand) -> Value:
    """One of LLVM's floating-point intrinsics."""
    values = [to_float(x) for x in unify(*operands)]
    first = values[0]
    name = f"llvm.{name}.v{width.lanes}f64" if first.is_vector else f"llvm.{name}.f64"
    return first.derive(call(first.builder, name, first.ir.type, *(x.ir for x in values)))


def as_word(x: Value) -> Value:
    return x.derive(x.builder.bitcast(x.ir, x.shaped(WORD)))


def as_float(x: Value) -> Value:
    return x.derive(x.builder.bitcast(x.ir, x.shaped(FLOAT)))


def select(condition: Value, a: Operand, b: Operand) -> Value:
    yes, no = unify(a, b, like=condition)
    return yes.derive(yes.builder.select(condition.ir, yes.ir, no.ir))


def lane_bits(mask: Value) -> Value:
    """A word whose bit i is lane i."""
    packed = mask.builder.bitcast(mask.ir, ir.IntType(width.lanes)) if mask.is_vector else mask.ir
    return mask.derive(mask.builder.zext(packed, WORD))


def lane(x: Value, index: Value) -> Value:
    return x.derive(x.builder.extract_element(x.ir, index.ir)) if x.is_vector else x


def lowest_bit(word: Value) -> Value:
    """The position of the lowest set bit of a single word."""
    return word.derive(word.builder.cttz(word.ir, TRUTH(0)))


def highest_bit(word: Value) -> Value:
    return 63 - word.derive(word.builder.ctlz(word.ir, TRUTH(0)))


def shift_lanes(x: Value, step: int) -> Value:
    """Move each lane up by `step`, with zeros coming in."""
    order = vector_of(INDEX)([i - step if i >= step else WIDTH for i in range(WIDTH)])
    return x.derive(x.builder.shuffle_vector(x.ir, x.ir.type(None), order))


def fold(combine: Callable[[Value, Value], Value], x: Value) -> Value:
    """Reduce the lanes to one value, as a tree in a fixed order."""
    step = WIDTH // 2
    while step:
        order = vector_of(INDEX)([i ^ step for i in range(WIDTH)])
        x = combine(x, x.derive(x.builder.shuffle_vector(x.ir, x.ir, order)))
        step //= 2
    return x.derive(x.builder.extract_element(x.ir, INDEX(0)))


def patch(usual: Value, rare: Value, compute: Callable[[], Operand]) -> Value:
    """`compute()` in the `rare` lanes, which costs one untaken branch when there are none."""
    builder, before = usual.builder, usual.builder.block
    with builder.if_then((lane_bits(rare) != 0).ir, likely=False):
        patched, after = select(rare, compute(), usual), builder.block
    result = builder.phi(usual.ir.type)
    result.add_incoming(usual.ir, before)
    result.add_incoming(patched.ir, after)
    return usual.derive(result)


def each_lane(compute: Callable[..., Value], lanes: Value, operands: Sequence[Value]) -> Value:
    """Apply a function of single values in the lanes whose bit is set. The others get zero."""
    builder = lanes.builder
    results = cgutils.alloca_once(builder, FLOAT, WIDTH)
    whole = builder.bitcast(results, vector_of(FLOAT).as_pointer())
    builder.store(vector_of(FLOAT)(None), whole, align=8)
    with cgutils.for_range(builder, WORD(width.lanes)) as loop:
        index = lanes.derive(loop.index)
        with builder.if_then(((lanes >> index) & 1 != 0).ir):
            result = to_float(compute(*(lane(x, index) for x in operands)))
            builder.store(result.ir, builder.gep(results, [index.ir]))
    return lanes.derive(builder.load(whole, align=8))


def libm(name: str, usual: Value, rare: Value, *operands: Value) -> Value:
    """Leave the `rare` lanes to the C library's function of that name."""

    def one(*values: Value) -> Value:
        return usual.derive(call(usual.builder, name, FLOAT, *(x.ir for x in values)))

    if not usual.is_vector:
        return patch(usual, rare, lambda: one(*operands))
    return patch(usual, rare, lambda: each_lane(one, lane_bits(rare), operands))
