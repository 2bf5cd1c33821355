"""The stream that `np.random` draws from in compiled code: one for each thread.

It lives inside Numba's own state for the thread, among the twister's words that have been used.
So whatever seeds, saves or restores that state does the same to the stream.

A seal beside it matches the twister's index and first word. Seeding, a fork and any draw of Numba's
own break that seal, and the stream then starts afresh from the words that it finds.
"""

from typing import Any

import numpy as np
from numba import _helperlib, types
from numba.cpython import randomimpl
from numba.extending import intrinsic

from ..random.scalar import start, stream_at, word
from ..random.stream import STREAM_WORDS
from ..random.tickets import start_generators
from ..runtime.arrays import WIDTH, Ints
from ..runtime.jit import helper, inline, kernel
from ..simd.memory import array_at, on_stack
from ..simd.trace import invoke, not_inlined, resolve
from ..simd.value import WORD

_TWISTER_WORDS, _LOW = 624, 2**32 - 1
_STATE_WORDS = _TWISTER_WORDS // 2 + 2
"""In words of 64 bits: the index, the twister, whether there is a spare normal, and that normal."""

SAVED_WORDS = 2 * _STATE_WORDS
_STREAM, _SEAL, _PATTERN = 1, 2, 0x6661_7374_6D63_2E31
_USED = 2 * (_STREAM + 3 * WIDTH + 1)  # of the twister's words, to the stream's end

_signed: Any = np.int64  # an array's address is unsigned


def has_known_layout() -> bool:
    """Whether Numba's state is as this module takes it to be, by its type and by its C code."""
    kinds = [str(kind) for kind in getattr(randomimpl.rnd_state_t, "elements", ())]
    if kinds[:4] != ["i32", f"[{_TWISTER_WORDS} x i32]", "i32", "double"]:
        return False
    state, words = np.full(8 * _STATE_WORDS, _LOW, np.uint32), list(range(_TWISTER_WORDS))
    _helperlib.rnd_set_state(state.ctypes.data, (7, words))
    return bool(state[:2].view(np.int64)[0] == 7) and state[1:626].tolist() == [*words, 0]


IS_USABLE = has_known_layout()
"""If not, Numba's state is never touched, and its draws stay its own."""


def _state_of(module: str) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return builder.ptrtoint(randomimpl.get_state_ptr(context, builder, module), WORD)

    return intrinsic(lambda _: (types.int64(), lower))


_numbas_state, _pythons_state = _state_of("np"), _state_of("py")


@helper
def _restart(address: int) -> None:
    state = array_at(address, _STATE_WORDS, np.int64)
    index = state[0] & _LOW
    start(stream_at(address + 8 * _STREAM), state[_STREAM], state[_STREAM + WIDTH] ^ index)
    state[0] += max(_USED - index, 0)
    state[_SEAL] = state[0] ^ _PATTERN


@intrinsic
def _restart_aside(_: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        with not_inlined(builder):
            return invoke(context, builder, resolve(_restart, [address]), [address], arguments)

    return types.none(address), lower


@inline
def thread_address() -> int:
    """For `stream_at`."""
    address = _numbas_state()
    state = array_at(address, _STATE_WORDS, np.int64)
    if state[_SEAL] != state[0] ^ _PATTERN:
        _restart_aside(address)
    return int(address + 8 * _STREAM)


@inline
def _copy(source: int, target: int) -> None:
    words, places = (
        array_at(source, _STATE_WORDS, np.int64),
        array_at(target, _STATE_WORDS, np.int64),
    )
    for i in range(_STATE_WORDS):
        places[i] = words[i]


@kernel
def borrow_generators(saved: Ints, key: int, position: int, turn: int) -> None:
    """Save this thread's states of `np.random` and `random`, and seed both from a ticket."""
    if not IS_USABLE:
        return
    stream, place = on_stack(STREAM_WORDS, np.int64), _signed(saved.ctypes.data)
    start_generators(key, position, turn, 1, _signed(stream.ctypes.data))
    for address in (_numbas_state(), _pythons_state()):
        _copy(address, place)
        state, place = array_at(address, _STATE_WORDS, np.int64), place + 8 * _STATE_WORDS
        for i in range(_STATE_WORDS - 1):
            state[i] = word(stream_at(_signed(stream.ctypes.data)))
        state[0] = state[0] & ~_LOW | _TWISTER_WORDS  # its index, so that it twists first
        state[_STATE_WORDS - 2] &= _LOW  # it has no spare normal


@kernel
def return_generators(saved: Ints) -> None:
    if IS_USABLE:
        _copy(_signed(saved.ctypes.data), _numbas_state())
        _copy(_signed(saved.ctypes.data) + 8 * _STATE_WORDS, _pythons_state())
