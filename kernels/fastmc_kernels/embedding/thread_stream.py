"""The stream that `np.random` draws from in compiled code: one for each thread.

It follows Numba's own state for the thread. Seeding that state, by any spelling and in code
compiled at any time, sets its `is_initialized` to 1, and so does a fork. The stream then starts
afresh from words of that state, which it leaves as they are. In between, that field and the padding
after it hold the stream's address plus 2, which Numba takes as true.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.cpython import randomimpl
from numba.extending import intrinsic

from ..random.scalar import start, stream_at
from ..random.stream import STREAM_WORDS
from ..runtime import thread_slot
from ..runtime.jit import helper, inline
from ..simd.memory import array_at
from ..simd.trace import invoke, not_inlined, resolve
from ..simd.value import WORD

_MARK, _FIELD = 2, 2512 // 8
"""The field's place is in words. Tests compare it with Numba's layout."""

_get = types.ExternalFunction(thread_slot.GET, types.int64(types.int64))
_set = types.ExternalFunction(thread_slot.SET, types.int32(types.int64, types.int64))
_allocate = types.ExternalFunction(thread_slot.ALLOCATE, types.int64(types.int64))


@intrinsic
def _key(_: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        thread_slot.define_symbols()
        known = builder.module.globals.get(thread_slot.KEY)
        return builder.load(
            known or cgutils.add_global_variable(builder.module, WORD, thread_slot.KEY)
        )

    return types.int64(), lower


@intrinsic
def _numbas_state(_: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return builder.ptrtoint(randomimpl.get_state_ptr(context, builder, "np"), WORD)

    return types.int64(), lower


@helper
def _restart(state: Any) -> None:
    address = _get(_key())
    if not address:
        address = _allocate(8 * STREAM_WORDS)
        if not address:
            raise MemoryError("no memory for this thread's random stream")
        _set(_key(), address)
    start(stream_at(address), state[1], state[2])
    state[_FIELD] = address + _MARK


@intrinsic
def _restart_aside(_: Any, state: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        with not_inlined(builder):
            return invoke(context, builder, resolve(_restart, [state]), [state], arguments)

    return types.none(state), lower


@inline
def thread_address() -> int:
    """For `stream_at`."""
    state = array_at(_numbas_state(), _FIELD + 1, np.int64)
    if not state[_FIELD] & _MARK:
        _restart_aside(state)
    return int(state[_FIELD] - _MARK)
