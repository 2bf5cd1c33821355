"""The Numba types of lanes: sixteen floats, words or truth values."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import lower_cast, models, register_model

from .value import FLOAT, TRUTH, WORD, Value, broadcast, to_float, vector_of

NUMBERS = (types.Float, types.Integer, types.Boolean)


class LaneType(types.Type):
    def __init__(self, name: str, element: Any, scalar: Any) -> None:
        super().__init__(name)
        self.element, self.scalar = element, scalar
        # Packed, because Numba's containers do not align their items for vectors.
        self.layout = ir.LiteralStructType([vector_of(element)], packed=True)

    def __reduce__(self) -> str:
        return str(self.name)

    def _absorbs(self, other: Any) -> bool:
        if self == lanes:
            return isinstance(other, NUMBERS) or other == mask
        if self == mask:
            return isinstance(other, types.Boolean)
        return self == words and isinstance(other, types.Integer)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        """Numbers convert to lanes, so `total = 0.0; total += x` has a type."""
        return Conversion.safe if self._absorbs(other) else None

    def unify(self, context: Any, other: Any) -> Any:
        if self._absorbs(other):
            return self
        return lanes if self == mask and isinstance(other, NUMBERS) else None


lanes = LaneType("lanes", FLOAT, types.float64)
words = LaneType("words", WORD, types.int64)
mask = LaneType("mask", TRUTH, types.boolean)

register_model(LaneType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.layout))


def type_of(value: Value) -> Any:
    kind = next(kind for kind in (lanes, words, mask) if kind.element == value.element)
    return kind if value.is_vector else kind.scalar


def pack(value: Value) -> Any:
    if not value.is_vector:
        return value.ir
    return value.builder.insert_value(type_of(value).layout(None), value.ir, 0)


def unpack(context: Any, builder: Any, kind: Any, packed: Any) -> Value:
    """The value of lanes or of a number."""
    if isinstance(kind, LaneType):
        return Value(builder, builder.extract_value(packed, 0))
    if isinstance(kind, types.Boolean):
        return Value(builder, context.cast(builder, packed, kind, types.boolean))
    widest = types.float64 if isinstance(kind, types.Float) else types.int64
    return Value(builder, context.cast(builder, packed, kind, widest))


@lower_cast(types.Number, LaneType)
@lower_cast(types.Boolean, LaneType)
@lower_cast(types.IntegerLiteral, LaneType)
@lower_cast(types.BooleanLiteral, LaneType)
@lower_cast(LaneType, LaneType)
def _convert(context: Any, builder: Any, source: Any, target: Any, packed: Any) -> Any:
    value = unpack(context, builder, source, packed)
    value = to_float(value) if target == lanes else value
    return pack(broadcast(value))
