"""A 1-D array of lanes: sixteen points at once, or the result of arithmetic on them."""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, impl_ret_borrowed, iternext_impl
from numba.cpython import slicing
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    overload_attribute,
    register_model,
)

from ..runtime.arrays import WIDTH
from ..simd.lanes import lanes, mask, pack
from ..simd.memory import load, store
from ..simd.trace import Memory, register
from ..simd.value import FLOAT, WORD, Value, select, to_float

LONGEST = 2**16
"""A longer temporary would not stay in cache. The function then runs on the scalar path."""


class UnsuitedError(ValueError):
    """An operation that the scalar path may still manage."""


class VectorType(types.IterableType):
    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"vector({item})")

    @property
    def iterator_type(self) -> Any:
        return _IteratorType(self)


class _IteratorType(types.SimpleIteratorType):
    def __init__(self, vector: VectorType) -> None:
        self.vector = vector
        super().__init__(f"iter({vector})", vector.item)


@register_model(VectorType)
class _VectorModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [
            ("owner", types.MemInfoPointer(types.float64)),
            ("data", types.CPointer(types.float64)),
            ("size", types.int64),
            ("step", types.int64),
            ("live", types.CPointer(types.int64)),
        ]
        super().__init__(manager, kind, members)


@register_model(_IteratorType)
class _IteratorModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("index", types.EphemeralPointer(types.int64)), ("vector", kind.vector)]
        super().__init__(manager, kind, members)


make_attribute_wrapper(VectorType, "size", "size")
overload_attribute(VectorType, "shape")(lambda x: lambda x: (x.size,))


def raise_if(context: Any, condition: Value, error: type[Exception], message: str) -> None:
    with cgutils.if_unlikely(condition.builder, condition.ir):
        context.call_conv.return_user_exc(condition.builder, error, (message,))


class Vector:
    """A vector while code is being emitted. Masks are stored as floats."""

    def __init__(self, context: Any, builder: Any, kind: VectorType, packed: Any = None) -> None:
        self.builder, self.kind = builder, kind
        self.fields = context.make_helper(builder, kind, packed)

    @classmethod
    def allocate(cls, context: Any, kind: VectorType, size: Value, live: Any) -> "Vector":
        raise_if(context, size > LONGEST, UnsuitedError, "an array is too long for the SIMD path")
        builder = size.builder
        vector = cls(context, builder, kind)
        fields = vector.fields
        owner = context.nrt.meminfo_alloc_aligned(builder, (size * (8 * WIDTH)).ir, 64)
        fields.data = builder.bitcast(context.nrt.meminfo_data(builder, owner), FLOAT.as_pointer())
        fields.owner, fields.size, fields.step, fields.live = owner, size.ir, WORD(WIDTH), live
        return vector

    @property
    def size(self) -> Value:
        return Value(self.builder, self.fields.size)

    @property
    def packed(self) -> Any:
        return self.fields._getvalue()

    def _place(self, index: Value) -> tuple[Memory, Value]:
        return Memory(self.builder, self.fields.data, FLOAT), index * index.derive(self.fields.step)

    def __getitem__(self, index: Value) -> Value:
        stored: Value = load(*self._place(index))
        return stored != 0 if self.kind.item == mask else stored

    def __setitem__(self, index: Value, x: Value) -> None:
        store(*self._place(index), to_float(x))


def _item_type(*kinds: Any) -> Any:
    if len(kinds) == 2 and isinstance(kinds[0], VectorType):
        if isinstance(kinds[1], types.Integer):
            return kinds[0].item
        return kinds[0] if isinstance(kinds[1], types.SliceType) else None
    return None


def _lower_item(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    vector = Vector(context, builder, call.args[0], arguments[0])
    fields = vector.fields
    if isinstance(call.args[1], types.Integer):
        index = Value(builder, context.cast(builder, arguments[1], call.args[1], types.int64))
        index = select(index < 0, index + vector.size, index)
        raise_if(
            context, (index < 0) | (index >= vector.size), IndexError, "index is out of bounds"
        )
        return pack(vector[index], fields.live)
    span = context.make_helper(builder, call.args[1], arguments[1])
    slicing.guard_invalid_slice(context, builder, call.args[1], span)
    slicing.fix_slice(builder, span, fields.size)
    fields.data = builder.gep(fields.data, [builder.mul(span.start, fields.step)])
    fields.size = slicing.get_slice_length(builder, span)
    fields.step = builder.mul(fields.step, span.step)
    return impl_ret_borrowed(context, builder, call.return_type, vector.packed)


register(operator.getitem, _item_type, _lower_item)
register(
    len,
    lambda *kinds: types.int64 if kinds and isinstance(kinds[0], VectorType) else None,
    lambda context, builder, call, values: Vector(context, builder, *call.args, *values).size.ir,
)


@lower_builtin("getiter", VectorType)
def _iterate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    iterator = context.make_helper(builder, call.return_type)
    iterator.index, iterator.vector = cgutils.alloca_once_value(builder, WORD(0)), arguments[0]
    return impl_ret_borrowed(context, builder, call.return_type, iterator._getvalue())


@lower_builtin("iternext", _IteratorType)
@iternext_impl(RefType.UNTRACKED)
def _advance(context: Any, builder: Any, call: Any, arguments: Any, result: Any) -> None:
    iterator = context.make_helper(builder, call.args[0], arguments[0])
    vector = Vector(context, builder, call.args[0].vector, iterator.vector)
    index = Value(builder, builder.load(iterator.index))
    more = (index < vector.size).ir
    result.set_valid(more)
    with builder.if_then(more):
        result.yield_(pack(vector[index], vector.fields.live))
        builder.store((index + 1).ir, iterator.index)


vector_of_lanes = VectorType(lanes)
