"""A user's data, passed to compiled code by address so that new data compiles nothing.

A layout is the Numba type of a function's arguments, with an ellipsis in place of the sample.
Numbers take one word, and arrays their address and shape. Anything else is known from its type.
"""

import itertools
import struct
from typing import Any

import numpy as np
from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from ...discrete.tables import TableType
from ...simd.lanes import NUMBERS
from ...simd.memory import borrowed_array
from ...simd.stages import links_address, read_word
from ...simd.value import FLOAT


def encode(value: Any, words: list[Any]) -> Any:
    """Append a value to the links of a stage, and return its Numba type."""
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([encode(item, words) for item in value], type(value))
    if isinstance(value, str):
        return types.literal(value)
    kind = typeof(value)
    if isinstance(value, np.ndarray):
        words += [value, *value.shape]
        return kind.copy(layout="C", readonly=True)
    if isinstance(kind, TableType):
        encode(value._compiled_form, words)
    elif isinstance(kind, types.Float):
        words += struct.unpack("q", struct.pack("d", value))
    elif isinstance(kind, NUMBERS):
        words.append((int(value) + 2**63) % 2**64 - 2**63)
    elif not isinstance(kind, (types.NoneType, types.EllipsisType, types.Callable, types.Module)):
        raise TypeError(f"an argument of type {type(value).__name__} cannot be passed")
    return kind


def with_sample(layout: Any, sample: Any) -> tuple[Any, ...]:
    return tuple(sample if kind == types.ellipsis else kind for kind in layout)


@intrinsic
def arguments_of(_: Any, layout: Any, stage: Any, sample: Any) -> Any:
    """The arguments of a call on one sample."""
    result = types.Tuple(with_sample(layout.instance_type, sample))

    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        start, positions = links_address(builder, given[1]), itertools.count()

        def word() -> Any:
            return read_word(builder, start, next(positions))

        def decode(kind: Any) -> Any:
            if kind == types.ellipsis:
                context.nrt.incref(builder, sample, given[2])
                return given[2]
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [decode(item) for item in kind])
            if isinstance(kind, TableType):
                return decode(kind.form)
            if isinstance(kind, types.Array):
                pointer = builder.inttoptr(word(), cgutils.voidptr_t)
                shape = [word() for _ in range(kind.ndim)]
                return borrowed_array(context, builder, kind, pointer, shape)
            if isinstance(kind, types.Float):
                return context.cast(builder, builder.bitcast(word(), FLOAT), types.float64, kind)
            if isinstance(kind, NUMBERS):
                return context.cast(builder, word(), types.int64, kind)
            return context.get_dummy_value()

        return context.make_tuple(builder, result, [decode(kind) for kind in layout.instance_type])

    return result(layout, types.int64, sample), lower
