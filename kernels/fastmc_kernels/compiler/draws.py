"""The single draws that have no family, for the lanes of a program and for samplers in Python."""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..discrete import alias, sum_tree
from ..discrete.categorical import index_for
from ..embedding import variates
from ..random import scalar
from ..random.stream import to_normal_pair
from ..runtime.arrays import Floats
from ..runtime.jit import address_of, kernel
from ..simd.memory import borrowed_array
from ..simd.operators import first_bit

DRAWS = ("normal", "accept", "alias", "dynamic", "weights")
"""This normal keeps no spare, as those of a program's lanes do not."""

_NORMAL, _ACCEPT, _ALIAS, _DYNAMIC, _WEIGHTS = range(len(DRAWS))


@intrinsic
def stream_at(_: Any, address: Any) -> Any:
    return scalar.stream_type(types.int64), lambda context, builder, call, given: given[0]


@intrinsic
def _array_at(_: Any, address: Any, size: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.instance_type, 1, "C")

    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        pointer = builder.inttoptr(given[0], cgutils.voidptr_t)
        return borrowed_array(context, builder, kind, pointer, [given[1]])

    return kind(types.int64, types.int64, dtype), lower


@intrinsic
def _two_rows(_: Any, flat: Any) -> Any:
    kind = types.float64[:, ::1]

    def lower(context: Any, builder: Any, call: Any, given: Any) -> Any:
        array = context.make_array(flat)(context, builder, given[0])
        two = array.nitems.type(2)
        shape = [two, builder.sdiv(array.nitems, two)]
        return borrowed_array(context, builder, kind, array.data, shape)

    return kind(flat), lower


@kernel
def draw_one(kind: int, address: int, a: float, b: float) -> Any:
    """From the generator at an address. For a table, `a` and `b` are its address and size."""
    s = stream_at(address)
    if kind == _NORMAL:
        return to_normal_pair(scalar.word(s), scalar.word(s))[0]
    if kind == _ACCEPT:
        return 1.0 if variates.accept(s, a) else 0.0
    if kind == _ALIAS:
        entries = _array_at(int(a), int(b), np.int64)
        return float(alias.look_up(entries, first_bit(entries.size), scalar.word(s)))
    floats: Floats = _array_at(int(a), int(b), np.float64)
    if kind == _WEIGHTS:
        return float(index_for(floats, False, scalar.uniform(s)))
    if floats[1] == 0:
        raise ValueError("the table has no mass: no weight is above zero")
    return float(sum_tree.look_up(_two_rows(floats), scalar.word(s)))


@functools.cache
def draw_one_address() -> int:
    return address_of(draw_one, (types.int64, types.int64, types.float64, types.float64))
