"""NumPy's elementwise operations, reductions and products, for vectors of lanes."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import overload, overload_method
from numba.np.arrayobj import load_item

from ..simd.lanes import LIVE, NUMBERS, LaneType, lanes, mask, pack, unpack
from ..simd.operators import fma
from ..simd.trace import define, invoke, register, resolve
from ..simd.value import Operand, Value, broadcast, select, to_float, unify
from .branching import truth
from .vector import UnsuitedError, Vector, VectorType, raise_if, vector_of_lanes

_LOGICAL = (operator.and_, operator.or_, operator.xor, operator.invert, np.logical_not)


def _is_array(kind: Any, ndim: int) -> bool:
    return isinstance(kind, types.Array) and kind.ndim == ndim and isinstance(kind.dtype, NUMBERS)


def _is_sequence(kind: Any) -> bool:
    return isinstance(kind, VectorType) or _is_array(kind, 1)


def _item_kind(kind: Any) -> Any:
    if isinstance(kind, VectorType):
        return kind.item
    return kind.dtype if isinstance(kind, types.Array) else kind


class _Argument:
    """A vector, an array, lanes or a number, read by position."""

    def __init__(self, context: Any, builder: Any, kind: Any, packed: Any) -> None:
        self.context, self.builder, self.kind, self.packed = context, builder, kind, packed
        self.shape: list[Value] = []
        self.live = builder.extract_value(packed, 1) if isinstance(kind, LaneType) else LIVE(None)
        if isinstance(kind, VectorType):
            self.vector = Vector(context, builder, kind, packed)
            self.shape, self.live = [self.vector.size], self.vector.fields.live
        elif isinstance(kind, types.Array):
            self.array = context.make_array(kind)(context, builder, packed)
            self.shape = [
                Value(builder, n) for n in cgutils.unpack_tuple(builder, self.array.shape)
            ]

    def item(self, *index: Value) -> Any:
        if isinstance(self.kind, VectorType):
            return pack(self.vector[index[0]], self.live)
        if not self.shape:
            return self.packed
        place = self.context, self.builder, self.kind
        return load_item(
            *place, cgutils.get_item_pointer(*place, self.array, [i.ir for i in index])
        )

    def value(self, *index: Value) -> Value:
        return unpack(self.context, self.builder, _item_kind(self.kind), self.item(*index))


def _arguments(context: Any, builder: Any, call: Any, packed: Any) -> tuple[list[_Argument], Any]:
    """The arguments of a call, and their pointer to the live lanes."""
    arguments = [_Argument(context, builder, *pair) for pair in zip(call.args, packed, strict=True)]
    live = LIVE(None)
    for argument in arguments:
        live = builder.select(cgutils.is_null(builder, argument.live), live, argument.live)
    return arguments, live


def _common_size(context: Any, sizes: Sequence[Value]) -> Value:
    for size in sizes[1:]:
        raise_if(context, size != sizes[0], UnsuitedError, "the sizes of two arrays do not match")
    return sizes[0]


def _tabulate(context: Any, kind: Any, size: Value, live: Any, item: Callable[..., Value]) -> Any:
    vector = Vector.allocate(context, kind, size, live)
    with cgutils.for_range(size.builder, size.ir) as loop:
        index = size.derive(loop.index)
        vector[index] = item(index)
    return vector.packed


def _accumulate(size: Value, start: Operand, step: Callable[[Value, Value], Value]) -> Value:
    builder = size.builder
    initial = unify(start, like=broadcast(size))[0]
    total = cgutils.alloca_once_value(builder, initial.ir)
    with cgutils.for_range(builder, size.ir) as loop:
        builder.store(step(size.derive(builder.load(total)), size.derive(loop.index)).ir, total)
    return size.derive(builder.load(total))


def elementwise(function: Any, on_items: Any = None) -> None:
    """Extend a function to vectors, and to lanes with arrays, by calling it or `on_items`."""
    on_items = on_items or function

    def result(*kinds: Any) -> Any:
        items = [_item_kind(kind) for kind in kinds]
        if not any(map(_is_sequence, kinds)) or not any(isinstance(i, LaneType) for i in items):
            return None
        if not all(_is_sequence(k) or isinstance(k, (LaneType, *NUMBERS)) for k in kinds):
            return None
        if function not in _LOGICAL and all(i in (mask, types.boolean) for i in items):
            return None  # arrays of truth values do not add as numbers do
        found = resolve(on_items, items)
        return VectorType(found[1].return_type) if found else None

    def lower(context: Any, builder: Any, call: Any, packed: Any) -> Any:
        arguments, live = _arguments(context, builder, call, packed)
        kinds = [_item_kind(kind) for kind in call.args]

        def item(index: Value) -> Value:
            items = [argument.item(index) for argument in arguments]
            made = invoke(context, builder, resolve(on_items, kinds), kinds, items)
            return unpack(context, builder, call.return_type.item, made)

        size = _common_size(context, [size for argument in arguments for size in argument.shape])
        return _tabulate(context, call.return_type, size, live, item)

    register(function, result, lower)


def _reduction(
    functions: Sequence[Any], start: float, combine: Callable[[Value, Value], Value]
) -> None:
    logical = isinstance(start, bool)

    def result(*kinds: Any) -> Any:
        applies = len(kinds) == 1 and isinstance(kinds[0], VectorType)
        return (mask if logical else lanes) if applies else None

    def lower(context: Any, builder: Any, call: Any, packed: Any) -> Any:
        (x,), live = _arguments(context, builder, call, packed)
        convert = truth if logical else to_float
        initial = (x.shape[0] * 0 == 0) ^ (not start) if logical else start
        return pack(
            _accumulate(x.shape[0], initial, lambda t, i: combine(t, convert(x.value(i)))), live
        )

    for function in functions:
        register(function, result, lower)


def maximum(a: Operand, b: Operand) -> Value:
    """As NumPy's, which keeps a NaN."""
    x, y = unify(a, b)
    return select((y > x) | (y != y), y, x)


