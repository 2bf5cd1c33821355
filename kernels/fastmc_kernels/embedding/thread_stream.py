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

from ..random.scalar import start, stream_at, word
from ..random.stream import STREAM_WORDS
from ..random.tickets import start_generators
from ..runtime import thread_slot
from ..runtime.arrays import Ints
from ..runtime.jit import helper, inline, kernel
from ..simd.memory import array_at, on_stack
from ..simd.trace import invoke, not_inlined, resolve
from ..simd.value import WORD

_MARK, _FIELD = 2, 2512 // 8
"""The field's place is in words. Tests compare it with Numba's layout."""

_STATE_WORDS, _TWISTER_WORDS, _LOW = _FIELD + 1, 624, 2**32 - 1
SAVED_WORDS = 2 * _STATE_WORDS + STREAM_WORDS

_signed: Any = np.int64  # an array's address is unsigned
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


def _state_of(module: str) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return builder.ptrtoint(randomimpl.get_state_ptr(context, builder, module), WORD)

    return intrinsic(lambda _: (types.int64(), lower))


_numbas_state, _pythons_state = _state_of("np"), _state_of("py")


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


@inline
def _copy(source: int, target: int, count: int) -> None:
    words, places = array_at(source, count, np.int64), array_at(target, count, np.int64)
    for i in range(count):
        places[i] = words[i]


@kernel
def borrow_generators(saved: Ints, key: int, position: int, turn: int) -> None:
    """Save this thread's states of `np.random` and `random`, and seed both from a ticket."""
    stream, place = on_stack(STREAM_WORDS, np.int64), _signed(saved.ctypes.data)
    start_generators(key, position, turn, 1, _signed(stream.ctypes.data))
    for address in (_numbas_state(), _pythons_state()):
        _copy(address, place, _STATE_WORDS)
        state, place = array_at(address, _STATE_WORDS, np.int64), place + 8 * _STATE_WORDS
        for i in range(_FIELD - 1):
            state[i] = word(stream_at(_signed(stream.ctypes.data)))
        state[0] = state[0] & ~_LOW | _TWISTER_WORDS  # its index, so that it twists first
        state[_FIELD - 2] &= _LOW  # it has no spare normal
        state[_FIELD] = 1
    if saved[_FIELD] & _MARK:
        _copy(saved[_FIELD] - _MARK, place, STREAM_WORDS)


@kernel
def return_generators(saved: Ints) -> None:
    place = _signed(saved.ctypes.data)
    for address in (_numbas_state(), _pythons_state()):
        _copy(place, address, _STATE_WORDS)
        place += 8 * _STATE_WORDS
    if saved[_FIELD] & _MARK:
        _copy(place, saved[_FIELD] - _MARK, STREAM_WORDS)
