"""Branches on lanes.

At a branch, execution follows the first live lane, and the lanes that disagree with it stop
being live. The driver keeps the results of the lanes that are live at the end, and runs the
function again for the rest. Converting to an integer is a branch with many ways.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils

from ..simd.lanes import lanes, live_pointer, mask, unpack
from ..simd.trace import define, register
from ..simd.value import TRUTH, WORD, Value, lane, lane_bits, lowest_bit, select, to_word


def live_lanes(builder: Any, pointer: Any) -> tuple[Value, Any]:
    """The bits of the live lanes, and where they are kept. With no pointer, all lanes agree."""
    everything = cgutils.alloca_once_value(builder, WORD(-1))
    pointer = builder.select(cgutils.is_null(builder, pointer), everything, pointer)
    return Value(builder, builder.load(pointer)), pointer


def truth(x: Value) -> Value:
    return x if x.element == TRUTH else x != 0


def _whole_part(x: Value) -> Value:
    return to_word(x if x.element == TRUTH else select(abs(x) < 2.0**63, x, -(2.0**63)))


def _follow_leader(function: Any, result: Any, convert: Callable[[Value], Value]) -> None:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        x = convert(unpack(context, builder, call.args[0], arguments[0]))
        live, pointer = live_lanes(builder, live_pointer(builder, call.args, arguments))
        leader = lane(x, lowest_bit(live))
        builder.store((live & lane_bits(x == leader)).ir, pointer)
        return leader.ir

    register(function, lambda *kinds: result if kinds in ((lanes,), (mask,)) else None, lower)


_follow_leader(bool, types.boolean, truth)
_follow_leader(int, types.int64, _whole_part)
define(operator.not_, lambda x: ~truth(x), lambda *kinds: kinds in ((lanes,), (mask,)))