def minimum(a: Operand, b: Operand) -> Value:
    x, y = unify(a, b)
    return select((y < x) | (y != y), y, x)


_reduction([np.sum, sum], 0.0, operator.add)
_reduction([np.prod], 1.0, operator.mul)
_reduction([np.max, np.amax], -np.inf, maximum)
_reduction([np.min, np.amin], np.inf, minimum)
_reduction([np.all], True, operator.and_)
_reduction([np.any], False, operator.or_)
define(np.sum, lambda x: x, lambda *kinds: kinds == (lanes,))


def _product_type(*kinds: Any) -> Any:
    if len(kinds) != 2 or vector_of_lanes not in kinds:
        return None
    if all(map(_is_sequence, kinds)):
        return lanes
    return vector_of_lanes if any(_is_array(kind, 2) for kind in kinds) else None


def _lower_product(context: Any, builder: Any, call: Any, packed: Any) -> Any:
    (a, b), live = _arguments(context, builder, call, packed)
    inner = _common_size(context, [a.shape[-1], b.shape[0]])

    def dot(*outer: Value) -> Value:
        row, column = outer[: len(a.shape) - 1], outer[: len(b.shape) - 1]
        return _accumulate(inner, 0.0, lambda t, i: fma(a.value(*row, i), b.value(i, *column), t))

    if call.return_type == lanes:
        return pack(dot(), live)
    return _tabulate(context, call.return_type, [*a.shape[:-1], *b.shape[1:]][0], live, dot)


register(operator.matmul, _product_type, _lower_product)
register(np.dot, _product_type, _lower_product)


def _for_vectors(function: Any, implementation: Callable[[Any], Any]) -> None:
    overload(function)(lambda x: implementation if isinstance(x, VectorType) else None)


def _as_method(function: Any) -> None:
    overload_method(VectorType, function.__name__)(lambda x: lambda x: function(x))


_for_vectors(np.mean, lambda x: np.sum(x) / len(x))
_for_vectors(np.linalg.norm, lambda x: np.sqrt(x @ x))
for _function in (np.sum, np.prod, np.mean, np.max, np.min, np.all, np.any):
    _as_method(_function)
overload_method(VectorType, "dot")(lambda x, y: lambda x, y: x @ y)
